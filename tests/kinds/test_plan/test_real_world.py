"""Sampled profiles, dependent failures, end-to-end runs and interfaces, against closed forms and simulation."""

import itertools
import json
import math
import shlex
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from support import EXAMPLES, Dense, edges, plan_problem, radar, run

import relopt

HERE = EXAMPLES / "real-world"
SHOP, WHOLE, INTERFACE = (HERE / f"{name}.toml" for name in ("shop", "end-to-end", "interface"))
L, RHO, EXACT = -math.log(0.05), -math.log(0.95), {"goal.rounding": "none"}
SEEN, MOST = {"door": 70, "cart": 65, "pay": 12, "refund": 0}, {"door": 1, "cart": 6, "pay": 1, "refund": 1}


def solved(source, changes=None, **options):
    """Every answer here also has to pass from its saved certificate, and as a bare plan."""
    problem = relopt.load(source, changes)
    result = relopt.solve(problem, **options)
    found = relopt.verify(problem, json.loads(json.dumps(result.to_dict())))
    assert (found.verified, found.status == "infeasible") == (result.verified, result.status == "infeasible")
    assert not result.verified or relopt.check(problem, result.plan).verified
    return result


def radar_cost(reliability=0.95):
    return Dense(radar()).least_cost(np.ones(3), reliability, 0.05)


def sampled(exposure=L, room=0.01, runs=70, times=1):
    return {i: exposure * (times * SEEN[i] + exposure * MOST[i] / 2) / (room * runs * times) for i in SEEN}


# A true system that is not Markov: a visitor looks at the cart once or six times, and only then may pay.
PATHS = {("door",): 0.38, ("door", "cart"): 0.4, ("door", *["cart"] * 6, "pay"): 0.2, ("door", "refund"): 0.02}
VISITS = {name: sum(share * path.count(name) for path, share in PATHS.items()) for name in MOST}
# Each has 1 - R = 0.01. A module's figure is the probability that a test of it fails.
FAULTS = {
    "in a branch that samples miss": {"refund": 0.5},
    "that never coincide": {name: 0.0025 / visits for name, visits in VISITS.items()},
    "in one visit of a long stay": {"cart": 0.01 / VISITS["cart"]},
    "that cluster, in all the visits of a run": {"cart": 0.01 / 0.6},
    "late in a long run": {"pay": 0.05},
}


@cache
def plan_from(sample, profile):
    steps = Counter()
    for path, count in zip(PATHS, sample, strict=True):
        steps.update(list(itertools.pairwise((*path, "exit"))) * count)
    problem = {
        "kind": "test-plan",
        "start": "door",
        "transitions": [{"from": i, "to": j, "count": n} for (i, j), n in steps.items() if n],
        "modules": [{"name": name, "max_visits": most} for name, most in MOST.items()],
        "goal": {"reliability": 0.99, "risk": 0.05, "profile": profile},
    }
    result = relopt.solve(problem, solver="analytic")
    assert result.verified
    return result.plan


def test_the_risk_holds_over_traces_and_tests_where_a_known_profile_fails_the_same_trial():
    random = np.random.default_rng(0)
    samples = [tuple(each) for each in random.multinomial(70, list(PATHS.values()), 120).tolist()]

    def accepted(profile, faults):
        plans = np.array([[plan_from(sample, profile)[name] for name in faults] for sample in samples])
        return (random.binomial(plans, list(faults.values()), (200, *plans.shape)).sum(axis=2) == 0).mean()

    assert all(accepted("sampled", faults) <= 0.05 for faults in FAULTS.values())
    assert accepted("known", FAULTS["in a branch that samples miss"]) > 0.2
    assert accepted("known", FAULTS["late in a long run"]) > 0.055


def test_failures_that_never_coincide_defeat_the_independent_plan_and_not_the_dependent_one():
    """Six modules in series, each failing on a twentieth of the runs that no other fails on: R = 0.7."""
    names = [f"m{n}" for n in range(6)]
    series = edges(**{a: {b: 1} for a, b in itertools.pairwise([*names, "exit"])})
    random = np.random.default_rng(0)

    def accepted(failures):
        plan = solved(plan_problem(series, reliability=0.7, rounding="up", failures=failures)).plan
        return (random.binomial(list(plan.values()), 0.05, (200_000, 6)).sum(axis=1) == 0).mean()

    assert accepted("dependent") <= 0.05 < 0.06 < accepted("independent")


@pytest.mark.parametrize("solver", [None, "analytic"])
def test_the_closed_forms(solver):
    assert solved(SHOP, EXACT, solver=solver).plan == pytest.approx(sampled())
    dependent = solved(radar(failures="dependent"), solver=solver)
    assert list(dependent.plan.values()) == pytest.approx([L * visits / 0.05 for visits in (45, 15, 5)])
    assert (dependent.status, dependent.bound, dependent.changed) == ("locally-optimal", None, [])


def test_a_sampled_plan_with_credit_a_prior_bound_an_interface_and_fixed_runs():
    data = relopt.load(SHOP).to_dict() | {
        "interfaces": [{"from": "cart", "to": "pay"}, {"from": "pay", "to": "refund"}]
    }
    changes = {"modules.cart.passed": 100, "goal.max_interface_failure": 0.002, "end_to_end.cost": 9}
    result = solved(data, EXACT | changes | {"end_to_end.min": 60, "end_to_end.max": 60, "end_to_end.passed": 40})
    expected = sampled(L + 100 * math.log(0.99), room=0.008)
    expected |= {"cart->pay": expected["pay"], "pay->refund": expected["refund"], "end-to-end": 60}
    assert result.plan == pytest.approx(expected | {"cart": expected["cart"] - 100})


def test_a_sample_never_claims_less_risk_than_was_asked_for_and_says_what_traces_would_save():
    result = solved(SHOP, {"modules.door.min": 5000, "modules.cart.min": 5000, "modules.pay.min": 900})
    assert result.metrics["risk"] == pytest.approx(0.05)
    saved = [sum(sampled().values()) - sum(sampled(times=n).values()) for n in (1, 2, 10, 100)]
    assert [row["saved"] for row in result.details["more_traces"]] == pytest.approx(saved)


@pytest.mark.parametrize("formulation", ["convex", "lifted", "polynomial"])
@pytest.mark.parametrize(
    ("changes", "runs", "share", "target"),
    [
        ({}, 30, 1 - 30 * RHO / L, 0.95),
        ({"end_to_end.cost": 500, "end_to_end.passed": 20}, 0, 1 - 20 * RHO / L, 0.95),
        ({"end_to_end.max": 100}, L / RHO, 0, 0.95),
        ({"goal.max_interface_failure": 0.02}, 30, 1 - 30 * RHO / L, 0.95 / 0.98),
    ],
)
def test_end_to_end_runs_lower_what_the_modules_must_show(formulation, changes, runs, share, target):
    result = solved(WHOLE, EXACT | changes, formulation=formulation)
    assert (result.status, result.plan["end-to-end"]) == ("optimal", pytest.approx(runs, abs=1e-3))
    assert result.objective == pytest.approx(40 * runs + share * radar_cost(target), rel=2e-5)


def test_hidden_failures_as_large_as_the_target_leave_only_end_to_end_runs():
    blind = {"goal.max_interface_failure": 0.05}
    assert solved(WHOLE, blind | {"end_to_end.max": 100}).plan == {"M1": 0, "M2": 0, "M3": 0, "end-to-end": 59}
    assert {"end_to_end.max", "goal.max_interface_failure"} <= set(solved(WHOLE, blind).conflict)
    without = solved(radar(), blind)
    assert without.status == "infeasible" and "add `end_to_end`" in without.message


def test_a_module_that_cannot_be_tested_is_left_to_end_to_end_runs():
    result = solved(WHOLE, {"modules.M2.max": 0, "end_to_end.max": 100})
    assert result.plan == {"M1": 0, "M2": 0, "M3": 0, "end-to-end": 59}
    assert solved(WHOLE, {"modules.M2.max": 0}).status == "infeasible"


def test_an_interface_is_a_module_on_its_transition():
    steps = edges(
        M1={"M1": 0.8, "M2": 0.2},
        M2={"M1": 0.4, "M2": 0.4, "x": 0.2},
        x={"M3": 1},
        M3={"M1": 0.4, "M3": 0.4, "exit": 0.2},
    )
    dense = Dense(plan_problem(steps))
    cost = dense.vector({"M1": 1, "M2": 1, "M3": 1, "x": 2})
    result = solved(INTERFACE, EXACT | {"interfaces.M2->M3.cost": 2})
    assert result.objective == pytest.approx(dense.least_cost(cost, 0.95, 0.05), rel=1e-5)


def test_dependent_failures_with_limits_rounding_and_two_profiles():
    tied = {"constraints": [{"name": "rig", "terms": {"M2": 1, "M3": -4}, "min": 0, "max": 0}]}
    plan = solved(radar(failures="dependent", rounding="up") | tied).plan
    assert plan == {"M1": math.ceil(L * 900), "M2": 4 * math.ceil(L * 100), "M3": math.ceil(L * 100)}
    two = relopt.load(EXAMPLES / "two-profiles.toml", {"goal.failures": "dependent"} | EXACT)
    needed = [
        {i: -math.log(app.risk) * visits / (1 - app.reliability) for i, visits in app.visits.items()}
        for app in two.applications
    ]
    expected = {i: max(max(each.get(i, 0) for each in needed) - two.passed[i], two.min[i]) for i in two.modules}
    assert solved(two).plan == pytest.approx(expected)


def test_no_plan_is_claimed_only_where_none_exists():
    """2,565 tests of M1 would do for independent failures, and 2,697 are needed for the bound."""
    assert solved(radar(failures="dependent"), {"modules.M1.max": 1000}).status == "infeasible"
    assert solved(radar(failures="dependent"), {"modules.M1.max": 2650}).status == "error"
    capped = solved(SHOP, {"modules.refund.max": 0})
    assert capped.status == "error" and "modules.refund.max" in capped.message


def test_a_rare_module_with_no_tests_is_taken_always_to_fail():
    steps = edges(a={"b": 0.02, "exit": 0.98}, b={"exit": 1})
    result = solved(plan_problem(steps, failures="dependent", rounding="none"), {"modules.b.max": 0})
    assert result.plan == pytest.approx({"a": L / 0.03, "b": 0})


@pytest.mark.parametrize("problem", [radar(failures="dependent"), SHOP, WHOLE, INTERFACE])
def test_a_plan_short_in_any_part_fails_whatever_its_certificate(problem):
    problem = relopt.load(problem, EXACT)
    result = relopt.solve(problem)
    for part, amount in result.plan.items():
        short = result.plan | {part: amount * 0.98}
        assert not relopt.check(problem, short).verified
        assert "NOT verified: the certificate" in relopt.verify(problem, result.to_dict() | {"plan": short}).message


def test_shadow_prices_are_the_slopes_of_the_cost():
    for source, fixed in (
        (SHOP, {}),
        (WHOLE, {"goal.failures": "dependent"}),
        (WHOLE, {"goal.max_interface_failure": 0.01}),
    ):
        result = solved(source, EXACT | fixed)
        for row in result.limits:
            moved = solved(source, EXACT | fixed | {row["key"]: row["limit"] * (1 + 1e-5)})
            assert row["shadow_price"] == pytest.approx(
                (moved.objective - result.objective) / (1e-5 * row["limit"]), rel=0.02
            )


def test_an_edited_model_and_an_edited_copy_are_verified_too():
    def extend(model, problem):
        model.more = pyo.Constraint(expr=model.plan["refund"] >= 50)

    assert solved(SHOP, EXACT, extend=extend).plan == pytest.approx(sampled() | {"refund": 50})
    Path("mine.py").write_text(run("new", "test-plan", "--formulation", "sampled").stdout.replace("L * M / 2", "0"))
    assert not solved(SHOP, formulation="mine.py").verified


def test_one_failure_rejects():
    after = relopt.check(SHOP, relopt.solve(SHOP), {"refund": 1})
    assert (after.verdict, after.metrics["demonstrated_reliability"]) == ("reject", 0)


def recounted(**counts):
    data = relopt.load(SHOP).to_dict()
    return data | {
        "transitions": [
            row | {"count": counts.get(f"{row['from']}_{row['to']}", row["count"])} for row in data["transitions"]
        ]
    }


@pytest.mark.parametrize(
    ("source", "changes", "says"),
    [
        (recounted(cart_exit=20), {}, "cart is entered 65 times and left 57"),
        (recounted(pay_exit=15), {}, "pay is entered 12 times and left 15"),
        (recounted(cart_cart=2.5), {}, "whole `count`"),
        (recounted(door_cart=0), {}, "no run leads from the start"),
        (recounted() | {"start": {"door": 0.5, "cart": 0.5}}, {}, "`start` says 0.5"),
        (SHOP, {"modules.cart.max_visits": 1}, "max_visits of 1 does not allow"),
        (recounted() | {"modules": [{"name": name} for name in MOST]}, {}, "needs the max_visits of door"),
        (radar(profile="sampled"), {}, "whole `count`"),
        (SHOP, {"end_to_end.cost": 5}, "end_to_end.min and end_to_end.max"),
        (SHOP, {"goal.allowed_failures": 2}, "allowed_failures together with goal.profile"),
        (radar(failures="dependent", good_reliability=0.99, producer_risk=0.1), {}, "producer_risk together with"),
        (WHOLE, {"goal.good_reliability": 0.99}, "together with end_to_end"),
        (EXAMPLES / "two-profiles.toml", {"end_to_end.cost": 5}, "follows one profile"),
        (radar() | {"interfaces": [{"from": "M1", "to": "M3"}]}, {}, "no run passes from M1 to M3"),
        (radar() | {"interfaces": [{"from": "M1", "to": "M2"}] * 2}, {}, "given twice"),
        (WHOLE, {"end_to_end.min": 31}, "min .31. is above max"),
    ],
)
def test_what_cannot_be_proved_is_refused_by_name(source, changes, says):
    with pytest.raises(relopt.InputError, match=says):
        relopt.load(source, changes)


def test_a_formulation_with_other_assumptions_is_refused():
    for problem, name in ((SHOP, "convex"), (SHOP, "dependent"), (radar(), "dependent"), (radar(), "corners")):
        with pytest.raises(relopt.InputError, match="does not fit"):
            relopt.solve(problem, formulation=name)


def test_counts_taken_as_known_warn_and_the_report_prices_each_assumption():
    result = solved(SHOP, {"goal.profile": "known"})
    assert "70 runs" in result.warnings[-1] and f"{100 * (1 - 0.05 ** (1 / 70)):.1f}%" in result.warnings[-1]
    dependent, hand_overs = L * 147 / 70 / 0.01, L * 52 / 70 / 0.01
    rows = result.details["assumptions"]
    expected = [dependent, sum(sampled().values()), sum(sampled().values()) + hand_overs]
    assert [row["tests_without"] for row in rows] == pytest.approx(expected)
    assert rows[0]["tests_with"] == pytest.approx(solved(SHOP, {"goal.profile": "known"} | EXACT).objective, rel=1e-5)
    result.save("report.html")
    assert "What each assumption saves" in Path("report.html").read_text()
    printed = " ".join(run("solve", EXAMPLES / "radar.toml").stdout.split())
    assert "alone would take 59 runs" in printed and "Assumes a known profile, independent failures" in printed


@pytest.mark.parametrize("listed", ["a,b,c,idle", "list.txt", "list.csv"])
def test_the_command_that_profile_prints_plans_for_unseen_modules_too(listed):
    Path("my traces.txt").write_text("a -> b -> a -> b -> a\n" * 3 + "b -> c\n" * 4)
    Path("list.txt").write_text("a\nb\nc\nidle\n")
    Path("list.csv").write_text("Service,Max visits,owner\na,,x\nb,1,x\nc,,y\nidle,,z\n")
    done = run("profile", "my traces.txt", "--modules", listed, "--out", "my plan.toml")
    command = shlex.split(done.stderr.partition("risk: relopt ")[2].splitlines()[0])
    plan = json.loads(run(*command, "--json").stdout)["plan"]
    seen = {"a": (9, 3), "b": (10, 2), "c": (4, 1), "idle": (0, 1)}
    assert plan == {name: math.ceil(L * (count + L * most / 2) / 0.07) for name, (count, most) in seen.items()}


def test_the_pages_form_keeps_interfaces_and_end_to_end_runs():
    from relopt.web.forms import Typed, form_of

    problem = relopt.load(INTERFACE, {"end_to_end.cost": 40, "end_to_end.max": 30, "goal.failures": "dependent"})
    assert relopt.load(Typed(form_of(problem.to_dict())).data).fingerprint == problem.fingerprint


def test_a_prior_bound_that_the_consumers_risk_rests_on_is_stated():
    data = plan_problem(
        edges(A={"B": 0.09, "exit": 0.91}, B={"exit": 1}), reliability=0.9, good_reliability=0.98, producer_risk=0.1
    )
    problem = relopt.load(data | {"modules": [{"name": "A"}, {"name": "B", "max_failure_rate": 0.001}]})
    assert "each max_failure_rate" in " ".join(relopt.solve(problem).evidence)
    assert any("max_failure_rate" in each for each in problem.assumptions)
    assert not any("max_failure_rate" in each for each in relopt.load(data).assumptions)


@pytest.mark.parametrize(("failures", "stated"), [("independent", True), ("dependent", False)])
def test_hidden_failures_must_be_bounded_on_every_path_only_if_failures_are_independent(failures, stated):
    result = solved(radar(max_interface_failure=0.01, failures=failures))
    assert ("of runs on any path" in " ".join(result.evidence)) == stated


def test_tests_already_passed_cannot_reject_a_good_system():
    data = plan_problem(edges(A={"exit": 1}), rounding="up", good_reliability=0.99)
    result = solved(data | {"modules": [{"name": "A", "passed": 50}]})
    assert result.plan == {"A": 9}
    assert f"by the new tests with probability at most {1 - 0.99**9:.3g}" in " ".join(result.evidence)


def test_a_plan_that_a_cautious_bound_does_not_pass_is_only_unproved():
    plan = {"M1": 2565, "M2": 858, "M3": 289}
    assert "is not proved to meet" in relopt.check(radar(failures="dependent"), plan).message
    assert "does not meet" in relopt.check(radar(), plan | {"M2": 400}).message


def test_a_conflict_with_the_consumers_risk_alone_does_not_blame_the_producer():
    data = plan_problem(
        edges(A={"B": 0.57, "exit": 0.43}, B={"exit": 1}), reliability=0.9, good_reliability=0.98, producer_risk=0.1
    )
    result = solved(data | {"modules": [{"name": "A"}, {"name": "B", "max": 0}]})
    assert result.status == "infeasible" and "modules.B.max" in result.conflict
    assert "goal.producer_risk" not in result.conflict


def test_a_conflict_with_the_producers_risk_names_the_minimum_that_causes_it():
    goal = {"reliability": 0.9, "good_reliability": 0.98, "producer_risk": 0.1, "allowed_failures": 3}
    data = plan_problem(edges(A={"B": 0.5, "exit": 0.5}, B={"exit": 1}), **goal)
    result = solved(data | {"modules": [{"name": "A", "min": 500}, {"name": "B"}]})
    assert not result.verified and "modules.A.min" in result.message


def test_the_runs_behind_counts_are_those_that_reach_the_exit_or_a_module_with_no_row():
    steps = [("A", "B", 30), ("A", "C", 5), ("A", "exit", 7), ("B", "A", 12), ("B", "exit", 18)]
    rows = [{"from": source, "to": target, "count": count} for source, target, count in steps]
    problem = {"kind": "test-plan", "start": "A", "transitions": rows, "goal": {"reliability": 0.9, "risk": 0.1}}
    assert "The counts come from 30 runs" in " ".join(relopt.solve(problem, solver="analytic").warnings)
    mixed = problem | {"transitions": [*rows, {"from": "C", "to": "exit", "probability": 1}]}
    assert not relopt.solve(mixed, solver="analytic").warnings


@pytest.mark.parametrize("solver", [None, "analytic"])
def test_a_limit_that_only_rounding_breaks_is_named_as_that(solver):
    # The plan is ln 10 / 0.1 * (1, 0.5) = (23.03, 11.51), which costs 34.5, and 36 in whole numbers.
    problem = plan_problem(
        edges(A={"B": 0.5, "exit": 0.5}, B={"exit": 1}), reliability=0.9, risk=0.1, failures="dependent", rounding="up"
    )
    result = relopt.solve(
        problem | {"constraints": [{"name": "all", "terms": {"A": 1, "B": 1}, "max": 35}]}, solver=solver
    )
    assert result.status == "error" and not result.verified and result.message.startswith("Rounding")


def test_a_search_over_the_failures_allowed_says_why_it_gave_up():
    goal = {"reliability": 0.9, "risk": 0.1, "good_reliability": 0.997, "producer_risk": 0.2}
    problem = plan_problem(edges(A={"B": 0.5, "exit": 0.5}, B={"exit": 1}), **goal)
    result = relopt.solve(problem | {"modules": [{"name": "A", "max": 0, "max_failure_rate": 0.2}, {"name": "B"}]})
    assert not result.verified and "good_reliability" in result.message
