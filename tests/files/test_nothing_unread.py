"""Input that could be lost or misread without a word."""

from pathlib import Path

import pytest
from support import EXAMPLES

import relopt

BUGS = EXAMPLES / "data/bugs.csv"


def test_two_spellings_of_one_column_are_refused():
    Path("plan.csv").write_text("name,amount,#amount\nM1,1,2\n")
    with pytest.raises(relopt.InputError, match="two columns"):
        relopt.check(EXAMPLES / "radar.toml", "plan.csv")


def test_an_end_date_is_not_taken_month_first_unasked():
    with pytest.raises(relopt.InputError, match="--dates"):
        relopt.fit(BUGS, end="01/06/2025", growth="exponential")
    assert (
        relopt.fit(BUGS, end="31/03/2025", growth="exponential").fits
        == relopt.fit(BUGS, end="2025-03-31", growth="exponential").fits
    )


def test_a_column_that_the_layout_has_no_use_for_is_refused():
    Path("log.csv").write_text("case,activity,time,took\n1,a,2025-01-01 10:00,3\n1,b,2025-01-01 10:01,4\n")
    with pytest.raises(relopt.InputError, match="event log has no duration"):
        relopt.profile("log.csv", columns={"duration": "took"})


def test_hidden_traces_are_named():
    Path("traces/_old").mkdir(parents=True)
    for name in ("traces/a.txt", "traces/_old/b.txt"):
        Path(name).write_text("a -> b\n")
    assert any("b.txt" in warning for warning in relopt.profile("traces").warnings)
