"""One fit of each portfolio's models to all its days, for `streamrisk fit`."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from streamrisk.analysis.backtest import TooFewDaysError, days_of, portfolios_of
from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS
from streamrisk.config.settings import Settings
from streamrisk.diagnostics.study import Study, study
from streamrisk.engine import misreadings
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.threads import one_thread
from streamrisk.engine.watched_factors import WatchedFactors
from streamrisk.errors import InputError, some_of
from streamrisk.market.events import Event
from streamrisk.market.prices import PriceTable
from streamrisk.progress import Progress, no_progress


@dataclass(frozen=True)
class PortfolioStudy:
    """The study of one portfolio's risk factors, and the days that it covers."""

    first_date: dt.date
    last_date: dt.date
    study: Study
    warnings: list[str]
    """Signs that the input was misread."""


def fit_each(
    settings: Settings,
    prices: PriceTable,
    progress: Progress = no_progress,
    events: Sequence[Event] = (),
    names: Collection[str] = (),
) -> tuple[dict[str, PortfolioStudy], dict[str, str]]:
    """Give the study of each portfolio, and the reason for each that is too young or empty for one.

    With `names`, only those are studied, and all of them must be. Without, at least one must be.
    """
    portfolios = [
        each for each in portfolios_of(settings, events) if each.name in names or not names
    ]
    studies, not_fitted = {}, {}
    for done, portfolio in enumerate(portfolios):
        progress("fitting", done, len(portfolios))
        try:
            studies[portfolio.name] = _fit(portfolio, prices)
        except TooFewDaysError as error:
            if names:
                raise
            not_fitted[portfolio.name] = str(error)
    if not studies:
        first, *others = not_fitted
        likewise = f". Nor can {some_of(others)} be fitted" if others else ""
        raise InputError(not_fitted[first] + likewise)
    return studies, not_fitted


def _fit(portfolio: Portfolio, prices: PriceTable) -> PortfolioStudy:
    """Study the portfolio's first position, as it would be on its last day."""
    dates = days_of(portfolio, prices)
    first, last = dates[0], dates[-1]
    if len(dates) <= MIN_RETURNS:
        raise TooFewDaysError(
            f"portfolio {portfolio.name!r} has {len(dates) - 1} returns; a fit needs {MIN_RETURNS}"
        )
    position, options = portfolio.positions[0], portfolio.options
    held = Holdings(portfolio, position, portfolio.series_needed(position.symbols))
    held.history.read_up_to(prices, last)
    held.mark_to_market(last)
    watched = WatchedFactors(portfolio.risk_factors(options.watched_factors))
    past = held.history.past(prices, last, len(dates))
    days = int((past.dates[~past.repeated] > np.datetime64(first)).sum())

    def moves_with(wanted: tuple[str, ...]) -> Floats:
        return np.hstack(watched.window(held.history, prices, last, days, wanted))

    absolute = held.factors.absolute_symbols | watched.factors.absolute_symbols
    with one_thread():
        found = study(
            held.factors.symbols, absolute, held.book.sensitivities, options.models, moves_with
        )
    warnings = [flag.in_words() for flag in misreadings.of_book(held, options, last)]
    return PortfolioStudy(first, last, found, warnings)
