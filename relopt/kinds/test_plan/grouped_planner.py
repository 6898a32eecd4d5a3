"""What a test plan with groups adds to its proof method."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.core.errors import InputError
from relopt.core.evidence import statements
from relopt.core.words import listed
from relopt.kinds import group_notes
from relopt.kinds.acceptance import decided
from relopt.kinds.acceptance_planner import AcceptancePlanner
from relopt.kinds.findings import Description
from relopt.kinds.test_plan import wording
from relopt.kinds.test_plan.grouped import GroupedTestPlan
from relopt.verify.acceptance import Tested
from relopt.verify.checker import Certificate, Verdict


class GroupedPlanner(AcceptancePlanner[GroupedTestPlan]):
    def solve_analytic(self) -> Attempt:
        return self.by_own_cuts()

    def plan_certificate(self, plans: Sequence[Vector]) -> Certificate:
        return {"allowed_failures": 0, **self.proof_of(self.problem.to_prove[0], plans)}

    def describe(
        self, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None, tested: Tested | None = None
    ) -> Description:
        problem, plan = self.problem, np.maximum(plan, 0)
        described = wording.describe(problem, self.feasible, plan, verdict, None, tested)
        described = replace(described, evidence=[*described.evidence, *statements(self._on_redundancy(plan))])
        if verdict.verified:
            named = dict(zip(problem.over_nodes.parts, problem.nodes.gates, strict=False))
            described = group_notes.added(
                described, self, plan, named, [] if problem.dependent else problem.nodes.gates
            )
        return decided(described, tested) if tested else described

    def certificate_after(self, plan: Vector, failures: Vector) -> Certificate:
        for part in np.flatnonzero(failures > plan):
            raise InputError(f"the plan has more failures than tests for {self.problem.parts[part]}. Correct it.")
        return {"failures": failures}

    def _on_redundancy(self, plan: Vector) -> str:
        has_module_tests = (plan + self.problem.passed.array)[: len(self.problem.modules)].any()
        if not (has_module_tests and (names := listed(self.problem.redundant))):
            return ""
        if self.problem.dependent:
            return (
                f"Failures may be dependent, so the redundancy in {names} gets no credit. Only one set of members that "
                "is enough counts."
            )
        return (
            f"The credit for redundancy in {names} assumes that the members fail independently on the same input. A "
            "retry does not mask a fault that the input causes: test such a module together with its retry instead."
        )


PLANNER = GroupedPlanner
