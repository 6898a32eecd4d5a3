"""Rows that stand for no failure or for several, and columns that play no part."""

import json
from pathlib import Path

import pytest
from support import radar

import relopt

TIMES = [3, 5, 5, 9, 14, 14, 14, 22, 35, 51, 80]
DISTINCT = sorted(set(TIMES))


def written(name, *rows):
    Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return name


def curve(fit):
    return pytest.approx([fit.to_dict()[key] for key in ("failures", "elapsed", "faults", "decay")])


def fitted(*rows, **options):
    return relopt.fit(written("t.csv", *rows), growth=["exponential"], **options)


@pytest.mark.parametrize(
    ("heading", "failure", "censored"),
    [("censored", 0, 1), ("Suspended", "no", "yes"), ("event", 1, 0), ("state", "F", "S"), ("event", "failure", "end")],
)
def test_a_censored_row_only_extends_the_time_observed(heading, failure, censored):
    found = fitted(["failure_time", heading], *([time, failure] for time in TIMES), [120, censored])
    assert curve(found).expected == curve(fitted(["failure_time"], *zip(TIMES), end=120))
    assert found.to_dict()["failures"] == len(TIMES)


def test_ones_and_zeros_under_a_heading_that_does_not_tell_which_is_which_are_refused():
    rows = ["failure_time", "status"], *([time, 1] for time in TIMES), [120, 0]
    with pytest.raises(relopt.InputError, match="--column failed=status"):
        fitted(*rows)
    assert fitted(*rows, columns={"failed": "status"}).to_dict()["failures"] == len(TIMES)


def test_a_quantity_is_that_many_failures():
    found = fitted(["failure_time", "Quantity"], *([time, TIMES.count(time)] for time in DISTINCT))
    assert curve(found).expected == curve(fitted(["failure_time"], *zip(TIMES)))


def test_every_reader_names_a_column_that_it_did_not_use():
    names = ["M1", "M2", "M3"]
    readers = {
        ("failure_time",): (relopt.fit, zip(TIMES)),
        ("key", "created"): (relopt.fit, [(f"K-{n}", f"2024-01-{1 + time // 3:02}") for n, time in enumerate(TIMES)]),
        ("case", "activity"): (relopt.profile, [(1, "a"), (1, "b")]),
        ("trace_id", "span_id", "parent_id", "service"): (relopt.profile, [(1, 1, "", "a")]),
        ("name", "amount"): (lambda name: relopt.check(radar(), name), [(name, 5000) for name in names]),
        ("name", "tests", "failures"): (lambda name: relopt.decide(radar(), name), [(name, 5, 0) for name in names]),
    }
    for header, (read, rows) in readers.items():
        found = read(written("t.csv", [*header, "weather"], *([*row, "fair"] for row in rows)))
        assert any("weather" in warning for warning in found.warnings), header
    with pytest.raises(relopt.InputError, match="unknown column 'weather'"):
        relopt.load(radar() | {"modules": written("t.csv", ["name", "weather"], ["M1", "fair"])})


@pytest.mark.parametrize("last_page", ["key,created,type\n", "key,created,type\nK-99,2024-01-09,Story\n", "json"])
def test_a_page_with_no_bugs_does_not_stop_the_rest(last_page):
    rows = [(f"K-{n}", f"2024-01-{1 + time // 3:02}", "Bug") for n, time in enumerate(TIMES)]
    other = Path("bugs-2.json" if last_page == "json" else "bugs-2.csv")
    other.write_text(json.dumps({"issues": []}) if last_page == "json" else last_page)
    found = relopt.fit([written("bugs-1.csv", ["key", "created", "type"], *rows), other])
    assert found.to_dict()["failures"] == len(TIMES) and any(other.name in each for each in found.warnings)


def test_a_huge_count_in_no_time_is_refused_and_not_cut_short():
    with pytest.raises(relopt.InputError, match="2,000,000 failures are counted in an interval of no length"):
        fitted(["time", "count"], [1, 9], [2, 6], [2, 2_000_000], [3, 4], [4, 2], [5, 1], times="running")
