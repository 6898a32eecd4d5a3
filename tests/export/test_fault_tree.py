"""Export to the Open-PSA format, against SCRAM, enumeration and relopt's own reader."""

import math
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from fault_trees import Enumerated, needs_scram, random_system, scram_report
from support import EXAMPLES, RADAR, run

import relopt
from relopt.export import export

PATH = Path("tree.xml")


def exported(data):
    """The warnings, and each event's original name by its identifier."""
    _, warnings = export(relopt.load(data), [PATH])
    events = ElementTree.parse(PATH).iter("define-basic-event")
    return warnings, {each.get("name"): each.findtext("label", each.get("name")) for each in events}


@needs_scram
@pytest.mark.parametrize("seed", range(12))
def test_scram_finds_what_enumeration_does(seed):
    (_, names), known = exported(data := random_system(seed)), Enumerated(data)
    probability, cut_sets = scram_report(PATH)
    assert probability == pytest.approx(known.unreliability(), rel=1e-5)
    assert {frozenset(map(names.get, each)) for each in cut_sets} == known.cut_sets


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_reads_back_as_the_same_system(seed):
    (_, names), known = exported(data := random_system(seed)), Enumerated(data)
    found = relopt.analyze(PATH, cut_sets=10_000)
    assert found.unreliability == pytest.approx(known.unreliability(), rel=1e-12) and not found.warnings
    assert {frozenset(map(names.get, each.events)) for each in found.cut_sets} == known.cut_sets


@needs_scram
def test_any_name_stays_text():
    names = ["a b", "a_b", "A_B", "a.b", "1", "<x>&\"'", "泵", "阀", "Lüfter", "x--", "]]>", "system"]
    goal = {"mission_time": 1, "reliability": 0.9, "risk": 0.1}
    data = {"title": "<&>", "blocks": [names[:-1], names[-1:]], "defaults": {"reliability": 0.5}, "goal": goal}
    _, written = exported(data | {"kind": "life-test"})
    assert sorted(written.values()) == sorted(names) and written["a_b"] == "a_b" and written["Lufter"] == "Lüfter"
    assert scram_report(PATH)[0] == pytest.approx(0.5 + 0.5**12, rel=1e-5)


@needs_scram
def test_copies_within_copies_are_all_apart():
    groups = [
        {"name": "plant", "of": ["train"], "copies": 2, "needs": 1},
        {"name": "train", "of": ["fans", "pump"]},
        {"name": "fans", "of": ["fan"], "copies": 3, "needs": 2},
    ]
    _, names = exported({"groups": groups, "defaults": {"reliability": 0.9}})
    assert len(names) == 8 and "plant.2.fans.3" in names.values()
    assert scram_report(PATH)[0] == pytest.approx((1 - 0.972 * 0.9) ** 2, rel=1e-5)


@needs_scram
def test_cold_spares_are_one_event_with_their_exact_probability():
    group = {"name": "pumps", "of": ["pump"], "copies": 2, "needs": 1, "standby": True}
    warnings, _ = exported({"groups": [group], "defaults": {"reliability": 0.8}})
    assert "cold spares" in warnings[0] and "pumps" in warnings[0]
    assert scram_report(PATH)[0] == pytest.approx(1 - 0.8 * (1 - math.log(0.8)), rel=1e-5)


@needs_scram
def test_the_command_writes_a_valid_tree_with_no_probabilities():
    done = run("export", EXAMPLES / "pumps.toml", "--out", PATH)
    assert done.returncode == 0 and "no probability" in done.stderr
    subprocess.run(["scram", "--validate", PATH], check=True)


def test_a_chain_is_no_fault_tree_and_a_tree_is_not_written_over():
    assert run("export", RADAR, "--out", PATH).returncode == 2
    exported(random_system(0))
    assert run("export", PATH, "--out", PATH).returncode == 2
