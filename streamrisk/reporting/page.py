"""Renders the HTML report and the daemon's page.

They differ only in where a portfolio's view comes from: the report holds every view, and the
daemon's page fetches each one.
"""

import base64
import datetime as dt
import gzip
from collections import defaultdict
from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from streamrisk.backtesting.catalogue import TESTS
from streamrisk.engine.records import Flag
from streamrisk.errors import StreamriskError
from streamrisk.market.positions import largest_first
from streamrisk.progress import Progress, no_progress
from streamrisk.reporting import analyses, attention, breakdown, words
from streamrisk.reporting.charts import chart_data
from streamrisk.reporting.history import History
from streamrisk.reporting.overview import Overview
from streamrisk.reporting.verdicts import verdict
from streamrisk.store.current import Entry

CHARTED_DAYS = 250_000
"""A report's portfolios share this many days of charts, so that its size stays bounded."""
MOST_PORTFOLIOS_IN_FULL = 25
"""Beyond this many portfolios, tables are short and models compared only where they alert."""
_PARTS_SHOWN = 20

TEMPLATES = Environment(
    loader=PackageLoader("streamrisk.reporting"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.globals |= {"words": words, "attention": attention, "tests": TESTS, "verdict": verdict}
TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


@dataclass(frozen=True)
class FlagGroup:
    """All the flags of one kind, symbol and model, which make one row of the table of problems."""

    earliest: Flag
    latest: Flag
    count: int


def report(
    overview: Overview,
    history_of: Callable[[str], History],
    made: dt.datetime | None = None,
    progress: Progress = no_progress,
) -> str:
    """Render one file that needs no network. `made` is None for a backtest.

    The views after the first are compressed until they are opened.
    """
    entries = attention.ranked(overview)
    names = {entry.portfolio for entry in entries}
    views: list[str] = []
    for entry in entries:
        view = portfolio_view(overview, entry, history_of(entry.portfolio), names, len(entries))
        is_first = not views
        views.append(view if is_first else _compressed(view))
        progress("report", len(views), len(entries))
    return _page(overview, entries, made, views=views, plotly=plotly_script())


def _compressed(view: str) -> str:
    return base64.b64encode(gzip.compress(view.encode(), 6, mtime=0)).decode()


def live_page(overview: Overview, made: dt.datetime) -> str:
    """Render the daemon's page, which fetches each view from the daemon."""
    return _page(overview, attention.ranked(overview), made, views=[], plotly=None)


def _page(
    overview: Overview,
    entries: list[Entry],
    made: dt.datetime | None,
    views: list[str],
    plotly: str | None,
) -> str:
    template = TEMPLATES.get_template("page.html")
    return template.render(
        overview=overview, entries=entries, made=made, views=views, plotly=plotly
    )


def league_levels(entry: Entry, among: int) -> list[float]:
    """Give the levels at which models are compared, in a file of `among` portfolios."""
    if entry.status is None:
        return []
    first_model = entry.status.models[0]
    if among > MOST_PORTFOLIOS_IN_FULL:
        return [first_model.headline.level]
    return [at.level for at in first_model.levels]


def portfolio_view(
    overview: Overview, entry: Entry, history: History, on_page: Container[str], among: int = 1
) -> str:
    """Render one portfolio's part of the page, for a file of `among` portfolios.

    `on_page` names the portfolios that a link can open.
    """
    most_days = max(CHARTED_DAYS // among, 250)
    status = entry.status
    return TEMPLATES.get_template("portfolio.html").render(
        entry=entry,
        status=status,
        findings=attention.of_portfolio(overview, entry),
        is_in_doubt=bool(overview.warnings_of(None)),
        history=history,
        charts=status and chart_data(status, history, most_days),
        most_days=most_days,
        most_rows=500 if among <= MOST_PORTFOLIOS_IN_FULL else 20,
        leagues={level: history.league(level) for level in league_levels(entry, among)},
        holdings=largest_first(status.holdings or ()) if status else [],
        currency=overview.doubts.currencies.get(entry.portfolio),
        explained={review.date: review for review in history.reviews},
        provisional={notice.date for notice in overview.provisional(entry.portfolio)},
        on_page=on_page,
        limits=overview.limit_checks(entry),
        analyses=analyses,
        breakdown=breakdown,
        breakdowns={
            at.level: breakdown.tables(history.breakdown, at.level, _PARTS_SHOWN)
            for at in (status.models[0].levels if status else ())
        },
        flag_groups=_flag_groups(history),
    )


def _flag_groups(history: History) -> list[FlagGroup]:
    """Group the flags by kind, symbol and model. The group with the latest flag comes first."""
    alike = defaultdict(list)
    for flag in history.flags:
        alike[flag.kind, flag.symbol, flag.model].append(flag)
    groups = [FlagGroup(flags[0], flags[-1], len(flags)) for _, flags in sorted(alike.items())]
    return sorted(groups, key=lambda group: group.latest.date, reverse=True)


@cache
def plotly_script() -> str:
    """Read plotly.js from the Python package, without importing the package, which is slow."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise StreamriskError("the charts come with the package plotly; install it")
    return (Path(package.origin).parent / "package_data/plotly.min.js").read_text("utf-8")
