"""Small pieces of wording that messages share."""

import difflib
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal


def listed(items: Iterable[str], most: int = 8, last: str = "and") -> str:
    """Return `a, b and c`, cut short with a count after `most` items."""
    names = list(items)
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)


def column_key(cell: object) -> str:
    """Return the key of a heading: `Mean time`, `mean-time` and `meanTime` are all mean_time."""
    return re.sub(r"[\s_-]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(cell).strip("#: \u00a0"))).casefold()


def as_numbered(name: object) -> list[tuple[str, int]]:
    """Return a key by which day-2 sorts before day-10."""
    return [(text, int(digits or 0)) for text, digits in re.findall(r"(\D*)(\d{0,18})", str(name))]


def folded(text: str) -> str:
    """Return the text without case or accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def closest(word: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    by_folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word.strip().casefold(), by_folded, n=1, cutoff=likeness)
    return by_folded[matches[0]] if matches else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the closest known word, or else the choices."""
    choices = list(known)
    match = closest(word, choices)
    if match:
        return f"Did you mean '{match}'?"
    return f"Choose from {listed(choices, 14, 'or')}." if choices else "There is none to choose from."


def figure(value: float, digits: int = 6, probability: bool = True) -> str:
    """Write a number for reading. A probability just below 1 keeps its nines, and a whole number keeps its digits."""
    if probability and 0.99 < value < 1:
        nines = len(text := f"{value:.15f}"[2:]) - len(text.lstrip("9"))
        return f"{value:.{min(16, max(digits, nines + 3))}g}"
    if abs(value) < 1e15 and (value == round(value) or abs(value) >= 10**digits):
        return str(round(value))
    return f"{value:.{digits}g}"


def upward(value: float, digits: int = 4) -> float:
    """Round up to so many digits, or to a whole number if it has more before the point."""
    return _rounded(value, digits, ROUND_CEILING)


def downward(value: float, digits: int = 4) -> float:
    return _rounded(value, digits, ROUND_FLOOR)


def _rounded(value: float, digits: int, way: str) -> float:
    if not 0 < abs(value) < 1e15:
        return value
    exact = Decimal(repr(float(value)))
    return float(exact.quantize(Decimal(1).scaleb(min(exact.adjusted() + 1 - digits, 0)), way))


def at_most(value: float, digits: int = 4, limit: float = math.inf) -> str:
    """Write a risk, a cost or a residual, rounded up. One that keeps its `limit` is never shown past it."""
    shown = upward(value, digits)
    return figure(limit if value <= limit < shown else shown, 15)


def at_least_past(bound: float, limit: float) -> tuple[str, str]:
    """Write a lower bound and the limit that it breaks. The bound is rounded down, but not as far as the limit."""
    shown = next((each for digits in range(6, 16) if (each := downward(bound, digits)) > limit), bound)
    return figure(shown, 15), figure(limit, 15)


def reliability_at_least(reliability: float, target: float = 0) -> str:
    """Write a reliability rounded down to three digits of what it lacks of 1, but not below a `target` it meets."""
    if not 0 < reliability < 1:
        return figure(reliability)
    exact = Decimal(repr(float(reliability)))
    last = min((1 - exact).adjusted(), exact.adjusted()) - 2
    shown = float(exact.quantize(Decimal(1).scaleb(last), ROUND_FLOOR))
    return repr(target if shown < target <= reliability else shown)


def apart(value: float, limit: float) -> tuple[str, str]:
    """Write two numbers with enough digits to tell them apart."""
    for digits in range(6, 18):
        shown = figure(value, digits), figure(limit, digits)
        if shown[0] != shown[1]:
            return shown
    return repr(value), repr(limit)


def printable(text: str) -> str:
    """Return the text with any control character from a user's file made harmless to a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def wrapped(text: str, width: int, bullet: str = "") -> str:
    """Return the text printable, and broken only at spaces, so that a name or a flag can be copied and searched for."""
    return textwrap.fill(
        printable(text),
        width,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )


def counted(count: float, noun: str) -> str:
    return f"{figure(count)} {noun}{'' if count == 1 else 's'}"


def look_alikes(names: Iterable[str]) -> list[str]:
    """Return a warning for each set of names that differ only in case, width, spacing or a final stop."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        spellings.setdefault(plain, []).append(f"'{name}'")
    return [
        f"{listed(group)} are counted as different modules. If they are one, spell it one way."
        for group in spellings.values()
        if len(group) > 1
    ]
