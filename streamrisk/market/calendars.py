"""On which dates a market is open."""

import datetime as dt
from collections.abc import Iterable
from functools import cache

import numpy as np

from streamrisk.arrays import Booleans, Dates

_FIRST, _LAST = dt.date(1970, 1, 1), dt.date(2069, 12, 31)


def is_open(calendar: str | None, dates: Dates) -> Booleans:
    """Weekdays, without a calendar or beyond the years that it knows."""
    weekdays = np.is_busday(dates)
    if calendar is None:
        return weekdays
    first, sessions = _sessions(calendar)
    places = (dates - first).astype(np.intp)
    known = (places >= 0) & (places < len(sessions))
    return np.where(known, sessions[np.where(known, places, 0)], weekdays)


def last_session(calendars: Iterable[str | None], day: dt.date) -> dt.date:
    """The latest date, up to `day`, on which one of these markets was open."""
    dates = np.datetime64(day) - np.arange(366)
    somewhere = np.any([is_open(calendar, dates) for calendar in calendars], axis=0)
    latest: dt.date = dates[np.argmax(somewhere)].item()
    return latest


@cache
def _sessions(name: str) -> tuple[np.datetime64, Booleans]:
    """The first date that a calendar knows, and whether each date from then on is a session."""
    from exchange_calendars import get_calendar

    usual = get_calendar(name)
    earliest, latest = usual.bound_min(), usual.bound_max()
    first = np.datetime64(max(_FIRST, earliest.date()) if earliest else _FIRST)
    last = np.datetime64(min(_LAST, latest.date()) if latest else _LAST)
    sessions = get_calendar(name, str(first), str(last)).sessions.to_numpy("datetime64[D]")
    return first, np.isin(np.arange(first, last + 1), sessions)
