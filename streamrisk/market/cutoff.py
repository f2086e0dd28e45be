"""Which dates the clock has passed."""

import datetime as dt
from zoneinfo import ZoneInfo

from streamrisk.config.settings import CloseSettings

_DAY = dt.timedelta(days=1)
_FIRST_TO_SEE_THE_DAY = dt.timezone(dt.timedelta(hours=14))


def utc_now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


def last_cutoff(close: CloseSettings, now: dt.datetime) -> dt.date:
    """The latest date whose cut-off has passed."""
    zone = ZoneInfo(close.timezone)
    today = now.astimezone(zone).date()
    # Compared in UTC: local times repeat and vanish when the clocks change.
    cutoff = dt.datetime.combine(today, close.time, zone).astimezone(dt.UTC)
    latest = today if now >= cutoff else today - _DAY
    return latest - _DAY if close.next_day else latest


def latest_date_on_earth(now: dt.datetime) -> dt.date:
    """A price dated after this is from the future in every market."""
    return now.astimezone(_FIRST_TO_SEE_THE_DAY).date()
