"""What a test plan assumes, and what each assumption saves."""

import math
from typing import Any

import numpy as np

from relopt.core.arrays import Vector
from relopt.core.errors import InputError
from relopt.core.words import counted, figure, listed
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.kinds.test_plan.sample import Sample, sample_of
from relopt.proofs.visits import sampled_tests, tests_by_visits

MORE_TRACES = (2, 10, 100)  # times as many


def in_a_line(problem: TestPlanProblem) -> str:
    goal, untested = problem.goal, " other than those tested" if problem.file.interfaces else ""
    profile = ["a known profile"]
    if goal.profile == "sampled":
        profile = ["independent traces", "a complete list of modules", "no run with more visits than max_visits"]
    hidden = f"interfaces{untested} that fail in at most {figure(problem.hidden_failure)} of runs"
    if not problem.dependent:
        hidden += " on any path"
    said = [*profile, *(["independent failures"] if not problem.dependent else [])]
    said[-1] += " (within a group too)" if problem.groups and not problem.dependent else ""
    said += [hidden if problem.hidden_failure else f"perfect interfaces{untested}"]
    said += [*(["each max_failure_rate"] if problem.relies_on_priors else []), "tests drawn from real use"]
    return f"Assumes {listed(said)}."


def end_to_end_alone(problem: TestPlanProblem) -> int:
    """Return how many end-to-end runs would do alone. Each application needs runs of its own."""
    return sum(math.ceil(math.log(app.risk) / -app.system_hazard) for app in problem.applications)


def doubts_about_counts(problem: TestPlanProblem) -> list[str]:
    """Return the warnings for each profile that is given in counts, about what its runs may not have shown."""
    problem = problem.over_nodes
    warnings, is_known = [], problem.goal.profile == "known"
    for app in (app for app in problem.applications if app.runs_counted):
        whose = f" of {app.name}" if len(problem.counts) > 1 else ""
        source = f"The counts{whose} come from {counted(app.runs_counted, 'run')}"
        missed = figure(-100 * math.expm1(math.log(app.risk) / app.runs_counted), 2)
        chance = f"With probability {figure(app.risk)}, such a sample misses a module that {missed}% of runs use."
        if is_known:
            needs = "give each module a max_visits and " if _lacks_max_visits(problem) else ""
            warnings.append(
                f"{source}, and this plan takes them for the true profile. {chance} To hold the risk over the sample "
                f"too, {needs}add --set goal.profile=sampled."
            )
        elif not _lists_all_modules(problem):
            warnings.append(
                f"{source}, and so may the list of modules, which the proof takes to be complete. {chance} Give the "
                "whole list to `relopt profile --modules`, or check it and write all_modules_listed = true in the file."
            )
        if not is_known and (failed := sum(problem.counts[app.name].failed.values())):
            warnings.append(
                f"{source}, of which {failed:,} failed. Each of those might have gone on to any module, and counts as "
                "max_visits more visits to each. Traces with fewer failures would need fewer tests."
            )
    return warnings


def savings(problem: TestPlanProblem) -> list[dict[str, Any]]:
    """Return the tests with and without each assumption, dropping each in turn after those above it.

    All rows come from closed forms, with no bounds, side limits, credit, rounding or end-to-end runs.
    """
    apps, size = problem.applications, len(problem.parts)
    if any(app.only_end_to_end for app in apps):
        return []

    def total(each: list[Vector]) -> float:
        return float(np.max(each, axis=0).sum())

    room = {app.name: app.system_unreliability - problem.hidden_failure for app in apps}
    needed = {app.name: -math.log(app.risk) for app in apps}
    samples = {app.name: _sample(problem, app) for app in apps}
    independent = total([app.spread(_cheapest_alone(app), size) for app in apps])
    dependent = total([app.spread(app.chain.visits, size) * needed[app.name] / room[app.name] for app in apps])
    steps = [("independent failures", not problem.dependent, dependent)]
    if all(samples.values()):
        tests = [
            sampled_tests(needed[name], room[name], sample.by_part(problem.max_visits))
            for name, sample in samples.items()
            if sample
        ]
        steps.append(("a known profile", problem.goal.profile == "known", total(tests)))
    hand_overs = max(_untested_hand_overs(problem, app) * needed[app.name] / room[app.name] for app in apps)
    if hand_overs and not problem.hidden_failure:
        steps.append(("perfect interfaces", True, steps[-1][2] + hand_overs))
    rows, before = [], independent
    for name, assumed, after in steps:
        rows.append({"assumption": name, "assumed": assumed, "tests_with": before, "tests_without": after})
        before = after
    return rows


def more_traces(problem: TestPlanProblem) -> list[dict[str, float]]:
    """Return the tests that larger samples would need at the same rates of visits, before limits and rounding."""
    rows: list[dict[str, float]] = []
    apps = [app for app in problem.applications if app.sample is not None and app.room > 0]
    for times in (1, *MORE_TRACES) if apps else ():
        needed = np.max([tests_by_visits(app.requirement, times) for app in apps], axis=0)
        tests = float(np.maximum(needed - problem.passed.array, 0).sum())
        runs = times * sum(app.sample.runs for app in apps if app.sample)
        rows.append({"runs": runs, "tests": tests, "saved": rows[0]["tests"] - tests if rows else 0.0})
    return rows


def _lists_all_modules(problem: TestPlanProblem) -> bool:
    """Tell whether the list is the user's own. One that has a module which no run reached cannot be the traces'."""
    if problem.file.all_modules_listed is not None:
        return problem.file.all_modules_listed
    return bool(set(problem.modules).difference(*(profile.modules for profile in problem.profiles)))


def _lacks_max_visits(problem: TestPlanProblem) -> bool:
    return any(row.max_visits is None for row in problem.rows[: len(problem.modules)])


def _sample(problem: TestPlanProblem, app: Application) -> Sample | None:
    if app.sample is not None or _lacks_max_visits(problem) or not app.runs_counted:
        return app.sample
    try:
        profile = next(each for each in problem.profiles if each.name == app.name)
        return sample_of(profile, problem.counts[app.name], problem.max_visits)
    except InputError:
        return None


def _cheapest_alone(app: Application) -> Vector:
    """Return the closed-form tests under binomial acceptance, if every module can have any number."""
    system = app.balanced_in_hazards
    return -math.log(app.risk) * system.gradient / float(system.gradient @ system.hazard)


def _untested_hand_overs(problem: TestPlanProblem, app: Application) -> float:
    """Return the hand-overs in a run from one module to another that no interface of the problem's covers."""
    chain, is_module = app.chain, app.index < len(problem.modules)
    plain = is_module[chain.source] & is_module[chain.target]
    return float(chain.visits[chain.source[plain]] @ chain.move[plain])
