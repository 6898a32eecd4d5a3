"""What stands beside a written time of day: its zone, and a word for the half of the day."""

import datetime
import re
from functools import cache

from dateutil import tz

# Hours east of Greenwich. IST and a few others stand for several zones, and are left out.
_ZONES: dict[str, float] = {"UTC": 0, "GMT": 0, "UT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"MEZ": 1, "MESZ": 2, "MET": 1, "MEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2}
_ZONES |= {"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_ZONES |= {"NDT": -2.5, "NST": -3.5, "AKDT": -8, "AKST": -9, "HST": -10, "BRT": -3, "JST": 9, "KST": 9, "HKT": 8}
_ZONES |= {"SGT": 8, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_TIME = r"(?<![\d+-])\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
_OFFSET = re.compile(r"\(?(?<![A-Za-z])(?:GMT|UTC?) ?([+\u2212-]) ?(\d{1,2})(?::?(\d\d))?(?!\d)\)?(?: \([^()]*\))?")
_PLACE = re.compile(
    r"[(\[]?\b((?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)(?:/[\w-]+)+)[)\]]?"
)
_CAPITALS = re.compile(r"\(?(?<![^\W\d_])([A-Z]{2,5})(?![^\W\d_])\)?")
# These languages' words for the half of the day are read too, beside those whose months are.
_FURTHER_LANGUAGES = ("zh", "ja", "ko", "ar", "th", "vi", "sq", "is", "ga")


def without_zone(text: str) -> tuple[str, datetime.tzinfo | None, str]:
    """Take the zone out of a date. Return the rest, the zone if it is known, and its name as written.

    dateutil would read GMT+2 as POSIX does, with the opposite sign, and would pass over most names.
    """
    if (time := re.search(_TIME, text)) is None:
        return text, None, ""
    zone: datetime.tzinfo | None
    if found := _OFFSET.search(text, time.end()):
        hours = (int(found[2]) + int(found[3] or 0) / 60) * (1 if found[1] == "+" else -1)
        zone = _fixed_zone(hours) if abs(hours) < 24 else None
    elif found := _PLACE.search(text, time.end()):
        zone = tz.gettz(found[1])
    else:
        # The names of zones end in T, as no month's or weekday's does but October's and Saturday's.
        words = (each for each in _CAPITALS.finditer(text, time.end()) if each[1] not in ("OCT", "OKT", "SAT", "SEPT"))
        if (found := next((each for each in words if each[1] in _ZONES or each[1].endswith("T")), None)) is None:
            return text, None, ""
        zone = _fixed_zone(_ZONES[found[1]]) if found[1] in _ZONES else None
    return f"{text[: found.start()]} {text[found.end() :]}".strip(), zone, found[0]


def with_am_or_pm(text: str, languages: tuple[str, ...]) -> str:
    """Put AM or PM after the time, in place of another language's word for it on either side."""
    if (time := re.search(_TIME, text)) is None:
        return text
    before, after = text[: time.start()], text[time.end() :]
    if not re.search(r"[^\W\d_]\.?\s*$", before) and not re.match(r"\s*(?![AP]M\b)[^\W\d_]", after):
        return text
    for half, word in _am_pm_words(languages):
        # A short word in plain letters may be one of another language, as Swedish "em" is Portuguese for "on".
        is_doubtful = word.isascii() and "." not in word
        dot = r"\." if word.isascii() else r"\.?"
        pattern = rf"{dot}\s*".join(map(re.escape, re.split(r"\.\s*", word.rstrip(".")))) + (dot if "." in word else "")
        if found := re.match(rf"(?i)\s*{pattern}" + ("$" if is_doubtful else r"(?![^\W\d_])"), after):
            return f"{before}{time[0]} {half} {after[found.end() :]}".strip()
        if not is_doubtful and (found := re.search(rf"(?i)(?<![^\W\d_]){pattern}\s*$", before)):
            return f"{before[: found.start()]} {time[0]} {half}{after}"
    return text


def _fixed_zone(hours: float) -> datetime.tzinfo:
    return datetime.timezone(datetime.timedelta(hours=hours))


@cache
def _am_pm_words(languages: tuple[str, ...]) -> list[tuple[str, str]]:
    from babel.dates import get_period_names

    names = [
        (half.upper(), get_period_names(width, context, language).get(half))
        for language in (*languages, *_FURTHER_LANGUAGES)
        for half in ("am", "pm")
        for width in ("wide", "abbreviated")
        for context in ("format", "stand-alone")
    ]
    return [(half, word) for half, word in dict.fromkeys(names) if word and word.upper() != half]
