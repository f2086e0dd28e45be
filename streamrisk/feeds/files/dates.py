"""Dates as they are written. A timestamp counts for the date that it shows.

Where a calendar gives the market's time zone, that can say otherwise.
"""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from statistics import median

from streamrisk.config.files import Order
from streamrisk.market.calendars import date_of_stamp, trading_date
from streamrisk.market.prices import EARLIEST_DATE

DATE_NAMES = (
    *("date", "dates", "trade_date", "business_date", "price_date", "observation_date"),
    *("time_period", "datum", "fecha", "дата", "日付", "日期", "datetime", "timestamp"),
)
"""The normalised headers of a column of dates, the likeliest first."""
ORDERS: dict[Order, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_ZONE = r"(?:Z|UTC|GMT|[A-Z]{1,3}T|Uhr)"
_TIME = re.compile(
    rf"(?:(?:T|[ ,_]+)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?i:[ap]\.?m\.?)? ?{_ZONE}?"
    rf" ?(?:[-+]\d\d?(?::?\d\d)?)?(?: ?[\[(]?[A-Za-z][A-Za-z_/ ]+[\])]?)?"
    rf"|(?<=\d) ?(?:Z|UTC|GMT|[-+]\d\d:\d\d))$"
)
_NUMERIC = re.compile(
    r"(\d{4}|\d\d?)(?:[-/.年년] ?| )(\d\d?)(?:[-/.月월] ?| )(\d{4}|\d\d?)[.日일]?"
)
_COMPACT = re.compile(r"((?:18|19|20)\d\d)(\d\d)(\d\d)(?:\.0)?")
_SERIAL = re.compile(r"([2-6]\d{4})(?:[.,]\d+)?")
_UNIX = re.compile(r"(\d{9,10})(?:000)?")
_WORDS = re.compile(r"\d+|[^\W\d_]+")
_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\bde\b")
_WITHIN_TEXT = re.compile(
    r"(?<![\w/.-])(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|(?:19|20)\d{6}"
    r"|\d\d?(?:st|nd|rd|th|\.)?[ -]?[^\W\d_]{3,9}[.,]?[ -]?(?:\d{4}|\d\d)"
    r"|[^\W\d_]{3,9}\.?[ -]\d\d?(?:st|nd|rd|th)?,?[ -]\d{4})(?![\d:/])"
)
_MONTH_NAMES = (
    "january januar janvier enero gennaio",
    "february februar février febrero febbraio",
    "march märz mrz mars marzo",
    "april avril abril aprile",
    "may mai mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3 + name.startswith("jui"), len(name) + 1)
}
_SERIAL_ZERO, _UNIX_ZERO = dt.date(1899, 12, 30), dt.date(1970, 1, 1)


def is_date(cell: str) -> bool:
    """Say whether a cell is written as a date.

    A serial number is not taken for one, since it could as well be a price.
    """
    return len(cell) >= 6 and any(_written(cell, order) for order in ORDERS)


def is_serial(cell: str) -> bool:
    """Say whether a cell could be a spreadsheet's serial number of a date."""
    return bool(_SERIAL.fullmatch(cell))


def needs_order(cell: str) -> bool:
    """Say whether a cell's date depends on the order of day, month and year."""
    return not cell[:4].isdigit() and len({read_date(cell, order) for order in ORDERS}) > 1


@lru_cache(maxsize=2**16)  # series side by side, or in several files, share most dates
def read_date(cell: str, order: Order) -> dt.date | None:
    """Read a cell as a date, or give None if it is not one.

    `order` settles only what the cell leaves open: 2020-01-02 is the same under all.
    """
    if serial := _SERIAL.fullmatch(cell):
        return _SERIAL_ZERO + dt.timedelta(int(serial[1]))
    if unix := _UNIX.fullmatch(cell):  # it shows no date, unless it is midnight in UTC
        days, seconds = divmod(int(unix[1]), 86_400)
        return None if seconds else _UNIX_ZERO + dt.timedelta(days)
    return _written(cell, order)


def in_market(cell: str, day: dt.date | None, calendar: str) -> dt.date | None:
    """Give the date of a cell that was read as `day`, for an instrument with a calendar."""
    if unix := _UNIX.fullmatch(cell):
        return day or trading_date(dt.datetime.fromtimestamp(int(unix[1]), dt.UTC), calendar)
    try:
        moment = dt.datetime.fromisoformat(re.sub(r" ?(UTC|GMT)$", "Z", cell))
        return day and date_of_stamp(moment, calendar)
    except (ValueError, OverflowError):
        return day


def is_unix_time(cell: str) -> bool:
    return bool(_UNIX.fullmatch(cell))


def readings(cells: Sequence[str], order: Order | None) -> dict[Order, list[dt.date | None]]:
    """Read distinct cells in the likeliest orders. If several are given, their dates differ."""
    if order or not any(map(needs_order, cells)):
        return {order or "ymd": [read_date(cell, order or "ymd") for cell in cells]}
    found: dict[Order, list[dt.date | None]] = {}
    named = any(word in _MONTHS for word in _WORDS.findall(cells[0].lower()))
    for each in list(ORDERS)[: 2 if named else 3]:  # by custom, 03-Apr-20 is in 2020
        days = [read_date(cell, each) for cell in cells]
        if days not in found.values():
            found[each] = days
    merits = {each: (_plausible(days), -days.count(None)) for each, days in found.items()}
    return {each: days for each, days in found.items() if merits[each] == max(merits.values())}


def _plausible(days: list[dt.date | None]) -> bool:
    """Say whether most cells were read, and as dates that are near one another.

    30/01/20, 31/01/20 are not in 2030 and 2031: daily figures do not step by years.
    """
    steps = [abs((later - earlier).days) for earlier, later in pairwise(filter(None, days))]
    return days.count(None) <= len(days) / 2 and (len(steps) < 2 or median(steps) < 365)


def _written(cell: str, order: Order) -> dt.date | None:
    """Read a date that is written out, in digits or with the name of its month."""
    if len(cell) > 80:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    if not (match := _NUMERIC.fullmatch(cell)):
        cell = _TIME.sub("", cell)
        match = _NUMERIC.fullmatch(cell) or _COMPACT.fullmatch(cell)
    if match:
        parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.groups(), strict=True))
        return _date(parts["y"], int(parts["m"]), parts["d"])
    words = _WORDS.findall(_FILLER.sub("", cell.lower()))
    numbers = [word for word in words if word.isdecimal()]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    if (len(words), len(numbers), len(months)) != (3, 2, 1):
        return None
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4)
    day, year = numbers[::-1] if year_first else numbers
    return _date(year, months[0], day)


def _date(year: str, month: int, day: str) -> dt.date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 50 else 1900
    try:
        found = dt.date(century + int(year), month, int(day))
    except ValueError:
        return None
    return found if found >= EARLIEST_DATE else None


def dates_in(text: str) -> list[str]:
    """Find the dates that a sentence mentions, as it writes them."""
    return [found for found in _WITHIN_TEXT.findall(text[:300]) if is_date(found)]
