"""The list of a problem's modules, and the slips of the keyboard that hide in it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from relopt.core.errors import InputError, Location
from relopt.core.words import closest, did_you_mean, listed
from relopt.problems.schema import TransitionRow
from relopt.verify.profiles import EXIT

Tables = Sequence[tuple[Location, Sequence[TransitionRow]]]
_ENDINGS = {"end", "done", "stop", "finish", "finished", "success", "terminal", "quit", "return", "out", "output", "s"}


def check_unique(names: Iterable[str], table: str) -> None:
    seen: set[str] = set()
    for number, name in enumerate(names):
        if name in seen:
            raise InputError(f"'{name}' is listed twice. Keep one row, or rename one.", (table, number))
        seen.add(name)


def rows_of(owner: Any, key: str) -> list[Any]:
    """Return the table under a key of data that have not been checked yet, or no rows if that is not a list."""
    rows = owner.get(key) if isinstance(owner, Mapping) else None
    return rows if isinstance(rows, list) else []


def with_plain_exits(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the data with each transition to `Exit` or `EXIT` as one to the exit, unless a module has that name."""
    steps = [row for owner in (data, *rows_of(data, "applications")) for row in rows_of(owner, "transitions")]
    spellings = {to for row in steps if isinstance(row, dict) and isinstance(to := row.get("to"), str)}
    if not (spellings := {name for name in spellings if name.strip().casefold() == EXIT} - {EXIT}):
        return data
    for key, rows in (("from", steps), ("name", rows_of(data, "modules"))):
        spellings -= {str(row.get(key)) for row in rows if isinstance(row, dict)}

    def mended(owner: Any) -> Any:
        if not (rows := rows_of(owner, "transitions")):
            return owner
        ends = [isinstance(row, dict) and str(row.get("to")) in spellings for row in rows]
        return {
            **owner,
            "transitions": [row | {"to": EXIT} if end else row for row, end in zip(rows, ends, strict=True)],
        }

    applications = list(map(mended, rows_of(data, "applications")))
    if interfaces := rows_of(data, "interfaces"):
        data = {**data, "interfaces": mended({"transitions": interfaces})["transitions"]}
    return {**mended(data), **({"applications": applications} if applications else {})}


def implied_modules(tables: Tables, warnings: list[str]) -> list[str]:
    """Return the modules that transitions name. With no list to hold them against, look out for mistyped ones."""
    rows = [row for _, table in tables for row in table]
    sources = dict.fromkeys(row.source for row in rows)
    targets = dict.fromkeys(row.target for row in rows)
    ends = [name for name in targets if name not in sources and name != EXIT]
    plain = {_plain(name): name for name in (*sources, EXIT)} if ends else {}
    for name in ends:
        meant = plain.get(_plain(name)) or (EXIT if sorted(_plain(name)) == sorted(EXIT) else None)
        if meant:
            place = next((*at, n) for at, table in tables for n, row in enumerate(table) if row.target == name)
            raise InputError(
                f"no transition leaves '{name}'. Did you mean '{meant}'? If not, give it a transition to \"exit\".",
                place,
            )
    for name in (name for name in ends if _plain(name) in _ENDINGS):
        warnings.append(f"'{name}' is taken for a module, the last of a run. If it only marks the end, write \"exit\".")
    if ends and EXIT in targets:
        guess = closest(ends[0], sources) if len(ends) == 1 else None
        warnings.append(
            f"No transition leaves {listed(ends, last='or')}, so a run ends there. "
            + (f"If '{ends[0]}' is a slip for '{guess}', correct it." if guess else "Check the spelling.")
        )
    return [name for name in sources if name != EXIT] + ends


def check_orphans(tables: Tables, unreached: Sequence[str]) -> None:
    """Refuse a dead end whose name is all but that of a module that nothing leads to, as a mistyped name."""
    sources = {row.source for _, table in tables for row in table}
    entered = {row.target for _, table in tables for row in table if row.target != row.source}
    orphans = [name for name in unreached[:100] if name not in entered]
    for at, table in tables if orphans else ():
        for number, row in enumerate(table):
            if row.target != EXIT and row.target not in sources and (meant := closest(row.target, orphans, 0.75)):
                raise InputError(
                    f"no transition leaves '{row.target}', and none leads to '{meant}'. Did you mean '{meant}'? "
                    f"If not, give '{row.target}' a transition to \"exit\".",
                    (*at, number),
                )


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold())


def position_of(name: str, position: Mapping[str, int], at: Location) -> int:
    if name not in position:
        listing = " A `modules` table must list every module." if "transitions" in at else ""
        raise InputError(f"there is no module '{name}'. {did_you_mean(name, position)}{listing}", at)
    return position[name]
