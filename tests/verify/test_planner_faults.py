"""A fault in a planner's numbers cannot reach the checker, so it gives an unverified plan and never a false claim."""

import importlib
from functools import reduce

import pytest
from support import example, radar

import relopt
from relopt.problems.base import Problem
from relopt.problems.column import Column


def scaled_function(module, name, factor):
    def put_in(monkeypatch):
        *classes, function = name.split(".")
        owner = reduce(getattr, classes, importlib.import_module(f"relopt.{module}"))
        true = getattr(owner, function)
        monkeypatch.setattr(owner, function, lambda *arguments: factor * true(*arguments))

    return put_in


def scaled_column(name, factor):
    def put_in(monkeypatch):
        true = Problem.column

        def column(self, key, *absent):
            return Column(self.position, true(self, key, *absent).array * (factor if key == name else 1))

        monkeypatch.setattr(Problem, "column", column)

    return put_in


def with_passed(data):
    return data | {"defaults": {"passed": 100}}


FAULTS = {
    "a life test's hazard": (
        example("series-parallel"),
        scaled_function("proofs.requirement", "hazard_from_reliability", 2),
    ),
    "a life test's exposure": (
        example("series-parallel"),
        scaled_function("reliability.experiment", "Experiment.min_expected_failures", 0.5),
    ),
    "a life test's priors": (example("pumps"), scaled_column("max_failure_rate", 0.2)),
    "the hazard of groups": (example("ups"), scaled_function("proofs.requirement", "hazard_from_reliability", 2)),
    "the missions of groups": (example("ups"), scaled_function("reliability.experiment", "Timed.worth", 2)),
    "the targets of a chain's groups": (
        example("fallback"),
        scaled_function("kinds.test_plan.grouped", "GroupedTestPlan._tests_of_nodes", 0.5),
    ),
    "a test plan's exposure": (
        radar(),
        scaled_function("reliability.experiment", "PassFail.min_expected_failures", 0.5),
    ),
    "a test plan's target": (
        radar(failures="dependent"),
        scaled_function("proofs.requirement", "complement", 2),
    ),
    "a test plan's credit": (with_passed(radar()), scaled_column("passed", 2)),
    "a test plan's costs": (radar(), scaled_column("cost", 0.5)),
    "an allocation's costs": (example("lyu-applications"), scaled_column("cost", 0.5)),
    "a release's faults": (example("batch-cost"), scaled_column("faults", 0.5)),
    "a release's decay": (example("service-cost"), scaled_column("decay", 2)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_a_planners_numbers_gives_an_unverified_plan(fault, monkeypatch):
    data, put_in = FAULTS[fault]
    assert relopt.solve(data).verified
    put_in(monkeypatch)
    result = relopt.solve(data, time_limit=5)
    assert not result.verified and result.status not in ("optimal", "infeasible")
    assert not relopt.verify(result).holds


def test_nor_can_it_make_a_campaign_accept(monkeypatch):
    data = example("series-parallel")
    halved = [{"name": name, "time": time * 0.6, "failures": 0} for name, time in relopt.solve(data).plan.items()]
    FAULTS["a life test's hazard"][1](monkeypatch)
    assert relopt.decide(data, halved).verdict == "continue"
