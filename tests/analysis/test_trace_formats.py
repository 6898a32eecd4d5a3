"""The readers against each format's own rules, and the walk over spans against a plain recursive one."""

import gzip
import itertools
import json
import random
from collections import Counter
from pathlib import Path

import duckdb
import pytest
from hypothesis import given, settings
from support import seeds

import relopt
from relopt.files.traces import json_spans, sources, store, table_files

EPOCH = 1_750_000_000 * 10**6
HEADER = "trace_id,span_id,parent_id,service,start_us,duration_us,span.kind"


def profiled(name, content, **options):
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return relopt.profile(name, **options)


def times_of(observed):
    return {row["name"]: row.get("mean_time") for row in observed.architecture["modules"]}


def random_traces(seed):
    """The rows, in no order; and by recursion, each request's visits with their own times."""
    chance, rows, requests = random.Random(seed), [], []

    def walk(trace, parent, start, length, caller):
        own, service = f"s{len(rows)}", chance.choice("abc")
        kind = chance.choice(["", "client", "server"])
        rows.append(f"{trace},{own},{parent},{service},{EPOCH + start},{length},{kind}")
        visit = caller[0]
        if visit is None or visit["service"] != service or (caller[1], kind) == ("client", "server"):
            if visit:
                visit["busy"] -= set(range(start, start + length))
            requests[-1].append(visit := {"service": service, "busy": set(range(start, start + length))})
        for offset in sorted(chance.sample(range(length // 2), chance.randint(0, 3) * (length > 12))):
            walk(trace, own, start + offset, chance.randint(1, length // 2), (visit, kind))

    for number in range(chance.randint(1, 12)):
        requests.append([])
        walk(f"t{number}", "", 0, 200, (None, ""))
    chance.shuffle(rows)
    return rows, requests


@pytest.mark.parametrize("in_bulk", [False, True])
@settings(max_examples=10)
@given(seeds)
def test_random_trees_give_the_visits_of_a_recursive_walk(monkeypatch, in_bulk, seed):
    monkeypatch.setattr(store, "BATCH_SPANS", 16)
    if in_bulk:
        monkeypatch.setattr(table_files, "BULK_FROM_BYTES", 0)
        monkeypatch.setattr(table_files, "row_spans", None)
    rows, requests = random_traces(seed)
    observed = profiled("t.csv", "\n".join([HEADER, *rows]))
    paths = ([*(visit["service"] for visit in request), "exit"] for request in requests)
    found = {(row["from"], row["to"]): row["count"] for row in observed.architecture["transitions"]}
    assert found == Counter(pair for path in paths for pair in itertools.pairwise(path))
    for name, seconds in times_of(observed).items():
        own = [len(visit["busy"]) for request in requests for visit in request if visit["service"] == name]
        assert seconds == pytest.approx(1e-6 * sum(own) / len(own), rel=1e-3, abs=1e-9)


def test_a_bad_cell_in_a_large_table_is_named_by_its_line(monkeypatch):
    monkeypatch.setattr(table_files, "BULK_FROM_BYTES", 0)
    rows = [f"t,{n},{n - 1},a,{EPOCH},5," for n in range(1, 400)]
    with pytest.raises(relopt.InputError, match="line 401: 'soon'"):
        profiled("t[1].csv", "\n".join([HEADER, *rows, "t,x,1,b,soon,5,"]))
    assert profiled("t[1].csv", "\n".join([HEADER, *rows, HEADER, "t,x,1,b,,,"])).entries == {"a": 1, "b": 1}


def test_parents_in_a_circle_lose_no_span():
    rows = [f"t,{own},{parent},{own},,," for own, parent in ("ab", "bc", "ca", "dc", "ee")]
    assert profiled("t.csv", "\n".join([HEADER, *rows])).entries == dict.fromkeys("abcde", 1)


def otlp(*spans, name="a", namespace=None):
    values = {"service.name": name} | ({"service.namespace": namespace} if namespace else {})
    attributes = [{"key": key, "value": {"stringValue": value}} for key, value in values.items()]
    rows = [{"traceId": "f", "spanId": own, "parentSpanId": parent, "kind": kind} for own, parent, kind in spans]
    return {"resource": {"attributes": attributes}, "scopeSpans": [{"spans": rows}]}


@pytest.mark.parametrize("kinds", [(3, 2), ("SPAN_KIND_CLIENT", "SPAN_KIND_SERVER"), (4, 5)])
def test_a_service_that_calls_itself_is_visited_again(kinds):
    resource = otlp(("1", "", 2), ("2", "1", 1), ("3", "2", kinds[0]), ("4", "3", kinds[1]))
    assert profiled("t.json", {"trace": {"resourceSpans": [resource]}}).entries == {"a": 2}


def test_a_namespace_is_in_a_name_only_where_it_tells_two_services_apart():
    resources = [
        otlp((own, parent, 2), name=name, namespace=namespace)
        for own, parent, name, namespace in (
            ("1", "", "api", "shop"),
            ("2", "1", "api", "pay"),
            ("3", "2", "db", "pay"),
        )
    ]
    assert list(profiled("t.json", {"batches": resources}).entries) == ["shop/api", "pay/api", "db"]


def test_an_id_is_the_same_in_hex_of_either_case_and_in_base64():
    resources = [otlp(("00000000000000AB", "", 2)), otlp(("2", "AAAAAAAAAKs=", 2), name="b")]
    assert not any("parents" in each for each in profiled("t.json", {"resourceSpans": resources}).warnings)


def zipkin(own, service, **rest):
    return {"traceId": "f" * 16, "id": own, "localEndpoint": {"serviceName": service} | rest.pop("at", {})} | rest


@pytest.mark.parametrize("seed", range(3))
def test_the_parts_of_a_zipkin_span_are_merged_in_any_order(seed):
    spans = [
        zipkin("1", "a", kind="SERVER", timestamp=EPOCH, duration=100, traceId="e" * 16 + "f" * 16),
        zipkin("2", "a", parentId="1", kind="CLIENT", timestamp=EPOCH + 5, duration=70),
        zipkin("2", "b", kind="SERVER", shared=True, timestamp=EPOCH + 10, at={"ipv4": "10.0.0.2"}),
        zipkin("2", "b", duration=60),
        zipkin("2", None, tags={"late": "1"}),
        zipkin("3", "c", parentId="2", timestamp=EPOCH + 20, duration=10),
    ]
    random.Random(seed).shuffle(spans)
    observed = profiled("t.json", spans)
    assert observed.requests == 1 and times_of(observed) == pytest.approx({"a": 40e-6, "b": 50e-6, "c": 10e-6})


def test_a_jaeger_parent_does_not_wait_for_what_follows_from_it():
    spans = [
        {"traceID": "f", "spanID": own, "startTime": EPOCH, "duration": 50, "process": {"serviceName": own}}
        for own in "ab"
    ]
    spans[1]["references"] = [{"refType": "FOLLOWS_FROM", "traceID": "f", "spanID": "a"}]
    assert times_of(profiled("t.json", {"data": [{"spans": spans}]})) == pytest.approx({"a": 50e-6, "b": 50e-6})


SPANS = [otlp((str(n), str(n - 1), 2), name=name) for n, name in enumerate("aba", 1)]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"result": {"resourceSpans": SPANS}}, indent=1),
        "\n".join(json.dumps({"resourceSpans": [each]}) for each in SPANS),
        json.dumps([[zipkin(str(n), name, parentId=str(n - 1)) for n, name in enumerate("aba", 1)]]),
    ],
)
def test_json_that_is_too_large_to_hold_is_read_in_pieces(monkeypatch, text):
    for module in (json_spans, sources):
        monkeypatch.setattr(module, "SMALL_BYTES", 300)
    assert profiled("t.json", text).entries == {"a": 2, "b": 1}
    with pytest.raises(relopt.InputError, match="not valid JSON"):
        profiled("t.json", text[:-5])


def test_a_folder_of_packed_and_parquet_files_is_one_set_of_traces():
    Path("all/day=1").mkdir(parents=True)
    Path("all/one.csv.gz").write_bytes(gzip.compress(f"{HEADER}\nt,01,,a,,,\n".encode("utf-16")))
    Path("all/notes.md").write_text("About these files")
    row = r"'t' AS TraceId, '\x02'::BLOB AS SpanId, '\x01'::BLOB AS ParentSpanId, 'b' AS ServiceName, 5 AS duration_ms"
    duckdb.sql(f"COPY (SELECT {row}, TIMESTAMP '2025-01-06 10:00:00' AS Timestamp) TO 'all/day=1/two.parquet'")
    observed = relopt.profile("all")
    assert (observed.requests, observed.architecture["start"], times_of(observed)["b"]) == (1, "a", 0.005)
    assert "notes.md" in observed.warnings[0]


def test_a_row_number_is_not_the_span_id():
    rows = "\n1,t,a1,,gw\n2,t,a2,a1,gw\n3,t,a3,a2,db"
    assert profiled("t.csv", "id,trace_id,span_id,parent_id,service" + rows).entries == {"gw": 1, "db": 1}
    with pytest.raises(relopt.InputError, match="--column span="):
        profiled("t.csv", "id,trace_id,own,parent_id,service" + rows)
    assert relopt.profile("t.csv", columns={"span": "own"}).entries == {"gw": 1, "db": 1}


@pytest.mark.parametrize(
    ("start", "unit", "seconds", "said"),
    [(EPOCH, None, 5e-5, "in microseconds"), ("2025-01-06 10:00:00", None, None, "left out"), (EPOCH, "ms", 0.05, "")],
)
def test_a_guessed_unit_is_named(start, unit, seconds, said):
    observed = profiled("t.csv", f"trace,span,parent,service,start,duration\nt,1,,a,{start},50", unit=unit)
    guesses = " ".join(each for each in observed.warnings if "unit" in each)
    assert times_of(observed) == {"a": seconds} and said in guesses and bool(said) == bool(guesses)


@pytest.mark.parametrize("in_bulk", [False, True])
@pytest.mark.parametrize("header", ["Case ID,Activity,Timestamp", "case:concept:name,concept:name,time:timestamp"])
def test_an_event_log_goes_by_time_within_each_case(monkeypatch, header, in_bulk):
    monkeypatch.setattr(table_files, "BULK_FROM_BYTES", 0 if in_bulk else 10**6)
    events = [
        ("1", "b", "10:30:00+00:00"),
        ("1", "a", "12:00:00+02:00"),
        ("2", "a", "09:00:00Z"),
        ("2", "a", "09:00:00Z"),
    ]
    observed = profiled("t.csv", "\n".join([header, *(f"{case},{name},2025-01-06 {at}" for case, name, at in events)]))
    steps = {(row["from"], row["to"]) for row in observed.architecture["transitions"]}
    assert steps == {("a", "b"), ("b", "exit"), ("a", "a"), ("a", "exit")}


def test_an_activity_that_starts_and_completes_is_one_visit():
    observed = profiled("t.csv", "case,activity,lifecycle:transition\n1,a,start\n1,a,complete\n1,b,COMPLETE")
    assert observed.entries == {"a": 1, "b": 1} and "start" in observed.warnings[0]


@pytest.mark.parametrize(
    ("text", "look"),
    [
        ('<?xml version="1.0"?>\n<suite>\n<case name="a"/>\n</suite>', "XML"),
        ("digraph g {\n  a -> b;\n}", "Graphviz"),
        ('10.0.0.1 - - [06/Jan/2025:10:00:00 +0000] "GET / HTTP/1.1" 200 5', "a log"),
        ("[2025-01-06 10:00:00] INFO started\n[2025-01-06 10:00:01] INFO gateway -> auth", "a log"),
        ("import os\n\nprint(os.name)", "a program"),
        ("services:\n  web:\n    image: web", "settings"),
        ("The quick brown fox jumps\nover one lazy dog", "prose"),
        ("name,team\nada,core\nbob,core", "a table"),
        ("from,to\na,b", "a table"),
        ("\n".join(f"req{n},gw,auth" for n in range(20)), "ids"),
        ("graph TD\nA --> B", "Mermaid"),
        ("Alice -> Bob: hello", "line 1"),
        ("120 gw auth\n30 gw auth db", "counted lines"),
        ("main;parse 10\nmain;parse;read 3", "counted lines"),
        ("0.5\n0.25\n0.5", "numbers"),
        ("a -> b\na -> {b; c}", "line 2"),
        ("trace_id,span_id,service\nt,1,a", "--column parent="),
        ('{"traces": [{"traceID": "f", "rootServiceName": "a"}]}', "search results"),
    ],
)
def test_what_is_not_traces_is_refused_with_what_it_looks_like(text, look):
    with pytest.raises(relopt.InputError, match=look):
        profiled("t.txt", text)


@pytest.mark.parametrize("separator", [" -> ", ",", " ", ";"])
def test_sequences_are_still_read(separator):
    text = "\n".join(separator.join(names) for names in (["gw", "auth", "db"], ["gw", "db", "Exit"], ["gw"]))
    assert profiled("t.txt", text).entries == {"gw": 3, "auth": 1, "db": 2}


def test_a_heading_is_no_request_and_odd_sequences_can_be_taken_on_trust():
    assert profiled("t.txt", "path\ngw -> /item/{id}\ngw").entries == {"gw": 2, "/item/{id}": 1}
    assert profiled("t.txt", "a,b\nc,d\nc,d", sequences=True).requests == 3


@pytest.mark.parametrize("in_bulk", [False, True])
def test_a_data_frames_parent_1_point_0_is_span_1(monkeypatch, in_bulk):
    monkeypatch.setattr(table_files, "BULK_FROM_BYTES", 0 if in_bulk else 10**6)
    rows = "t,1,,a,00:00:00.100\nt,2,1.0,a,00:00:00.090\nt,3,2.0,b,00:00:00.030\nt,4,2.0,c,00:00:00.040"
    observed = profiled("t.csv", f"trace_id,span_id,parent_id,service,duration\n{rows}")
    assert times_of(observed) == pytest.approx({"a": 0.03, "b": 0.03, "c": 0.04}) and observed.entries["a"] == 1
    assert "no start times" in observed.warnings[0]


def test_times_that_do_not_show_the_order_are_pointed_out():
    rows = "1,close,2025-01-06\n1,open,2025-01-06\n2,open,2025-01-07\n2,open,2025-01-07"
    said = " ".join(profiled("t.csv", f"case,activity,time\n{rows}").warnings)
    assert "1 visit began at the same time" in said and "1 event had the case" in said
