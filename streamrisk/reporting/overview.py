"""Describes all portfolios at one moment, for `status`, the summary, the metrics and the pages."""

import datetime as dt
import hashlib
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from sqlalchemy import Connection

from streamrisk.analysis.latest_close import Analyses
from streamrisk.backtesting.news import first_recent_day
from streamrisk.config.models import ModelSpec
from streamrisk.config.sections import PortfolioSettings
from streamrisk.config.settings import Settings
from streamrisk.engine.records import BreakdownRecord
from streamrisk.engine.status import PortfolioStatus
from streamrisk.errors import differences
from streamrisk.market.calendars import Holidays
from streamrisk.market.cutoff import last_cutoff, utc_now
from streamrisk.reporting.doubts import Doubts, of_store
from streamrisk.reporting.limits import LimitCheck, check_limits
from streamrisk.reporting.staleness import CLOSING_TAKES, Deadline, StaleDescendant
from streamrisk.rules.notices import Notice
from streamrisk.store import current
from streamrisk.store.current import Entry
from streamrisk.store.feed import FeedRecord, read_feed_record
from streamrisk.store.feed_warnings import RecentWarning, read_recent_warnings
from streamrisk.store.notices import read_current_notices
from streamrisk.store.reviews import reviewed_dates

FRESH_FOR = dt.timedelta(days=1)
"""How long something that has raised an alert is shown at that alert's severity."""
_NO_LIMITS = PortfolioSettings()


class MovedPreset(NamedTuple):
    """A model that keeps the options which its preset had before a release changed them."""

    model: str
    preset: str
    changes: str


@dataclass(frozen=True)
class Overview:
    """Where every portfolio and the feed stand at one moment.

    `of_store` reads one from the store, and `of_backtest` makes one from a backtest's entries.
    """

    entries: list[Entry]
    cutoff: dt.date | None = None
    """The latest date whose cut-off has passed. None in a backtest."""
    feed: FeedRecord = field(default_factory=FeedRecord)
    limits: dict[str, PortfolioSettings] = field(default_factory=dict)
    """The section of each portfolio that has a limit."""
    scenarios: tuple[str, ...] = ()
    """The names of the stress scenarios in the settings."""
    stress_key: str | None = None
    """The digest of those scenarios. None in a backtest, whose results are never out of date."""
    holidays: Holidays = field(default_factory=dict)
    moved_presets: dict[str, list[MovedPreset]] = field(default_factory=dict)
    """Each portfolio's models whose presets have changed."""
    doubts: Doubts = field(default_factory=Doubts)
    recent_from: dt.date = dt.date.min
    """The first day that is recent enough for its exception to page someone."""
    notices: dict[str, list[Notice]] = field(default_factory=dict)
    """Each portfolio's exceptions that are still news."""
    reviewed: dict[str, list[dt.date]] = field(default_factory=dict)
    """The dates of each portfolio's reviewed exceptions."""
    feed_warnings: list[RecentWarning] = field(default_factory=list)
    has_fresh_gap: bool = False
    """Whether a gap in the feed was found within `FRESH_FOR`."""
    has_fresh_reject: bool = False
    """Whether a message was rejected within `FRESH_FOR`."""
    reload_error: str | None = None
    """Why the daemon has kept its old settings."""
    stale_descendants: dict[str, list[StaleDescendant]] = field(default_factory=dict)
    """For each parent, the portfolios beneath it that are not up to date."""
    breakdowns: dict[str, list[BreakdownRecord]] = field(default_factory=dict)
    """The parts of each latest forecast, for the terminal. `of_store` does not read them."""

    @classmethod
    def of_store(
        cls,
        connection: Connection,
        settings: Settings,
        now: dt.datetime,
        names: Collection[str] = (),
        known: dict[str, Entry] | None = None,
    ) -> "Overview":
        """Read the overview of the named portfolios, or of all if none is named.

        `known` keeps entries from one call to the next, so that unchanged ones are not read again.
        """
        names = names or settings.portfolios
        parents = [name for name in names if settings.portfolios[name].children]
        beneath = {name: settings.descendants(name) for name in parents}
        read = current.read_entries(connection, set(names).union(*beneath.values()), known)
        by_name = {entry.portfolio: entry for entry in read}
        entries = [by_name[name] for name in sorted(names)]
        cutoff = last_cutoff(settings.close, now)
        settled = last_cutoff(settings.close, now - CLOSING_TAKES)
        deadline = Deadline(cutoff, settings.holidays)
        stale_descendants = {
            parent: deadline.stale_among(map(by_name.__getitem__, below), by_name[parent], settled)
            for parent, below in beneath.items()
        }
        feed = read_feed_record(connection)
        recent_from = first_recent_day(cutoff, settings.alerts.recent_days)
        fresh_from = utc_now() - FRESH_FOR
        last_rejected_at = feed.last_rejected_at
        return cls(
            entries=entries,
            cutoff=cutoff,
            feed=feed,
            limits=_with_limits(settings, entries),
            scenarios=tuple(sorted(settings.stress)),
            stress_key=Analyses(settings.stress, settings.instruments, frozenset()).stress_key,
            holidays=settings.holidays,
            moved_presets=_moved_presets(settings, entries),
            doubts=of_store(connection, settings, entries),
            recent_from=recent_from,
            notices=read_current_notices(connection, fresh_from, recent_from),
            reviewed=reviewed_dates(connection),
            feed_warnings=read_recent_warnings(connection),
            has_fresh_gap=any(found_at > fresh_from for found_at, _ in feed.latest_gaps),
            has_fresh_reject=last_rejected_at is not None and last_rejected_at > fresh_from,
            stale_descendants=stale_descendants,
        )

    @classmethod
    def of_backtest(cls, entries: list[Entry], settings: Settings, doubts: Doubts) -> "Overview":
        """Describe a backtest. It has no clock, so a child is late only by its parent's close."""
        by_name = {name: Entry(name, None) for name in settings.portfolios}  # if passed over
        by_name |= {entry.portfolio: entry for entry in entries}
        deadline = Deadline(None, settings.holidays)
        stale_descendants = {}
        for entry in entries:
            if entry.status and (below := settings.descendants(entry.portfolio)):
                stale_descendants[entry.portfolio] = deadline.stale_among(
                    map(by_name.__getitem__, below), entry, entry.status.as_of
                )
        return cls(
            entries,
            limits=_with_limits(settings, entries),
            scenarios=tuple(sorted(settings.stress)),
            doubts=doubts,
            stale_descendants=stale_descendants,
        )

    def limits_of(self, portfolio: str) -> PortfolioSettings:
        """Give a section that has a portfolio's limits."""
        return self.limits.get(portfolio, _NO_LIMITS)

    def limit_checks(self, entry: Entry) -> list[LimitCheck]:
        """Hold a portfolio's latest figures against each of its limits."""
        if (section := self.limits.get(entry.portfolio)) is None:
            return []
        return check_limits(section, entry, self.scenarios, self.has_outdated_stress(entry))

    def has_outdated_stress(self, entry: Entry) -> bool:
        """Say whether the scenarios have been edited since a portfolio's were last valued."""
        if self.stress_key is None:
            return False
        if entry.analyses_key is None:  # an earlier release made the close, or a backlog goes on
            return entry.live and bool(self.scenarios)
        return not entry.analyses_key.startswith(self.stress_key)

    def provisional(self, portfolio: str) -> list[Notice]:
        """Give the notices of a portfolio's exceptions that later prices could still undo."""
        return [each for each in self.notices.get(portfolio, ()) if each.news == "provisional"]

    def unexplained(self, entry: Entry) -> list[dt.date]:
        """Give the dates of the exceptions of the last 250 days that nobody has reviewed."""
        reviewed = self.reviewed.get(entry.portfolio, ())
        return [date for date in entry.to_explain if date not in reviewed]

    def warnings_of(self, portfolio: str | None) -> list[str]:
        """Give the warnings about one portfolio alone or, for None, those about all alike."""
        return self._warnings.get(portfolio, [])

    @cached_property
    def _warnings(self) -> dict[str | None, list[str]]:
        found = defaultdict(list)
        for doubt in self.doubts.found:
            found[doubt.portfolio].append(doubt.text)
        return dict(found)

    @property
    def version(self) -> str:
        """A digest that changes whenever anything that is shown does.

        An entry's token stands in for its status, which its `repr` leaves out.
        """
        return hashlib.sha256(repr(self).encode()).hexdigest()[:16]

    @cached_property
    def _deadline(self) -> Deadline:
        return Deadline(self.cutoff, self.holidays)

    def overdue(self, status: PortfolioStatus) -> dt.date | None:
        """Give the latest session that is past its cut-off, if the portfolio has not closed it."""
        return self._deadline.overdue(status)

    def has_stale_forecast(self, entry: Entry) -> bool:
        """Say whether the model that alerts has no forecast from the close that is due."""
        return self._deadline.is_stale(entry)

    def is_stale(self, entry: Entry) -> bool:
        """Say whether a portfolio's forecast is stale, or any portfolio beneath it is."""
        return self.has_stale_forecast(entry) or bool(self.stale_descendants.get(entry.portfolio))


def _with_limits(settings: Settings, entries: Sequence[Entry]) -> dict[str, PortfolioSettings]:
    sections = ((entry.portfolio, settings.portfolios[entry.portfolio]) for entry in entries)
    return {name: section for name, section in sections if section.has_limits}


def _moved_presets(settings: Settings, entries: Sequence[Entry]) -> dict[str, list[MovedPreset]]:
    found = {}
    compared: dict[tuple[str, int], MovedPreset | None] = {}  # entries share their presets
    for entry in entries:
        if presets := entry.outdated_presets:
            keys = [(model, id(presets)) for model in settings.portfolios[entry.portfolio].models]
            for key in keys:
                if key not in compared:
                    compared[key] = _moved_preset(settings, key[0], presets)
            found[entry.portfolio] = [moved for key in keys if (moved := compared[key])]
    return found


def _moved_preset(
    settings: Settings, model: str, outdated: Mapping[str, ModelSpec]
) -> MovedPreset | None:
    kept, todays = settings.model(model, outdated), settings.model(model)
    if kept == todays:
        return None
    return MovedPreset(model, settings.preset_of(model), differences(dict(kept), dict(todays)))
