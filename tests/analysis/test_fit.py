import csv
import datetime
import functools
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import EXAMPLES, run, run_json, shared_data

import relopt

TIMES = np.sort(np.random.default_rng(3).exponential(50, 80)).round(3)
COUNTS = [21, 17, 12, 11, 6, 5, 5, 2, 1, 1]
SHARES = {
    "exponential": lambda t, decay: 1 - np.exp(-decay * t),
    "s-shaped": lambda t, decay: 1 - (1 + decay * t) * np.exp(-decay * t),
    "weibull": lambda t, scale, shape: 1 - np.exp(-((t / scale) ** shape)),
}


def table(header, *columns):
    Path("data.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]))
    return "data.csv"


@pytest.mark.parametrize("layout", ["FT", "IF", "FN,IF,FT", "time,fault,indicator"])
def test_every_layout_of_times_solves_the_score_equation(layout):
    count, end, gaps = len(TIMES), TIMES[-1], np.diff(TIMES, prepend=0).round(3)
    columns = {"FT": TIMES, "IF": gaps, "FN": range(1, count + 1), "time": gaps}
    columns |= {"fault": [0] * count, "indicator": [1] * count}
    decay = optimize.brentq(lambda b: count / b - TIMES.sum() - count * end / math.expm1(b * end), 1e-4, 1)
    best = relopt.fit(table(layout, *map(columns.get, layout.split(","))), growth="exponential").to_dict()
    assert (best["decay"], best["faults"]) == pytest.approx((decay, count / -math.expm1(-decay * end)), rel=1e-6)
    low, high = best["confidence_intervals"]["decay"]
    assert low < 1 / 50 < high and best["trend"]["p_value"] < 0.01


@pytest.mark.parametrize("growth", SHARES)
def test_counts_agree_with_a_direct_poisson_fit(growth):
    def loss(logs):
        return -stats.poisson.logpmf(
            COUNTS, np.exp(logs[0]) * np.diff(SHARES[growth](np.arange(11), *np.exp(logs[1:])))
        )

    start = [4, 1, 0] if growth == "weibull" else [4, -1]
    direct = optimize.minimize(lambda logs: loss(logs).sum(), start, method="Nelder-Mead", tol=1e-10)
    best = relopt.fit(table("T,FC", range(1, 11), COUNTS), growth=growth).to_dict()
    assert (best["log_likelihood"], best["faults"]) == pytest.approx((-direct.fun, math.exp(direct.x[0])), rel=1e-5)


def test_rising_counts_are_never_exported():
    done = run("fit", table("T,FC", range(1, 11), COUNTS[::-1]), "--growth", "exponential", "--out", "modules.csv")
    assert done.returncode == 1 and "no growth" in done.stderr and not Path("modules.csv").exists()


def test_times_that_could_be_gaps_need_a_flag():
    done = run("fit", table("time", TIMES))
    assert done.returncode == 2 and "--times" in done.stderr


def test_an_allocation_continues_from_the_effort_spent():
    _, fitted = run_json("fit", EXAMPLES / "data/bugs.csv", "--growth", "exponential", "--out", "modules.csv")
    Path("p.toml").write_text((EXAMPLES / "data/next-round.toml").read_text())
    result, reports = relopt.solve("p.toml"), list(csv.DictReader((EXAMPLES / "data/bugs.csv").read_text().split()))
    left = 0
    for entry in fitted["fits"]:
        found = sum(report["component"] == entry["name"] for report in reports)
        left += (entry["faults"] - found) * math.exp(-entry["decay"] * result.plan[entry["name"]])
    assert result.verified and result.objective == pytest.approx(left, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "reason"), [("musa/sys1g.csv", "no growth"), ("tomcat5/tomcat5_tester.csv", "too few failures")]
)
def test_public_data_that_no_curve_fits(name, reason):
    """The second file has one failure, which says nothing about growth either way."""
    done = run("fit", shared_data(name), "--growth", "exponential")
    assert done.returncode == 1 and reason in done.stderr


def test_two_spellings_of_a_component_are_pointed_out():
    Path("bugs.csv").write_text((EXAMPLES / "data/bugs.csv").read_text().replace("parser", "Parser.", 1))
    assert "'Parser.' and 'parser'" in " ".join(relopt.fit("bugs.csv", growth="exponential").warnings)


MONDAYS = [datetime.date(2024, 1, 1) + datetime.timedelta(7 * week) for week in range(10)]


def test_weeks_may_be_calendar_numbers_or_dates():
    def remaining(weeks, **options):
        fitted = relopt.fit(table("week,count", weeks, COUNTS), growth="exponential", **options)
        return fitted.fits[0].get("remaining"), any("first interval" in text for text in fitted.warnings)

    plain = pytest.approx(remaining(range(1, 11))[0], rel=1e-5), False
    assert remaining(range(20, 30), start=19) == plain and remaining(MONDAYS) == plain
    assert remaining(range(3, 13))[1] and remaining(MONDAYS, start="2024-01-01")[1]


@pytest.mark.parametrize(("title", "moments"), [("date", MONDAYS), ("week", range(1, 11))])
def test_counts_under_an_unknown_name_are_not_taken_for_single_failures(title, moments):
    with pytest.raises(relopt.InputError, match=r"`new defects` may hold counts.*--column"):
        relopt.fit(table(f"{title},new defects", moments, COUNTS))


def test_stories_and_mixed_units_are_pointed_out():
    Path(table("created,Issue Type", MONDAYS, ["Bug", "Story"] * 5)).rename("tracker.csv")
    said = " ".join(relopt.fit(["tracker.csv", table("week,count", range(1, 11), COUNTS)]).warnings)
    assert "Story in 5 rows" in said and "days and weeks" in said


def in_unit(factor, counted):
    times = np.sort(np.random.default_rng(5).weibull(2.5, 40))
    name = table("T,FC", factor * np.arange(1, 11), COUNTS) if counted else table("failure_time", factor * times)
    return relopt.fit(name).fits[0]


@functools.cache
def in_the_first_unit(counted):
    return in_unit(1.0, counted)


@settings(max_examples=8)
@given(st.floats(-15, 15), st.booleans())
@example(-15, False)
@example(15, False)
def test_a_fit_does_not_depend_on_the_unit_of_time(decades, counted):
    factor, first = 10.0**decades, in_the_first_unit(counted)
    other = in_unit(factor, counted)
    assert other["no_fit"] == first["no_fit"] and other["trend"] == pytest.approx(first["trend"])
    for mine, theirs in zip(other["candidates"], first["candidates"], strict=True):
        for key, power in (("faults", 0), ("shape", 0), ("scale", 1), ("decay", -1)):
            assert mine.get(key, 0) / factor**power == pytest.approx(theirs.get(key, 0), rel=1e-4)
        ends = ([end or 0 for end in each["confidence_intervals"]["remaining"]] for each in (mine, theirs))
        assert next(ends) == pytest.approx(next(ends), rel=1e-3)


@pytest.mark.parametrize("growth", SHARES)
def test_each_end_of_an_interval_is_where_the_profile_likelihood_has_dropped_by_1_92(growth):
    best = relopt.fit(table("T,FC", range(1, 11), COUNTS), growth=growth).fits[0]
    names = [name for name in ("decay", "scale", "shape") if name in best]

    def most_likely(held, value):
        def loss(logs):
            given = dict(zip(["faults", *names], np.exp(logs), strict=True)) | {held: value}
            shares = SHARES[growth](np.arange(11), *(given[name] for name in names))
            faults = value / (1 - shares[-1]) if held == "remaining" else given["faults"]
            return -stats.poisson.logpmf(COUNTS, faults * np.diff(shares)).sum()

        start = np.log([best[name] for name in ("faults", *names)])
        return -optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-9).fun

    intervals = best["confidence_intervals"]
    assert intervals["faults"][0] == sum(COUNTS) and intervals["remaining"][0] > 0
    for name, end in ((name, end) for name, ends in intervals.items() for end in ends if end != sum(COUNTS)):
        assert best["log_likelihood"] - most_likely(name, end) == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=2e-3)


def test_weak_growth_has_no_upper_end_and_is_held_against_the_constant_rate():
    counts = [12, 10, 11, 9, 11, 9, 10, 8, 10, 9]
    fitted = relopt.fit(table("T,FC", range(1, 11), counts), growth="exponential")
    entry = fitted.fits[0]
    assert entry["constant_rate"]["log_likelihood"] == pytest.approx(stats.poisson.logpmf(counts, 9.9).sum())
    assert entry["confidence_intervals"]["remaining"][1] is None and "no upper end" in fitted.message
    assert not entry["beats_constant_rate"] and "constant rate" in fitted.warnings[0]


def test_a_steady_rate_is_no_fit_under_any_curve():
    assert not relopt.fit(table("week,count", range(1, 25), [20, 19, 21, 20] * 6)).modules


def test_a_logarithmic_rise_is_not_given_a_finite_number_of_faults():
    counts = np.diff(np.round(200 * np.log1p(np.arange(21) / 3))).astype(int)
    fitted = relopt.fit(table("T,FC", range(1, 21), counts), growth="pareto")
    assert all(module["initial"] < 1e3 * counts.sum() for module in fitted.modules)


def test_times_on_a_clock_are_not_taken_to_start_at_0():
    with pytest.raises(relopt.InputError, match="--column date="):
        relopt.fit(table("failure_time", (1.7e9 + 1000 * TIMES).astype(int)))


def test_billions_of_failures_still_get_a_fit():
    counts = np.round(1e11 * -np.diff(np.exp(-0.3 * np.arange(11)))).astype(int)
    assert relopt.fit(table("T,FC", range(1, 11), counts)).fits[0]["faults"] == pytest.approx(1e11, rel=1e-4)
