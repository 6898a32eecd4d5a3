"""Signs that a table's rows are not one failure each."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from relopt.core.errors import InputError
from relopt.core.words import column_key, counted, folded, listed
from relopt.files.failures.headings import plain
from relopt.files.failures.marks import is_failure, is_mark, says_censored
from relopt.files.failures.sheet import Sheet
from relopt.files.tables.grid import Row

_BUG = re.compile(
    r"(.*[:/ ])?(bugs?|defects?|regression|crash|error|failure|fehler|bogue|anomalie|defaut|errore|errores|erro|defeito"
    r"|fout|fel|bład|chyba|ошибка|баг)"  # noqa: RUF001
)
_OTHER_WORK = re.compile(
    r"(.*[:/] ?)?((user )?story|epic|(sub-? ?)?task|enhancement|improvement|(new )?feature( request)?|support|question"
    r"|documentation|docs|wish|spike|test( case| plan| suite)?|product backlog item|requirement|change request|chore"
    r"|initiative|pull request|(unter)?aufgabe|verbesserung|neue funktion|unterstutzung|(sous-)?tache|recit"
    r"|amelioration|evolution|assistance|nouvelle fonctionnalite|(sub)?tareas?|historia|mejora|soporte|epica|attivita"
    r"|storia|miglioramento|(sub)?tarefa|melhoria|(sub)?taak|verbetering|zadanie|задача|история|улучшение)"
)
_NO_FAULT = re.compile(
    r"duplicate|invalid|works ?for ?me|not a (bug|problem)|cannot reproduce|as designed|enhancement|pull request"
    r"|rejected|duplikat|doublon|duplicad[oa]|duplicato|duplicaat|дубликат"
)
_VERDICTS = {"resolution", "status", "statereason", "resolvedreason", "reason", "severity", "bugseverity"}
_VERDICTS |= {"pullrequest", "losung", "resolucion", "risoluzione", "resolucao", "oplossing", "rozwiazanie", "решение"}


def refuse_unread_counts(sheet: Sheet, moments: Sequence[float]) -> None:
    """Refuse an unread column of whole numbers that may be counts.

    It may be if it is named so, or if the rows come at even steps or once a day.
    """
    steps = [after - before for before, after in itertools.pairwise(sorted(set(moments)))]
    if "count" in sheet.reading.columns or len(steps) < 3:
        return
    is_even = max(steps) <= 1.11 * min(steps)  # months differ by a tenth
    is_daily = sheet.is_by_date and len(steps) + 1 == len(moments) and len(sheet.header) == 2
    counts = []
    for title, cells in sheet.unread().items():
        whole, key = all(re.fullmatch(r"\d{1,9}(\.0)?", str(cell)) for cell in cells), column_key(title)
        is_named = sheet.is_by_date and re.search(r"bugs|defects|faults|failures|issues|found|^(n|new|total)$", key)
        if whole and (is_even or is_daily or is_named) and not re.search(r"(^|_)(id|no|number|fn|key)$|^#?$", key):
            counts.append(f"`{title}`")
    if counts:
        raise InputError(
            f"{sheet.grid.source}: {listed(counts)} may hold counts. Name it "
            "with --column count=HEADING; or, if each row is one failure, add --column count=none."
        )


def failure_marks(sheet: Sheet, rows: Sequence[Row]) -> list[bool]:
    """Tell for each row whether it ends in a failure, or was censored. The list is empty if no column says."""
    if not sheet.columns.keys() & {"censored", "failed"} and not sheet.reading.columns.keys() & {"censored", "failed"}:
        _find_marks(sheet)
    if "censored" in sheet.columns:
        return sheet.cells("censored", rows, lambda cell: cell is None or is_failure(cell, one_is_failure=False), True)
    return sheet.cells("failed", rows, lambda cell: is_failure(cell, one_is_failure=True))


def _find_marks(sheet: Sheet) -> None:
    """Take a column of words such as F and S for the marks. Refuse 0 and 1 under a heading that does not tell which."""
    if sheet.is_by_date or sheet.columns.keys() & {"cumulative", "indicator"}:
        return
    for title, cells in sheet.unread().items():
        if len(set(map(str, cells))) < 2 or not all(cell is None or is_mark(cell) for cell in cells):
            continue
        if any(map(says_censored, cells)) and None not in cells:
            sheet.columns["failed"] = list(map(str, sheet.header)).index(title)
            return
        if re.search(r"cens|susp|status|state|delta|fail|event|flag", plain(title)):
            raise InputError(
                f"{sheet.grid.source}: `{title}` may mark rows that are no failures. Add --column failed={title} if 1 "
                f"is a failure, --column censored={title} if 0 is, or else --column censored=none."
            )


def only_bugs(sheet: Sheet) -> list[Row]:
    """Return the rows but those that say they are no bugs. A column that the user has filtered by is left to that."""
    rows, source = sheet.body, sheet.grid.source
    verdicts = [place for place, title in enumerate(sheet.header) if plain(title) in _VERDICTS]
    for place in dict.fromkeys([*(own for role, own in sheet.columns.items() if role == "type"), *verdicts]):
        if sheet.reading.all_rows or place in sheet.filtered:
            continue
        sheet.filtered.add(place)
        kept, left_out, unknown = [], Counter[str](), Counter[str]()
        for line, row in rows:
            values, pattern = sheet.texts(line, row, place), _NO_FAULT if place in verdicts else _OTHER_WORK
            values = [part.strip() for text in values for part in text.split(",")]
            is_bug = place not in verdicts and any(_BUG.fullmatch(folded(each)) for each in values)
            other = [] if is_bug else [each for each in values if pattern.fullmatch(folded(each))]
            left_out.update(other[:1])
            if not is_bug and not other:
                unknown[values[0] if values else "empty"] += 1
            if not other:
                kept.append((line, row))
        title = f"`{sheet.header[place]}`"
        if left_out:
            sheet.warnings.append(
                f"{source}: {title} is {_tally(left_out)}. Those were left out as no bugs; --all-rows counts them."
            )
        if (
            unknown
            and place not in verdicts
            and (unknown.total() < len(rows) or plain(sheet.header[place]) != "labels")
        ):
            sheet.warnings.append(
                f"{source}: {title} is {_tally(unknown)}. Those counted as bugs; --where leaves rows out."
            )
        rows = kept
    return rows


def _tally(values: Counter[str]) -> str:
    return listed((f"{value[:30]} in {counted(count, 'row')}" for value, count in values.most_common()), 4)
