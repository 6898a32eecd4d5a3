"""The marks by which a row says whether it ends in a failure, or was only observed that long."""

import re

from relopt.core.words import folded

_FAILURE = re.compile(r"f|fail|failed|failure|exact|uncensored|event")
_CENSORED = re.compile(r"s|c|rc|(right[ _-]?)?censored|suspended|suspension|survived|running|end( of \w+)?")
_ONE, _ZERO = re.compile(r"1(\.0)?|true|yes|y|x"), re.compile(r"0(\.0)?|false|no|n")


def says_censored(cell: object) -> bool:
    """Tell whether a cell is a word for a row that is no failure."""
    return _CENSORED.fullmatch(folded(str(cell))) is not None


def is_mark(cell: object) -> bool:
    """Tell whether a cell is one of the marks that `is_failure` reads."""
    return any(each.fullmatch(folded(str(cell))) for each in (_FAILURE, _CENSORED, _ONE, _ZERO))


def is_failure(cell: object, *, one_is_failure: bool) -> bool:
    """Tell whether a mark stands for a failure. A word says so itself; for 1 and 0 it depends on the heading."""
    if not is_mark(cell):
        raise ValueError(f"'{str(cell)[:30]}' does not say whether the row is a failure. Write 1 or 0, or F or S.")
    text = folded(str(cell))
    if _ONE.fullmatch(text) or _ZERO.fullmatch(text):
        return bool(_ONE.fullmatch(text)) == one_is_failure
    return not says_censored(cell)
