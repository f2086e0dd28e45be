"""The report, and the daemon's page. They differ only in where a portfolio's view comes from."""

import base64
import datetime as dt
import gzip
from collections import Counter
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from streamrisk.backtesting.catalogue import TESTS
from streamrisk.errors import StreamriskError
from streamrisk.market.positions import largest_first
from streamrisk.progress import Progress, no_progress
from streamrisk.reporting import attention, words
from streamrisk.reporting.charts import chart_data
from streamrisk.reporting.history import History
from streamrisk.reporting.overview import Overview
from streamrisk.reporting.verdicts import verdict
from streamrisk.store.current import Entry

CHARTED_DAYS = 250_000
"""A report's portfolios share this many days of charts, so that its size stays bounded."""
FULL_LEAGUES = 25
"""Beyond this many portfolios, tables are short and models compared only where they alert."""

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


def report(
    overview: Overview,
    history_of: Callable[[str], History],
    made: dt.datetime | None = None,
    progress: Progress = no_progress,
) -> str:
    """One file that needs no network. Views after the first are packed until they are opened."""
    entries = attention.ranked(overview)
    views: list[str] = []
    for entry in entries:
        view = portfolio_view(overview, entry, history_of(entry.portfolio), len(entries))
        views.append(
            base64.b64encode(gzip.compress(view.encode(), 6, mtime=0)).decode() if views else view
        )
        progress("report", len(views), len(entries))
    return _page(overview, entries, made, views=views, plotly=plotly_script())


def live_page(overview: Overview, made: dt.datetime) -> str:
    """It fetches each view from the daemon."""
    return _page(overview, attention.ranked(overview), made, views=[], plotly=None)


def _page(overview: Overview, entries: list[Entry], made: dt.datetime | None, **parts: Any) -> str:
    template = TEMPLATES.get_template("page.html")
    return template.render(overview=overview, entries=entries, made=made, **parts)


def league_levels(entry: Entry, among: int) -> list[float]:
    if entry.status is None:
        return []
    first = entry.status.models[0]
    return [at.level for at in first.levels if among <= FULL_LEAGUES or at is first.headline]


def portfolio_view(overview: Overview, entry: Entry, history: History, among: int = 1) -> str:
    """`among` is the number of portfolios in the same file."""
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
        most_rows=500 if among <= FULL_LEAGUES else 20,
        leagues={level: history.league(level) for level in league_levels(entry, among)},
        holdings=largest_first(status.holdings or ()) if status else [],
        currency=overview.doubts.currencies.get(entry.portfolio),
        explained={review.date: review for review in history.reviews},
        provisional={notice.date for notice in overview.provisional(entry.portfolio)},
        flag_groups=_flag_groups(history),
    )


def _flag_groups(history: History) -> list[tuple[Any, ...]]:
    """For each kind, symbol and model: the first flag, the latest, and how many. Latest first."""
    keys = [(flag.kind, flag.symbol, flag.model) for flag in history.flags]
    latest = dict(zip(keys, history.flags, strict=True))
    first = dict(zip(reversed(keys), reversed(history.flags), strict=True))
    groups = [(first[key], latest[key], count) for key, count in sorted(Counter(keys).items())]
    return sorted(groups, key=lambda group: group[1].date, reverse=True)


@cache
def plotly_script() -> str:
    """plotly.js, as the Python package ships it. The package itself is slow to import."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise StreamriskError("the charts come with the package plotly; install it")
    return (Path(package.origin).parent / "package_data/plotly.min.js").read_text("utf-8")
