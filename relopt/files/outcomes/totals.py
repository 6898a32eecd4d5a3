"""Tables of results: a row has a module's name, its tests or its time on test, and its failures."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from relopt.core.errors import InputError
from relopt.core.outcomes import Batch, Total
from relopt.core.words import did_you_mean
from relopt.files.places import locating_errors
from relopt.files.tables.grid import Grid
from relopt.files.tables.headers import choose_grid, header_of, not_used, table_in
from relopt.problems.fields import Count, NonNegative, Text
from relopt.problems.schema import Strict, keys_of, validated

_AMOUNTS = ("tests", "time", "amount")


class _Row(Strict):
    name: Text
    tests: NonNegative | None = None
    time: NonNegative | None = None
    amount: NonNegative | None = None  # as in a plan
    failures: Count | None = None
    version: Text | None = None


def read_totals(grids: Sequence[Grid], warnings: list[str]) -> Batch:
    known, required = [*keys_of(_Row), "remaining"], ("name", "failures")
    grid = choose_grid(grids, lambda grid: header_of(grid, known, required) is not None, "results")
    if header_of(grid, known, (*required, "remaining")) is not None:
        raise InputError(
            f"{grid.source}: with `remaining`, this is a table that `relopt decide` wrote, and its tests would count "
            "twice. Move it away from the results."
        )
    if len(grids) > 1:
        warnings.append(f"Only {grid.source} is read, and none of the other sheets. Put all its results on that one.")
    table = table_in(grid, keys_of(_Row), required, warnings, lenient=True)
    return _batch(grid.source, table, table.place, warnings)


def totals_of(rows: Sequence[Mapping[str, Any]]) -> Batch:
    source = "the results"
    return _batch(source, [dict(row) for row in rows], lambda number: f"{source}, row {number + 1}", [])


def _batch(source: str, rows: list[dict[str, Any]], place: Callable[[int], str], warnings: list[str]) -> Batch:
    totals, idle = [], dict[str, None]()
    with locating_errors(source, {"results": rows}):
        for number, given in enumerate(rows):
            at = ("results", number)
            for key in given.keys() - set(keys_of(_Row)):
                raise InputError(f"unknown key '{key}'. {did_you_mean(str(key), keys_of(_Row))}", at)
            if isinstance(given.get("version"), float):
                raise InputError("its version is a number, and 1.10 would be taken for 1.1. Make it text.", at)
            row = validated(_Row, given, at)
            if row.failures is None:
                raise InputError("its `failures` is empty. Write 0 if there were none.", at)
            # Beside `tests`, a column of times is how long those took.
            if (heading := next((key for key in _AMOUNTS if getattr(row, key) is not None), None)) is None:
                raise InputError("it needs its `tests`, or in a life test its `time`. Add that.", at)
            idle |= {key: None for key in _AMOUNTS if key != heading and getattr(row, key) is not None}
            totals.append(Total(place(number), row.name, getattr(row, heading), row.failures, row.version, heading))
    if idle:
        warnings.append(not_used(source, idle))
    return Batch(source, totals=totals, warnings=warnings + ([f"{source} holds no results."] if not totals else []))
