"""The P&L that a desk reports, beside the one that the engine works out."""

import datetime as dt
from bisect import bisect_left, bisect_right
from collections.abc import Mapping

import numpy as np

from streamrisk.arrays import State
from streamrisk.backtesting.attribution import Attribution, attribution
from streamrisk.backtesting.traffic_light import REGULATORY_DAYS
from streamrisk.engine.records import Day, Flag
from streamrisk.errors import some_of
from streamrisk.market.events import PnlKind


class DeskPnl:
    def __init__(self, reported: Mapping[dt.date, Mapping[PnlKind, float]]) -> None:
        self._reported, self._dates = reported, sorted(reported)
        self._pairs = np.empty((0, 2))
        """The engine's P&L and the desk's hypothetical one, on the latest days that have both."""
        self._last_actual: dt.date | None = None

    def take(self, previous: dt.date, day: Day) -> Mapping[PnlKind, float]:
        """What was reported for a day, whose own P&L is known."""
        dates, reported = self._dates, self._reported.get(day.date, {})
        if stray := dates[bisect_right(dates, previous) : bisect_left(dates, day.date)]:
            detail = f"P&L came for {some_of(map(str, stray))}, when there was no price to close on"
            day.flags.append(Flag(day.date, "unmatched_pnl", detail))
        if self._last_actual and self._last_actual < previous:
            detail = f"none came for {previous}, which FRTB counts as an exception"
            day.flags.append(Flag(day.date, "missing_actual_pnl", detail))
        if "actual" in reported:
            self._last_actual = day.date
        if "hypothetical" in reported:
            pair = np.array([day.pnl, reported["hypothetical"]])
            self._pairs = np.vstack([self._pairs[1 - REGULATORY_DAYS :], pair])
        return reported

    def attribution(self) -> Attribution | None:
        return attribution(*self._pairs.T) if len(self._pairs) else None

    def dump(self) -> State:
        return {"pairs": self._pairs, "last_actual": self._last_actual}

    def load(self, state: State) -> None:
        self._pairs, self._last_actual = state["pairs"], state["last_actual"]
