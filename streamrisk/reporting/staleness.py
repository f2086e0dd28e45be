"""Decides whether a portfolio's figures are up to date, and which beneath a parent are not."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from streamrisk.engine.status import PortfolioStatus
from streamrisk.market.calendars import Holidays, last_session
from streamrisk.store.current import Entry

CLOSING_TAKES = dt.timedelta(minutes=15)
"""For this long after a cut-off, a parent does not count a child that is waiting its turn."""


class StaleDescendant(NamedTuple):
    """A portfolio beneath a parent that is not up to date, and why not in a few words."""

    portfolio: str
    why: str


@dataclass(frozen=True)
class Deadline:
    """The closes that are due at one moment. It remembers what it has looked up in calendars."""

    cutoff: dt.date | None
    """The latest date whose cut-off has passed. None in a backtest."""
    holidays: Holidays
    _sessions: dict[tuple[dt.date | str | None, ...], dt.date] = field(default_factory=dict)

    def overdue(self, status: PortfolioStatus) -> dt.date | None:
        """Give the latest session that is past its cut-off, if the portfolio has not closed it."""
        return self._unclosed(status, self.cutoff) if self.cutoff else None

    def is_stale(self, entry: Entry) -> bool:
        """Say whether the model that alerts has no forecast from the close that is due."""
        status = entry.status
        if status is None or status.models[0].headline.var is None:
            return True
        return status.is_repeated or self.overdue(status) is not None

    def stale_among(
        self, descendants: Iterable[Entry], parent: Entry, settled: dt.date
    ) -> list[StaleDescendant]:
        """Find the descendants that are stopped or stale, or are behind their parent's close.

        `settled` is the latest date whose cut-off passed at least `CLOSING_TAKES` ago.
        """
        reasons = ((each.portfolio, self._fault(each, parent, settled)) for each in descendants)
        return [StaleDescendant(name, why) for name, why in reasons if why]

    def _fault(self, child: Entry, parent: Entry, settled: dt.date) -> str | None:
        if child.problem:
            return "stopped"
        status = child.status
        if status is None or status.models[0].headline.var is None:
            return "no forecast"
        if status.is_repeated:
            return "repeated day"
        due = max(self.cutoff or settled, parent.status.as_of if parent.status else settled)
        if child.has_days_waiting or child.seen_batch < parent.seen_batch:
            due = settled  # its turn in the evening has yet to come
        return f"last closed {status.as_of}" if self._unclosed(status, due) else None

    def _unclosed(self, status: PortfolioStatus, date: dt.date) -> dt.date | None:
        """Give the portfolio's latest session up to a date, unless it has closed that one."""
        if status.as_of >= date:
            return None
        key = (date, *status.calendars)
        if key not in self._sessions:
            self._sessions[key] = last_session(status.calendars, date, self.holidays)
        session = self._sessions[key]
        return session if session > status.as_of else None
