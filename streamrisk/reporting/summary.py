"""Turns an overview into the JSON of `status --json` and of a backtest's summary.json."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple, TypeAlias

from streamrisk.analysis.stress.records import StressResults
from streamrisk.market.positions import gross_worth, net_worth
from streamrisk.reporting.history import History
from streamrisk.reporting.overview import Overview
from streamrisk.reporting.page import league_levels
from streamrisk.store.current import Entry
from streamrisk.store.forms.status import status_as_json_values

JsonObject: TypeAlias = dict[str, Any]


def of_overview(overview: Overview) -> JsonObject:
    """Describe each portfolio and, unless it is a backtest, the feed and the open exceptions."""
    entries = overview.entries
    portfolios = {entry.portfolio: _of_portfolio(overview, entry) for entry in entries}
    is_backtest = overview.cutoff is None
    if is_backtest:
        return {"portfolios": portfolios}
    return {
        "portfolios": portfolios,
        "rejected_messages": overview.feed.rejected,
        "feed_gaps": overview.feed.gaps,
        "feed_warnings": [warning.detail for warning in overview.feed_warnings],
        "provisional_exceptions": {
            name: [str(notice.date) for notice in overview.provisional(name)] for name in portfolios
        },
        "unexplained_exceptions": {
            entry.portfolio: [str(date) for date in overview.unexplained(entry)]
            for entry in entries
        },
    }


def with_leagues(overview: Overview, histories: Mapping[str, History]) -> JsonObject:
    """Describe the overview, and add each portfolio's league tables."""
    described = of_overview(overview)
    for entry in overview.entries:
        history = histories[entry.portfolio]
        levels = league_levels(entry, len(histories))
        leagues = {str(level): asdict(history.league(level)) for level in levels}
        described["portfolios"][entry.portfolio]["league"] = leagues
    return described


def _of_portfolio(overview: Overview, entry: Entry) -> JsonObject:
    name = entry.portfolio
    described: JsonObject = {
        "stale": overview.is_stale(entry),
        "stale_descendants": [each.portfolio for each in overview.stale_descendants.get(name, ())],
        "problem": entry.problem,
        "waiting_for": list(entry.unpriced),
        "var_limit": overview.limits_of(name).var_limit,
        "limits": [
            check._asdict() | {"use": check.use, "state": check.state}
            for check in overview.limit_checks(entry)
        ],
        "position_pending": entry.traded,
        "moved_presets": [
            {"model": moved.model, "preset": moved.preset, "changes": moved.changes}
            for moved in overview.moved_presets.get(name, ())
        ],
        "currency": overview.doubts.currencies.get(name),
        "warnings": overview.warnings_of(name) + overview.warnings_of(None),
    }
    if entry.status is None:
        return described | {"as_of": None, "models": []}
    book = entry.status.holdings
    described["gross_worth"] = None if book is None else gross_worth(book)
    described["net_worth"] = None if book is None else net_worth(book)
    stress = entry.stress or StressResults([], [], [])
    described["stress"] = [_of_record(each) for each in stress.stress]
    described["stressed_var"] = [_of_record(each) for each in stress.stressed_var]
    return described | status_as_json_values(entry.status)


def _of_record(record: NamedTuple) -> JsonObject:
    """Describe a record of the latest close, whose date the portfolio already gives."""
    return {
        name: str(value) if isinstance(value, dt.date) else value
        for name, value in record._asdict().items()
        if name != "as_of"
    }
