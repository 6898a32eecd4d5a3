"""Dates as trackers and spreadsheets write them."""

import datetime
import re
import warnings
from collections.abc import Iterable

from dateutil import parser

_NUMERIC = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{2,4})\b")


def day_first(cells: Iterable[object], order: str | None) -> bool:
    """Whether 03/04/2024 is in April. Raises ValueError if the cells do not settle it."""
    if order is not None:
        return order == "dmy"
    pairs = [
        (int(found[1]), int(found[2]), cell)
        for cell in cells
        if isinstance(cell, str) and (found := _NUMERIC.match(cell))
    ]
    days_first, months_first = any(first > 12 for first, _, _ in pairs), any(second > 12 for _, second, _ in pairs)
    if days_first and months_first:
        raise ValueError("some dates put the day first and some the month. Write them all one way, such as 2024-03-31.")
    if not (days_first or months_first):
        for first, second, cell in pairs:
            if first != second:
                raise ValueError(f"'{cell}' could have the day or the month first. Add --dates dmy or --dates mdy.")
    return days_first


def parse_moment(cell: object, day_is_first: bool = False) -> datetime.datetime:
    """Raises ValueError with the remedy."""
    if isinstance(cell, datetime.date):
        return cell if isinstance(cell, datetime.datetime) else datetime.datetime(cell.year, cell.month, cell.day)
    text = str(cell).strip()
    try:
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        pass
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            numeric = _NUMERIC.match(text)
            # A part that the text lacks would be filled in from the default, so two defaults show it up.
            first, second = (
                parser.parse(
                    text,
                    dayfirst=day_is_first if numeric else not re.match(r"\d{4}", text),
                    default=datetime.datetime(year, month, month),
                )
                for year, month in ((2001, 1), (2002, 3))
            )
        if first == second and not (numeric and first.day != int(numeric[1 if day_is_first else 2])):
            return first
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"'{text[:40]}' is not a date. Write one such as 2024-03-31.")
