"""A checked test plan whose transitions name groups."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import running_clock
from relopt.core.errors import InputError
from relopt.core.words import did_you_mean, listed
from relopt.kinds.subsystem_view import SubsystemView, views_of
from relopt.kinds.test_plan.parts import further_parts
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.problems import groups
from relopt.problems.column import Column, positions
from relopt.problems.profile import Profile
from relopt.proofs import repair, search
from relopt.proofs.methods import methods_for
from relopt.proofs.node_groups import NodeGroups, NodeRequirement, wanted_tests
from relopt.proofs.requirement import Requirement, needs_visits
from relopt.reliability.experiment import hazard_from_failure
from relopt.reliability.groups import Groups, cut_orders
from relopt.reliability.nodes import ChainOfGroups, Nodes
from relopt.verify.groups import Gate, bottom_up, has_failed
from relopt.verify.node_groups import gates_at, is_one_module, over_nodes
from relopt.verify.spec import nodes_of

MEMBERS_ARE_INDEPENDENT = (
    "The members of a group fail independently on the same input, but for any common cause that is stated. That is "
    "false of a retry after a deterministic fault, and seldom true of versions written to one specification."
)


class GroupedTestPlan(TestPlanProblem):
    """A test plan in which a run may visit a group of modules, such as a retry or a vote.

    `over_nodes` is the same problem with each visited group as one module. It supplies the `applications`.
    """

    is_cold = False  # whether its starts come from the data alone
    planner_module = "grouped_planner"

    @property
    def assumptions(self) -> tuple[str, ...]:  # type: ignore[override]
        credit = [MEMBERS_ARE_INDEPENDENT] if self.redundant and not self.dependent else []
        return (*credit, *super().assumptions, "A group's modules are tested on the inputs that the group gets.")

    @cached_property
    def redundant(self) -> list[str]:
        """Return the nodes that can mask a member's failure."""
        named = zip(self.over_nodes.parts, self.nodes.gates, strict=False)
        return [
            name for name, top in named if any(isinstance(each, Gate) and each.fails_at > 1 for each in bottom_up(top))
        ]

    def parts_at(self, node: str) -> Sequence[str]:
        return [self.parts[part] for part in self.nodes.types[self.over_nodes.position[node]]]

    def as_a_chain(self) -> TestPlanProblem:
        data, reliability = self.over_nodes.to_dict(), self.column("reliability").array[: len(self.modules)]
        if np.isnan(reliability).any() and not np.isnan(reliability).all():
            missing = listed(name for name, value in zip(self.modules, reliability, strict=True) if np.isnan(value))
            raise InputError(
                f"{self.source}: modules: there is no reliability for {missing}. Add it there or under [defaults]."
            )
        gates, hazards = (
            groups.gates_of(self.groups, self.rows[: len(self.modules)]),
            hazard_from_failure(1 - reliability),
        )
        for row in data["modules"] if not np.isnan(reliability).all() else ():
            row["reliability"] = math.exp(-Groups(gates[row["name"]], len(hazards)).at(hazards).total_hazard)
        chain = TestPlanProblem(data, self.source)
        named = listed(row.name for row in self.groups if row.name in chain.position)
        chain.warnings[:] = [*self.warnings, f"Each group that a run visits stands as one module here: {named}."]
        return chain

    @property
    def fitting_formulations(self) -> list[str]:
        return ["grouped"]

    @cached_property
    def to_prove(self) -> Sequence[Requirement[Any]]:
        apps = self.over_nodes.requirements
        first = max(apps, key=lambda app: app.exposure)
        needed = self._tests_of_nodes()
        exposure = first.exposure_left(first.least_runs) if first.sample else first.exposure
        shared = ("name", "experiment", "reliability", "risk", "reliability_key", "risk_key", "exposure")
        requirement = NodeRequirement(
            **{key: getattr(first, key) for key in shared},
            structure=ChainOfGroups(self.nodes, first.structure, first.index),
            good_reliability=None,
            good_hazard=None,
            producer_risk=None,
            allowed_failures=0,
            cost=self.cost.array,
            passed=self.passed.array,
            index=np.arange(len(self.parts)),
            prior=np.full(len(self.parts), np.inf),
            has_no_tests=self.max.array + self.passed.array == 0,
            end_to_end=self.end_to_end,
            nodes=self.nodes,
            applications=apps,
            targets=np.where(needed > 0, exposure / np.maximum(needed, tol.TINY), np.inf),
        )
        return [requirement]

    @property
    def least_expected(self) -> float:
        return self.to_prove[0].exposure

    @cached_property
    def subsystems(self) -> list[SubsystemView]:
        """Return the inner problems: each node's subsystems, at the target that the chain leaves the node."""
        return views_of(NodeGroups(self.to_prove, running_clock()), self.feasible_set, self.is_cold)  # type: ignore[arg-type]

    @cached_property
    def typical(self) -> Column:
        pairs = zip(self.nodes.gates, self._rough_targets.tolist(), strict=True)
        tests = sum(wanted_tests(gate, hazard, len(self.parts)) for gate, hazard in pairs) * self._exposure
        tests = np.maximum(tests, np.maximum(self.min.array, 1))
        if self.end_to_end is not None:
            tests[self.end_to_end] = self.over_nodes.typical.array[-1]
        return Column(self.position, tests)

    @cached_property
    def first_guess(self) -> Column:
        return Column(self.position, np.clip(self.typical.array, self.min.array, self.max.array))

    @property
    def _exposure(self) -> float:
        return max(app.exposure for app in self.over_nodes.requirements)

    @cached_property
    def _rough_targets(self) -> Vector:
        return self._exposure / self.over_nodes.typical.array[: len(self.nodes.gates)]

    def _tests_of_nodes(self) -> Vector:
        """Return the chain's own best plan, where each node is a module at about its group's marginal cost."""
        data, count = self.over_nodes.to_dict(), len(self.nodes.gates)
        # The best mix does not depend on how many end-to-end runs there are, unless the profile is a sample.
        data = {key: value for key, value in data.items() if key != "end_to_end" or self.goal.profile == "sampled"}
        rows = [*data["modules"], *data.get("interfaces", ())]
        for row, gate, hazard in zip(rows, self.nodes.gates, self._rough_targets.tolist(), strict=True):
            orders = cut_orders(gate, len(self.parts))
            row["cost"] = float(self.cost.array @ (wanted_tests(gate, hazard, len(self.parts)) / orders)) * min(
                hazard, 1
            )
        unlimited = TestPlanProblem(data, self.source)
        uses = np.bincount(np.concatenate(self.nodes.types))
        for row, gate, (part, *_) in zip(rows, self.nodes.gates, self.nodes.types, strict=True):
            if is_one_module(gate) and uses[part] == 1:
                # A little less than the module has, which leaves room for the margins of the proof.
                own = {key: getattr(self, key).array[part] * (1 - tol.ROUGH_FIGURE) for key in ("min", "max", "passed")}
                row |= {key: value for key, value in own.items() if value < math.inf}
            elif has_failed(gate, lambda event: self.max.array[event.part] + self.passed.array[event.part] == 0):
                row["max"] = 0
        limited = TestPlanProblem(data, self.source)
        feasible, (method, *_) = limited.feasible_set, methods_for(limited.requirements, running_clock()).values()
        plan = unlimited.first_guess.array - limited.passed.array
        if not feasible.allows(plan) or len(limited.requirements) > 1 or needs_visits(limited.requirements):
            (cuts := method.cuts(feasible, Attempt(Stop.FAILED))).add_worst(limited.first_guess.array)
            if (found := search.cheapest_within(method, cuts, feasible, roughly=True)) is not None:
                found = repair.repaired(method, found, repair.Repair(feasible, unfinished=True))
                plan = found if method.holds(found) else plan
        return (plan + limited.passed.array)[:count]

    def _implied_modules(self) -> list[str]:
        named = dict.fromkeys([*nodes_of(self._stated), *groups.implied_modules(self.file.groups)])
        return [name for name in named if name not in {row.name for row in self.file.groups}]

    @cached_property
    def _stated(self) -> dict[str, Any]:
        return self.file.model_dump(by_alias=True, exclude_unset=True, exclude_none=True)

    def _other_parts(self) -> list[Any]:
        return further_parts(self.file, positions([*self.modules, *nodes_of(self._stated)]))

    def _profiles(self) -> tuple[Profile, ...]:
        modules, self.groups = self.rows[: len(self.modules)], self.file.groups
        self._refuse_unproved()
        groups.check_groups(self.groups, modules)
        self.warnings += groups.idle_common_causes(self.groups, modules)
        known = [*groups.physical_names(modules), *(row.name for row in self.groups)]
        for number in (number for number, row in enumerate(self.file.interfaces) if row.name in known):
            raise InputError("a group or an instance has this interface's name. Rename that.", ("interfaces", number))
        starts = [name for owner in (self.file, *self.file.applications) for name in owner.start or ()]
        for name in (name for name in [*nodes_of(self._stated), *starts] if name not in known):
            advice = "Name one of its instances." if name in self.position else did_you_mean(name, known)
            raise InputError(
                f"a run cannot visit '{name}', which is no module, instance or group. {advice}", ("transitions",)
            )
        data = over_nodes(self._stated, list(map(vars, modules)))
        lacking = [row["name"] for row in data["modules"] if row["max_visits"] is None]
        if lacking and self.file.goal.profile == "sampled":
            raise InputError(
                f"a sampled profile needs the max_visits of {listed(lacking)}, the most in one run. Give it in the row "
                "of each module or group, or under [defaults].",
                ("goal", "profile"),
            )
        self.over_nodes = TestPlanProblem(data, self.source)
        self.warnings += self.over_nodes.warnings
        return self.over_nodes.profiles

    def _read_profiles(self) -> None:
        inner, modules = self.over_nodes, list(map(vars, self.rows[: len(self.modules)]))
        self.counts, self.stated_requirements = inner.counts, inner.stated_requirements
        self._with_interfaces, self._samples = inner._with_interfaces, inner._samples
        if any(app.only_end_to_end for app in inner.stated_requirements):
            raise InputError(
                "this leaves no room for the modules, so only end-to-end runs can help and `groups` play no part. "
                "Lower it, or remove the groups.",
                ("goal", "max_interface_failure"),
            )
        groups.gates_of(self.groups, self.rows[: len(self.modules)])
        with groups.refusing_too_large():
            gates = gates_at(inner.components, self._stated, modules, self.position, not self.dependent)
            self.nodes = Nodes(gates, len(self.parts))

    def _refuse_unproved(self) -> None:
        goal = self.file.goal
        for key in (key for key in ("producer_risk", "good_reliability", "allowed_failures") if getattr(goal, key)):
            raise InputError(
                f"relopt has no proof for {key} in a test plan with `groups`. Leave one out.", ("goal", key)
            )
        named = listed(row.name for row in self.rows if getattr(row, "common_cause", None))
        if named and (goal.failures == "dependent" or goal.profile == "sampled"):
            self.warnings.append(f"The common_cause of {named} is not used, since failures may be dependent anyhow.")
        if goal.acceptance == "poisson":
            raise InputError("the paper's approximation is for no `groups`. Leave this out.", ("goal", "acceptance"))
        for number in (number for number, row in enumerate(self.groups) if row.standby):
            raise InputError(
                "a cold spare needs lives, and software has visits. For a retry or a fallback, leave `standby` out.",
                ("groups", number),
            )
