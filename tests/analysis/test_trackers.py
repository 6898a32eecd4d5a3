"""One set of bugs, as each tracker and each locale would export it."""

import csv
import datetime
import json
from collections import Counter
from pathlib import Path

import pytest

import relopt
from relopt.files.dates import DateReader
from relopt.files.failures import Reading, read_failures

OFFSETS = [0, 0, 1, 2, 2, 3, 5, 6, 8, 10, 13, 16, 20, 25, 31, 40]
MOMENTS = [datetime.datetime(2024, 3, 4, 15, number) + datetime.timedelta(days) for number, days in enumerate(OFFSETS)]
BUGS = [(number, moment.isoformat()) for number, moment in enumerate(MOMENTS, 1)]
BY_DAY = Counter(OFFSETS)


def written(name, *rows, delimiter=","):
    with Path(name).open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream, delimiter=delimiter).writerows(rows)
    return name


def read(*names, **said):
    """Each module's failures by day, and the warnings."""
    warnings = []
    records = read_failures(list(map(Path, names)), Reading(**said), warnings)
    return {each.name: +Counter({day: count for day, _, count in each.intervals}) for each in records}, " ".join(
        warnings
    )


JSON_EXPORTS = {
    "jira": {
        "issues": [
            {"id": f"9{n}", "key": f"K-{n}", "fields": {"created": f"{at}.000+0100", "components": [{"name": "core"}]}}
            for n, at in BUGS
        ]
    },
    "bugzilla": {"bugs": [{"id": n, "creation_time": f"{at}Z", "component": "core"} for n, at in BUGS]},
    "azure": {"value": [{"id": n, "fields": {"System.CreatedDate": at, "System.AreaPath": "core"}} for n, at in BUGS]},
    "redmine": {"issues": [{"id": n, "created_on": at, "category": {"id": 1, "name": "core"}} for n, at in BUGS]},
    "core": [
        [{"number": n, "created_at": at, "labels": [{"name": "bug"}], "comments": 2} for n, at in BUGS],
        [{"number": 98, "created_at": BUGS[0][1], "labels": [{"name": "bug"}], "pull_request": {"url": "x"}}],
        [{"number": 99, "created_at": BUGS[0][1], "labels": [{"name": "enhancement"}]}],
    ],
}


@pytest.mark.parametrize("tracker", JSON_EXPORTS)
def test_each_trackers_json(tracker):
    Path(f"{tracker}.json").write_text(json.dumps(JSON_EXPORTS[tracker]))
    assert read(f"{tracker}.json")[0] == {"core": BY_DAY}


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        (["Issue key", "Created", "Component/s", "Week"], ","),
        (["bug_id", "opendate", "component", "Hours"], ","),
        (["ID", "Created Date", "Area Path", "Effort"], "\t"),
        (["#", "Angelegt", "Kategorie", "Time"], ";"),
        (["Clé de ticket", "Création", "Composants", "Count"], ";"),
        (["Clave de incidencia", "Creada", "Componentes", "T"], "|"),
    ],
)
def test_each_trackers_headings(header, delimiter):
    written("x.csv", header, *([n, at, "core", 10] for n, at in BUGS), delimiter=delimiter)
    assert read("x.csv")[0] == {"core": BY_DAY}


@pytest.mark.parametrize(
    "cell",
    [
        *(1709565300, "1709565300000", "1709565300.25", 45355, "45355,64", "20240304", "2024/03/04 15:15"),
        *("04/Mar/24 3:15 PM", "04/mars/24 3:15 PM", "04/Mrz/24 15:15", "4. März 2024 um 15:15 Uhr"),
        *("4 de marzo de 2024", "lun. 4 mars 2024", "04/mrt/24", "4 marca 2024", "4 марта 2024"),
        *(
            "Mon, 04 Mar 2024 15:15:00 GMT",
            "March 4, 2024 3:15 p.m.",
            "2024-03-04 15:15:00 PST",
            "2024. március 4.",
            *(
                "202403041515",
                "Mar 4, 2024 @ 15:15:20.040",
                "2024-03-04 15:15:00 +0000 UTC",
                "04/Mar/2024:15:15:00 +0000",
            ),
            *("Mon Mar 04 2024 15:15:00 GMT+0100 (Central European Time)", "04-MAR-24 03.15.00.000000 PM"),
        ),
    ],
)
def test_the_fourth_of_march(cell):
    assert DateReader([cell])(cell).date() == datetime.date(2024, 3, 4)


def test_the_rest_of_a_column_says_which_language_a_month_is_in():
    for others, month in ((["4 stycznia 2024"], 11), (["4. siječnja 2024"], 10)):
        assert DateReader(["4 listopada 2024", *others])("4 listopada 2024").month == month
    with pytest.raises(ValueError, match="two languages"):
        DateReader(["4 listopada 2024"])("4 listopada 2024")


@pytest.mark.parametrize("cell", ["1.70957E+09", "2.18e-05", "12", "March 2024", "4 Foo 2024", "15:15"])
def test_what_is_no_date(cell):
    with pytest.raises(ValueError, match="not a date"):
        DateReader([cell])(cell)


def test_pages_are_one_data_set_in_which_a_key_counts_once():
    rows = [[f"K-{n}", f"{moment:%d/%m/%Y}"] for n, moment in enumerate(MOMENTS)]
    # The first page alone does not show that the day comes first.
    found, said = read(written("a.csv", ["Key", "Created"], *rows[:9]), written("b.csv", ["Key", "Created"], *rows[7:]))
    assert found == {"a": BY_DAY} and "pages of one export" in said and "2 rows" in said


def test_files_whose_reports_mingle_are_modules_unless_the_user_says_otherwise():
    names = [written(f"{name}.csv", ["Key", "Created"], *BUGS[first::2]) for first, name in enumerate(["ui", "db"])]
    assert list(read(*names)[0]) == ["ui", "db"] and "--pages" in read(*names)[1]
    assert read(*names, pages=True)[0] == {"ui": BY_DAY}


def test_row_numbers_that_start_again_are_not_repeated_keys():
    pages = [[(n % 8, at) for n, at in BUGS[first:][:8]] for first in (0, 8)]
    names = [written(f"page{number}.csv", ["id", "Created"], *rows) for number, rows in enumerate(pages)]
    assert sum(read(*names)[0].values(), Counter()) == BY_DAY


def test_a_bug_in_two_components_counts_once_and_that_is_said():
    rows = ([n, at, "ui" * (n > 2), "db" * (n < 5)] for n, at in BUGS)
    found, said = read(written("x.csv", ["Issue key", "Created", "Component/s", "Component/s"], *rows))
    assert {name: days.total() for name, days in found.items()} == {"db": 2, "ui": 14} and "for 2 bugs" in said


def test_rows_that_are_no_bugs_are_left_out_unless_the_user_chooses():
    extra = [[90, BUGS[0][1], "Story", ""], [91, BUGS[0][1], "Bug", "Duplicate"], [92, BUGS[0][1], "Incident", ""]]
    written("x.csv", ["Key", "Created", "Issue Type", "Resolution"], *([*bug, "Bug", "Fixed"] for bug in BUGS), *extra)

    def total(**said):
        return read("x.csv", **said)[0]["x"].total()

    assert all(words in read("x.csv")[1] for words in ("Story in 1 row", "Duplicate in 1 row", "Incident in 1 row"))
    assert (total(), total(all_rows=True), total(where=["issue type=bug"])) == (17, 19, 16)
    assert (total(where=["Issue Type=Bug,Story"]), total(where=["Resolution!=Fixed"])) == (17, 2)


def test_long_texts_with_bars_and_lines_are_only_texts():
    text = "a | b | c\n" * 20_000
    written("x.csv", ["Key", "Created", "Description"], *([*bug, text] for bug in BUGS))
    assert read("x.csv")[0] == {"x": BY_DAY}


def test_a_quote_that_is_never_closed_does_not_swallow_the_rest():
    Path("x.csv").write_text("Key,Created,Summary\n" + "".join(f"""{n},{at},{'"' * (n == 3)}x\n""" for n, at in BUGS))
    with pytest.raises(relopt.InputError, match="line 4: a quote"):
        read("x.csv")


def test_a_refusal_offers_the_flag_that_mends_it():
    written("x.csv", ["Ticket", "Found on", "Team"], *([*bug, "core"] for bug in BUGS))
    with pytest.raises(relopt.InputError, match='--column "date=Found on"'):
        read("x.csv")
    assert read("x.csv", columns={"date": "found on", "component": "Team"})[0] == {"core": BY_DAY}
    for said, words in (
        ({"columns": {"day": "x"}}, "a column can be"),
        ({"where": ["Teams=a"]}, "Did you mean 'Team'"),
    ):
        with pytest.raises(relopt.InputError, match=words):
            read("x.csv", **{"columns": {"date": "Found on"}} | said)


def test_a_page_that_is_missing_is_pointed_out():
    Path("x.json").write_text(json.dumps(JSON_EXPORTS["jira"] | {"total": 40}))
    assert "40 issues" in read("x.json")[1]
    with pytest.raises(relopt.InputError, match="no row has"):
        read("x.json", where=["key=none of them"])


def test_a_year_that_comes_first_is_not_taken_for_the_day():
    written("x.csv", ["Key", "Created"], *([n, f"{moment:%y/%m/%d}"] for n, moment in enumerate(MOMENTS)))
    with pytest.raises(relopt.InputError, match="--dates ymd"):
        read("x.csv")
    assert read("x.csv", dates="ymd")[0] == {"x": BY_DAY}


def test_counts_on_scattered_days_are_not_taken_for_single_bugs():
    written("x.csv", ["date", "seen"], *([MOMENTS[OFFSETS.index(day)].date(), count] for day, count in BY_DAY.items()))
    with pytest.raises(relopt.InputError, match="--column count="):
        read("x.csv")
    assert read("x.csv", columns={"count": "seen"})[0]["x"].total() == 16


def test_a_window_a_footer_and_a_comma_within_a_name():
    rows = ([n, at, "Build, Deploy" if n > 2 else "ui" if n > 1 else "ui, db"] for n, at in BUGS)
    written("x.csv", ["Key", "Created", "Component/s"], *rows, ["Generated at noon by Jira 9.4"])
    found, said = read("x.csv", end="2024-03-31")
    assert {name: days.total() for name, days in found.items()} == {"ui": 2, "Build, Deploy": 12}
    assert "footer" in said and "leave out 2 bugs" in said


def test_a_row_number_and_a_date_that_agree_by_chance_do_not_make_two_modules_one():
    days = [[at[:10] for _, at in BUGS[first::2]] for first in (0, 1)]
    names = [written(f"{name}.csv", ["id", "created"], *enumerate(days.pop(), 1)) for name in ("ui", "db")]
    assert [own.total() for own in read(*names)[0].values()] == [8, 8]
