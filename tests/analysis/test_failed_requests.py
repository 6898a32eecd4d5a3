"""Traces with errors in them, and ids and clocks that are easily misread."""

import itertools
import json
from collections import Counter
from pathlib import Path

import pytest

import relopt
from relopt.files.traces import table_files

EPOCH = 1_750_000_000 * 10**6
SAMPLED = {"reliability": 0.9, "risk": 0.1, "profile": "sampled"}


def chains(*kinds):
    """Spans of requests in which each service calls the next. A name that ends in ! has an error."""
    requests = [path.split() for count, path in kinds for _ in range(count)]
    return [
        (f"{trace + 1:032x}", f"{n + 1:016x}", f"{n:016x}" if n else "", name.rstrip("!"), EPOCH + n, "!" in name)
        for trace, path in enumerate(requests)
        for n, name in enumerate(path)
    ]


def as_otlp(spans):
    def resource(trace, own, parent, name, start, failed):
        span = {"traceId": trace, "spanId": own, "parentSpanId": parent, "startTimeUnixNano": str(start * 1000)}
        attributes = [{"key": "service.name", "value": {"stringValue": name}}]
        status = {"code": "STATUS_CODE_ERROR" if own.endswith("1") else 2} if failed else {}
        return {"resource": {"attributes": attributes}, "scopeSpans": [{"spans": [span | {"status": status}]}]}

    return json.dumps({"resourceSpans": list(itertools.starmap(resource, spans))})


def as_jaeger(spans):
    def trace_of(trace, members):
        rows = [
            {
                "traceID": trace,
                "spanID": own,
                "references": [{"refType": "CHILD_OF", "traceID": trace, "spanID": parent}] if parent else [],
                "processID": name,
                "startTime": start,
                "tags": [{"key": "error", "type": "bool", "value": failed}],
            }
            for _, own, parent, name, start, failed in members
        ]
        processes = {row["processID"]: {"serviceName": row["processID"]} for row in rows}
        return {"traceID": trace, "spans": rows, "processes": processes}

    return json.dumps({"data": [trace_of(*each) for each in itertools.groupby(spans, lambda span: span[0])]})


def as_zipkin(spans):
    return json.dumps(
        [
            {"traceId": trace, "id": own, "localEndpoint": {"serviceName": name}, "timestamp": start}
            | ({"parentId": parent} if parent else {})
            | ({"tags": {"error": ""}} if failed else {})
            for trace, own, parent, name, start, failed in spans
        ]
    )


def as_table(heading="status_code", words=("OK", "ERROR")):
    def text(spans):
        rows = (",".join(map(str, [*span[:5], words[span[5]]])) for span in spans)
        return "\n".join([f"trace_id,span_id,parent_id,service,start_us,{heading}", *rows])

    return text


FORMATS = {"otlp.json": as_otlp, "jaeger.json": as_jaeger, "zipkin.json": as_zipkin, "status.csv": as_table()}
FORMATS |= {"bulk.csv": as_table(), "http.csv": as_table("http.status_code", (404, 503))}
FORMATS |= {"error.csv": as_table("error", ("", "boom")), "success.csv": as_table("success", ("true", "false"))}


def profiled(spans, name="status.csv", **options):
    Path(name).write_text(FORMATS[name](spans))
    return relopt.profile(name, **options)


def counts(observed):
    return {(row["from"], row["to"]): row["count"] for row in observed.architecture["transitions"]}


@pytest.mark.parametrize("name", FORMATS)
def test_a_failed_request_counts_up_to_its_failure_and_has_no_exit(name, monkeypatch):
    if name == "bulk.csv":
        monkeypatch.setattr(table_files, "BULK_FROM_BYTES", 0)
        monkeypatch.setattr(table_files, "row_spans", None)
    observed = profiled(chains((3, "web auth db"), (6, "web! auth!"), (1, "web auth db!")), name)
    assert counts(observed) == {("web", "auth"): 10, ("auth", "db"): 4, ("db", "exit"): 4}
    assert observed.visits == pytest.approx({"web": 1, "auth": 1, "db": 1})
    assert (observed.failed_requests, observed.masked_errors) == (6, {"db": 1})
    assert "6 of 10 requests failed" in observed.warnings[0] and "masked errors in db (1)" in observed.warnings[1]


def test_a_branch_that_only_failed_requests_took_is_still_tested():
    observed = profiled(chains((30, "web db"), (10, "web! refund!")))
    assert observed.visits == pytest.approx({"web": 1, "db": 0.75, "refund": 0.25})
    assert relopt.solve(observed.architecture | {"goal": {"reliability": 0.9, "risk": 0.1}}).plan["refund"] > 0


def test_a_sampled_plan_covers_whatever_the_failed_requests_would_have_done():
    def plan(*kinds):
        return relopt.solve(profiled(chains(*kinds)).architecture | {"goal": SAMPLED})

    doubtful = plan((200, "web"), (100, "web db"), (50, "web!"))
    for ending in ("web", "web db"):
        whole = plan((200, "web"), (100, "web db"), (50, ending))
        data = profiled(chains((200, "web"), (100, "web db"), (50, ending))).architecture | {"goal": SAMPLED}
        assert doubtful.objective >= whole.objective and relopt.check(data, doubtful.plan).verified


@pytest.mark.parametrize(("modules", "warns"), [(None, True), (["web", "db"], False), (["web"], True)])
def test_the_warning_of_unseen_modules_stays_until_a_list_is_given(modules, warns):
    observed = profiled(chains((100, "web db")), **({"modules": modules} if modules else {}))
    warnings = relopt.solve(observed.architecture | {"goal": SAMPLED}).warnings
    assert any("misses a module" in each for each in warnings) == warns


@pytest.mark.parametrize("in_bulk", [False, True])
def test_ordinary_ids_are_never_taken_for_one_another(monkeypatch, in_bulk):
    monkeypatch.setattr(table_files, "BULK_FROM_BYTES", 0 if in_bulk else 10**9)
    ids = [f"2024-03-{day:02}-req-{n:05}" for day in range(1, 29) for n in range(100)]
    services = [f"service-{first}-{second:07}" for first in range(10) for second in range(10)]
    rows = (f"{trace},1,,{services[n % 100]}" for n, trace in enumerate(ids))
    Path("t.csv").write_text("\n".join(["trace_id,span_id,parent_id,service", *rows]))
    observed = relopt.profile("t.csv")
    assert (observed.requests, Counter(observed.entries.values())) == (2800, {28: 100})


def test_a_caller_waits_only_for_the_part_of_a_call_that_it_lasts():
    rows = [f"t,1,,web,{EPOCH},100", f"t,2,1,mail,{EPOCH + 70},500"]
    Path("t.csv").write_text("\n".join(["trace_id,span_id,parent_id,service,start_us,duration_us", *rows]))
    times = [row["mean_time"] for row in relopt.profile("t.csv").architecture["modules"]]
    assert times == pytest.approx([70e-6, 500e-6])


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("2024-03-04 11:00 GMT+02:00", "2024-03-04 10:00 UTC"),
        ("2024-03-04 12:00 UTC", "2024-03-04 08:00 UTC-05:00"),
        ("2024-03-04 17:00 GMT", "2024-03-04 10:00 PST"),
        ("2024-07-04 11:30 Europe/Berlin", "2024-07-04 10:00 UTC"),
        ("14/3/2024 11:00 π.μ.", "14/3/2024 1:00 μ.μ."),
        ("14/3/2024 11:00 a. m.", "14/3/2024 1:00 p. m."),
        ("2024/3/14 上午11:00", "2024/3/14 下午1:00"),
    ],
)
def test_events_are_put_in_order_by_their_zones_and_halves_of_the_day(earlier, later):
    Path("t.csv").write_text(f"case,activity,time\n1,second,{later}\n1,first,{earlier}\n", encoding="utf-8")
    assert relopt.profile("t.csv").architecture["start"] == "first"


def test_an_unknown_zone_among_others_is_refused():
    Path("t.csv").write_text("case,activity,time\n1,a,2024-03-04 10:00 IST\n1,b,2024-03-04 10:00 UTC\n")
    with pytest.raises(relopt.InputError, match="which one IST is"):
        relopt.profile("t.csv")


@pytest.mark.parametrize(
    "content",
    [
        [[{"trace_id": 1, "span_id": 2, "resource": "GET /", "service": "web"}]],
        [{"traceId": "a", "traceSegmentId": "b", "service": "web", "spans": [{"spanId": 0, "parentSpanId": -1}]}],
        {"data": [{"traceID": "a", "spans": [{"spanID": "b"}], "processes": []}]},
    ],
    ids=["Datadog", "SkyWalking", "a broken Jaeger"],
)
def test_another_tools_traces_are_refused_with_the_formats_that_are_read(content):
    Path("t.json").write_text(json.dumps(content))
    with pytest.raises(relopt.InputError, match="OpenTelemetry, Jaeger and Zipkin"):
        relopt.profile("t.json")


@pytest.fixture(params=["in bulk", "by rows"])
def table_of(request, monkeypatch):
    monkeypatch.setattr(table_files, "BULK_FROM_BYTES", 0 if request.param == "in bulk" else 10**9)

    def profile(*lines):
        Path("t.csv").write_text("\n".join(lines) + "\n")
        return relopt.profile("t.csv")

    return profile


@pytest.mark.parametrize(("begins", "entries"), [(12, 1), (96, 0)])
def test_a_call_counts_if_it_began_before_the_failing_one_ended(table_of, begins, entries):
    spans = ["1,1,,gw,0,100,error", "1,2,1,pay,10,95,error", f"1,3,1,fraud,{begins},98,ok"]
    assert table_of("trace_id,span_id,parent_id,service,start_ms,end_ms,status", *spans).entries["fraud"] == entries


def test_a_span_that_ends_before_it_starts_has_no_time(table_of):
    observed = table_of("trace_id,span_id,parent_id,service,start_ms,end_ms", "1,1,,a,100,0", "2,1,,a,0,100")
    assert observed.architecture["modules"][0]["mean_time"] == 0.1
    assert "1 span ended before starting" in " ".join(observed.warnings)


@pytest.mark.parametrize(("zones", "warns"), [(("Z", "+02:00"), False), (("", ""), False), (("Z", ""), True)])
def test_times_with_and_without_a_zone_get_a_warning(table_of, zones, warns):
    observed = table_of("case,activity,time", *(f"1,s{n},2024-10-27 12:0{n}:00{zone}" for n, zone in enumerate(zones)))
    assert any("some have none" in warning for warning in observed.warnings) == warns


@pytest.mark.parametrize(
    ("heading", "sound", "error"),
    [*(("error", empty, "boom") for empty in ("\\N", "<nil>", "{}")), ("status", "200 OK", "503 Service Unavailable")],
)
def test_other_ways_to_write_an_outcome(table_of, heading, sound, error):
    rows = [f"{trace},1,,a,{cell}" for trace, cell in enumerate([sound, sound, error])]
    assert table_of(f"trace_id,span_id,parent_id,service,{heading}", *rows).failed_requests == 1
