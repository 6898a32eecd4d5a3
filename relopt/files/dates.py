"""Dates as trackers, logs and spreadsheets write them. A column is read as a whole, since that settles most doubts."""

import datetime
import re
import warnings
from collections.abc import Iterable, Mapping
from functools import cache

from dateutil import parser

from relopt.core.cells import parse_number
from relopt.core.words import folded
from relopt.files.times_of_day import with_am_or_pm, without_zone

LANGUAGES = (
    *("en", "de", "de_AT", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "fi", "pl", "cs", "sk", "hu", "ro"),
    *("ru", "uk", "bg", "el", "tr", "ca", "hr", "sl", "et", "lv", "lt"),
)
# The least epoch time in each unit, with that unit in nanoseconds. All are in 1973.
EPOCH_UNITS = ((1e17, 1), (1e14, 10**3), (1e11, 10**6), (1e8, 10**9))
_SERIALS = (20_000, 80_000)  # a spreadsheet's days since 1899, from 1954 to 2119
_NUMERIC = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{2,4})\b")
_SCIENTIFIC = re.compile(r"[+-]?\d*[.,]?\d+[eE][+-]?\d+")
_WORD = re.compile(r"[^\W\d_]{3,}")
_ENGLISH = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))([0-2]\d(?:[0-5]\d){0,2})?")
ORDERS = ("dmy", "mdy", "ymd")
# The habits of Kibana, Apache and Oracle, and older spellings of the half of the day.
_REWRITES = (
    (r" @ ", " "),
    (r"[\u00a0\u202f]", " "),
    (r"(/\d{4}):", r"\1 "),
    (r" (\d\d)\.(\d\d)\.(\d\d)(?=\.\d|( [AP]M)?$)", r" \1:\2:\3"),
    (r"(?i)\bp\. ?m\.?|\bnachm\.?", "PM"),
    (r"(?i)\ba\. ?m\.?|\bvorm\.?", "AM"),
)


def looks_like_a_date(cell: object) -> bool:
    if isinstance(cell, datetime.date):
        return True
    text = str(cell)
    written = re.match(r"\d+[-/. ]+\w+\.?[-/. ]+\d+|[^\W\d]{3,}\.? \d+,? \d{4}", text)
    return isinstance(cell, str) and written is not None and not _SCIENTIFIC.fullmatch(text)


class DateReader:
    """A parser for the dates of one column. It raises ValueError, with the remedy, for one that it cannot read."""

    def __init__(self, cells: Iterable[object], order: str | None = None, needs_zones: bool = False) -> None:
        """A reader that `needs_zones` refuses a zone that it does not know, unless every date has that one."""
        self._needs_zones, self._zones = needs_zones, dict[str, bool]()  # whether each is known
        texts = list(dict.fromkeys(cell for cell in cells if isinstance(cell, str)))
        self._order = order or _order_of(texts)
        self._words = {folded(word) for text in texts for word in _WORD.findall(text)}
        self._months: Mapping[str, int] | None = None
        self._has_zone: set[bool] = set()

    @property
    def mixes_zoned_and_plain(self) -> bool:
        """Tell whether some of the dates read so far had a zone, and some had none."""
        return len(self._has_zone) > 1

    def __call__(self, cell: object) -> datetime.datetime:
        self._has_zone.add((moment := self._read(cell)).tzinfo is not None)
        return moment

    def _read(self, cell: object) -> datetime.datetime:
        if isinstance(cell, datetime.date):
            return cell if isinstance(cell, datetime.datetime) else datetime.datetime(cell.year, cell.month, cell.day)
        text = str(cell).strip()
        if isinstance(cell, str) and _SCIENTIFIC.fullmatch(text):
            raise ValueError(
                f"'{text}' is a number in scientific notation, not a date. If a spreadsheet has rounded a timestamp "
                "to that, export the data again."
            )
        if compact := _COMPACT.fullmatch(text):
            found = _parse_iso("T".join(filter(None, compact.groups())))
        elif re.fullmatch(r"\d+([.,]\d+)?", text):
            found = _from_number(parse_number(text.replace(",", ".")))
        else:
            found = _parse_iso(text) or self._parse_written(text)
        if found is None:
            raise ValueError(f"'{text[:40]}' is not a date. Write one such as 2024-03-31.")
        return found

    def _parse_written(self, text: str) -> datetime.datetime | None:
        for pattern, plain in _REWRITES:
            text = re.sub(pattern, plain, text)
        text, zone, zone_name = without_zone(text)
        text = with_am_or_pm(text, LANGUAGES)
        numeric = _NUMERIC.match(text)
        # Only the month's name is kept. A weekday, or a word such as "de" or "Uhr", says nothing more.
        text = re.sub(r"(?<![^\W\d_])[^\W\d_]+\.?", self._in_english, text)
        text = re.sub(r"(?<=\d)\.(?= )", "", text) if not numeric else re.sub(r"(?<=\.) (?=\d)", "", text, count=2)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                # A part that the text lacks would be filled in from the default, so two defaults show it up.
                first, second = (
                    parser.parse(
                        text,
                        dayfirst=self._order == "dmy" if numeric else not re.match(r"\d{4}", text),
                        yearfirst=self._order == "ymd",
                        default=datetime.datetime(year, month, month),
                    )
                    for year, month in ((2001, 1), (2002, 3))
                )
        except (ValueError, OverflowError):
            return None
        swapped = numeric and first.day != int(numeric[1 + self._order.index("d")])
        if first != second or swapped:
            return None
        if first.tzinfo is not None:  # an offset in figures, which Go writes beside the zone's name
            return self._check_zone(first, "an offset", is_known=True)
        return self._check_zone(first.replace(tzinfo=zone), zone_name, is_known=zone is not None or not zone_name)

    def _check_zone(self, moment: datetime.datetime, zone_name: str, is_known: bool) -> datetime.datetime:
        self._zones[zone_name] = is_known
        if self._needs_zones and len(self._zones) > 1 and not all(self._zones.values()):
            unknown = next(name for name, known in self._zones.items() if not known)
            raise ValueError(
                f"the times are in several zones, and relopt cannot tell which one {unknown} is. Write offsets such "
                "as +05:30."
            )
        return moment

    def _in_english(self, match: re.Match[str]) -> str:
        word = match[0].rstrip(".")
        if word.upper() in ("AM", "PM", "T", "Z", "UTC", "GMT"):
            is_german_am = word == "am" and not re.search(r"\d ?$", match.string[: match.start()])
            return "" if is_german_am else word
        if self._months is None:
            self._months = _months_among(self._words)
        month = self._months.get(folded(word)) or _month_named(folded(word), "en")
        # In "mar. 5 mars 2024" the first is Tuesday.
        is_weekday = not match.string[: match.start()].strip() and any(
            folded(later) in self._months for later in _WORD.findall(match.string[match.end() :])
        )
        return _ENGLISH[month - 1] if month and not is_weekday else ""


def _parse_iso(text: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        return None


def _from_number(value: float) -> datetime.datetime | None:
    if _SERIALS[0] <= value < _SERIALS[1]:
        return datetime.datetime(1899, 12, 30) + datetime.timedelta(seconds=round(value * 86_400, 3))
    unit = next((unit for least, unit in EPOCH_UNITS if value >= least), None)
    if unit is None or value * unit > 5e18:
        return None
    return datetime.datetime.fromtimestamp(value * unit / 1e9, datetime.UTC)


def _order_of(texts: Iterable[str]) -> str:
    """Work out the order of the day, the month and the year in dates such as 03/04/24."""
    found = [match for text in texts if (match := _NUMERIC.match(text))]
    first, second, third = ([int(match[part]) for match in found] for part in (1, 2, 3))
    # Days go round in a month, and years do not. So a last part that varies far more than the first is the day.
    if found and max(third) <= 31 and max(second) <= 12 and len(set(third)) > 2 * len(set(first)) + 1:
        raise ValueError(f"'{found[0].string}' seems to have the year first. Add --dates ymd, or else dmy or mdy.")
    days_first, months_first = max(first, default=0) > 12, max(second, default=0) > 12
    if days_first and months_first:
        raise ValueError("some dates put the day first and some the month. Write them all one way, such as 2024-03-31.")
    for match in (match for match in found if int(match[1]) != int(match[2]) and not (days_first or months_first)):
        raise ValueError(f"'{match.string}' could have the day or the month first. Add --dates dmy or --dates mdy.")
    return "dmy" if days_first else "mdy"


def _months_among(words: set[str]) -> Mapping[str, int]:
    """Map words to months, by the languages that know the most of them.

    The language matters: listopad is November in Poland, and October in Croatia.
    """
    english = {word: month for word in words if (month := _month_named(word, "en"))}
    if english.keys() == words:
        return english
    readings = [{word: month for word in words if (month := _month_named(word, each))} for each in LANGUAGES]
    most = max(map(len, readings))
    if len(english) == most:
        return english
    found: dict[str, int] = {}
    for reading in sorted(readings, key=len, reverse=True):
        for word, month in reading.items():
            if found.setdefault(word, month) != month and len(reading) == most:
                raise ValueError(f"'{word}' is another month in each of two languages. Write dates as 2024-03-31.")
    return found


@cache
def _month_named(word: str, language: str) -> int | None:
    """Return the one month whose name starts with the word, or None. Programs shorten names in their own ways."""
    months = {month for name, month in _month_names(language) if len(word) >= 3 and name.startswith(word)}
    return months.pop() if len(months) == 1 else None


@cache
def _month_names(language: str) -> list[tuple[str, int]]:
    from babel.dates import get_month_names

    names = [("mrz", 3), ("maerz", 3)] if language.startswith("de") else []  # as Java and Windows still write März
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            found = get_month_names(width, context, language).items()
            names += [(folded(word), month) for month, name in found for word in _WORD.findall(name)]
    return names
