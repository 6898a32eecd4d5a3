"""A decision in sentences."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relopt.campaign.remaining import Remaining, broken_limits
from relopt.campaign.restated import NO_FAILURE, restated
from relopt.campaign.rule import Rule, SequentialRule
from relopt.campaign.tally import Tally
from relopt.core.arrays import Vector
from relopt.core.words import counted, figure, listed, reliability_at_least
from relopt.kinds.life_test import wording as life_wording
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.kinds.test_plan import assumptions
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.verify.sequential import Standing

ONLY_RANDOM_TESTS = "Only tests drawn at random from real use count towards the proof. relopt cannot check that."
ONLY_REAL_STRESS = (
    "Only parts drawn at random and tested as in real use count towards the proof. relopt cannot check that."
)


@dataclass(frozen=True)
class Wording:
    problem: TestPlanProblem | LifeTestProblem
    rule: Rule
    tally: Tally
    standing: Standing
    remaining: Remaining
    demonstrated: float
    objections: Sequence[str]  # reasons why nothing can be accepted, whatever the counts
    rejected_after: str  # a file at which the rule rejected, if it no longer does

    def message(self) -> str:
        uncounted = sum(self.tally.unmatched.values()) + sum(self.tally.ambiguous.values())
        return self._verdict() + (
            f" Not counted, for want of one module: {counted(uncounted, 'failure')}." if uncounted else ""
        )

    def _verdict(self) -> str:
        tally, verdict, further = self.tally, self.standing.verdict, self.remaining
        seen = f"{counted(int(tally.failures.sum()), 'failure')} in {self._amount(tally.tests)}"
        if not tally.tests.any():
            seen = "no results yet"
        if passed := float(self.problem.column("passed", 0).array.sum()):
            seen += f", and {figure(passed)} passed before"
        if self.objections and verdict != "reject":
            return f"Continue: {seen}. These results cannot be accepted. {self.objections[0]}"
        if verdict == "accept":
            return f"Accept the system: {seen}. {self._target()} is demonstrated."
        if verdict == "reject":
            where = listed(
                (self.problem.parts[part] for part in np.argsort(-tally.failures) if tally.failures[part]), 4
            )
            return f"Reject the system: {seen}. Look at {where}."
        if further.tests is not None:
            return f"Continue: {seen}. {self._further(further.tests)} would accept, if none fails."
        if further.beyond_limits is None:
            return f"Continue: {seen}. But relopt found no further tests that would accept; `relopt solve` says why."
        return (
            f"Continue: {seen}. But relopt found no further tests within the limits that would accept. "
            f"{self._further(further.beyond_limits)} would, if none fails, by breaking {listed(further.in_the_way)}."
        )

    def evidence(self) -> list[str]:
        problem = self.problem
        assumed = (
            life_wording.in_a_line(problem) if isinstance(problem, LifeTestProblem) else assumptions.in_a_line(problem)
        )
        return [
            *self._demonstrated(),
            self._guarantee(),
            *self._next_steps(),
            *self._counting(),
            assumed,
            ONLY_REAL_STRESS if isinstance(problem, LifeTestProblem) else ONLY_RANDOM_TESTS,
        ]

    def warnings(self) -> list[str]:
        problem, rule, tests, said = self.problem, self.rule, self.tally.tests, []
        if isinstance(problem, TestPlanProblem):
            said += assumptions.doubts_about_counts(problem)
        if isinstance(rule, SequentialRule) and problem.goal.allowed_failures is not None:
            said.append("goal.allowed_failures is for a fixed plan. The sequential rule does not use it.")
        if surplus := int((tests - rule.credited(tests)).sum()):
            said.append(
                f"With a sampled profile the number of end-to-end runs is fixed beforehand, so {surplus:,} earn no "
                "credit. Their failures count."
            )
        if self.standing.verdict == "accept" and (
            broken := broken_limits(restated(problem, {}, NO_FAILURE), rule.credited(tests))
        ):
            said.append(f"The tests so far do not keep {listed(broken)}. The verdict does not depend on that.")
        if self.rejected_after:
            said.append(f"The rule rejected after {self.rejected_after}, and testing went on. Both risks still hold.")
        if rule.lines.failures_per_run >= rule.bad_rate and self.standing.verdict == "continue":
            said.append(
                "A good system could fail so many of these tests that a bad one may never be rejected, although it is "
                "not accepted either. A max_failure_rate for the rarest modules would help."
            )
        return said

    def _amount(self, tests: Vector) -> str:
        total = float(tests.sum())
        return f"a time on test of {figure(total)}" if self.problem.kind == "life-test" else counted(total, "test")

    def _further(self, tests: Vector) -> str:
        total, cost = float(tests.sum()), float(self.problem.cost.array @ tests)
        said = f"A further time of {figure(total)}" if self.problem.kind == "life-test" else counted(total, "more test")
        return said + (f", at a cost of {figure(cost)}," if cost != total else "")

    @property
    def _targets(self) -> list[tuple[float, float]]:
        if isinstance(self.problem, LifeTestProblem):
            return [(self.problem.goal.reliability, self.problem.goal.risk)]
        return [(app.reliability, app.risk) for app in self.problem.applications]

    def _target(self) -> str:
        (reliability, risk), *others = self._targets
        return "Every application's target" if others else f"Reliability {figure(reliability)} at risk {figure(risk)}"

    def _demonstrated(self) -> list[str]:
        if not self.demonstrated:
            return ["No reliability is demonstrated so far."] if self.tally.tests.any() else []
        (reliability, risk), *others = self._targets
        how = "under the application that is furthest from its target" if others else f"at risk {figure(risk)}"
        return [f"Demonstrated so far: reliability {reliability_at_least(self.demonstrated, reliability)}, {how}."]

    def _guarantee(self) -> str:
        (reliability, risk), *others = self._targets
        bad = f"a system with reliability {figure(reliability)} or less"
        bad += f" is accepted with probability at most {figure(risk)}"
        if others:
            bad = "a system that misses an application's target is accepted with at most that one's risk"
        goal = self.problem.goal
        if getattr(goal, "profile", None) == "sampled":
            bad += ", over the traces and the tests together"
        if not isinstance(self.rule, SequentialRule):
            return f"The no-failure rule: however often you look, {bad}. Any failure rejects."
        return (
            f"The sequential rule: however often you look, {bad}, and one with {figure(goal.good_reliability or 0)} or "
            f"more is rejected with probability at most {figure(goal.producer_risk or 0)}."
        )

    def _next_steps(self) -> list[str]:
        problem, mix = self.problem, self.rule.mix if isinstance(self.rule, SequentialRule) else None
        if self.standing.verdict == "reject":
            return [
                "After a fix, give the changed module a new `version`, and test only that one again, on newly drawn "
                "tests. Each new attempt takes the risk again, and so does changing the goal after a failure."
            ]
        has_redundancy = isinstance(problem, LifeTestProblem) and problem.has_redundancy
        if self.standing.verdict == "continue" and has_redundancy and mix is not None:
            shares = (
                f"{name} {figure(100 * time / mix.sum(), 3)}%" for name, time in zip(problem.parts, mix, strict=True)
            )
            return [
                "With redundancy, the cheapest times may not tell good from bad. If parts keep failing, share the time "
                f"as the boundaries assume: {listed(shares)}."
            ]
        return []

    def _counting(self) -> list[str]:
        tally, said = self.tally, []
        if tally.sources:
            said.append(f"Read {listed(tally.sources, 4)}.")
        if tally.failed:
            said.append(f"Failed: {listed((name[:120] for name in tally.failed), 5)}.")
        if aside := [
            f"{row['name']} version {row['version']} ({counted(row['failures'], 'failure')} in "
            f"{self._amount(np.array(row['tests']))})"
            for row in tally.set_aside
        ]:
            said.append(f"Set aside, since the problem names another version: {listed(aside)}.")
        if passed := float(self.problem.column("passed", 0).array.sum()):
            said.append(
                f"The problem's `passed` adds {counted(passed, 'test')}. They must be of the current versions, and not "
                "in the results too."
            )
        if tally.merged:
            said.append(
                f"Merged with a test of the same name in an earlier report: {counted(tally.merged, 'test')}. If they "
                "are different tests, give them names of their own."
            )
        if by_suite := [f"{counted(number, 'test')} to {part}" for part, number in tally.matched_by_suite.items()]:
            said.append(f"Given to a module by the suite's name alone: {listed(by_suite)}.")
        notes = [f"{counted(tally.skipped, 'skipped test')}"] if tally.skipped else []
        if tally.repeats:
            notes.append(f"{counted(tally.repeats, 'further run')} of the same tests")
        return said + ([f"Left out of the count: {listed(notes)}."] if notes else [])
