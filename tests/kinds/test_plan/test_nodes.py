"""Software whose transitions name groups, against closed forms, enumeration and a dense search."""

import math

import numpy as np
import pytest
from structures import chain_unreliability, extreme, random_service
from support import edges, example, plan_problem

import relopt

L = math.log(20)
FALLBACK = [{"name": "store", "needs": 1, "of": ["primary", "backup"]}]


def service(groups=FALLBACK, **goal):
    return plan_problem(
        edges(front={"store": 0.5, "exit": 0.5}, store={"exit": 1}), **{"reliability": 0.999} | goal
    ) | {"groups": groups}


@pytest.mark.parametrize("seed", range(8))
def test_a_random_service_gets_a_safe_plan_near_its_bound(seed):
    problem = random_service(seed)
    problem["goal"] |= {"rounding": "none"}
    result = relopt.solve(problem, solver="analytic" if seed % 2 else None)
    tests, target = np.array(list(result.plan.values())), 1 - problem["goal"]["reliability"]
    worst = extreme(chain_unreliability(problem), tests, L, np.full(len(tests), np.inf))
    assert result.verified and relopt.verify(result).holds and relopt.check(problem, result.plan).verified
    assert 0.9 * target < worst <= target * (1 + 1e-6) and result.gap < (0.1 if target > 0.05 else 0.04)


def test_a_retry_needs_about_the_square_root_of_the_tests():
    problem = plan_problem(edges(call={"exit": 1}), reliability=0.9999) | {
        "groups": [{"name": "call", "needs": 1, "copies": 2, "of": ["once"]}]
    }
    result = relopt.solve(problem)
    assert result.plan["once"] == pytest.approx(L / -math.log(1 - 0.01), rel=1e-4)
    assert any("fail independently on the same input" in each for each in result.evidence)


def test_a_fan_out_is_its_modules_in_series():
    fanned = relopt.solve(service([{"name": "store", "of": ["x", "y"]}]))
    series = relopt.solve(plan_problem(edges(front={"x": 0.5, "exit": 0.5}, x={"y": 1}), reliability=0.999))
    assert fanned.plan == pytest.approx(series.plan, rel=1e-4)


def test_a_module_at_two_nodes_is_tested_for_both():
    result = relopt.solve(service([{"name": "store", "of": ["front", "disk"]}]))
    assert result.plan == pytest.approx({"front": 1.5 * L / 0.001, "disk": 0.5 * L / 0.001}, rel=2e-3)


def test_with_dependent_failures_only_the_cheapest_member_that_is_enough_counts():
    modules = [{"name": "front"}, {"name": "primary", "cost": 3}, {"name": "backup"}]
    problem = service(failures="dependent") | {"modules": modules}
    result = relopt.solve(problem)
    assert result.plan == pytest.approx({"front": L / 0.001, "primary": 0, "backup": 0.5 * L / 0.001}, rel=1e-5)
    assert relopt.check(problem, {"front": 3000, "primary": 1500, "backup": 0}).verified
    assert not relopt.check(problem, {"front": 3000, "primary": 1000, "backup": 1000}).verified


def test_a_sampled_profile_takes_no_credit_for_a_retry():
    counts = [
        {"from": "front", "to": "store", "count": 60},
        {"from": "front", "to": "exit", "count": 40},
        {"from": "store", "to": "exit", "count": 60},
    ]
    retry = [{"name": "store", "needs": 1, "copies": 3, "of": ["disk"]}]
    problem = plan_problem(counts, profile="sampled") | {"groups": retry}
    with pytest.raises(relopt.InputError, match="max_visits of front and store"):
        relopt.load(problem)
    result = relopt.solve(problem | {"defaults": {"max_visits": 1}})
    assert result.verified and result.plan == pytest.approx(
        {name: L * (seen + L / 2) / 5 for name, seen in (("front", 100), ("disk", 60))}, rel=1e-5
    )


def test_applications_interfaces_and_passed_tests_combine_with_groups():
    problem = service() | {
        "applications": [{"name": "reads"}, {"name": "writes", "start": "store", "reliability": 0.9999, "risk": 0.01}],
        "interfaces": [{"from": "front", "to": "store"}],
        "modules": [{"name": "front", "passed": 1000}, {"name": "primary"}, {"name": "backup"}],
    }
    result, pair = relopt.solve(problem), math.log(100) / 2 / -math.log(1 - 0.01)
    expected = {"front": L / 0.001 - 1000, "primary": pair, "backup": pair, "front->store": 0.5 * L / 0.001}
    assert result.verified and result.plan == pytest.approx(expected, rel=0.06)
    assert result.objective == pytest.approx(sum(expected.values()), rel=0.003)


def test_tests_already_passed_can_be_enough():
    assert relopt.solve(service(rounding="up") | {"defaults": {"passed": 10**6}}).objective == 0


def test_a_plan_of_end_to_end_runs_alone_says_nothing_of_groups():
    result = relopt.solve(service() | {"end_to_end": {"cost": 0.5}})
    assert result.verified and not any("redundancy" in each or "shares" in each for each in result.evidence)


def test_end_to_end_runs_lower_what_the_groups_have_to_show():
    plain, helped = relopt.solve(service()), relopt.solve(service() | {"end_to_end": {"passed": 1497, "max": 0}})
    assert helped.verified and helped.objective == pytest.approx(plain.objective / 2, rel=0.002)


def test_a_campaign_accepts_at_the_plan_and_a_failure_of_a_member_rejects():
    plan = relopt.solve(example("fallback")).plan
    rows = [{"name": name, "tests": tests, "failures": 0} for name, tests in plan.items()]
    outcomes = (rows, [row | {"tests": row["tests"] // 2} for row in rows], [*rows[:-1], rows[-1] | {"failures": 1}])
    decisions = [relopt.decide(example("fallback"), each) for each in outcomes]
    assert [each.verdict for each in decisions] == ["accept", "continue", "reject"]
    assert all(relopt.verify(each).holds for each in decisions)


def test_the_analysis_gives_the_reliability_of_the_whole():
    found = relopt.analyze(service() | {"defaults": {"reliability": 0.9}})
    assert found.reliability == pytest.approx(0.9 * (0.5 + 0.5 * 0.99)) and found.single_points_of_failure == ["front"]


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (service(allowed_failures=1), "no proof for allowed_failures"),
        (service(good_reliability=0.9999, producer_risk=0.1), "no proof for producer_risk"),
        (
            service([{"name": "store", "of": ["front->store"]}, {"name": "front->store", "of": ["x"]}])
            | {"interfaces": [{"from": "front", "to": "store"}]},
            "interface's name",
        ),
        (service(acceptance="poisson"), "approximation"),
        (service(max_interface_failure=0.01), "play no part"),
        (service([{"name": "store", "needs": 1, "copies": 2, "standby": True, "of": ["disk"]}]), "cold spare"),
        (service() | {"modules": [{"name": "primary"}, {"name": "backup"}]}, "cannot visit 'front'"),
    ],
)
def test_what_has_no_proof_is_refused_by_name(problem, words):
    with pytest.raises(relopt.InputError, match=words):
        relopt.load(problem)
