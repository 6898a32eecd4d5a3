"""Numbers as people type them in tables."""

import re
from decimal import Decimal, InvalidOperation

FRACTION = r"([+-]?\d+) ?[/\u2044] ?(\d+)"
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ \u00a0\u202f\u2009'\u2019]\d{3})+([.,]\d*)?")


class Cell(str):
    """Text from a table, which becomes a number only in a column that wants one: `007` stays a name."""

    decimal_mark: str | None = "."


class CommaCell(Cell):
    decimal_mark = ","


class UnmarkedCell(Cell):
    """From a table that gives no sign of whether `1,234` is about one or about a thousand."""

    decimal_mark = None


def complement(probability: float) -> float:
    """Return 1 less a probability, as its decimal was typed: 0.999999999 leaves exactly 1e-9."""
    return float(1 - Decimal(repr(float(probability))))


def shown_decimal_mark(text: str) -> str | None:
    """The decimal mark that this text must be using, if it is a number and leaves no doubt."""
    body = text.strip().removesuffix("%").strip()
    if not re.fullmatch(r"[+-]?[\d.,]*\d([eE][+-]?\d+)?", body):
        return None
    marks = [character for character in body if character in ".,"]
    if not marks:
        return None
    if _GROUPED[marks[-1]].fullmatch(body):
        return None if len(marks) == 1 else ".,".replace(marks[-1], "")
    return marks[-1] if marks.count(marks[-1]) == 1 else None


def parse_number(text: str) -> float:
    """Raises ValueError with the remedy."""
    mark = text.decimal_mark if isinstance(text, Cell) else "."
    body = text.strip().replace("\u2212", "-")
    if fraction := re.fullmatch(FRACTION, body):
        if not float(fraction[2]):
            raise ValueError(f"'{text}' divides by 0. Correct it.")
        return float(fraction[1]) / float(fraction[2])
    percent = body.endswith("%")
    body = body.removesuffix("%").strip()
    if _SPACED.fullmatch(body):
        body = re.sub(r"[^\d.,+-]", "", body)
    if mark != "." or "," in body:
        body = _with_decimal_point(body, mark)
    try:
        if "_" in body:
            raise ValueError
        return float(Decimal(body) / 100) if percent else float(body)
    except (ValueError, InvalidOperation):
        if re.fullmatch(r"\d+:\d\d(:\d\d(\.\d+)?)?", body):
            raise ValueError(
                f"'{text}' is a length of time. Write it as a number, in the unit of the others."
            ) from None
        raise ValueError(f"'{text}' is not a number. Write one such as 12, 0.95 or 1e-6.") from None


def _with_decimal_point(body: str, table_mark: str | None) -> str:
    if "," not in body and "." not in body:
        return body
    own = shown_decimal_mark(body)
    if own is None and not any(pattern.fullmatch(body) for pattern in _GROUPED.values()):
        return body
    mark = own or table_mark
    if mark is None:
        whole, decimal = re.sub("[.,]", "", body), body.replace(",", ".")
        raise ValueError(f"'{body}' could mean {whole} or {decimal}. Write {whole}, or add a decimal place: {body}0.")
    whole, _, fraction = body.partition(mark)
    separator = ".,".replace(mark, "")
    if separator in whole and not _GROUPED[separator].fullmatch(whole):
        return body
    return whole.replace(separator, "") + "." + fraction
