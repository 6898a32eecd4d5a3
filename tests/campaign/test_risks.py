"""Campaigns that look after every test, against an adversary who chooses the next module; and against Wald's test."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq
from support import Dense, edges, plan_problem

import relopt
from relopt.campaign.decide import rule_for

BAD, GOOD, RISK, PRODUCER_RISK = 0.85, 0.96, 0.2, 0.25
GOAL = {"reliability": BAD, "risk": RISK, "good_reliability": GOOD, "producer_risk": PRODUCER_RISK}
LOOP = plan_problem(edges(A={"B": 0.7, "exit": 0.3}, B={"A": 0.2, "exit": 0.8}), **GOAL)
RARE = plan_problem(edges(A={"B": 0.03, "exit": 0.97}, B={"exit": 1}), **GOAL)
MOST_TESTS, MOST_FAILURES, CAMPAIGNS = 45, 90, 4000  # an undecided campaign stops there


@cache
def verdicts(name):
    """For every number of tests of the two modules, and of failures."""
    table = np.empty((MOST_TESTS + 1, MOST_TESTS + 1, MOST_FAILURES + 1), dtype=object)
    with np.errstate(all="ignore"):
        rule = rule_for(relopt.load({"loop": LOOP, "rare": RARE}[name]))
        limits = [rule.judge.needed(failures) for failures in range(MOST_FAILURES + 1)]
        for tests in itertools.product(range(MOST_TESTS + 1), repeat=2):
            amounts = np.array(tests, dtype=float)
            fewest, most = rule.judge.expected_failures(amounts, rule.certificate(amounts))
            rejected_at = rule.judge.rejected_at(most)
            table[tests] = [
                "reject" if m >= rejected_at else "accept" if fewest >= needed else "continue"
                for m, needed in enumerate(limits)
            ]
    return table


def on_the_boundary(data, reliability, share):
    """Failure probabilities that give this reliability, with about this share of them on the second module."""
    system, direction = Dense(data), np.array([1 - share + 1e-3, share])

    def fails(size):
        return np.minimum(size * direction, 1)

    return fails(brentq(lambda size: system.reliability(1 - fails(size)) - reliability, 0, 999))


def best_adversary(table, fails, wanted):
    """By backward induction: the chance of the wrong verdict from each state, and the module to test next."""
    chance, choice = 1.0 * (table == wanted), np.zeros(table.shape, dtype=int)
    for a, b in itertools.product(range(MOST_TESTS, -1, -1), repeat=2):
        options = [
            (1 - f) * chance[after] + f * np.append(chance[after][1:], 0)
            if max(after) <= MOST_TESTS
            else np.full(MOST_FAILURES + 1, -1.0)
            for f, after in zip(fails, [(a + 1, b), (a, b + 1)], strict=True)
        ]
        going = table[a, b] == "continue"
        chance[a, b][going], choice[a, b] = np.max(options, axis=0).clip(0)[going], np.argmax(options, axis=0)
    return chance[0, 0, 0], choice


def simulate(table, fails, choice, random):
    state = np.zeros((CAMPAIGNS, 3), dtype=int)
    while len(going := np.flatnonzero((table[*state.T] == "continue") & (state[:, :2].min(axis=1) < MOST_TESTS))):
        module = choice[*state[going].T]
        state[going, module] += 1
        state[going, 2] = np.minimum(state[going, 2] + (random.random(len(going)) < fails[module]), MOST_FAILURES)
    return state


@pytest.mark.parametrize(("name", "data"), [("loop", LOOP), ("rare", RARE)])
@pytest.mark.parametrize(("reliability", "wrong", "risk"), [(BAD, "accept", RISK), (GOOD, "reject", PRODUCER_RISK)])
def test_no_way_of_choosing_the_next_module_breaks_a_risk(name, data, reliability, wrong, risk):
    table, random, chances = verdicts(name), np.random.default_rng(0), []
    for share in (0, 0.5, 0.9, 1):
        fails = on_the_boundary(data, reliability, share)
        chance, choice = best_adversary(table, fails, wrong)
        ends = simulate(table, fails, choice, random)
        assert chance <= risk
        assert (table[*ends.T] == wrong).mean() == pytest.approx(chance, abs=4 * math.sqrt(risk / CAMPAIGNS))
        chances.append(chance)
    # The adversary does reach the wrong verdict, in a fair part of the campaigns that the risk allows.
    assert max(chances) > risk / 3
    for a, b, m in ends[:5].tolist():
        rows = [{"name": "A", "tests": a, "failures": min(m, a)}, {"name": "B", "tests": b, "failures": m - min(m, a)}]
        assert relopt.decide(data, rows).verdict == table[a, b, m]


def test_topping_up_a_fixed_plan_breaks_the_risk_where_the_sequential_rule_keeps_it():
    data, f = plan_problem(edges(A={"exit": 1}), rounding="up"), 0.05
    first, second = (relopt.solve(relopt.load(data, {"goal.allowed_failures": m})).plan["A"] for m in (0, 1))
    assert (1 - f) ** first + first * f * (1 - f) ** (second - 1) > 0.07
    assert one_module(0.95, 0.99, 0.05, 0.1, f)[0] < 0.05


def wald_lines(bad, good, risk, producer_risk):
    """The log likelihood ratio of bad to good, with the thresholds that guarantee both risks."""
    per_failure, per_pass = math.log((1 - bad) / (1 - good)), math.log(bad / good)

    def verdict(tests, failures):
        ratio = failures * per_failure + (tests - failures) * per_pass
        return np.where(ratio <= math.log(risk), 1, np.where(ratio >= -math.log(producer_risk), -1, 0))

    return verdict


def exactly(verdict, f, most=1500):
    """The probability of acceptance, and the expected number of tests."""
    going, accepted, tests = np.ones(1), 0.0, 0.0
    for count in range(1, most):
        tests += going.sum()
        going = np.convolve(going, [1 - f, f])
        decided = verdict(count, np.arange(count + 1))
        accepted += going[decided == 1].sum()
        going[decided != 0] = 0
    assert going.sum() < 1e-4
    return accepted, tests


@cache
def one_module_decision(bad, good, risk, producer_risk):
    goal = {"reliability": bad, "risk": risk, "good_reliability": good, "producer_risk": producer_risk}
    return relopt.decide(plan_problem(edges(A={"exit": 1}), **goal))


def one_module(bad, good, risk, producer_risk, f):
    lines = one_module_decision(bad, good, risk, producer_risk).lines

    def verdict(tests, failures):
        accepts = tests >= lines["accept_runs"] + lines["runs_per_failure"] * failures
        return np.where(failures >= lines["reject_failures"] + lines["failures_per_run"] * tests, -1, 1 * accepts)

    return exactly(verdict, f)


@pytest.mark.parametrize("f", [0.05, 0.025, 0.01, 0.001])
def test_one_module_is_close_to_walds_test(f):
    (accepted, tests), wald = one_module(0.95, 0.99, 0.05, 0.1, f), exactly(wald_lines(0.95, 0.99, 0.05, 0.1), f)
    assert accepted == pytest.approx(wald[0], abs=0.02) and wald[1] <= tests <= 1.1 * wald[1]


def test_the_forecast_is_near_the_exact_sums():
    for row, f in zip(one_module_decision(0.95, 0.99, 0.05, 0.1).expected, (0.05, 0.01, 0), strict=True):
        accepted, tests = one_module(0.95, 0.99, 0.05, 0.1, f)
        assert (row["accepted"], row["tests"]) == (pytest.approx(accepted, abs=0.01), pytest.approx(tests, rel=0.04))


@pytest.mark.parametrize("failures", [0, 1, 3])
def test_parts_in_series_have_walds_lines_for_a_poisson_process(failures):
    goal = {"mission_time": 10, "reliability": 0.8, "risk": 0.1, "good_reliability": 0.95, "producer_risk": 0.2}
    data = {"kind": "life-test", "blocks": ["a", "b"], "goal": goal}
    bad, good = -math.log(0.8) / 10, -math.log(0.95) / 10
    accept, reject = ((failures * math.log(bad / good) - math.log(p)) / (bad - good) for p in (0.1, 1 / 0.2))

    def verdict(time):
        rows = [{"name": "a", "time": time, "failures": failures}, {"name": "b", "time": time, "failures": 0}]
        return relopt.decide(data, rows).verdict

    assert (verdict(accept * 1.0001), verdict(accept * 0.9999)) == ("accept", "continue")
    assert reject < 0 or (verdict(reject * 1.0001), verdict(reject * 0.9999)) == ("continue", "reject")


def test_a_redundant_life_test_keeps_both_risks_and_its_forecast():
    """A pair of parts, each with a rate of at most 0.4 in a mission. Failures arrive as they would on the bench."""
    goal = {"mission_time": 1, "reliability": 0.9, "risk": 0.1, "good_reliability": 0.99, "producer_risk": 0.1}
    data = {"kind": "life-test", "blocks": [["a", "b"]], "defaults": {"max_failure_rate": 0.4}, "goal": goal}
    decision, random = relopt.decide(data), np.random.default_rng(1)
    lines, first = decision.lines, decision.boundaries[0]
    time_per_run = first["accept_from_tests"] / first["accept_from_runs"] / 2
    worst_bad = [-math.log1p(-math.sqrt(0.1))] * 2
    worst_good = [0.4, -math.log1p(0.01 / math.expm1(-0.4))]
    for rates, row in zip((worst_bad, worst_good), decision.expected, strict=False):
        arrivals = random.exponential(1 / sum(rates) / time_per_run, (CAMPAIGNS, 400)).cumsum(axis=1)
        before = np.arange(400)
        accepts = arrivals >= lines["accept_runs"] + lines["runs_per_failure"] * before
        rejects = before + 1 >= lines["reject_failures"] + lines["failures_per_run"] * arrivals
        accepted = accepts[np.arange(CAMPAIGNS), (accepts | rejects).argmax(axis=1)].mean()
        assert accepted == pytest.approx(row["accepted"], abs=0.02)
        assert row["accepted"] <= 0.1 if rates is worst_bad else row["accepted"] >= 0.9
