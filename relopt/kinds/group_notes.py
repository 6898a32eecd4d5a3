"""What a plan for groups says beyond its proof: which groups set the cost, and what a common cause would do to it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relopt.core.arrays import Vector
from relopt.core.attempt import Stop
from relopt.core.errors import InputError
from relopt.core.evidence import statements
from relopt.core.words import figure, listed
from relopt.kinds.acceptance_planner import AcceptancePlanner
from relopt.kinds.findings import Description
from relopt.verify.groups import Gate, Node, bottom_up, events_of, sharing_types

COMMON_CAUSE, SECONDS_TO_PRICE_IT = 0.05, 20
NAMED_IN_A_SENTENCE = 3


def added(
    described: Description,
    planner: AcceptancePlanner[Any],
    plan: Vector,
    members: Mapping[str, Node],
    credited: Sequence[Node],
) -> Description:
    """Add the notes on a verified plan. `members` make up the system, and the `credited` gates count as redundant."""
    problem, details, said = planner.problem, dict[str, Any](), []
    if (costs := problem.cost.array * plan)[: len(problem.modules)].any():
        details["groups"] = rows = _cost_by_group(problem.parts, members, costs)
        shares = [
            f"{row['name']} ({figure(100 * row['share'], 2)}%)" for row in rows[:NAMED_IN_A_SENTENCE] if row["cost"]
        ]
        said += [f"The largest shares of the cost go to {listed(shares)}."] if len(rows) > 1 and shares else []
    names = [problem.parts[part] for part in _alike_and_redundant(credited) if problem.rows[part].common_cause is None]
    if names and details and (cost := _cost_with_common_cause(planner, names)) is not None:
        details["common_cause"] = {"share": COMMON_CAUSE, "modules": names, "cost": cost if cost < np.inf else None}
        outcome = (
            f"a plan would cost about {figure(float(f'{cost:.3g}'))}"
            if cost < np.inf
            else "relopt would find no plan like this"
        )
        said.append(f"No common cause is stated for {listed(names)}. With common_cause = {COMMON_CAUSE}, {outcome}.")
    return replace(
        described, details={**described.details, **details}, evidence=[*described.evidence, *statements(*said)]
    )


def _cost_by_group(parts: Sequence[str], members: Mapping[str, Node], costs: Vector) -> list[dict[str, Any]]:
    """Return a row for each member, dearest first. Members that share a type have one row together."""
    names, rows = list(members), []
    for numbers, types in sharing_types(list(members.values())):
        cost = float(costs[sorted(types)].sum())
        modules = [parts[part] for part in sorted(types)]
        name = listed((names[number] for number in sorted(numbers)), NAMED_IN_A_SENTENCE)
        rows.append({"name": name, "modules": modules, "cost": cost, "share": cost / float(costs.sum())})
    return sorted(rows, key=lambda row: -row["cost"])


def _alike_and_redundant(gates: Sequence[Node]) -> list[int]:
    """Return the types that stand in for themselves: with cold spares, or more than once within a redundant group."""
    found = {event.part for top in gates for event in events_of(top) if event.spares}
    pending = list(gates)
    while pending:
        if isinstance(gate := pending.pop(), Gate) and gate.fails_at == 1:
            pending += gate.members
        else:
            counts = Counter(node.part for node in bottom_up(gate) if not isinstance(node, Gate))
            found |= {part for part, count in counts.items() if count > 1}
    return sorted(found)


def _cost_with_common_cause(planner: AcceptancePlanner[Any], names: Sequence[str]) -> float | None:
    """Estimate the cost with no proof. It is infinite if no plan is found, and None if time runs out."""
    problem, wanted = planner.problem, set(names)
    data = problem.to_dict()
    rows = data.get("modules") or [{"name": name} for name in problem.modules]
    data["modules"] = [row | {"common_cause": COMMON_CAUSE} if row["name"] in wanted else row for row in rows]
    try:
        twin = type(planner)(type(problem)(data, problem.source), planner.clock.within(SECONDS_TO_PRICE_IT))
    except InputError:
        return None
    if (attempt := twin.by_own_cuts()).stop is Stop.LIMIT:
        return None
    return np.inf if attempt.plan is None else twin.objective(attempt.plan)
