"""From a problem and the results so far to a decision."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, cast

import numpy as np

from relopt.campaign import outlook
from relopt.campaign.decision import Decision
from relopt.campaign.life_tests import LifeTestRule
from relopt.campaign.no_failure import NoFailureRule
from relopt.campaign.remaining import Remaining, remaining_tests
from relopt.campaign.rule import Rule
from relopt.campaign.software import SoftwareRule
from relopt.campaign.tally import Tally
from relopt.campaign.wording import Wording
from relopt.core.arrays import Vector
from relopt.core.errors import InputError
from relopt.core.outcomes import Batch
from relopt.core.result import json_ready
from relopt.engine.results import provenance, stored
from relopt.engine.runtime import tuned_runtime
from relopt.files.outcomes import Outcomes, OutcomeSource
from relopt.files.problem import Source, load
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.kinds.test_plan.wording import count
from relopt.problems.base import Problem
from relopt.verify.acceptance import AcceptanceData
from relopt.verify.campaign import concluded

# Each point of the path takes a proof, so a large problem gets fewer.
MAX_STEPS, MAX_PARTS_IN_STEPS = 60, 20_000


def decide(problem: Source, results: OutcomeSource = (), *more: OutcomeSource) -> Decision:
    """Accept, reject or continue, from all the results so far. It may be called after every batch of tests.

    Results are paths of tables, JUnit XML files and folders; or rows or data frames of name, tests and failures.
    """
    problem, outcomes = load(problem), Outcomes()
    require_a_rule(problem)
    for source in (results, *more):
        outcomes.add(source)
    return decision_on(problem, outcomes.batches)._made_from([*problem.inputs, *outcomes.paths], problem)


def require_a_rule(problem: Problem) -> TestPlanProblem | LifeTestProblem:
    if not isinstance(problem, TestPlanProblem | LifeTestProblem):
        raise InputError(
            f"{problem.source}: only a test plan or a life test has a verdict. Give a problem with "
            'kind = "test-plan" or "life-test".'
        )
    goal = problem.goal
    if goal.good_reliability is not None and goal.producer_risk is None:
        raise InputError(
            f"{problem.source}: goal: with good_reliability the rule is sequential, and needs a producer_risk. Add "
            "one, such as 0.1."
        )
    if goal.good_reliability is None and goal.allowed_failures:
        raise InputError(
            f"{problem.source}: goal: relopt has no proof for allowed_failures when results are judged as they come "
            "in. Give good_reliability and producer_risk instead, or judge the whole plan with `relopt check`."
        )
    return problem


def rule_for(problem: TestPlanProblem | LifeTestProblem) -> Rule:
    """Return what finds the certificates for the rule that the problem's goal sets."""
    if problem.goal.producer_risk is None:
        return NoFailureRule(problem)
    return LifeTestRule(problem) if isinstance(problem, LifeTestProblem) else SoftwareRule(problem)


def decision_on(stated: Problem, batches: Sequence[Batch]) -> Decision:
    problem = require_a_rule(stated)
    filled = [batch for batch in batches if batch.cases or batch.totals]
    tally = Tally(problem, filled, max(min(MAX_STEPS, MAX_PARTS_IN_STEPS // len(problem.parts)), 1))
    tests, failures = tally.tests, int(tally.failures.sum())
    bad = problem.goal.reliability if isinstance(problem, LifeTestProblem) else problem.applications[0].reliability
    data, objections = (
        cast(AcceptanceData, problem.checker_data),
        [each for batch in batches for each in batch.objections],
    )
    if any(tally.ambiguous.values()):  # whichever module such a failure belongs to, it is one of the system's
        objections.append("A failed test matches several modules, so correct their `junit`.")
    with tuned_runtime(), np.errstate(all="ignore"):
        rule = rule_for(problem)
        steps = [("start", 0 * tests, 0), *((step.source, step.tests, step.failures) for step in tally.steps)]
        certificate = {**rule.certificate(tests), "demonstration": rule.demonstration(tests, failures)}
        standings = [rule.standing(so_far, failed) for _, so_far, failed in steps[:-1]]
        standings.append(rule.judge.standing(tests, failures, certificate))
        now, objections = concluded(data, standings[-1], tests, tally.failures, objections)
        remaining = Remaining(0 * tests if now.verdict == "accept" else None)
        if now.verdict == "continue" and not objections:
            remaining = remaining_tests(problem, rule, tests, failures)
        is_outlook = not filled
        boundaries = outlook.boundary_rows(problem, rule) if is_outlook or rule.good_rate is not None else []
        expected = outlook.expected_rows(problem, rule, bad) if is_outlook else []
    rejections = (
        step[0] for step, each in zip(steps, standings, strict=True) if each.verdict == "reject" != now.verdict
    )
    wording = Wording(problem, rule, tally, now, remaining, now.demonstrated, objections, next(rejections, ""))

    def by_part(values: Vector) -> dict[str, float]:
        return dict(zip(problem.parts, map(count, values.tolist()), strict=True))

    read = [warning for batch in batches for warning in batch.warnings]
    said: dict[str, Any] = {"message": wording.message(), "evidence": wording.evidence()}
    hashes = [{"name": batch.source, "sha256": batch.sha256} for batch in batches if batch.sha256]
    return Decision(
        **said,
        kind=str(problem.kind),
        title=problem.title,
        verdict=now.verdict,
        rule=rule.judge.name,
        demonstrated_reliability=now.demonstrated,
        equivalent_runs=now.runs,
        tests=by_part(tests),
        failures={part: int(number) for part, number in by_part(tally.failures).items()},
        remaining={} if remaining.tests is None else by_part(remaining.tests),
        remaining_cost=None if remaining.tests is None else count(float(problem.cost.array @ remaining.tests)),
        conflict=remaining.in_the_way,
        warnings=list(dict.fromkeys([*objections, *tally.warnings(), *read, *problem.warnings, *wording.warnings()])),
        objections=objections,
        merged=tally.merged,
        failed=tally.failed,
        unmatched=list(tally.unmatched),
        ambiguous=list(tally.ambiguous),
        set_aside=[row | {"tests": count(row["tests"])} for row in tally.set_aside],
        lines=json_ready(asdict(rule.lines)),
        boundaries=boundaries,
        expected=expected,
        path=[
            {"after": source, "runs": each.runs, "failures": failed, "rejected_at": each.rejected_at}
            for (source, _, failed), each in zip(steps, standings, strict=True)
        ],
        problem=problem.spec(),
        certificate=stored(certificate),
        provenance=provenance(problem, said) | {"files": hashes},
    )
