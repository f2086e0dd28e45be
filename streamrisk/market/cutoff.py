"""Which dates the clock has passed."""

import datetime as dt
from typing import Protocol
from zoneinfo import ZoneInfo

_DAY = dt.timedelta(days=1)
_FIRST_TO_SEE_THE_DAY = dt.timezone(dt.timedelta(hours=14))


class CutOff(Protocol):
    """The time after which a day waits no longer for its prices, as `[close]` sets it."""

    @property
    def time(self) -> dt.time: ...

    @property
    def timezone(self) -> str: ...

    @property
    def next_day(self) -> bool: ...


def utc_now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


def last_cutoff(close: CutOff, now: dt.datetime) -> dt.date:
    """Give the latest date whose cut-off has passed."""
    zone = ZoneInfo(close.timezone)
    today = now.astimezone(zone).date()
    # Compared in UTC: local times repeat and vanish when the clocks change.
    cutoff = dt.datetime.combine(today, close.time, zone).astimezone(dt.UTC)
    latest = today if now >= cutoff else today - _DAY
    return latest - _DAY if close.next_day else latest


def latest_date_on_earth(now: dt.datetime) -> dt.date:
    """Give the date after which a price is from the future in every market."""
    return now.astimezone(_FIRST_TO_SEE_THE_DAY).date()
