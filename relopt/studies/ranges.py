"""The values that `--vary` gives a key."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from relopt.core.errors import InputError
from relopt.files.overrides import parse_value, split_setting

MAX_POINTS = 10_000


def parse_ranges(texts: Iterable[str]) -> dict[str, list[Any]]:
    ranges: dict[str, list[Any]] = {}
    for key, values in map(parse_range, texts):
        if key in ranges:
            raise InputError(f"--vary names {key} twice. Put all its values in one, as in {key}=1,2,5.")
        ranges[key] = values
    return ranges


def parse_range(text: str) -> tuple[str, list[Any]]:
    """Return the key and the values of `KEY=a,b,c`, `KEY=FIRST:LAST:COUNT`, or the latter with `:log`."""
    key, equals, values = split_setting(text)
    remedy = f"--vary {text}: write KEY=1,2,5 or KEY=FIRST:LAST:COUNT, with :log after it for equal ratios."
    if not equals or not values.strip():
        raise InputError(remedy)
    if isinstance(whole := parse_value(f"[{values}]"), list) and whole and values.strip()[0] in "[{\"'":
        return key.strip(), whole  # lists, tables or quoted texts, which may hold commas
    if ":" not in values:
        return key.strip(), [parse_value(value) for value in values.split(",")]
    parts = values.split(":")
    try:
        first, last, count = float(parts[0]), float(parts[1]), int(parts[2])
    except (ValueError, IndexError):
        raise InputError(remedy) from None
    if (
        parts[3:] not in ([], ["log"])
        or not 2 <= count <= MAX_POINTS
        or not math.isfinite(first + last)
        or (parts[3:] and min(first, last) <= 0)
    ):
        raise InputError(f"{remedy} The count is 2 to {MAX_POINTS:,}, and the ends of a log range are above 0.")
    points = (np.geomspace if parts[3:] else np.linspace)(first, last, count)
    return key.strip(), [float(f"{point:.12g}") for point in points]
