"""A problem as a record states it, in the layout of a problem file, and the numbers that every kind has.

The spec is not trusted either. A key that the checker does not know could change what the problem means, so it is
refused, and so is a number out of its range. Every refusal is a ValueError.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import filterfalse
from typing import Any

import numpy as np
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.cells import parse_number
from relopt.verify.intervals import decimal
from relopt.verify.limits import Limits, LinearRows
from relopt.verify.profiles import EXIT, Runs, runs_of

Table = Mapping[str, Any]
END_TO_END = "end-to-end"

# The keys that every kind may have, by table. The empty name is the file itself.
_SHARED_KEYS = {
    "": "format kind title start transitions failed_runs all_modules_listed defaults modules constraints goal "
    "extra_columns parameters",
    "modules": "name min max reliability mean_time max_visits",
    "transitions": "from to probability count",
    "constraints": "name terms min max",
}
_POSITIVE = {"cost", "mean_time", "max_visits", "max_failure_rate", "mission_time", "release_time"}
_FRACTIONS = {"reliability", "good_reliability", "min_reliability", "risk", "producer_risk"}
_AT_MOST_1 = {"coverage", "trigger", "max_interface_failure", "common_cause"}
_SIGNED = {"terms", "parameters", "constraints"}


class Spec:
    """Reads the parts of a plan, their columns, their limits and the goal."""

    def __init__(self, stated: Table, own_keys: Mapping[str, str]) -> None:
        """Take a spec whose kind has these keys of its own in each table, with spaces between them."""
        self.stated, self.goal, defaults = stated, stated.get("goal", {}), stated.get("defaults", {})
        _refuse_unknown_keys(stated, own_keys)
        modules = stated.get("modules") or [{"name": name} for name in self._implied_modules()]
        named = [("modules", row["name"], {**defaults, **row} if defaults else row) for row in modules]
        named += [("interactions", "+".join(row["between"]), row) for row in stated.get("interactions", ())]
        named += [("interfaces", f"{row['from']}->{row['to']}", row) for row in stated.get("interfaces", ())]
        named += [("", END_TO_END, stated["end_to_end"])] if "end_to_end" in stated else []
        self.module_count, self.rows = len(modules), [row for _, _, row in named]
        self.parts = tuple(name for _, name, _ in named)
        self.part_keys = tuple(f"{table}.{name}" if table else "end_to_end" for table, name, _ in named)
        self.position = {name: place for place, name in enumerate(self.parts)}
        if len(self.position) < len(self.parts) or EXIT in self.position:
            raise ValueError("two of its parts have one name")

    def column(self, key: str, absent: float = math.nan) -> Vector:
        """Return each part's number in a column, with `absent` for an empty cell."""
        values = numbers((row.get(key) for row in self.rows), key)
        return np.where(np.isnan(values), absent, values)

    def goal_number(self, key: str) -> float | None:
        """Return one of the goal's numbers, or None if the goal does not have it."""
        return None if self.goal.get(key) is None else number(self.goal, key)

    def goal_choice(self, key: str, *choices: str) -> str:
        """Return the goal's choice among these words, of which the first is the default."""
        if (choice := self.goal.get(key, choices[0])) not in choices:
            raise ValueError(f"its goal.{key} is not one of {', '.join(choices)}")
        return choice

    def limits(self, whole: bool = False) -> Limits:
        """Return the parts' bounds and the `constraints`. Bounds on `whole` amounts are rounded inward."""
        lower, upper = self.column("min", 0), self.column("max", math.inf)
        if whole:
            lower, upper = np.ceil(lower), np.floor(upper)
        rows = side_limits(self.stated.get("constraints", ()), self.position)
        return Limits(lower, upper, np.full(len(lower), whole), *rows)

    def runs(self, rows: Sequence[Table], start: Mapping[str, float], failed_runs: Mapping[str, int]) -> Runs:
        """Return how runs move through the modules under these transitions."""
        size = self.module_count
        place = dict(zip(self.parts[:size], range(size), strict=True))
        source = np.array([place[row["from"]] for row in rows], dtype=np.intp)
        target = np.array([size if row["to"] == EXIT else place[row["to"]] for row in rows], dtype=np.intp)
        shares, counts = (numbers((row.get(key) for row in rows), key) for key in ("probability", "count"))
        begin, failed = (
            np.bincount(
                np.array([place[name] for name in given], dtype=np.intp), numbers(given.values(), key), size
            ).astype(float)
            for key, given in (("start", start), ("failed_runs", failed_runs))
        )
        is_share = ~np.isnan(shares)
        sums = np.append(np.bincount(source, shares, size)[source[is_share]], begin.sum())
        if (is_share != np.isnan(counts)).any() or not (np.abs(sums - 1) <= tol.TYPED_SUM).all():
            raise ValueError("its transitions are neither counts nor probabilities that sum to 1")
        return runs_of(source, target, np.where(is_share, shares, counts), begin, failed)

    def system_runs(self) -> Runs:
        """Return how runs move under the transitions at the top of the file."""
        return self.runs(self.stated["transitions"], self.stated["start"], self.stated.get("failed_runs", {}))

    def _implied_modules(self) -> list[str]:
        if "blocks" in self.stated:
            return [name for block in self.stated["blocks"] for name in block]
        groups = self.stated.get("groups", ())
        names = dict.fromkeys([*nodes_of(self.stated), *(name for row in groups for name in row["of"])])
        return list(filterfalse({row["name"] for row in groups}.__contains__, names))


def nodes_of(stated: Table) -> list[str]:
    """Return what the transitions of all the applications name, but for the exit."""
    rows = [row for owner in (stated, *stated.get("applications", ())) for row in owner.get("transitions", ())]
    return [name for name in dict.fromkeys(row[end] for end in ("from", "to") for row in rows) if name != EXIT]


def numbers(cells: Iterable[Any], key: str) -> Vector:
    """Return the cells under a key as numbers in that key's range, with NaN for an empty one."""
    values = np.array([parse_number(cell) if isinstance(cell, str) else cell for cell in cells], dtype=float)
    given = values[~np.isnan(values)]
    is_too_low = False if key in _SIGNED else given <= 0 if key in _POSITIVE | _FRACTIONS else given < 0
    is_too_high = given >= 1 if key in _FRACTIONS else given > 1 if key in _AT_MOST_1 else np.isinf(given)
    if values.ndim != 1 or np.any(is_too_low | is_too_high):
        raise ValueError(f"its `{key}` is out of range")
    return values


def number(table: Table, key: str) -> float:
    """Return the number that a table must have under a key."""
    if math.isnan(value := numbers([table[key]], key).item()):
        raise KeyError(key)
    return value


def side_limits(constraints: Sequence[Table], position: Mapping[str, int]) -> LinearRows:
    """Return a row for each side of each constraint. Only an equality has a tolerance."""
    signs = {"min": 1.0, "max": -1.0}
    sides = [(row, side) for row in constraints for side in signs if row.get(side) is not None]
    places = [(number, position[name]) for number, (row, _) in enumerate(sides) for name in row["terms"]]
    values = numbers((signs[side] * value for row, side in sides for value in row["terms"].values()), "terms")
    return LinearRows(
        tuple(f"constraints.{row['name']}.{side}" for row, side in sides),
        sparse.csr_array((values, tuple(np.reshape(places, (-1, 2)).T)), shape=(len(sides), len(position))),
        numbers((signs[side] * row[side] for row, side in sides), "constraints"),
        np.array([tol.EQUALITY * (row.get("min") == row.get("max")) for row, _ in sides]),
    )


def complement(reliability: float) -> float:
    """Return 1 - R. It differs in the eighth digit for 0.999999999 as typed and as stored, so take the stricter."""
    return min(1 - reliability, float(1 - decimal(reliability)))


def hazard_from_reliability(reliability: float) -> float:
    """Return -ln R, by the stricter reading of R."""
    return -math.log1p(-complement(reliability)) if reliability >= 0.5 else -math.log(reliability)


def _refuse_unknown_keys(stated: Table, own_keys: Mapping[str, str]) -> None:
    known = {
        table: set(f"{_SHARED_KEYS.get(table, '')} {own_keys.get(table, '')}".split())
        for table in _SHARED_KEYS | {**own_keys}
    }
    known[""] |= own_keys.keys()
    for table, keys in known.items():
        rows = stated.get(table, ()) if table else stated
        rows = [rows] if isinstance(rows, Mapping) else rows
        if table == "transitions":
            rows = [*rows, *(row for owner in stated.get("applications", ()) for row in owner.get(table, ()))]
        if table in ("modules", "interactions"):
            keys |= set(stated.get("extra_columns", ()))
        if table == "modules":
            # A parameter of the default growth formula may stand beside it.
            defaults = stated.get("defaults", {})
            rows = [*rows, defaults.keys() - set(re.findall(r"\w+", defaults.get("growth", "")))]
        if unknown := set().union(*rows) - keys:
            raise ValueError(f"it has the key `{min(unknown)}`, which this checker does not know")
