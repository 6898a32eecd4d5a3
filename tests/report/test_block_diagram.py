"""The block diagram: what it says, and that it can be read at any size."""

import base64
import itertools
import json
import random
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.transforms import Bbox
from support import EXAMPLES, run

import relopt
from relopt.report.block_chart import block_chart
from relopt.report.block_shapes import Look, box, parallel, series
from relopt.report.block_system import BlockSystem
from relopt.report.pages import page_in_words, page_of
from relopt.report.pictures import chart_of, charts_of
from relopt.report.save import ENDINGS

GOAL = {"mission_time": 1000, "reliability": 0.99, "risk": 0.1}
UPS = {
    "kind": "life-test",
    "groups": [
        {"name": "<b>ups</b>", "of": ["$x_1$", "cooling"]},
        {"name": "cooling", "needs": 2, "copies": 3, "of": ["fan"]},
    ],
    "goal": GOAL,
}
SERVICE = {
    "kind": "test-plan",
    "transitions": [{"from": "front", "to": "store"}, {"from": "store", "to": "exit"}],
    "applications": [{"name": "audit", "transitions": [{"from": "vote", "to": "exit"}]}],
    "groups": [
        {"name": "retried", "needs": 1, "copies": 2, "of": ["primary"], "max_visits": 3},
        {"name": "store", "needs": 1, "of": ["retried", "backup"]},
        {"name": "vote", "needs": 2, "of": ["v1", "v2", "v3"]},
        {"name": "unused", "of": ["x", "y"]},
    ],
    "modules": [{"name": "primary", "cost": 3}],
}


def group(name, *of, **more):
    return {"name": name, "of": list(of), **more}


def diagram(*groups, shares=None, **spec):
    return block_chart(BlockSystem({"kind": "life-test", "groups": groups, **spec}, shares or {}))


def labels_of(chart):
    return [text.get_text() for text in chart.figure.axes[0].texts]


def assert_readable(chart):
    """Check, as it is rendered, that no label leaves the picture or meets another, a wire or an outline."""
    (axes,), renderer = chart.figure.axes, FigureCanvasAgg(chart.figure).get_renderer()
    labels = [text.get_window_extent(renderer).padded(-1) for text in axes.texts]
    outlines = [patch.get_patch_transform().transform(patch.get_path().vertices) for patch in axes.patches]
    lines = [axes.transData.transform(line) for line in (*axes.collections[0].get_segments(), *outlines)]
    strokes = [Bbox([start, end]) for line in lines for start, end in itertools.pairwise(line)]
    for label in labels:
        assert all(chart.figure.bbox.contains(*corner) for corner in label.corners())
        assert label.count_overlaps(labels) == 1 and not label.count_overlaps(strokes)
    assert chart.figure.get_figwidth() < 8 and chart.figure.get_figheight() < 10.5


def random_groups(seed, count):
    """Return groups of which each shares later ones with the others."""
    draw, groups = random.Random(seed), []
    for number in range(count):
        later = range(number + 1, min(number + 8, count))
        of = [f"part {n}{' of some length' * (n % 2)}" for n in draw.sample(range(2 * count + 6), draw.randint(1, 6))]
        of += [f"g{n}" for n in draw.sample(later, min(2, len(later)))]
        groups.append(group(f"g{number}", *of, needs=draw.choice([1, min(2, len(of)), len(of), len(of)])))
    return groups


@pytest.fixture(scope="module")
def ups():
    return relopt.solve(UPS)


def test_a_saved_result_draws_its_groups_and_their_costs(ups):
    ups.save("r.json")
    chart = chart_of(relopt.read_result("r.json"), None)
    share = ups.by_module["cost"]["fan"] / ups.objective
    assert labels_of(chart)[3:] == ["cooling (2 of 3 copies)", *["fan", f"cost {share:.0%}"] * 3]
    assert_readable(chart)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_stay_text(ups):
    page = page_of(ups).html()
    picture = ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]+)"', page)[1]))
    assert "<b>" not in page and {"<b>ups</b> (all 2)", "$x_1$"} <= set(picture.itertext())
    assert_readable(diagram(group("two\nlines", "\u6cf5" * 20, "W" * 80, "a\tb", needs=1)))


def test_blocks_keep_their_first_picture_and_gain_the_diagram():
    result = relopt.solve(EXAMPLES / "pumps.toml")
    assert [chart.name for chart in charts_of(result)][:2] == ["plan", "diagram"]
    assert {"block 1 (1 of 2)", "pump-a", "valve"} <= set(labels_of(chart_of(result, "diagram")))
    assert "diagram" not in [chart.name for chart in charts_of(replace(result, problem={}))]


def test_a_problem_with_no_plan_and_a_decision_are_drawn_without_costs():
    capped = relopt.solve(UPS | {"defaults": {"max": 1}})
    Path("p.json").write_text(json.dumps(UPS))
    Path("results.csv").write_text("name,time,failures\nfan,100,0\n")
    for document in (capped, relopt.decide("p.json", "results.csv")):
        assert labels_of(chart_of(document, "diagram"))[1:] == ["$x_1$", "cooling (2 of 3 copies)", *["fan"] * 3]


def test_copies_spares_instances_and_common_cause_are_named():
    chart = diagram(
        group("all", "cells", "pumps", "trains", "s1", "s2"),
        group("cells", "cell", needs=190, copies=200),
        group("pumps", "pump", needs=2, copies=9, standby=True),
        group("trains", "train", needs=1, copies=3),
        group("train", "motor", "valve"),
        modules=[{"name": "sensor", "instances": ["s1", "s2"], "common_cause": 0.05}],
    )
    assert labels_of(chart) == [
        *("all (all 5)", "cells (190 of 200 copies)", "cell \u00d7200"),
        *("pumps (2 of 9 copies)", "pump \u00d72", "pump \u00d77", "cold spares"),
        *("trains (1 of 3 copies)", "train (all 2)", "motor", "valve", "train \u00d72", "more of the same"),
        *("s1", "type sensor", "common cause 5%", "s2", "type sensor", "common cause 5%"),
    ]
    assert_readable(chart)


def test_only_what_is_one_thing_in_two_places_is_marked_as_shared():
    chart = diagram(
        group("either", "left", "right", needs=1),
        group("left", "bus", "supply", "fan"),
        group("right", "bus", "supply", "fans"),
        group("supply", "mains", "battery", needs=1),
        group("fans", "fan", copies=2),
    )
    marked = [label.removeprefix("\u25c6 ") for label in labels_of(chart) if label.startswith("\u25c6")]
    assert marked == ["bus", "supply (1 of 2)", "bus", "supply"]
    assert labels_of(chart).count("mains") == 1 and "one and the same thing" in chart.caption


def test_defaults_hold_for_modules_that_have_no_row():
    assert "common cause 5%" in labels_of(diagram(*UPS["groups"], defaults={"common_cause": "5%"}))


def test_only_the_top_group_is_drawn():
    assert labels_of(diagram(group("old", "new", "b"), group("new", "a"), top="new")) == ["new (1 of 1)", "a"]


def test_a_deep_system_goes_on_in_a_diagram_of_its_own():
    chart = diagram(*(group(f"g{n}", f"p{n}", f"g{n + 1}", needs=1 + n % 2) for n in range(14)))
    assert {f"p{n}" for n in range(14)} <= set(labels_of(chart)) and "Too large" not in chart.caption
    assert_readable(chart)


def test_a_series_of_a_thousand_groups_shows_the_dearest():
    pairs = [group(f"g{n}", f"a{n}", f"b{n}", needs=1) for n in range(1000)]
    chart = diagram(group("all", *(pair["name"] for pair in pairs)), *pairs, shares={"b777": 0.6, "a3": 0.4})
    assert {"b777", "cost 60%", "980 more"} <= set(labels_of(chart))
    assert "980 of 1,001 groups are folded" in labels_of(chart)[-1] and labels_of(chart)[-1] in chart.caption
    assert_readable(chart)


def test_groups_that_double_at_each_of_many_levels_are_folded():
    levels = [group(f"{side}{n}", f"a{n + 1}", f"b{n + 1}", needs=1 + n % 2) for n in range(1500) for side in "ab"]
    chart = diagram(*levels, top="a0")
    assert "Too large" in chart.caption
    assert_readable(chart)


@pytest.mark.parametrize(("seed", "count"), list(enumerate([1, 3, 5, 8, 12, 40, 150])))
def test_any_system_can_be_read(seed, count):
    assert_readable(diagram(*random_groups(seed, count), top="g0", shares={"part 0": 1}))


@pytest.mark.parametrize("room", [100, 200, 2000])
def test_the_wires_join_the_boxes_as_the_groups_say(room):
    a, b, c, d, e, f = boxes = [box(name, ["note"] * n, Look()) for n, name in enumerate("abcdef")]
    whole = series([a, parallel([series([b, c, d], room), e]), f], room)
    placed = list(whole.placed())
    nets = []
    for (left, top), shape in placed:
        for (x, y), (to_x, to_y) in (step for wire in shape.wires for step in itertools.pairwise(wire)):
            ends = [(left + min(x, to_x), top + min(y, to_y)), (left + max(x, to_x), top + max(y, to_y))]
            stroke = Bbox(ends).padded(0.01)
            met = [net for net in nets if stroke.count_overlaps(net)]
            nets = [net for net in nets if net not in met] + [[stroke, *itertools.chain(*met)]]
    terminals = {
        f"{shape.labels[0].text}{side}": (left + x, top + y)
        for (left, top), shape in placed
        if shape in boxes
        for side, x, y in (("<", 0, shape.entry), (">", shape.width, shape.exit))
    }
    joined = {" ".join(end for end, at in terminals.items() if any(each.contains(*at) for each in net)) for net in nets}
    assert joined - {"a<", "f>"} == {"a> b< e<", "b> c<", "c> d<", "d> e> f<"}


def test_a_test_plan_has_a_diagram_for_each_group_that_a_transition_names(ups):
    plan = {"front": 10, "primary": 20, "backup": 30}
    result = replace(
        ups, kind="test-plan", problem=SERVICE, plan=plan, by_module={"tests": plan}, metrics={"cost": 100}, limits=[]
    )
    chart = chart_of(result, "diagram")
    headings = [label for label in labels_of(chart) if "(" in label]
    assert headings == ["store (1 of 2)", "retried (1 of 2 copies)", "vote (2 of 3)"]
    assert labels_of(chart)[2:4] == ["primary", "cost 60%"]
    assert_readable(chart)


@pytest.mark.parametrize(("count", "shown"), [(0, 0), (1, 0), (2, 2), (30, 10)])
def test_the_groups_that_set_the_cost_are_a_short_table(ups, count, shown):
    rows = [{"name": f"<i>{n}", "modules": ["a", "b"], "cost": 5.0, "share": 1 / count} for n in range(count)]
    page = page_in_words(replace(ups, details={"groups": rows}))
    assert sum(len(table.rows) for table in page.tables if table.title == "What sets the cost") == shown
    assert "<i>" not in page.html() and ("dearest of 30" in page.html()) == (count == 30)


def test_groups_are_saved_in_every_format_and_swept(ups):
    for ending in ENDINGS:
        ups.save(f"r{ending}")
        assert Path(f"r{ending}").stat().st_size
    Path("p.json").write_text(json.dumps(UPS))
    outputs = [word for ending in ENDINGS for word in ("--out", f"s{ending}")]
    assert run("sweep", "p.json", "--vary", "goal.risk=0.05,0.1", *outputs).returncode == 0
    assert all(Path(f"s{ending}").exists() for ending in ENDINGS)
