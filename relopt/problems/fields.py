"""The types of the values in a problem. Each refusal says what to write instead."""

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from relopt.core.cells import parse_number
from relopt.core.words import figure
from relopt.verify.poisson import MAX_FAILURES

LARGEST = 1e100
LONGEST_TEXT = 500
# Spreadsheets write their truth values in the user's language.
_TRUE = {"true", "yes", "y", "x", "1", "1.0", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"}
_FALSE = {"false", "no", "n", "0", "0.0", "falsch", "faux", "falso", "onwaar"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


def number(value: Any) -> float:
    if isinstance(value, str):
        value = parse_number(value)
    elif isinstance(value, datetime.date):
        raise ValueError(f"{_shown(value)} is a date, not a number. If you typed a fraction, write it as =1/3.")
    elif type(value) is not float and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise ValueError(f"{_shown(value)} is not a number. Write one such as 12, 0.95 or 1e-6.")
    if not -LARGEST <= value <= LARGEST:
        raise ValueError(f"{_shown(value)} is not a usable number. Write a finite one, below 1e100 in size.")
    return float(value)


def text(value: object) -> str:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        raise ValueError(f"{_shown(value)} is not text. Put it in quotes.")
    if not (stripped := str.strip(value)):
        raise ValueError("this is empty. Fill it in.")
    if _CONTROL.search(stripped) or len(stripped) > LONGEST_TEXT:
        raise ValueError(f"{stripped[:40]!r} must be one line of at most {LONGEST_TEXT} printable characters.")
    return stripped if stripped.isascii() else unicodedata.normalize("NFC", stripped)


def names_in(value: object, also: str = "") -> list[str]:
    """Return a list of names, which in a table is one cell with commas or semicolons between them."""
    if isinstance(value, str):
        value = [name for name in re.split(f"[,;|{also}]", value) if name.strip()]
    if not isinstance(value, list | tuple):
        raise ValueError(f'{_shown(value)} is not a list of modules. Write one such as ["M1", "M2"].')
    return [text(name) for name in value]


def truth(value: object) -> bool:
    """Read true or false, as people and spreadsheets write them."""
    word = str(value).strip().casefold()
    if word not in _TRUE | _FALSE:
        raise ValueError(f"{_shown(value)} is neither true nor false. Write one of those.")
    return word in _TRUE


def _shown(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)[:40]


def _require(holds: Callable[[float], bool], remedy: str) -> AfterValidator:
    def check(value: float) -> float:
        if not holds(value):
            raise ValueError(f"{figure(value)} {remedy}")
        return value

    return AfterValidator(check)


def _not_a_percentage(value: float) -> float:
    if value > 1:
        hint = f" If it is a percentage, write {figure(value / 100, 12)}." if value <= 100 else ""
        raise ValueError(f"{figure(value, 12)} is above 1, so it is not a probability.{hint}")
    return value


def whole(value: object) -> int:
    if (count := number(value)) < 0 or not count.is_integer():
        raise ValueError(f"{figure(count)} is not a count. Write a whole number, 0 or more.")
    return int(count)


def _no_limit(value: object) -> object:
    return None if isinstance(value, float) and value == math.inf else value


Text = Annotated[str, BeforeValidator(text)]
Version = Annotated[Text | None, Field(description="For relopt decide: results that name another are set aside")]
Truth = Annotated[bool, BeforeValidator(truth)]
Number = Annotated[float, BeforeValidator(number)]
NonNegative = Annotated[Number, _require(lambda value: value >= 0, "is negative. Write 0 or more.")]
Positive = Annotated[Number, _require(lambda value: value >= 1 / LARGEST, "is not positive. Write a number above 0.")]
Probability = Annotated[NonNegative, AfterValidator(_not_a_percentage)]
Fraction = Annotated[
    Probability,
    _require(
        lambda value: 1 / LARGEST <= value < 1,
        "cannot be planned for. Write a number between 0 and 1, such as 0.95 or 0.05.",
    ),
]
Count = Annotated[int, BeforeValidator(whole)]
Failures = Annotated[
    Count,
    _require(
        lambda count: count <= MAX_FAILURES, f"is more failures than relopt plans for. Write {MAX_FAILURES} or fewer."
    ),
]
Visits = Annotated[Count, _require(lambda count: count >= 1, "is too few for a module that is used. Write 1 or more.")]
Members = Annotated[Count, _require(lambda count: count >= 1, "is too few. Write 1 or more, or leave it out.")]
Ceiling = Annotated[NonNegative | None, BeforeValidator(_no_limit)]
