"""Test plans whose chain has groups at its nodes. Each node's tests are worth some number of tests of one module.

If a group's hazard is below h wherever it expects all of some `failures`, then up to those it expects at least
failures / h times its hazard (see `relopt.verify.subsystems`). With dependent failures it is only as good as one set
of members that is `enough`. A module at several nodes shares its tests among them, by the proof's `weights`.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relopt.core.arrays import Vector
from relopt.verify import groups
from relopt.verify.checker import Certificate, Findings
from relopt.verify.groups import Event, Node
from relopt.verify.intervals import Interval, exact, hazard, typed
from relopt.verify.life_test import systems_in
from relopt.verify.limits import nonnegative
from relopt.verify.requirement import ProfileTarget, within
from relopt.verify.spec import Table, nodes_of
from relopt.verify.subsystems import SubsystemRule
from relopt.verify.test_plan import TestPlanData


def over_nodes(stated: Table, modules: Sequence[Table]) -> dict[str, Any]:
    """Return the spec with no groups and no limits, in which each node is a module. What no group holds is a node."""
    rows = {name: row for row in modules for name in row.get("instances") or [row["name"]]}
    held = {name for row in stated["groups"] for name in row["of"]}
    rows |= {
        row["name"]: {"max_visits": stated.get("defaults", {}).get("max_visits"), **row} for row in stated["groups"]
    }
    starts = [name for owner in (stated, *stated.get("applications", ())) for name in owner.get("start", ())]
    names = dict.fromkeys([*nodes_of(stated), *starts, *(name for name in rows if name not in held)])
    kept = ("format", "kind", "start", "transitions", "applications", "failed_runs", "all_modules_listed", "end_to_end")
    return {key: stated[key] for key in kept if key in stated} | {
        "modules": [{"name": name, "max_visits": rows[name].get("max_visits")} for name in names],
        "interfaces": [{"from": row["from"], "to": row["to"]} for row in stated.get("interfaces", ())],
        "goal": {**stated.get("goal", {}), "rounding": "none"},
    }


def gates_at(
    nodes: Sequence[str], stated: Table, modules: Sequence[Table], position: Mapping[str, int], independent: bool
) -> list[Node]:
    """Return the failure of each node or interface. Among dependent failures a common cause is nothing more."""
    gates = groups.gates_of(
        stated["groups"], modules if independent else [{**row, "common_cause": 0} for row in modules]
    )
    if any(f"{row['from']}->{row['to']}" in gates for row in stated.get("interfaces", ())):
        raise ValueError("one of its interfaces has the name of a group or an instance")
    return [gates[name] if name in gates else Event(name, position[name]) for name in nodes]


def types_in(gate: Node) -> list[int]:
    return sorted({event.part for event in groups.events_of(gate)})


def is_one_module(gate: Node) -> bool:
    return isinstance(gate, Event) and gate.is_plain


@dataclass(frozen=True, kw_only=True)
class GroupedTestPlanData(TestPlanData):
    nodes: TestPlanData  # whose parts are the nodes, the interfaces, and any end-to-end runs
    gates: Sequence[Node]  # of those, but for the last

    def assess(self, plans: Sequence[Vector], certificate: Certificate) -> list[Findings]:
        """Return the findings of the first plan alone, since a proof by boxes is for one plan."""
        if self.allowed_failures != 0:
            raise ValueError("groups have no proof that allows failures")
        plan, proof, found = plans[0], certificate["nodes"], {}
        (failures,) = nonnegative([proof["failures"]]).tolist()
        worth = self._worth((typed(self.passed) + plan).low, failures, proof["proofs"])
        worth = worth if self.end_to_end is None else np.append(worth, plan[self.end_to_end])
        for app in self.requirements:
            (figures,) = self.nodes._figures(app, [worth], 0, certificate)
            is_linear = not self.independent or all(map(is_one_module, self.gates))
            found[app.name] = figures if is_linear else self._up_to(failures, app, figures, plan)
        return [self._findings(plan, 0, found)]

    def _worth(self, tests: Vector, failures: float, proofs: Sequence[Certificate]) -> Vector:
        """Return how many tests of one module each node's tests stand for."""
        types = list(map(types_in, self.gates))
        weights = [nonnegative(own["weights"], len(parts)) for own, parts in zip(proofs, types, strict=True)]
        in_all = exact(np.concatenate(weights)).sum_by(np.concatenate(types), len(tests))
        per_weight, worth = np.nan_to_num((exact(tests) / in_all).low), []
        for number, (gate, own, parts) in enumerate(zip(self.gates, proofs, types, strict=True)):
            own_tests = np.zeros(len(tests))
            own_tests[parts] = (exact(per_weight[parts]) * weights[number]).low
            if "enough" in own:
                worth.append(_of_enough(gate, own["enough"], own_tests))
            elif "hazard" in own and self.independent:
                (most,) = nonnegative([own["hazard"]]).tolist()
                shown = self._rules[number].fewest_failures(own_tests, most, {**own, "failures": failures})
                worth.append(float((exact(shown) / most).low))
            else:
                worth.append(0.0)
        return nonnegative(worth)

    def _up_to(self, failures: float, app: ProfileTarget, figures: dict[str, float], plan: Vector) -> dict[str, float]:
        """Return the nodes' figures, as far as they hold where the groups are proved only up to some failures."""
        floor = min(float((-(self._end_to_end_runs(plan) * hazard(app.reliability) + failures)).exp().high), 1.0)
        shown = figures["demonstrated_reliability"]
        if not within(float((-exact(failures)).exp().high), app.risk):
            shown = min(shown, app.reliability) if within(floor, app.risk) else 0.0
        return {"risk": float(np.maximum(figures["risk"], floor)), "demonstrated_reliability": shown}

    def _failures_per_test(self, app: ProfileTarget, hazards: Vector, system: Certificate) -> Interval:
        """Return the `u` that a system gives its parts, once they are shown to give the nodes these hazards."""
        row = systems_in([system], len(self.passed))
        u = row.toarray().ravel()
        for node, needed in zip(app.modules[hazards != 0].tolist(), hazards[hazards != 0].tolist(), strict=True):
            gate = self.gates[node]
            own = u[gate.part] if isinstance(gate, Event) and gate.is_plain else self._rules[node].hazards(row).low
            if not own >= needed:
                raise ValueError("one of its bad systems is not bad enough")
        return exact(u)

    @cached_property
    def _rules(self) -> dict[int, SubsystemRule]:
        no_bounds, numbered = exact(np.full(len(self.passed), np.inf)), enumerate(self.gates)
        return {
            n: SubsystemRule(groups.subsystems_of(gate), no_bounds) for n, gate in numbered if not is_one_module(gate)
        }


def _of_enough(gate: Node, enough: Sequence[int], tests: Vector) -> float:
    """Return the worth of a node that works while some of its members do: it fails no more often than they in all."""
    events = groups.events_of(gate)
    working = {events[number] for number in enough}
    if groups.has_failed(gate, lambda event: event not in working):
        raise ValueError("its members that are to be enough are not")
    counts = Counter(event.part for event in working)
    return min(float((exact(tests[part]) / count).low) for part, count in counts.items())
