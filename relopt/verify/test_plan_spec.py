"""The numbers of a test plan, from its spec."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from relopt.verify import profiles
from relopt.verify.acceptance import GOAL_KEYS, acceptance_fields
from relopt.verify.intervals import decimal
from relopt.verify.requirement import ProfileTarget, SampledVisits
from relopt.verify.spec import END_TO_END, Spec, Table, number
from relopt.verify.test_plan import TestPlanData

_TESTED = "cost passed min max junit version"
KEYS = {
    "goal": f"{GOAL_KEYS} acceptance rounding profile failures max_interface_failure",
    "modules": f"{_TESTED} max_failure_rate instances common_cause",
    "groups": "name of needs copies max_visits standby",
    "interfaces": f"{_TESTED} from to",
    "end_to_end": _TESTED,
    "applications": "name start transitions reliability risk",
}


def data_from(spec: Spec) -> TestPlanData:
    """Return the checker's data of a test plan."""
    if "groups" in spec.stated:
        return _with_groups(spec)
    if any(row.get("instances") for row in spec.rows) or spec.column("common_cause", 0).any():
        raise ValueError("its modules have keys that only go with groups")
    rounding, is_sampled = spec.goal_choice("rounding", "up", "none", "best"), _is_sampled(spec)
    limits, requirements = spec.limits(whole=rounding != "none"), list(_requirements(spec))
    independent = spec.goal_choice("failures", "independent", "dependent") == "independent" and not is_sampled
    fields, hidden = acceptance_fields(spec), spec.goal_number("max_interface_failure") or 0.0
    end_to_end = spec.position[END_TO_END] if "end_to_end" in spec.stated else None
    counts_failures = fields["allowed_failures"] != 0 or fields["producer_risk"] is not None
    good_reliability = spec.goal_number("good_reliability")
    if (counts_failures or good_reliability) and (hidden or end_to_end is not None or not independent):
        raise ValueError("it counts failures under assumptions for which there is no proof")
    if len({app.name for app in requirements}) < max(len(requirements), 1):
        raise ValueError("it has no application, or two of one name")
    if len(requirements) > 1 and (good_reliability or end_to_end is not None):
        raise ValueError("its good system, or its end-to-end runs, follow no one profile")
    if is_sampled and end_to_end is not None and spec.column("min", 0)[end_to_end] != spec.column("max")[end_to_end]:
        raise ValueError("its number of end-to-end runs was not fixed before the sample was seen")
    # The paper's approximation asks a little more than the true risk does, so its bounds are not about all plans.
    approximates = spec.goal_choice("acceptance", "binomial", "poisson") == "poisson" and independent
    modules_count = all(decimal(hidden) < 1 - decimal(app.reliability) for app in requirements)
    is_approximate = approximates and modules_count and not counts_failures
    return TestPlanData(
        **fields,
        limits=limits,
        passed=spec.column("passed", 0),
        requirements=requirements,
        independent=independent,
        good_reliability=good_reliability,
        end_to_end=end_to_end,
        hidden_failure=hidden,
        bound_condition="that meets the Poisson approximation" if is_approximate else "",
        optimal_before_rounding=rounding != "best",
    )


def _with_groups(spec: Spec) -> TestPlanData:
    from relopt.verify.node_groups import GroupedTestPlanData, gates_at, over_nodes

    modules, rounding = spec.rows[: spec.module_count], spec.goal_choice("rounding", "up", "none", "best")
    nodes = data_from(Spec(over_nodes(spec.stated, modules), KEYS))
    if nodes.allowed_failures != 0 or nodes.good_reliability or nodes.bound_condition:
        raise ValueError("it counts or approximates failures, for which groups have no proof")
    if any(row.get("standby") for row in spec.stated["groups"]):
        raise ValueError("software has no cold spares")
    own: dict[str, Any] = {
        "limits": spec.limits(whole=rounding != "none"),
        "passed": spec.column("passed", 0),
        "end_to_end": None if nodes.end_to_end is None else spec.position[END_TO_END],
        "optimal_before_rounding": rounding != "best",
    }
    gates = gates_at(nodes.parts[: nodes.end_to_end], spec.stated, modules, spec.position, nodes.independent)
    return GroupedTestPlanData(**vars(nodes) | acceptance_fields(spec) | own, nodes=nodes, gates=gates)


def _is_sampled(spec: Spec) -> bool:
    return spec.goal_choice("profile", "known", "sampled") == "sampled"


def _requirements(spec: Spec) -> Iterator[ProfileTarget]:
    """Yield one for each application. Transitions at the top are shared out, or else are a profile of their own."""
    stated, applications = spec.stated, list(spec.stated.get("applications", ()))
    if "transitions" in stated and all("transitions" in row for row in applications):
        applications.insert(0, {"name": "system"})
    place = spec.position | {profiles.EXIT: -1}
    interfaces = [
        (place[row["from"]], place[row["to"]], spec.module_count + count)
        for count, row in enumerate(stated.get("interfaces", ()))
    ]
    for row in applications:
        rows = row["transitions"] if "transitions" in row else stated["transitions"]
        failed = {} if "transitions" in row else stated.get("failed_runs", {})
        runs = profiles.with_interfaces(spec.runs(rows, row.get("start") or stated["start"], failed), interfaces)
        yield ProfileTarget(
            name=row["name"],
            risk_key=f"applications.{row['name']}.risk" if "risk" in row else "goal.risk",
            graph=runs.graph,
            modules=runs.modules,
            passed=spec.column("passed", 0)[runs.modules],
            prior=spec.column("max_failure_rate", 1)[runs.modules],
            reliability=number({**spec.goal, **row}, "reliability"),
            risk=number({**spec.goal, **row}, "risk"),
            sample=_sampled_visits(spec, rows, failed) if _is_sampled(spec) else None,
        )


def _sampled_visits(spec: Spec, rows: Sequence[Table], failed_runs: Mapping[str, int]) -> SampledVisits:
    counts = [(row["from"], row["to"], int(row["count"])) for row in rows if row["count"] % 1 == 0]
    sample = profiles.sample_of(counts, failed_runs)
    most = dict(zip(spec.parts, spec.column("max_visits").tolist(), strict=True)) | {profiles.EXIT: 1.0}
    # A hand-over happens no more often than either of its ends is visited.
    most |= {
        f"{row['from']}->{row['to']}": min(most[row["from"]], most[row["to"]])
        for row in spec.stated.get("interfaces", ())
    }
    most |= {END_TO_END: 0.0} if "end_to_end" in spec.stated else {}
    is_possible = all(sample.entries[part] <= sample.visits[part] <= most[part] * sample.runs for part in spec.parts)
    if len(counts) < len(rows) or not is_possible:
        raise ValueError("its counts cannot come from whole runs within each max_visits")
    seen = np.array([sample.most_visits(part, most[part]) for part in spec.parts], dtype=float)
    return SampledVisits(sample.runs, seen, np.array([most[part] for part in spec.parts]))
