"""All portfolios at one moment. `status`, the summary, the metrics and the pages start here."""

import datetime as dt
import hashlib
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import Connection

from streamrisk.backtesting.news import first_recent_day
from streamrisk.config.settings import Settings
from streamrisk.engine.status import PortfolioStatus
from streamrisk.errors import differences
from streamrisk.market.calendars import Holidays, last_session
from streamrisk.market.cutoff import last_cutoff, utc_now
from streamrisk.market.positions import gross_worth, net_worth
from streamrisk.reporting.doubts import Doubts, of_store
from streamrisk.store import current
from streamrisk.store.current import Entry
from streamrisk.store.feed import FeedRecord, read_feed_record
from streamrisk.store.feed_warnings import StandingWarning, read_standing_warnings
from streamrisk.store.forms.status import status_as_json_values
from streamrisk.store.notices import Notice, read_standing_notices
from streamrisk.store.reviews import reviewed_dates

FRESH_FOR = dt.timedelta(days=1)
"""How long something that has raised an alert is shown at that alert's severity."""


class MovedPreset(NamedTuple):
    """A model that keeps what its preset once meant."""

    model: str
    preset: str
    changes: str


@dataclass(frozen=True)
class Overview:
    entries: list[Entry]
    cutoff: dt.date | None = None
    """The latest date whose cut-off has passed. None in a backtest."""
    feed: FeedRecord = field(default_factory=FeedRecord)
    limits: dict[str, float] = field(default_factory=dict)
    """Of VaR, for the portfolios that have one."""
    holidays: Holidays = field(default_factory=dict)
    moved_presets: dict[str, list[MovedPreset]] = field(default_factory=dict)
    """By portfolio."""
    doubts: Doubts = field(default_factory=Doubts)
    recent_from: dt.date = dt.date.min
    """The first day whose exception pages."""
    notices: dict[str, list[Notice]] = field(default_factory=dict)
    """By portfolio."""
    reviewed: dict[str, list[dt.date]] = field(default_factory=dict)
    """By portfolio, the date that each review is of."""
    feed_warnings: list[StandingWarning] = field(default_factory=list)
    has_fresh_gap: bool = False
    has_fresh_reject: bool = False
    reload_error: str | None = None
    """Why the daemon has kept its old settings."""

    @classmethod
    def of_store(
        cls,
        connection: Connection,
        settings: Settings,
        now: dt.datetime,
        names: Collection[str] = (),
        known: dict[str, Entry] | None = None,
    ) -> "Overview":
        """Of the named portfolios, or of all."""
        entries = current.read_entries(connection, names or settings.portfolios, known)
        cutoff, feed = last_cutoff(settings.close, now), read_feed_record(connection)
        recent_from = first_recent_day(cutoff, settings.alerts.recent_days)
        fresh_from = utc_now() - FRESH_FOR
        return cls(
            entries,
            cutoff,
            feed,
            settings.var_limits(),
            settings.holidays,
            {e.portfolio: _moved_presets(settings, e) for e in entries if e.outdated_presets},
            of_store(connection, settings, entries),
            recent_from,
            read_standing_notices(connection, fresh_from, recent_from),
            reviewed_dates(connection),
            read_standing_warnings(connection),
            has_fresh_gap=any(found_at > fresh_from for found_at, _ in feed.latest_gaps),
            has_fresh_reject=(feed.last_rejected_at or fresh_from) > fresh_from,
        )

    def provisional(self, portfolio: str) -> list[Notice]:
        return [each for each in self.notices.get(portfolio, ()) if each.news == "provisional"]

    def unexplained(self, entry: Entry) -> list[dt.date]:
        """The exceptions of the last 250 days that nobody has reviewed."""
        reviewed = self.reviewed.get(entry.portfolio, ())
        return [date for date in entry.to_explain if date not in reviewed]

    def warnings_of(self, portfolio: str | None) -> list[str]:
        """Of one portfolio alone, or with None, of all alike."""
        return self._warnings.get(portfolio, [])

    @cached_property
    def _warnings(self) -> dict[str | None, list[str]]:
        found = defaultdict(list)
        for doubt in self.doubts.found:
            found[doubt.portfolio].append(doubt.text)
        return dict(found)

    @property
    def version(self) -> str:
        """It changes whenever anything that is shown does."""
        entries = [replace(entry, status=None) for entry in self.entries]
        return hashlib.sha256(repr(replace(self, entries=entries)).encode()).hexdigest()[:16]

    def overdue(self, status: PortfolioStatus) -> dt.date | None:
        """The latest session that is past its cut-off, if the portfolio has not closed it."""
        if self.cutoff is None or status.as_of >= self.cutoff:
            return None
        due = last_session(status.calendars, self.cutoff, self.holidays)
        return due if due > status.as_of else None

    def is_stale(self, entry: Entry) -> bool:
        """Whether the model that alerts has no forecast from the close that is due."""
        status = entry.status
        if status is None or status.models[0].headline.var is None:
            return True
        return status.is_repeated or self.overdue(status) is not None

    def as_dict(self) -> dict[str, Any]:
        """JSON values only."""
        described: dict[str, Any] = {
            "portfolios": {e.portfolio: self._entry(e) for e in self.entries}
        }
        if self.cutoff is not None:
            described |= {"rejected_messages": self.feed.rejected, "feed_gaps": self.feed.gaps}
            described["feed_warnings"] = [each.detail for each in self.feed_warnings]
            described["provisional_exceptions"] = {
                e.portfolio: [str(notice.date) for notice in self.provisional(e.portfolio)]
                for e in self.entries
            }
            described["unexplained_exceptions"] = {
                e.portfolio: list(map(str, self.unexplained(e))) for e in self.entries
            }
        return described

    def _entry(self, entry: Entry) -> dict[str, Any]:
        described: dict[str, Any] = {
            "stale": self.is_stale(entry),
            "problem": entry.problem,
            "waiting_for": list(entry.unpriced),
            "var_limit": self.limits.get(entry.portfolio),
            "position_pending": entry.traded,
            "moved_presets": [
                {"model": each.model, "preset": each.preset, "changes": each.changes}
                for each in self.moved_presets.get(entry.portfolio, ())
            ],
            "currency": self.doubts.currencies.get(entry.portfolio),
            "warnings": self.warnings_of(entry.portfolio) + self.warnings_of(None),
        }
        if entry.status is None:
            return described | {"as_of": None, "models": []}
        book = entry.status.holdings
        described["gross_worth"] = None if book is None else gross_worth(book)
        described["net_worth"] = None if book is None else net_worth(book)
        return described | status_as_json_values(entry.status)


def _moved_presets(settings: Settings, entry: Entry) -> list[MovedPreset]:
    moved = []
    for model in settings.portfolios[entry.portfolio].models:
        kept, todays = settings.model(model, entry.outdated_presets), settings.model(model)
        if kept != todays:
            changes = differences(dict(kept), dict(todays))
            moved.append(MovedPreset(model, settings.preset_of(model), changes))
    return moved
