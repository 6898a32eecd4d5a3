"""The period that dated failure data cover."""

import datetime
from collections.abc import Collection

from relopt.core.errors import InputError
from relopt.files.dates import DateReader
from relopt.files.failures.sheet import Reading

MAX_DAYS = 40_000


def period_of(
    days: Collection[datetime.date], reading: Reading, reader: DateReader, source: str, may_cut: bool = False
) -> tuple[datetime.date, datetime.date]:
    """Return the first and the last day of testing: --start and --end, or else the first and the last of `days`."""
    given = []
    for flag, text, default in (("--start", reading.start, min(days)), ("--end", reading.end, max(days))):
        try:
            given.append(default if text is None else reader(text).date())
        except ValueError as error:
            raise InputError(f"{flag}: {error}") from None
    first, last = given
    if not 0 <= (last - first).days <= MAX_DAYS or (not may_cut and (first > min(days) or last < max(days))):
        raise InputError(
            f"{source}: its dates run from {min(days)} to {max(days)}. Check them, and give a --start and an --end "
            f"that {'overlap' if may_cut else 'take in'} them."
        )
    return first, last
