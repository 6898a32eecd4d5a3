"""Writes the made-up bug reports and traces beside this file, from known truths and a fixed seed."""

import datetime
from pathlib import Path

import numpy as np

HERE, DAYS = Path(__file__).parent, 120
FAULTS_AND_DECAY = {"parser": (60, 0.020), "storage": (90, 0.012), "network": (40, 0.030)}
CALLS = {"gateway": {"auth": 1.0, "orders": 0.7}, "orders": {"stock": 1.0, "payment": 0.4}}
random = np.random.default_rng(1)

found = sorted(
    (day, name)
    for name, (faults, decay) in FAULTS_AND_DECAY.items()
    for day in random.exponential(1 / decay, random.poisson(faults))
    if day < DAYS
)
first = datetime.date(2025, 1, 6)
bugs = [f"{n},{first + datetime.timedelta(int(day))},{name}\n" for n, (day, name) in enumerate(found, 1)]
(HERE / "bugs.csv").write_text("id,created,component\n" + "".join(bugs))

spans = []


def call(trace, parent, service, start):
    own, end = len(spans) + 1, start + int(random.integers(2, 20))
    spans.append("")
    for callee, chance in CALLS.get(service, {}).items():
        if random.random() < chance:
            end = call(trace, own, callee, end) + 1
    spans[own - 1] = f"t{trace},{own},{parent},{service},{start},{end - start}\n"
    return end


for request in range(1, 41):
    call(request, "", "gateway", 1_750_000_000_000 + 1000 * request)
(HERE / "spans.csv").write_text("trace_id,span_id,parent_id,service,start_ms,duration_ms\n" + "".join(spans))
