"""The fields of a message, read strictly enough that none is misread."""

import datetime as dt
import math
import re
import reprlib
from functools import lru_cache
from typing import Any, Literal, TypeAlias, get_args

from streamrisk.feeds.formats.logical_types import FIRST_UNIX_SECOND, decimal
from streamrisk.market.calendars import date_of_stamp, trading_date
from streamrisk.market.prices import EARLIEST_DATE
from streamrisk.section import check_name

Reason: TypeAlias = Literal[
    "malformed", "non_finite", "not_positive", "future_dated", "oversized", "unknown_portfolio"
]
REASONS: tuple[Reason, ...] = get_args(Reason)

_NUMBER = re.compile(r" *[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity) *", re.I | re.A)
_STAMP = re.compile(r"\d{4}-\d\d-\d\d([T ].{5,})?", re.A)
_LONGEST_STAMP = 46
_BASE_64 = re.compile(r"(?=.{4,172}$)([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")

# A number's size tells its unit: Unix time in seconds, then in milli-, micro- and nanoseconds.
_FIRST_MILLISECOND, _FIRST_MICROSECOND, _FIRST_NANOSECOND, _END_OF_NANOSECONDS = (
    FIRST_UNIX_SECOND * 1000**step for step in (1, 2, 3, 4)
)
_EPOCH = dt.date(1970, 1, 1)
_EPOCH_DAYS = range((dt.date(1980, 1, 1) - _EPOCH).days, (dt.date(2070, 1, 1) - _EPOCH).days)
"""The whole numbers that are read as days since 1970.

The range is narrow enough to leave out a year, a spreadsheet's serial number, and 181231 or
20181231.
"""


class Refusal(Exception):
    """Why a message, or a part of one, is rejected: a `reason` to count and a `detail` to show."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason, self.detail = reason, detail


def read_name(given: object, what: str) -> str:
    """Read the name of a symbol, a portfolio or a currency. `what` says which, for a refusal."""
    try:
        if not isinstance(given, str):
            raise ValueError("should be text")
        return check_name(given)
    except ValueError as error:
        raise Refusal("malformed", f"{what} {reprlib.repr(given)}: {error}") from None


def read_number(given: Any, what: str, whose: str) -> float:
    """Read a JSON number, the same in quotes, or Debezium's decimal with its own scale.

    A refusal calls it "the `what` of `whose`".
    """
    if not (type(given) in (float, int) or (type(given) is str and _NUMBER.fullmatch(given))):
        given = _scaled_decimal(given, f"the {what} of {whose}")
    try:
        number = float(given)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise Refusal("non_finite", f"the {what} of {whose} is {number}")
    return number


def _scaled_decimal(given: object, subject: str) -> float:
    if isinstance(given, dict) and given.keys() == {"scale", "value"}:
        # Digits are valid base 64 too, and mean another number there.
        is_in_base_64 = not _NUMBER.fullmatch(str(given["value"]))
        if is_in_base_64 and isinstance(number := decimal(given["value"], given["scale"]), float):
            return number
    detail = f"{subject} is not a number like 2506.85: {reprlib.repr(given)}"
    if isinstance(given, str) and _BASE_64.fullmatch(given):
        detail += (
            "; if it is a decimal in base 64, it lacks its scale: set decimal.format=NUMERIC "
            "or schemas.enable=true on Kafka Connect's converter"
        )
    raise Refusal("malformed", detail)


def is_finer_than_seconds(given: Any) -> bool:
    """Say whether a date is given as Unix time in milliseconds, microseconds or nanoseconds."""
    return type(given) in (int, float) and _FIRST_MILLISECOND <= given < _END_OF_NANOSECONDS


def read_date(given: Any, zone: dt.tzinfo, calendar: str | None = None) -> dt.date:
    """Read a date, a timestamp, Unix time, or a small whole number of days since 1970.

    A timestamp counts for the date that it shows, unless a `calendar` knows better. Unix time shows
    none: midnight UTC stands for its date, and any other moment is read in the calendar's time
    zone, or else in `zone`.
    """
    day = None
    if isinstance(given, str) and len(given) <= _LONGEST_STAMP:
        day = _from_text(given, calendar)
    elif type(given) is int and given in _EPOCH_DAYS:
        day = _EPOCH + dt.timedelta(given)
    elif type(given) in (int, float) and FIRST_UNIX_SECOND <= given < _END_OF_NANOSECONDS:
        day = _from_unix_time(_in_seconds(given), zone, calendar)
    if day is None:
        detail = f'"date" should be like "2018-12-31", or a timestamp, not {reprlib.repr(given)}'
        if type(given) is int and abs(given) < _EPOCH_DAYS.stop:
            detail += "; without a schema, days since 1970 are read from 1980 on"
        raise Refusal("malformed", detail)
    return day


def _from_unix_time(seconds: float, zone: dt.tzinfo, calendar: str | None) -> dt.date:
    is_midnight_in_utc = seconds % 86400 == 0
    if is_midnight_in_utc:
        return dt.datetime.fromtimestamp(seconds, dt.UTC).date()
    moment = dt.datetime.fromtimestamp(seconds, zone)
    in_market = trading_date(moment, calendar) if calendar else None
    return in_market or moment.date()


def _in_seconds(unix_time: float) -> float:
    """Convert Unix time in any unit to seconds.

    Finer units are cut to milliseconds, or a day's last instant would round into the next.
    """
    if unix_time < _FIRST_MILLISECOND:
        return unix_time
    if unix_time < _FIRST_MICROSECOND:
        return unix_time / 1000
    return unix_time // (10**3 if unix_time < _FIRST_NANOSECOND else 10**6) / 1000


@lru_cache(maxsize=32768)
def _from_text(text: str, calendar: str | None) -> dt.date | None:
    try:
        moment = dt.datetime.fromisoformat(text)
        is_usable = moment.date() >= EARLIEST_DATE and _STAMP.fullmatch(text)
        return date_of_stamp(moment, calendar) if is_usable else None
    except (ValueError, OverflowError):
        return None
