"""`analyze` and `derive` for blocks and groups."""

import json
import math
from collections import Counter
from pathlib import Path

import pytest
import sympy
from fault_trees import Enumerated, needs_scram, random_system, scram_report
from support import EXAMPLES, run, run_json, shared_data

import relopt

GOAL = {"mission_time": 1, "reliability": 0.9, "risk": 0.1}


def copies(count, needs, reliability=0.9, standby=False, **module):
    group = {"name": "all", "of": ["fan"], "copies": count, "needs": needs, "standby": standby}
    return {"groups": [group], "modules": [{"name": "fan", "reliability": reliability, **module}]}


@pytest.mark.parametrize("seed", range(25))
def test_every_fact_agrees_with_enumeration(seed):
    data = random_system(seed)
    found, known = relopt.analyze(data, cut_sets=10_000), Enumerated(data)
    fails = known.unreliability()
    assert (found.unreliability, found.reliability) == pytest.approx((fails, 1 - fails), rel=1e-10)
    assert Counter(frozenset(each.events) for each in found.cut_sets) == Counter(known.cut_sets)
    assert found.cut_sets_by_order == Counter(map(len, known.cut_sets))
    assert sorted(found.single_points_of_failure) == sorted(min(each) for each in known.cut_sets if len(each) == 1)
    ranks = [(each.order, -round(each.probability, 12)) for each in found.cut_sets]
    assert ranks == sorted(ranks)
    for name, r in known.reliabilities.items():
        assert found.importance[name] == pytest.approx(1 - known.unreliability(**{name: 1}) / fails, abs=1e-10)
        slope = (known.unreliability(**{name: r - 1e-5}) - known.unreliability(**{name: r + 1e-5})) / 2e-5
        assert found.sensitivity[name] == pytest.approx(slope, abs=1e-7)
    derived = relopt.derive(data)
    values = {symbol: known.reliabilities[name] for symbol, name in derived.legend.items()}
    from_text = sympy.sympify(derived.numerator).subs(derived.definitions)
    assert [float(each.subs(values)) for each in (derived.expression, from_text)] == pytest.approx([1 - fails] * 2)


@needs_scram
@pytest.mark.parametrize("name", ["lift", "chinese", "baobab2", "das9201", "ftr10", "isp9606"])
def test_public_trees_agree_with_scram(name):
    path = shared_data(f"open-psa/{name}.xml")
    found, (probability, cut_sets) = relopt.analyze(path, cut_sets=100_000), scram_report(path)
    assert found.unreliability == pytest.approx(probability, rel=1e-5)
    assert {frozenset(each.events) for each in found.cut_sets} == cut_sets
    assert found.cut_sets_by_order == Counter(map(len, cut_sets))


def test_blocks_are_analysed_and_derived():
    data = {"kind": "life-test", "blocks": [["a", "b"], ["c"]], "defaults": {"reliability": 0.9}, "goal": GOAL}
    found = relopt.analyze(data)
    assert found.reliability == pytest.approx(0.99 * 0.9) and found.single_points_of_failure == ["c"]
    assert relopt.derive(data).numerator == "(r1 + r2 - r1*r2)*r3"
    assert relopt.derive(copies(3, 2)).latex == "R = 3 r_{1}^{2} - 2 r_{1}^{3}"


def test_cold_spares_follow_the_poisson_law_and_are_no_single_point():
    data, u = copies(4, 2, standby=True, common_cause=0.1), -math.log(0.9)

    def reliability(u):
        x = 2 * 0.9 * u
        return math.exp(-x - 0.1 * u) * (1 + x + x**2 / 2)

    found = relopt.analyze(data)
    assert found.reliability == pytest.approx(reliability(u), rel=1e-12)
    assert found.sensitivity["fan"] == pytest.approx((reliability(u - 1e-6) - reliability(u + 1e-6)) / 2e-6 / 0.9)
    assert found.single_points_of_failure == ["fan (common cause)"] and found.cut_sets_by_order == {1: 1, 3: 1}
    assert float(relopt.derive(data).expression.subs("r1", 0.9)) == pytest.approx(reliability(u), rel=1e-12)


def test_cut_sets_past_counting_are_counted_and_only_some_are_listed():
    found = relopt.analyze(copies(100, 51), cut_sets=7)
    assert found.cut_sets_by_order == {50: math.comb(100, 50)} and len(found.cut_sets) == 7


def test_long_trains_need_no_large_diagram():
    groups = [{"name": side, "of": [f"{side}{n}" for n in range(1000)]} for side in "ab"]
    groups.append({"name": "either", "of": ["a", "b"], "needs": 1})
    found = relopt.analyze({"groups": groups, "defaults": {"reliability": 0.9999}})
    assert found.unreliability == pytest.approx((1 - 0.9999**1000) ** 2) and found.cut_sets_by_order == {2: 10**6}


@pytest.mark.parametrize(("reliability", "fails"), [(0, 1), (1, 0), (0.999999999999, 1e-24)])
def test_extreme_reliabilities_keep_their_digits(reliability, fails):
    assert relopt.analyze(copies(2, 1, reliability)).unreliability == pytest.approx(fails, rel=1e-9, abs=0)
    json.dumps(relopt.analyze(copies(2, 1, reliability, True, common_cause=0.1)).to_dict(), allow_nan=False)


def test_cut_sets_are_given_where_a_reliability_is_missing():
    data = {
        "groups": [{"name": "both", "of": ["a", "b"]}],
        "modules": [{"name": "a", "reliability": 0.9}, {"name": "b"}],
    }
    found = relopt.analyze(data)
    assert found.reliability is None and not found.importance and found.single_points_of_failure == ["a", "b"]
    assert "no `reliability` for b" in found.warnings[0]


def test_what_is_too_large_is_refused_with_the_limit():
    vote = {"groups": [{"name": "vote", "of": [f"m{n}" for n in range(30)], "needs": 15}]}
    with pytest.raises(relopt.InputError, match="limit of 200,000 terms"):
        relopt.derive(vote)
    with pytest.raises(relopt.InputError, match="over 400 events"):
        relopt.analyze(copies(500, 250))


@pytest.mark.parametrize("settings", [[], ["--set", "defaults.reliability=0.9"]])
def test_the_command_prints_and_saves(settings):
    Path("ups.toml").write_text('groups = [{ name = "cooling", of = ["<b>$fan$"], copies = 3, needs = 2 }]')
    paths = [f"ups.{ending}" for ending in ("html", "md", "csv", "xlsx", "tex", "svg", "json")]
    done = run("analyze", "ups.toml", *settings, *(word for path in paths for word in ("--out", path)))
    assert done.returncode == 0 and "cooling.1 + cooling.2" in done.stdout and all(Path(p).exists() for p in paths)
    assert "No single point" in Path("ups.html").read_text() and "<b>" not in Path("ups.html").read_text()
    code, printed = run_json("analyze", "ups.toml", *settings)
    assert (
        code == 0 and printed == json.loads(Path("ups.json").read_text()) and printed["cut_sets_by_order"] == {"2": 3}
    )
    assert printed["reliability"] == (pytest.approx(0.972) if settings else None)
    assert run("derive", "ups.toml").stdout.startswith("R = 3*r1**2 - 2*r1**3\n")
    assert relopt.analyze("ups.toml").plot("orders").axes


def test_options_that_do_not_apply_are_refused():
    assert run("analyze", EXAMPLES / "cheung.toml", "--out", "a.html").returncode == 2
    assert run("analyze", EXAMPLES / "pumps.toml", "--application", "x").returncode == 2
    assert run("analyze", EXAMPLES / "pumps.toml", "--cut-sets", "-1").returncode == 2
