import json
from pathlib import Path

import numpy as np
import pytest
from support import Dense, run, shared_data

import relopt

# Id, parent, service, start and duration in microseconds. The second span is inside the gateway.
SPANS = [
    ("a1", "", "gateway", 0, 100),
    ("a2", "a1", "gateway", 5, 90),
    ("a3", "a2", "auth", 10, 10),
    ("a4", "a2", "orders", 30, 40),
    ("a5", "a4", "auth", 40, 10),
]
EPOCH = 1_750_000_000 * 10**6
PAIRS = {("gateway", "auth"), ("auth", "orders"), ("orders", "auth"), ("auth", "exit")}


def zipkin(spans):
    common = {"traceId": "f" * 16}
    return [
        common
        | {"id": own, "parentId": up or None, "localEndpoint": {"serviceName": name}}
        | {"timestamp": EPOCH + start, "duration": lasts}
        for own, up, name, start, lasts in spans
    ]


def jaeger(spans):
    rows = [
        {"traceID": "f", "spanID": own, "processID": name, "startTime": EPOCH + start, "duration": lasts}
        | {"references": [{"refType": "CHILD_OF", "traceID": "f", "spanID": up}] if up else []}
        for own, up, name, start, lasts in spans
    ]
    return {"data": [{"spans": rows, "processes": {span[2]: {"serviceName": span[2]} for span in spans}}]}


def otlp(own, up, name, start, lasts):
    span = {"traceId": "f", "spanId": own, "parentSpanId": up, "startTimeUnixNano": str(1000 * (EPOCH + start))}
    span["endTimeUnixNano"] = str(1000 * (EPOCH + start + lasts))
    resource = {"attributes": [{"key": "service.name", "value": {"stringValue": name}}]}
    return {"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": [span]}]}]}


def with_a_shared_id():
    client, server = zipkin([("a3", "a2", "gateway", 9, 12), SPANS[2]])
    return [*zipkin(SPANS[:2] + SPANS[3:]), client | {"kind": "CLIENT"}, server | {"kind": "SERVER", "shared": True}]


FILES = {
    "zipkin.json": json.dumps(zipkin(SPANS[::-1])),
    "shared.json": json.dumps(with_a_shared_id()),
    "skewed.json": json.dumps(zipkin([*SPANS[:4], ("a5", "a4", "auth", -5000, 10)])),
    "orphan.json": json.dumps(zipkin([*SPANS[:4], ("a5", "ee", "auth", 40, 10)])),
    "jaeger.json": json.dumps(jaeger(SPANS)),
    "otlp.jsonl": "\n".join(json.dumps(otlp(*span)) for span in SPANS),
    "pods.csv": "TraceID,SpanID,ParentID,PodName,StartTimeUnixNano,EndTimeUnixNano\n"
    + "".join(
        f"f,{own},{up},{name}-5f8d7c6b9d-x2k4q,{1000 * (EPOCH + start)},{1000 * (EPOCH + start + lasts)}\n"
        for own, up, name, start, lasts in SPANS
    ),
    "names.txt": "gateway -> auth -> orders -> auth\n",
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_visits(name):
    Path(name).write_text(FILES[name])
    observed = relopt.profile(name)
    assert observed.entries == {"gateway": 1, "auth": 2, "orders": 1}
    assert {(row["from"], row["to"]) for row in observed.architecture["transitions"]} == PAIRS
    assert any("fewer than 5" in warning for warning in observed.warnings)


def test_a_mean_time_leaves_out_the_calls():
    Path("t.json").write_text(FILES["zipkin.json"])
    times = {row["name"]: row["mean_time"] for row in relopt.profile("t.json").architecture["modules"]}
    assert times == pytest.approx({"gateway": 50e-6, "auth": 10e-6, "orders": 30e-6})


@pytest.mark.parametrize("text", ["", "{", '{"a": 1}', '[{"traceId": 1, "id": 2}]', "[" * 5000])
def test_other_files_are_refused(text):
    Path("t.json").write_text(text)
    done = run("profile", "t.json")
    assert done.returncode == 2 and "t.json" in done.stderr and "Traceback" not in done.stderr


def test_train_ticket_visits_equal_its_calls():
    observed = relopt.profile(shared_data("traces/trainticket/08_50_trace.csv"))
    chain = Dense(observed.architecture)
    visits = np.linalg.solve(np.eye(25) - chain.steps[:, :25].T, chain.start)
    assert observed.requests == 71 and visits[chain.names.index("ts-order-service")] == pytest.approx(120 / 71)


@pytest.mark.parametrize("text", ["from,to,count\na,b,10\nb,c,5", "request,path\n1,a -> b\n2,a -> c"])
def test_another_table_is_not_read_as_sequences(text):
    Path("t.csv").write_text(text)
    with pytest.raises(relopt.InputError, match="not of spans"):
        relopt.profile("t.csv")
