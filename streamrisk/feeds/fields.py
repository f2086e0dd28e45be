"""The fields of a message, read strictly enough that none is misread."""

import datetime as dt
import math
import re
import reprlib
from functools import lru_cache
from typing import Any, Literal, TypeAlias, get_args

from streamrisk.config.section import check_name
from streamrisk.market.calendars import date_of_stamp, trading_date
from streamrisk.market.prices import EARLIEST_DATE

Reason: TypeAlias = Literal[
    "malformed", "non_finite", "not_positive", "future_dated", "oversized", "unknown_portfolio"
]
REASONS: tuple[Reason, ...] = get_args(Reason)

_NUMBER = re.compile(r" *[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity) *", re.I | re.A)
_STAMP = re.compile(r"\d{4}-\d\d-\d\d([T ].{5,})?", re.A)
_LONGEST_STAMP = 46
_EPOCH_SECONDS = 1e8, 1e11  # from 1973 on; anything larger is in milliseconds


class Refusal(Exception):
    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason, self.detail = reason, detail


def read_name(given: Any, what: str) -> str:
    try:
        if not isinstance(given, str):
            raise ValueError("should be text")
        return check_name(given)
    except ValueError as error:
        raise Refusal("malformed", f"{what} {reprlib.repr(given)}: {error}") from None


def read_number(given: Any, what: str, whose: str) -> float:
    """A JSON number, or the same in quotes."""
    if not (type(given) in (float, int) or (type(given) is str and _NUMBER.fullmatch(given))):
        detail = f"the {what} of {whose} is not a number like 2506.85: {reprlib.repr(given)}"
        raise Refusal("malformed", detail)
    try:
        number = float(given)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise Refusal("non_finite", f"the {what} of {whose} is {number}")
    return number


def read_date(given: Any, zone: dt.tzinfo, calendar: str | None = None) -> dt.date:
    """A timestamp counts for the date that it shows, unless a `calendar` knows better.

    Unix time shows none: midnight UTC stands for its date, and any other moment is read in the
    calendar's time zone, or else in `zone`.
    """
    day = None
    if isinstance(given, str) and len(given) <= _LONGEST_STAMP:
        day = _from_text(given, calendar)
    elif type(given) in (int, float) and _EPOCH_SECONDS[0] <= given < 1000 * _EPOCH_SECONDS[1]:
        seconds = given if given < _EPOCH_SECONDS[1] else given / 1000
        moment = dt.datetime.fromtimestamp(seconds, zone if seconds % 86400 else dt.UTC)
        day = (calendar and seconds % 86400 and trading_date(moment, calendar)) or moment.date()
    if day is None:
        detail = f'"date" should be like "2018-12-31", or a timestamp, not {reprlib.repr(given)}'
        raise Refusal("malformed", detail)
    return day


@lru_cache(maxsize=32768)
def _from_text(text: str, calendar: str | None) -> dt.date | None:
    try:
        moment = dt.datetime.fromisoformat(text)
        is_usable = moment.date() >= EARLIEST_DATE and _STAMP.fullmatch(text)
        return date_of_stamp(moment, calendar) if is_usable else None
    except (ValueError, OverflowError):
        return None
