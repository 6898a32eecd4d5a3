"""What the terminal shows by default, how figures are rounded, and how drawings stay readable."""

import io
import itertools
import math
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.patches import PathPatch
from rich.console import Console
from support import COMMAND, EXAMPLES, RADAR, edges, plan_problem, radar, run, seeds

import relopt
from relopt import modeling
from relopt.core.words import at_most, reliability_at_least
from relopt.engine.solve import make_job
from relopt.report import progress, wording
from relopt.report.charts import short_names
from relopt.report.terminal_tables import fitted_tables
from relopt.solvers.profiles import Choice


def test_the_default_is_the_decision_the_plan_and_the_proof_and_explain_has_the_rest():
    plain, explained = (run("solve", RADAR, *flags).stdout for flags in ([], ["--explain"]))
    assert len(plain.splitlines()) <= 16 and all(word in plain for word in ("2565", "Verified", "Proved", "Assumes"))
    for word in ("worst-case", "even split", "locally-optimal", "shadow price", "does better"):
        assert word in explained and word not in plain


@pytest.mark.parametrize("name", ["series-parallel", "lyu-applications", "telephone", "service-cost"])
def test_a_plan_typed_in_as_it_is_printed_still_passes(name):
    problem = relopt.load(EXAMPLES / f"{name}.toml")
    rows = [line.split() for line in run("solve", problem.source).stdout.splitlines()]
    assert relopt.check(problem, {row[0]: float(row[1]) for row in rows if row and row[0] in problem.parts}).verified


@given(st.floats(1e-12, 1 - 1e-12))
def test_figures_are_rounded_to_their_safe_side_and_not_far(value):
    assert value <= float(at_most(value, 3)) <= 1.01 * value
    shown = float(reliability_at_least(value))
    assert shown <= value and 1 - shown <= 1.011 * (1 - value)


def test_a_figure_that_keeps_its_limit_is_never_shown_past_it():
    assert (at_most(0.012341, 3, 0.012345), at_most(0.012346, 3, 0.012345)) == ("0.012345", "0.0124")
    assert (reliability_at_least(0.987655, 0.987654), reliability_at_least(0.990018)) == ("0.987654", "0.99001")


def test_the_objective_is_rounded_as_the_message_rounds_it():
    def any_limit(model, problem):
        model.few = pyo.Constraint(expr=model.plan["A"] <= 1e6)

    # With one module the plan is ln 0.05 / ln 0.9 = 28.433158 tests, and at this price they cost 85.302319.
    problem = {"kind": "test-plan", "start": "A", "transitions": edges(A={"exit": 1}), "modules": [{"name": "A"}]}
    problem |= {"defaults": {"cost": 3.0001}, "goal": {"reliability": 0.9, "risk": 0.05, "rounding": "none"}}
    result = relopt.solve(problem, extend=any_limit)
    assert "85.3024" in result.message and wording.value_tables(result)[0] == [{"name": "objective", "value": 85.3024}]


def test_a_long_name_is_printed_whole(tmp_path):
    name = "-".join(["payments-gateway"] * 8)
    (path := tmp_path / "long.toml").write_text(RADAR.read_text().replace("M2", name))
    rows = [line.split() for line in run("solve", path).stdout.splitlines()]
    assert [name, "858"] in rows


def test_the_reason_that_there_is_no_plan_follows_the_title():
    command = [*COMMAND, "solve", RADAR, "--set", "modules.M1.max=10"]
    lines = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout.splitlines()
    assert lines[:2] == [relopt.load(RADAR).title, "No plan. Status: infeasible."] and "M1.max" in lines[2]
    assert sum("No plan exists" in line for line in lines) == 1
    apart = run(*command[len(COMMAND) :])
    assert "No plan exists" in apart.stdout and "No plan exists" in apart.stderr


@given(seed=seeds, width=st.integers(50, 110))
def test_a_table_fits_its_terminal_with_every_figure_and_name_whole(seed, width):
    random = np.random.default_rng(seed)
    headings = ["module", *(f"share of heading{number}" for number in range(random.integers(1, 14)))]
    names = [f"{'gateway-' * random.integers(1, 5)}{number}" for number in range(3)]
    rows = [[name, *random.integers(0, 10**9, len(headings) - 1).tolist()] for name in names]
    out = Console(file=io.StringIO(), width=width)
    out.print(*fitted_tables(headings, rows, width))
    lines = [line.split() for line in out.file.getvalue().splitlines()]
    for name, *figures in rows:
        assert [int(word) for line in lines if line[:1] == [name] for word in line[1:]] == figures
    assert {heading.split()[-1] for heading in headings} <= set(itertools.chain(*lines))


def test_a_system_is_called_the_likeliest_to_pass_only_if_it_meets_the_proved_risk():
    assert any("is likeliest to pass" in each for each in relopt.solve(RADAR).evidence)
    large = relopt.solve(relopt.generate("test-plan", 4000, graph="hubs"), solver="analytic")
    assert large.details["applications"]["system"]["worst_case_acceptance"] < 0.9 * large.metrics["risk"]
    (sentence,) = (each for each in large.evidence if "worst-case column" in each)
    assert "likeliest" not in sentence and "Another may be likelier" in sentence


def test_a_bound_that_needs_a_nonlinear_constraint_is_not_said_to_follow_from_linear_ones():
    def little_left(model, problem):
        model.little_left = pyo.Constraint(expr=model.residual["B"] <= math.exp(-3))

    modules = [{"name": name, "initial": 1, "decay": 1} for name in "AB"]
    problem = {"kind": "allocation", "modules": modules, "goal": {"optimize": "residual", "max_effort": 4}}
    result = relopt.solve(problem, extend=little_left)
    # B needs 3 of the 4 units. Without that, 2 each would leave less.
    assert result.bound == pytest.approx(math.exp(-1) + math.exp(-3), rel=1e-4)
    (sentence,) = (each for each in result.evidence if "does better" in each)
    assert sentence.startswith("No plan within the model's limits does better")


def test_a_long_solve_says_how_it_is_getting_on(monkeypatch, capsys):
    monkeypatch.setattr(progress, "IN_A_LOG", (0.01, 0.01))
    job = make_job(RADAR, None, (), Choice(), 30, None, False)
    job.work.by_solver["highs"].update(rounds=7)
    with progress.showing_progress(job):
        said, deadline = "", time.monotonic() + 30
        while "\n" not in said and time.monotonic() < deadline:
            said += capsys.readouterr().err
    assert "of at most 30, 7 rounds" in said and not sys.stderr.isatty()


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (
            ["ts-preserve-service", "ts-preserve-other-service", "ts-auth-service"],
            ["preserve", "preserve-other", "auth"],
        ),
        (["com.shop.billing.Tax", "com.shop.billing.Invoice", "door"], ["billing.Tax", "billing.Invoice", "door"]),
        (["M1", "M2"], ["M1", "M2"]),
    ],
)
def test_names_lose_what_they_share(names, expected):
    labels, sentence = short_names(names, 16)
    assert list(labels.values()) == expected and bool(sentence) == (names != expected)


def test_names_that_differ_only_in_the_middle_stay_apart():
    names = [f"{'a' * 30}{middle}{'z' * 30}" for middle in ("one", "two", "x" * 40 + "1", "x" * 40 + "2")]
    labels = set(short_names(names, 18)[0].values())
    assert len(labels) == 4 and max(map(len, labels)) <= 20


@pytest.mark.parametrize("graph", ["banded", "hubs", "long-range"])
def test_no_edge_runs_through_a_box(graph):
    picture = relopt.solve(relopt.generate("test-plan", 20, graph=graph), solver="analytic").plot("architecture")
    picture.draw_without_rendering()
    (axes,) = picture.axes
    boxes = [text.get_bbox_patch().get_window_extent().padded(-1) for text in axes.texts if text.get_zorder() == 3]
    paths = [patch.get_path() for patch in axes.patches if isinstance(patch, PathPatch)]
    points = axes.transData.transform(
        np.concatenate([curve(np.linspace(0, 1, 30)) for path in paths for curve, _ in path.iter_bezier()])
    )
    assert len(paths) > 20 and len(boxes) == 22 and not any(box.count_contains(points) for box in boxes)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2)) and math.isfinite(points.sum())


CAPPED = {
    "kind": "allocation",
    "modules": [
        {"name": "a", "initial": 90, "decay": 0.012, "max": 77.7777},
        {"name": "b", "initial": 60, "decay": 0.02},
    ],
    "constraints": [{"name": "rig", "terms": {"b": 1}, "max": 300}],
    "goal": {"optimize": "effort", "max_residual": 40},
}


def test_rounding_takes_no_amount_past_its_own_bound():
    assert wording.plan_columns(relopt.solve(CAPPED), ["a"])["effort"]["a"] == 77.7777


def test_the_least_residual_in_a_conflict_is_that_within_the_limits_that_it_names():
    result, least = relopt.solve(relopt.load(CAPPED, {"goal.max_residual": 30})), 90 * math.exp(-0.012 * 77.7777)
    assert result.conflict == ["goal.max_residual", "modules.a.max"]
    assert least - 1e-3 < float(result.message.split("at least ")[1].split(". ")[0]) <= least


def test_what_rounding_adds_is_a_share_of_the_unrounded_cost():
    result = relopt.solve(plan_problem(edges(A={"exit": 1}), reliability=0.1, rounding="up"))
    added = 2 / (math.log(0.05) / math.log(0.1)) - 1
    assert f"adds at most {math.ceil(100 * added)}%" in wording.verdict(result)


def test_the_picture_says_that_the_even_split_is_no_bargain():
    relopt.solve(RADAR).save("radar.html")
    assert re.search(r"beside the even split, [^<]*not proved safe[^<]*0\.815", Path("radar.html").read_text("utf-8"))


def test_a_solvers_optimum_is_said_to_be_before_rounding():
    def by_visits(problem):
        model, app = modeling.plan_model(problem), problem.applications[0]
        model.objective = pyo.Objective(expr=sum(model.plan.values()))
        model.enough = pyo.Constraint(problem.modules, rule=lambda m, i: m.plan[i] >= 60 * app.visits[i])
        return model

    result = relopt.solve(RADAR, formulation=by_visits)
    assert "global_search" in result.certificate and wording.verdict(result).endswith("but for rounding.")


def test_with_credit_the_producers_risk_is_said_to_be_of_the_new_tests():
    problem = relopt.load(radar(good_reliability=0.999, producer_risk=0.2), {"modules.M1.passed": 1000})
    assert any("0.999 or more is rejected by the new tests" in line for line in relopt.solve(problem).evidence)


def test_a_poisson_plan_that_meets_its_bound_is_not_called_nearly_the_best():
    """At a target of 0.5, one module needs -ln(0.05) / 0.5 tests by the approximation, and log2(20) in truth."""
    result = relopt.solve(plan_problem(edges(A={"exit": 1}), reliability=0.5, acceptance="poisson"))
    assert result.gap < 1e-5 and result.objective > 1.3 * math.log2(20)
    assert wording.verdict(result) == "Verified. A better plan may exist."
