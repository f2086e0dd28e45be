"""On which dates a market is open, and in which time zone it lies."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Dates
from streamrisk.errors import suggest

Holidays: TypeAlias = Mapping[str, Sequence[dt.date]]
"""For each calendar, the further dates on which the settings say that its market is closed."""

NO_HOLIDAYS: Holidays = MappingProxyType({})

ONE_DAY = np.timedelta64(1, "D")
"""The step between NumPy's dates. Adding a bare integer to one is deprecated since NumPy 2.5."""

OUTAGE_WEEKDAYS = 10
"""Hardly any market closes for this many weekdays in a row."""

_FIRST, _LAST = dt.date(1970, 1, 1), dt.date(2069, 12, 31)


def check_calendar(name: str) -> str:
    """Refuse an unknown calendar, or return its name as exchange-calendars spells it."""
    from exchange_calendars import get_calendar_names

    known = {each.upper(): each for each in get_calendar_names()}
    if name.upper() not in known:
        raise ValueError(f"unknown calendar {name!r}; {suggest(name, known.values())}")
    return str(known[name.upper()])


def is_open(calendar: str | None, dates: Dates, holidays: Holidays = NO_HOLIDAYS) -> Booleans:
    """Say whether a market has a session on each date.

    Weekdays are open without a calendar, and beyond the years that it knows.
    """
    weekdays = np.is_busday(dates)
    if calendar is None:
        return weekdays
    first, sessions = _sessions(calendar)
    places = (dates - first).astype(np.intp)
    known = (places >= 0) & (places < len(sessions))
    found = np.where(known, sessions[np.where(known, places, 0)], weekdays)
    if listed := holidays.get(calendar):
        found &= ~np.isin(dates, np.array(listed, "datetime64[D]"))
    return found


def last_session(
    calendars: Iterable[str | None], day: dt.date, holidays: Holidays = NO_HOLIDAYS
) -> dt.date:
    """Find the latest date, up to `day`, on which one of these markets was open."""
    dates = np.datetime64(day) - np.arange(366) * ONE_DAY
    somewhere = np.any([is_open(calendar, dates, holidays) for calendar in calendars], axis=0)
    latest: dt.date = dates[np.argmax(somewhere)].item()
    return latest


def last_known_day(calendar: str, holidays: Holidays) -> dt.date:
    """Give the calendar's last date, carried on through each year that has listed holidays."""
    first, sessions = _sessions(calendar)
    last = dt.date.fromisoformat(str(first + (len(sessions) - 1) * ONE_DAY))
    listed_years = {day.year for day in holidays.get(calendar, ())}
    while (year := (last + dt.timedelta(days=1)).year) in listed_years:
        last = dt.date(year, 12, 31)
    return last


def trading_date(moment: dt.datetime, calendar: str) -> dt.date | None:
    """Give the market's own date at a moment with a time zone, if the moment settles it.

    Its midnight does, and so does any time from its opening on.
    The hours before the opening are where a sender further west stamps the evening before, so
    they settle nothing.
    """
    exchange = _exchange(calendar)
    local = moment.astimezone(exchange.tz)
    opening = exchange.open_times[-1][1]
    return local.date() if local.time() == dt.time() or local.time() >= opening else None


def date_of_stamp(moment: dt.datetime, calendar: str | None) -> dt.date:
    """Date a price whose timestamp is written out, with or without a time zone.

    It is the date shown, unless the stamp is a market's own time written in another zone.
    """
    is_only_a_date = moment.time() == dt.time() or moment.time() >= dt.time(23, 59)
    if calendar is None or moment.tzinfo is None or is_only_a_date:
        return moment.date()
    is_local_midnight = moment.astimezone(_exchange(calendar).tz).time() == dt.time()
    is_in_utc = not moment.utcoffset()
    if is_local_midnight or is_in_utc:
        return trading_date(moment, calendar) or moment.date()
    return moment.date()


@cache
def _exchange(name: str) -> Any:
    from exchange_calendars import get_calendar

    return get_calendar(name)


@cache
def _sessions(name: str) -> tuple[np.datetime64, Booleans]:
    """Give the first date that a calendar knows, and whether each from then on is a session."""
    from exchange_calendars import get_calendar

    earliest, latest = _exchange(name).bound_min(), _exchange(name).bound_max()
    first = np.datetime64(max(_FIRST, earliest.date()) if earliest else _FIRST)
    last = np.datetime64(min(_LAST, latest.date()) if latest else _LAST)
    sessions = get_calendar(name, str(first), str(last)).sessions.to_numpy("datetime64[D]")
    return first, np.isin(np.arange(first, last + ONE_DAY, ONE_DAY), sessions)
