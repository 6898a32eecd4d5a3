"""Groups from Open-PSA files and from tables."""

import math
import re
from pathlib import Path

import pandas
import pytest
import xlsxwriter
from fault_trees import needs_scram, scram_report
from support import run, shared_data

import relopt

PATH = Path("tree.xml")
GOAL = {"mission_time": 1, "reliability": 0.99, "risk": 0.1}


def refs(names, tag="event"):
    return "".join(f'<{tag} name="{name}"/>' for name in names.split())


def gate(name, formula):
    return f'<define-gate name="{name}">{formula}</define-gate>\n'


def basic(name, expression, role=""):
    expression = expression if isinstance(expression, str) else f'<float value="{expression}"/>'
    return f'<define-basic-event name="{name}" {role}>{expression}</define-basic-event>\n'


def house(name, value):
    return f'<define-house-event name="{name}"><constant value="{value}"/></define-house-event>\n'


def common(model="beta-factor", factor='<float value="0.2"/>'):
    return (
        f'<define-CCF-group name="pumps" model="{model}"><members>{refs("a b", "basic-event")}</members>'
        f'<distribution><float value="0.1"/></distribution><factor level="2">{factor}</factor></define-CCF-group>'
    )


def tree(*parts, outside="", head=""):
    body = f'<opsa-mef>\n<define-fault-tree name="FT">\n{"".join(parts)}</define-fault-tree>{outside}</opsa-mef>'
    PATH.write_text(head + body, encoding="utf-8")
    return PATH


def life_test(**more):
    return {"kind": "life-test", "groups": str(PATH), "goal": GOAL, **more}


def cut_sets(source):
    return sorted(" ".join(each.events) for each in relopt.analyze(source).cut_sets)


A, AB, ABC = refs("a"), refs("a b"), refs("a b c")
PAIR = gate("top", f"<and>{AB}</and>")
DATA = basic("a", 0.1) + basic("b", 0.2) + basic("c", 0.3)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (A, ["a"]),
        (f"<and>{AB}{A}</and>", ["a b"]),
        (f'<or><and>{AB}</and><event name="c" type="basic-event"/></or>', ["a b", "c"]),
        (f'<label>Two</label><atleast min="2">{ABC}</atleast>', ["a b", "a c", "b c"]),
        (f'<atleast min="3">{ABC}{refs("d")}</atleast>', ["a b c", "a b d", "a c d", "b c d"]),
        (f'<cardinality min="2" max="3">{ABC}</cardinality>', ["a b", "a c", "b c"]),
        (f'<atleast min="2">{AB}{refs("on")}</atleast>', ["a", "b"]),
        (f'<atleast min="2">{AB}{refs("off")}</atleast>', ["a b"]),
        (f"<or><and>{refs('a off')}</and><and>{refs('b on')}</and></or>", ["b"]),
        (f"<or><and>{A}<not>{refs('off')}</not></and><and>{refs('b unset')}</and></or>", ["a"]),
        (f'<and>{AB}<constant value="true"/></and>', ["a b"]),
    ],
)
def test_formulas_mean_what_the_specification_says(formula, expected):
    houses = house("on", "true") + house("off", "false") + '<define-house-event name="unset"/>'
    assert cut_sets(tree(gate("top", formula), houses)) == expected
    assert all(name in " ".join(relopt.load(PATH).warnings) for name in ("on", "off", "unset"))


@needs_scram
def test_private_names_paths_and_parameters_agree_with_scram():
    def component(name, probability):
        parameter = f'<define-parameter name="p"><float value="{probability}"/></define-parameter>'
        own = basic("pump", '<mul><parameter name="p"/><int value="2"/></mul>') + gate(
            "g", f"<or>{refs('pump c')}</or>"
        )
        return f'<define-component name="{name}" role="private">{parameter}{own}</define-component>'

    other = f'<define-fault-tree name="Other">{gate("far", refs("pump"))}</define-fault-tree>'
    data = basic("c", '<exponential><float value="1e-3"/><float value="10"/></exponential>') + basic("pump", 0.5)
    top = gate("top", f"<and>{refs('A.g FT.B.g far', 'gate')}</and>")
    tree(top, component("A", 0.1), component("B", 0.2), outside=f"{other}<model-data>{data}</model-data>")
    assert cut_sets(PATH) == ["FT.A.pump FT.B.pump pump", "c pump"]
    expected = 0.5 * (1 - math.exp(-0.01) * (1 - 0.2 * 0.4))
    assert relopt.analyze(PATH).unreliability == pytest.approx(expected)
    subject = PATH.read_text().replace(other, "").replace(top, top + gate("far", refs("pump")))
    PATH.write_text(subject)  # SCRAM reports on each fault tree's own top
    assert scram_report(PATH)[0] == pytest.approx(expected, rel=1e-5)


def test_top_chooses_among_trees_and_the_others_may_be_anything():
    tree(PAIR, gate("other", f"<xor>{refs('a c')}</xor>"), DATA)
    with pytest.raises(relopt.InputError, match="top events top and other"):
        relopt.load(PATH)
    for problem in (relopt.load(life_test(top="FT.top")), relopt.load(PATH, {"top": "top"})):
        assert problem.modules == ("a", "b") and "does not depend on c" in problem.warnings[0]


def test_the_problems_own_modules_defaults_and_settings_apply():
    tree(gate("top", f"<and>{refs('a b c d')}</and>"), DATA, basic("d", 0.3))
    Path("parts.csv").write_text("name,cost,instances,reliability\nb,5,,0.5\nvalve,,c;d,\n")
    problem = relopt.load(life_test(modules="parts.csv", defaults={"cost": 2}), {"modules.a.cost": 7})
    rows = {row.name: (row.cost, row.reliability) for row in problem.rows}
    assert rows == {"b": (5, 0.5), "valve": (2, 0.7), "a": (7, 0.9)}
    with pytest.raises(relopt.InputError, match=r"parts\.csv, line 2 \(b\).*negative"):
        relopt.load(life_test(modules="parts.csv"), {"modules.b.min": -1})
    with pytest.raises(relopt.InputError, match=r"no basic event 'aa'.*mean 'a'"):
        relopt.load(life_test(modules=[{"name": "aa"}]))
    mixed = relopt.load(life_test(modules=[{"name": "pump", "instances": ["a", "b"]}]))
    assert mixed.rows[0].reliability is None and "differ in probability" in mixed.warnings[0]


def test_a_record_needs_no_tree_and_a_solve_has_no_warnings():
    tree(PAIR, basic("a", 0.1), basic("b", 0.2))
    result = relopt.solve(life_test())
    assert result.verified and not result.warnings
    assert not relopt.load(relopt.load(life_test()).to_dict()).unused_data  # as a sweep hands it on
    result.save("record.json")
    PATH.unlink()
    assert run("verify", "record.json").returncode == 0


def test_a_beta_factor_group_is_one_type():
    problem = relopt.load(life_test(groups=tree(PAIR, outside=common()), modules=[{"name": "pumps", "cost": 3}]))
    (row,) = problem.rows
    assert (row.instances, row.common_cause, row.reliability, row.cost) == (["a", "b"], 0.2, 0.9, 3)
    assert "beta-factor" in problem.warnings[0]
    with pytest.raises(relopt.InputError, match="common-cause group pumps is one module"):
        relopt.load(life_test(modules=[{"name": "a"}]))


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        (basic("a", '<exponential><float value="1"/><system-mission-time/></exponential>'), "<system-mission-time>"),
        (basic("a", "<GLM/>"), "<GLM>"),
        (basic("a", 1e-20), "too few digits"),
        (basic("a", 0.1) + basic("a", 0.2), "more than one definition of a"),
        ("", "nothing defines a"),
    ],
)
def test_nothing_is_dropped_in_silence(parts, said):
    (warning,) = relopt.load(tree(PAIR, parts, basic("b", 0.1))).warnings
    assert said in warning


REFUSED = {
    **{
        tag: (gate("top", f"<{tag}>{AB}</{tag}>"), f"<{tag}>.*coherent")
        for tag in ("xor", "nand", "nor", "iff", "imply")
    },
    "not": (gate("top", f"<not>{A}</not>"), "line 3: gate top has <not>.*coherent"),
    "at most": (gate("top", f'<cardinality min="1" max="2">{ABC}</cardinality>'), "coherent"),
    "unknown gate": (gate("top", f"<pand>{AB}</pand>"), "not understand <pand>"),
    "no min": (gate("top", f"<atleast>{AB}</atleast>"), "has no min"),
    "high min": (gate("top", f'<atleast min="3">{AB}</atleast>'), "3 of 2"),
    "counted twice": (gate("top", f'<atleast min="2">{AB}{A}</atleast>'), "counts a more than once"),
    "two formulas": (gate("top", AB), "one formula"),
    "empty": (gate("top", "<or/>"), "0 arguments"),
    "undefined": (gate("top", refs("g", "gate")), "no gate 'g'"),
    "wrong type": (gate("top", refs("a", "gate")) + DATA, "a is a basic-event"),
    "two kinds": (PAIR + basic("top", 0.1), "also the gate"),
    "circle": (gate("g", refs("h")) + gate("h", refs("g")), "circle"),
    "constant": (gate("top", f"<or>{refs('a on')}</or>") + house("on", "true"), "always happens.*on = true"),
    "no gate": (DATA, "no gate"),
    "probability": (PAIR + basic("a", 1.5), "line 4: a has 1.5"),
    "comma": (PAIR + basic("a", '<float value="0,1"/>'), "'0,1' is not a number"),
    "bare number": (PAIR + basic("a", "0.1"), "holds the text '0.1'"),
    "division": (PAIR + basic("a", '<div><int value="1"/><int value="0"/></div>'), "<div> has no value"),
    "parameters": (
        PAIR
        + basic("a", refs("p", "parameter"))
        + f'<define-parameter name="p">{refs("p", "parameter")}</define-parameter>',
        "circle",
    ),
    "MGL": (PAIR + common("MGL"), "pumps is MGL"),
    "uncertain beta": (PAIR + common(factor="<uniform-deviate/>"), "pumps has <uniform-deviate>"),
    "substitution": (PAIR + '<define-substitution name="s"/>', "<define-substitution> s"),
    "include": (PAIR + '<xi:include href="more.xml"/>', "does not follow <xi:include>"),
    "broken": (PAIR + "<define-gate>", "not whole XML"),
    "nested": (gate("top", "<or>" * 5000 + A + "</or>" * 5000), "200 deep"),
    "deep": ("".join(gate(f"g{n}", refs(f"g{n + 1}")) for n in range(5000)), "500 gates below"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_not_coherent_or_not_understood_is_refused_by_name(case):
    parts, said = REFUSED[case]
    with pytest.raises(relopt.InputError, match=rf"^tree\.xml.*{said}"):
        relopt.load(tree(parts))


@pytest.mark.parametrize("entity", ['"a"', 'SYSTEM "name.txt"'])
def test_no_entity_is_expanded(entity):
    Path("name.txt").write_text("a")
    done = run(
        "analyze", tree(gate("top", f"<label>&x;</label>{A}"), head=f"<!DOCTYPE opsa-mef [<!ENTITY x {entity}>]>")
    )
    assert done.returncode == 2 and "entities" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_tree_may_be_saved_again_in_another_encoding(encoding):
    tree(gate("top", refs("Lüfter")), head='\n<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE opsa-mef>\n')
    PATH.write_text(PATH.read_text(encoding="utf-8"), encoding=encoding)
    assert relopt.load(PATH).modules == ("Lüfter",)


def test_a_public_tree_that_is_not_coherent_is_refused():
    done = run("analyze", shared_data("open-psa/das9601.xml"))
    assert done.returncode == 2 and re.search(r"line\s\d+.*coherent", done.stderr, re.S)


def rows_of(source, overrides=None):
    return [(row.of, row.needs, row.copies, row.standby) for row in relopt.load(source, overrides).groups]


ROWS = [(["pumps", "7", "bus"], None, None, None), (["pump"], 1, 2, True)]


@pytest.mark.parametrize("members", ["pumps; 7; bus", '"pumps, 7, bus"', "pumps|7|bus", '"pumps\n7\nbus"'])
@pytest.mark.parametrize("truth", ["TRUE", "yes", "1", "WAHR"])
def test_groups_in_a_csv_file(members, truth):
    Path("groups.csv").write_text(f"Name,Of,Needs,Copies,Standby\nall,{members},,,\npumps,pump,1,2,{truth}\n")
    assert rows_of({"groups": "groups.csv"}) == ROWS


def test_groups_in_a_workbook_and_in_a_frame():
    cells = [
        ["name", "of", "needs", "copies", "standby"],
        ["all", "pumps;7;bus", None, None, None],
        ["pumps", "pump", 1, 2, True],
    ]
    with xlsxwriter.Workbook("system.xlsx") as book:
        modules = [["name", "instances", "common cause"], ["pump", None, "5%"], [7], ["wire", "bus"]]
        for name, rows in {"modules": modules, "groups": cells}.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    data = {"groups": "system.xlsx", "modules": "system.xlsx"}
    assert rows_of(data) == ROWS and relopt.load(data).rows[0].common_cause == 0.05
    assert rows_of(data, {"groups.all.needs": 2})[0][1] == 2
    for members in ("pumps;7;bus", ["pumps", 7, "bus"]):
        cells[1][1] = members
        assert rows_of({"groups": pandas.DataFrame(cells[1:], columns=cells[0])}) == ROWS


def test_semicolons_let_a_name_hold_a_comma_and_a_doubtful_truth_is_refused():
    assert relopt.load({"groups": [{"name": "g", "of": "pump, main; valve"}]}).modules == ("pump, main", "valve")
    Path("groups.csv").write_text("name,of,copies,standby\npumps,pump,2,warm\n")
    with pytest.raises(relopt.InputError, match=r"groups\.csv, line 2.*neither true nor false"):
        relopt.load({"groups": "groups.csv"})
