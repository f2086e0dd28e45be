"""One fit of each portfolio's models to all its days, for `streamrisk fit`."""

import datetime as dt
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS
from streamrisk.config.settings import Settings
from streamrisk.diagnostics.study import study
from streamrisk.engine import misreadings
from streamrisk.engine.backtest import days_of, portfolios_of
from streamrisk.engine.engine import Engine
from streamrisk.engine.progress import Progress, no_progress
from streamrisk.engine.records import Day
from streamrisk.engine.threads import one_thread
from streamrisk.errors import InputError
from streamrisk.market.events import Event
from streamrisk.market.prices import PriceTable


def fit_each(
    settings: Settings,
    prices: PriceTable,
    progress: Progress = no_progress,
    events: Sequence[Event] = (),
) -> Iterator[tuple[str, dict[str, Any]]]:
    for done, portfolio in enumerate(portfolios_of(settings, events)):
        progress("fitting", done, len(settings.portfolios))
        dates, engine = days_of(portfolio, prices), Engine(portfolio)
        position = portfolio.positions[0]
        if len(dates) <= MIN_RETURNS:
            raise InputError(
                f"portfolio {portfolio.name!r} has {len(dates) - 1} returns; "
                f"a fit needs {MIN_RETURNS}"
            )
        engine.hold(position, portfolio.columns(position.symbols), Day(dates[-1]), prices)
        engine.held.mark_to_market(dates[-1])
        history = partial(_returns, engine, prices, dates)
        with one_thread():
            found = study(
                engine.held.symbols, engine.held.exposures, portfolio.recipe.models, history
            )
        flags = misreadings.of_book(engine.held, portfolio.recipe, dates[-1])
        found["warnings"] = [flag.in_words() for flag in flags]
        yield portfolio.name, {"first_date": str(dates[0]), "last_date": str(dates[-1])} | found


def _returns(
    engine: Engine, prices: PriceTable, dates: Sequence[dt.date], factors: tuple[str, ...]
) -> Floats:
    """Of the holdings and then of some factors, on all days but the first."""
    past = engine.held.tape.past(prices, dates[-1], len(dates))
    days = int((past.dates[~past.repeated] > np.datetime64(dates[0])).sum())
    return np.hstack(engine.history(prices, dates[-1], days, factors))
