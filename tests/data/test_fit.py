import csv
import datetime
import math
from pathlib import Path

import numpy as np
import pytest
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


@pytest.mark.parametrize("name", ["musa/sys1g.csv", "tomcat5/tomcat5_tester.csv"])
def test_public_data_with_no_growth(name):
    done = run("fit", shared_data(name), "--growth", "exponential")
    assert done.returncode == 1 and "no growth" in done.stderr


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
    with pytest.raises(relopt.InputError, match="`new defects` may hold counts"):
        relopt.fit(table(f"{title},new defects", moments, COUNTS))


def test_stories_and_mixed_units_are_pointed_out():
    Path(table("created,Issue Type", MONDAYS, ["Bug", "Story"] * 5)).rename("tracker.csv")
    said = " ".join(relopt.fit(["tracker.csv", table("week,count", range(1, 11), COUNTS)]).warnings)
    assert "Story in 5 rows" in said and "days and weeks" in said
