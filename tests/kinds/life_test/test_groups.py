"""Life tests of groups, against closed forms, enumeration and a dense search."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats
from structures import random_groups, random_series, true_risks
from support import EXAMPLES, example, run

import relopt

L = math.log(10)
VOTE = [{"name": "vote", "needs": 2, "of": ["a", "b", "c"]}]


def life_test(groups, modules=None, **goal):
    data = {
        "kind": "life-test",
        "groups": groups,
        "goal": {"mission_time": 100, "reliability": 0.99, "risk": 0.1} | goal,
    }
    return data | ({"modules": modules} if modules else {})


def time_for(reliability_at):
    """The time at which a system whose one hazard gives the reliability 0.99 expects ln 10 failures."""
    return 100 * L / optimize.brentq(lambda u: reliability_at(u) - 0.99, 0, 50, xtol=1e-15)


def two_of_three(r):
    return 3 * r**2 - 2 * r**3


def with_priors(modules, seed, reliability, share=1.0):
    random = np.random.default_rng(seed)
    rates = (1 - reliability) ** random.uniform(0.2, 0.9, len(modules)) / 100
    return [
        row | {"max_failure_rate": rate} if random.random() < share else row
        for row, rate in zip(modules, rates.tolist(), strict=True)
    ]


def assert_sound(problem, result):
    bad, good = true_risks(problem, result)
    assert result.verified and relopt.verify(result).holds
    assert bad <= (1 - problem["goal"]["reliability"]) * (1 + 1e-6)
    assert good >= (1 - problem["goal"].get("good_reliability", 1)) * (1 - 1e-6)
    return bad


@pytest.mark.parametrize(
    ("group", "module", "reliability_at"),
    [
        ({"needs": 2, "copies": 3}, {}, lambda u: two_of_three(math.exp(-u))),
        (
            {"needs": 2, "copies": 3},
            {"common_cause": "5%"},
            lambda u: math.exp(-0.05 * u) * two_of_three(math.exp(-0.95 * u)),
        ),
        ({"needs": 2, "copies": 5, "standby": True}, {}, lambda u: stats.poisson.cdf(3, 2 * u)),
        ({"needs": 40, "copies": 50}, {}, lambda u: stats.binom.sf(39, 50, math.exp(-u))),
        ({"copies": 4}, {}, lambda u: math.exp(-4 * u)),
    ],
)
def test_copies_of_one_type_have_the_closed_form(group, module, reliability_at):
    result = relopt.solve(life_test([{"name": "all", "of": ["fan"], **group}]) | {"defaults": module})
    assert result.status == "optimal" and result.plan["fan"] == pytest.approx(time_for(reliability_at), rel=1e-5)


def test_a_vote_is_tested_for_hazard_spread_over_all_three_and_not_for_each_pair_alone():
    spread = time_for(lambda u: two_of_three(math.exp(-u))) / 3
    pair = time_for(lambda u: 1 - math.expm1(-u) ** 2) / 2
    result = relopt.solve(life_test(VOTE))
    assert 3 * spread * 0.999 < result.bound <= 3 * spread <= result.objective < 3 * spread * 1.003
    assert "costs at most 0.2" in " ".join(result.evidence) and result.details["whole_system"]["missions"] == 230
    assert not relopt.check(life_test(VOTE), dict.fromkeys("abc", pair * 1.01)).verified


def test_blocks_and_the_groups_that_they_are_short_for_have_one_answer():
    blocks = example("pumps")
    groups = [{"name": "station", "of": ["pumps", "valve"]}, {"name": "pumps", "needs": 1, "of": ["pump-a", "pump-b"]}]
    long, short = relopt.solve({**blocks, "blocks": None, "groups": groups}), relopt.solve(blocks)
    assert long.status == short.status == "optimal" and long.plan == pytest.approx(short.plan)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_structure_gets_a_safe_plan_within_two_percent_of_its_bound(seed):
    problem = life_test(*random_groups(seed, 6), reliability=[0.7, 0.99, 0.999999][seed % 3])
    result = relopt.solve(problem)
    assert assert_sound(problem, result) > 0.9 * (1 - problem["goal"]["reliability"]) and result.gap < 0.02
    assert relopt.check(problem, result.plan).verified


@pytest.mark.parametrize("seed", [5, 8, 13, 20])
def test_so_is_a_larger_one_safe(seed):
    problem = life_test(*random_groups(seed, 10))
    assert_sound(problem, relopt.solve(problem))


def test_a_vote_of_many_types_is_near_its_closed_form():
    names = [f"m{number}" for number in range(12)]
    result = relopt.solve(life_test([{"name": "vote", "needs": 10, "of": names}]))
    even = time_for(lambda u: stats.binom.sf(9, 12, math.exp(-u)))
    assert "steps" in result.certificate["fewest"]["subsystems"][0]
    assert result.bound <= even * (1 + 1e-6) and even <= result.objective < even * 1.02


@pytest.mark.parametrize(("seed", "count"), [(11, 1), (22, 1), (55, 1), (71, 1), (1, 3), (4, 3)])
def test_prior_bounds_keep_a_plan_safe_and_never_make_it_dearer(seed, count):
    groups, modules = random_series(seed, count, 5 if count == 1 else 3)
    problem = life_test(groups, with_priors(modules, seed, 0.9, 0.6), reliability=0.9)
    assert_sound(problem, result := relopt.solve(problem))
    assert result.objective <= relopt.solve(life_test(groups, modules, reliability=0.9)).objective * 1.0005


@pytest.mark.parametrize("others", [2, 9])
def test_a_part_that_cannot_be_tested_is_covered_by_its_prior_bound_and_else_leaves_no_plan(others):
    names = [f"m{number}" for number in range(others)]
    groups = [{"name": "vote", "needs": others, "of": ["sealed", *names]}]
    modules = [{"name": "sealed", "max": 0}, *({"name": name} for name in names)]
    dead = relopt.solve(life_test(groups, modules))
    assert dead.objective == pytest.approx(others * time_for(lambda u: math.exp(-u)), rel=0.02)
    modules[0]["max_failure_rate"] = 1e-4
    assert_sound(problem := life_test(groups, modules), bounded := relopt.solve(problem))
    assert bounded.objective < dead.objective / 4
    modules[:2] = [{"name": "sealed", "max": 0}, {"name": "m0", "max": 0}]
    assert (none := relopt.solve(life_test(groups, modules))).status == "infeasible" and relopt.verify(none).holds


@pytest.mark.parametrize(("seed", "count"), [(1, 1), (2, 1), (5, 1), (3, 3), (9, 3)])
def test_both_risks_hold(seed, count):
    groups, modules = random_series(seed, count, 4 if count == 1 else 3)
    problem = life_test(groups, with_priors(modules, seed, 0.99), good_reliability=0.9999, producer_risk=0.2)
    assert_sound(problem, relopt.solve(problem))


def test_both_risks_of_copies_are_those_of_one_poisson_count():
    bad, good = (optimize.brentq(lambda u, r=r: two_of_three(math.exp(-u)) - r, 0, 1) for r in (0.99, 0.999))
    allowed = next(m for m in range(99) if stats.gamma.isf(0.1, m + 1) / bad <= stats.gamma.ppf(0.1, m + 1) / good)
    result = relopt.solve(
        life_test([{"name": "fans", "needs": 2, "copies": 3, "of": ["fan"]}], good_reliability=0.999, producer_risk=0.1)
    )
    assert result.metrics["allowed_failures"] == allowed
    assert result.objective == pytest.approx(100 * stats.gamma.isf(0.1, allowed + 1) / bad, rel=1e-4)


def test_limits_are_kept_and_a_budget_below_the_bound_is_proved_infeasible():
    free = relopt.solve(life_test(VOTE))
    limited = life_test(
        VOTE, [{"name": "a", "max": free.plan["a"] / 2}, {"name": "b"}, {"name": "c"}], allowed_failures=2
    )
    assert_sound(limited, result := relopt.solve(limited))
    assert result.plan["a"] <= free.plan["a"] / 2 and result.gap < 0.01
    budget = {"name": "budget", "terms": dict.fromkeys("abc", 1), "max": free.bound * 0.99}
    none = relopt.solve(life_test(VOTE) | {"constraints": [budget]})
    assert none.status == "infeasible" and "constraints.budget.max" in none.conflict


@pytest.mark.parametrize("start", ["informed", "cold"])
def test_the_formulation_can_be_extended(start):
    def extend(model, problem):
        model.together = pyo.Constraint(expr=model.plan["rectifier"] == model.plan["battery"])

    plain, edited = (
        relopt.solve(example("ups"), solver="analytic"),
        relopt.solve(example("ups"), extend=extend, start=start),
    )
    assert edited.verified and (edited.solver, edited.lp_solver, edited.formulation) == ("ipopt", "highs", "groups")
    assert edited.plan["rectifier"] == pytest.approx(edited.plan["battery"])
    assert plain.bound < edited.objective < plain.objective * 1.01


def test_the_formulation_states_both_risks_too():
    problem = life_test(
        VOTE, [{"name": name, "max_failure_rate": 0.001} for name in "abc"], good_reliability=0.9999, producer_risk=0.2
    )
    assert_sound(problem, modelled := relopt.solve(problem, formulation="groups"))
    assert modelled.objective == pytest.approx(relopt.solve(problem).objective, rel=0.01)


def test_a_campaign_accepts_at_the_plan_and_demonstrates_less_before():
    plan = relopt.solve(life_test(VOTE)).plan
    whole, half = (
        relopt.decide(
            life_test(VOTE), [{"name": name, "time": time * share, "failures": 0} for name, time in plan.items()]
        )
        for share in (1, 0.5)
    )
    shown = two_of_three(math.exp(-100 * L / (sum(plan.values()) / 2)))
    assert (whole.verdict, half.verdict) == ("accept", "continue") and relopt.verify(half).holds
    assert shown - 0.001 < half.demonstrated_reliability <= shown + 1e-4


def test_the_sequential_rule_decides_on_groups():
    problem = life_test(
        [{"name": "fans", "needs": 2, "copies": 3, "of": ["fan"]}], good_reliability=0.9999, producer_risk=0.1
    )
    decisions = [relopt.decide(problem, [{"name": "fan", "time": 20_000, "failures": seen}]) for seen in (1, 5, 12)]
    assert [each.verdict for each in decisions] == ["accept", "continue", "reject"]
    assert all(relopt.verify(each).holds for each in decisions)


def test_the_result_says_what_a_common_cause_would_cost_unless_one_is_stated():
    fans = life_test([{"name": "fans", "needs": 2, "copies": 3, "of": ["fan"]}])
    dearer = time_for(lambda u: math.exp(-0.05 * u) * two_of_three(math.exp(-0.95 * u)))
    assert relopt.solve(fans).details["common_cause"]["cost"] == pytest.approx(dearer, rel=1e-4)
    assert "common_cause" not in relopt.solve(fans | {"defaults": {"common_cause": 0}}).details


def test_tests_of_the_whole_system_hold_both_risks_as_a_binomial_plan():
    whole = relopt.solve(example("pumps")).details["whole_system"]
    plans = (
        (n, m)
        for n in range(1, 99)
        for m in range(n)
        if stats.binom.cdf(m, n, 0.1) <= 0.1 and stats.binom.sf(m, n, 0.01) <= 0.1
    )
    assert (whole["missions"], whole["allowed_failures"]) == next(plans)


def group(name, *of, **keys):
    return {"name": name, "of": list(of), **keys}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"groups": [group("g", "a", "a")]}, "copies = 2"),
        ({"groups": [group("top", "g"), group("g", "h", "a"), group("h", "g", "b")]}, "circle"),
        ({"groups": [group("g", "a"), group("h", "b")]}, "no group holds g or h"),
        ({"groups": [group("g", "a", "b", needs=3)]}, "needs 3 of 2"),
        ({"groups": [group("g", "a", "b", copies=2)]}, "of one thing"),
        ({"groups": [group("g", "a", "b", needs=1, standby=True)]}, "standby"),
        (
            {"groups": [group("top", "gs", "a"), group("gs", "g", copies=2), group("g", "a", "b")]},
            "may or may not share",
        ),
        ({"groups": [group("g", "a")], "modules": [{"name": "a", "instances": ["x", "y"]}]}, "Name one of x or y"),
        ({"groups": [group("g", "a")], "modules": [{"name": "a"}, {"name": "b"}]}, "does not hold b"),
        ({"groups": [group("g", "a", copies=2, standby=True)]}, "no spare"),
        ({"groups": VOTE, "blocks": [["a"]]}, "Keep one"),
        ({"groups": None, "blocks": [["a"]], "defaults": {"common_cause": 0.1}}, "Give `groups`"),
        ({"groups": [group("g", "a", copies=10**6, needs=1)]}, "100,000"),
        ({"groups": [group("g", "a", copies=500, needs=1)]}, "400 events"),
        (
            life_test([group("g", *"abcdefh", needs=3)], good_reliability=0.999, producer_risk=0.1),
            "no proof of a producer's risk",
        ),
    ],
)
def test_what_is_ambiguous_or_unproved_is_refused_by_name(changes, words):
    with pytest.raises(relopt.InputError, match=words):
        relopt.load(life_test(VOTE) | changes)


def test_the_formulation_for_blocks_refuses_other_groups():
    done = run("solve", EXAMPLES / "ups.toml", "--formulation", "redundancy")
    assert done.returncode == 2 and "groups formulation" in done.stderr


def test_an_untested_part_in_series_only_takes_its_prior_bound_off_the_target():
    groups, modules = random_series(1, 3)
    groups[-1]["of"].append("sealed")
    sealed = life_test(groups, [*modules, {"name": "sealed", "max": 0, "max_failure_rate": 8e-5}])
    result = relopt.solve(sealed)
    groups = [*groups[:-1], groups[-1] | {"of": groups[-1]["of"][:-1]}]
    rest = relopt.solve(life_test(groups, modules, reliability=0.99 / math.exp(-8e-3)))
    assert result.verified and result.objective == pytest.approx(rest.objective, rel=0.002) and result.gap < 0.02
    assert relopt.check(sealed, {name: 1.001 * time for name, time in rest.plan.items()} | {"sealed": 0}).verified


def test_a_common_cause_of_a_single_part_changes_nothing_and_is_warned_of():
    plain, stated = relopt.solve(life_test(VOTE)), relopt.solve(life_test(VOTE) | {"defaults": {"common_cause": 0.1}})
    assert stated.plan == pytest.approx(plain.plan) and "has no effect" in stated.warnings[0]
    assert "common cause" not in " ".join(stated.evidence)


@pytest.mark.parametrize("solver", [None, "analytic"])
def test_a_budget_within_the_proofs_margin_is_named_and_not_called_infeasible(solver):
    free = relopt.solve(life_test(VOTE))
    budget = {"name": "budget", "terms": dict.fromkeys("abc", 1), "max": (free.bound + free.objective) / 2}
    result = relopt.solve(life_test(VOTE) | {"constraints": [budget]}, solver=solver)
    assert result.status == "error" and "constraints.budget.max" in result.message and "margin" in result.message


def test_a_part_with_next_to_no_tests_does_not_hide_the_worst_case():
    groups = [
        group("g0", "b", "e", "d", needs=1),
        group("g1", "c", "a", needs=1),
        group("top", "g0", "g1", "c", needs=2),
    ]
    costs, rates = zip("abcde", (4.7, 4.8, 1.1, 3.8, 1.1), strict=True), {"a": 0.00146, "c": 0.00429, "e": 0.00463}
    problem = life_test(
        groups,
        [
            {"name": name, "cost": cost} | ({"max_failure_rate": rates[name]} if name in rates else {})
            for name, cost in costs
        ],
        reliability=0.9,
    )
    assert_sound(problem, result := relopt.solve(problem))
    assert result.gap < 0.02
