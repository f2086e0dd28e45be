"""Which days cannot be held against a forecast, and which of those FRTB counts as exceptions."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from streamrisk.engine.holdings import Holdings
from streamrisk.engine.records import Flag
from streamrisk.errors import some_of
from streamrisk.market.calendars import ONE_DAY, OUTAGE_WEEKDAYS
from streamrisk.market.moves import Moves
from streamrisk.market.prices import as_dates
from streamrisk.market.quotes import WEEK, WEEKLY_AFTER, QuoteKind


class Untested(NamedTuple):
    """What the days since the last close mean for the open forecast and for FRTB's count."""

    today: bool
    """Whether the day that has come is no test of the open forecast."""
    without_pnl: set[dt.date]
    """The trading days since the last close, up to today, on which the book had no P&L."""
    flags: list[Flag]


def untested_days(held: Holdings, previous: dt.date, date: dt.date, move: Moves) -> Untested:
    """Find the days that were missed since the `previous` close, and whether `date` is a test.

    `held` is still marked at the `previous` close, and `move` is that of `date`.
    """
    factors = held.factors
    missed = factors.sessions_between(previous, date)
    without_pnl, cause = set(missed), "a market was open"
    if not missed and (date - previous).days > WEEK and not any(factors.calendars):
        between = np.arange(np.datetime64(previous) + ONE_DAY, np.datetime64(date), ONE_DAY)
        weekdays = between[np.is_busday(between)].tolist()
        is_usual = (move.memory["long_gaps"] >= WEEKLY_AFTER).all()
        missed = weekdays if len(weekdays) >= WEEK and not is_usual else []
        without_pnl = set(missed) if len(missed) >= OUTAGE_WEEKDAYS else set()
        cause = "prices were due"

    is_repeated = bool(move.repeated[0])
    if is_repeated and factors.open_markets(as_dates([date])).any():
        without_pnl.add(date)

    # The forecast left out the markets that were closed on the day that it was for.
    is_open_today = move.kinds[0] != QuoteKind.CLOSED.value
    has_opened = ~held.opens & is_open_today & (held.book.sensitivities != 0)
    is_another_day = date > held.next_day and bool(has_opened.any())
    if is_another_day:
        detail = (
            f"no price came on {held.next_day}, which the forecast was for; other markets have "
            "opened since, so this day's P&L is not tested"
        )
    elif missed:
        listed = some_of(map(str, missed))
        detail = f"{cause} on {listed}, but no price came; this day's P&L spans the gap"
    else:
        return Untested(is_repeated, without_pnl, [])
    return Untested(is_repeated or is_another_day, without_pnl, [Flag(date, "missing_day", detail)])
