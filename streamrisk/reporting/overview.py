"""All portfolios at one moment. `status`, the summary, the metrics and the pages start here."""

import datetime as dt
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from streamrisk.config.settings import Settings
from streamrisk.engine.backtest import Outcome
from streamrisk.market.cutoff import last_due
from streamrisk.store import current, feed
from streamrisk.store.current import Entry
from streamrisk.store.database import Database


@dataclass(frozen=True)
class Overview:
    entries: list[Entry]
    due: dt.date | None = None
    """The close that forecasts should have reached. None in a backtest."""
    rejected: dict[str, int] = field(default_factory=dict)
    gaps: int = 0
    latest_gaps: list[tuple[dt.datetime, str]] = field(default_factory=list)

    @classmethod
    def of_store(cls, database: Database, settings: Settings, now: dt.datetime) -> "Overview":
        with database.read() as connection:
            return cls(
                current.read_entries(connection, settings.portfolios),
                last_due(settings.close, now),
                feed.read_reject_totals(connection),
                *current.read_gaps(connection),
            )

    @classmethod
    def of_backtest(cls, outcomes: Iterable[Outcome]) -> "Overview":
        return cls([Entry(outcome.portfolio.name, outcome.standing) for outcome in outcomes])

    def is_stale(self, entry: Entry) -> bool:
        """Whether the model that alerts has no forecast from the close that is due."""
        standing = entry.standing
        if standing is None or standing.models[0].headline.var is None:
            return True
        return self.due is not None and standing.as_of < self.due

    def as_dict(self) -> dict[str, Any]:
        """JSON values only."""
        described: dict[str, Any] = json.loads(self.as_json())
        return described

    def as_json(self) -> str:
        described: dict[str, Any] = {
            "portfolios": {e.portfolio: self._entry(e) for e in self.entries}
        }
        if self.due is not None:
            described |= {"rejected_messages": self.rejected, "feed_gaps": self.gaps}
        return json.dumps(described, indent=2, default=str, allow_nan=False)

    def _entry(self, entry: Entry) -> dict[str, Any]:
        standing = asdict(entry.standing) if entry.standing else {"as_of": None, "models": []}
        health = {"stale": self.is_stale(entry), "problem": entry.problem}
        return health | {"waiting_for": entry.unpriced} | standing
