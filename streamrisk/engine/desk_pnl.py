"""The P&L that a desk reports, beside the one that the engine works out."""

import datetime as dt
from bisect import bisect_left, bisect_right
from collections.abc import Mapping

import numpy as np

from streamrisk.backtesting.attribution import Attribution, attribution
from streamrisk.backtesting.traffic_light import REGULATORY_DAYS
from streamrisk.engine.records import Day, Flag
from streamrisk.errors import some_of
from streamrisk.market.events import PnlKind
from streamrisk.market.prices import as_dates
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.saved_state import SavedDeskPnl


class DeskPnl:
    """What a desk has reported, and how its recent figures compare with the engine's own.

    Call `take` at each close, once the day's own P&L is known. To carry on from a `dump`,
    `reported` must begin no later than the last report up to that close, which the next may repeat.
    """

    def __init__(self, reported: Mapping[dt.date, Mapping[PnlKind, float]]) -> None:
        self._reported, self._dates = reported, sorted(reported)
        self._pairs = np.empty((0, 2))
        """The engine's P&L and the desk's hypothetical one, on the latest days that have both."""
        self._last_actual: dt.date | None = None

    def _between(self, previous: dt.date, date: dt.date) -> list[dt.date]:
        return self._dates[bisect_right(self._dates, previous) : bisect_left(self._dates, date)]

    def on_untested_days(
        self, previous: dt.date, date: dt.date, is_tested: bool, factors: RiskFactors
    ) -> dict[dt.date, Mapping[PnlKind, float]]:
        """Find what the desk made or lost since a close, on days that give us no P&L to test.

        Those are the days in between, and `date` itself unless it `is_tested`. A figure is taken
        as padding if all markets were closed, or if it repeats the one before.
        """
        last = bisect_left(self._dates, date) if is_tested else bisect_right(self._dates, date)
        found = {}
        for k in range(bisect_right(self._dates, previous), last):
            day = self._dates[k]
            reported = self._reported[day]
            is_a_repeat = k > 0 and reported == self._reported[self._dates[k - 1]]
            is_closed = factors.closed(as_dates([day]), at_weekends=True).all()
            if any(reported.values()) and not is_a_repeat and not is_closed:
                found[day] = reported
        return found

    def take(self, previous: dt.date, day: Day, is_tested: bool) -> Mapping[PnlKind, float]:
        """Give what was reported for a day, and flag any figure that is missing or has no day."""
        reported = self._reported.get(day.date, {})
        if stray := self._between(previous, day.date):
            detail = f"P&L came for {some_of(map(str, stray))}, when there was no price to close on"
            day.flags.append(Flag(day.date, "unmatched_pnl", detail))
        if self._last_actual and self._last_actual < previous:
            detail = f"none came for {previous}, which FRTB counts as an exception"
            day.flags.append(Flag(day.date, "missing_actual_pnl", detail))
        is_up_to_date = self._last_actual == previous
        if "actual" in reported or (is_up_to_date and not is_tested):
            self._last_actual = day.date
        if "hypothetical" in reported and is_tested:
            pair = np.array([day.pnl, reported["hypothetical"]])
            self._pairs = np.vstack([self._pairs[1 - REGULATORY_DAYS :], pair])
        return reported

    def attribution(self) -> Attribution | None:
        return attribution(*self._pairs.T) if len(self._pairs) else None

    def dump(self) -> SavedDeskPnl:
        return {"pairs": self._pairs, "last_actual": self._last_actual}

    def load(self, state: SavedDeskPnl) -> None:
        self._pairs, self._last_actual = state["pairs"], state["last_actual"]
