"""Risk factors with too short a history for a model. They stay out, and their risk is added."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.config.models import MIN_RETURNS
from streamrisk.engine.factor_history import FactorHistory
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.records import Flag
from streamrisk.measures.add_on import with_add_on
from streamrisk.measures.forecast import Forecast
from streamrisk.pricing.book import Book

DAYS_TO_BE_MODELLED = 100
PROXY_SILENT_DAYS = 14
"""A proxy that has had no price for longer than this stands in no more."""

_LONG_WEEKEND = 4  # days, by the last of which every market has opened
_CAUTION = 1.5
_IN_THE_TAIL = 2.33  # standard deviations, which is about the 99% quantile


def can_be_modelled(history: FactorHistory, min_history: int) -> Booleans:
    """Say which factors are known well enough, for a model that begins after `min_history`.

    A factor that has been there from the start is no new listing, though it has had fewer sessions
    than a book that also trades at weekends has had days.
    """
    needed = min(DAYS_TO_BE_MODELLED, min_history)
    has_enough_prices = history.memory["quotes"] >= min(MIN_RETURNS, needed // 2)
    is_old_enough = history.memory["age"] >= needed
    if len(history.dates) >= needed:
        is_old_enough |= np.isfinite(history.recent.returns[:_LONG_WEEKEND]).any(axis=0)
    return np.asarray(is_old_enough & has_enough_prices)


def is_still_quoted(history: FactorHistory, date: dt.date) -> Booleans:
    """Say which factors have had a price lately enough to stand in for another."""
    quoted_on = history.memory["quoted_on"].astype("datetime64[D]")
    return np.asarray(quoted_on >= np.datetime64(date) - np.timedelta64(PROXY_SILENT_DAYS, "D"))


def with_unmodelled(
    forecast: Forecast,
    book: Book,
    history: FactorHistory,
    is_modelled: Booleans,
    levels: Sequence[float],
    days: int,
) -> Forecast:
    """Go from a forecast for the modelled factors to one for all of them."""
    if is_modelled.all():
        return forecast
    volatilities = np.where(is_modelled, 0.0, np.nan_to_num(_assumed_volatilities(history)))
    deviations = _deviations(book, volatilities * days**0.5)
    if days > 1:  # such a forecast is not split
        return with_add_on(forecast, deviations.sum(keepdims=True), levels)
    volatilities[is_modelled] = forecast.volatilities
    return replace(with_add_on(forecast, deviations, levels), volatilities=volatilities)


def _deviations(book: Book, volatilities: Floats) -> Floats:
    """Give each line's loss for one standard deviation of every factor, all against the book.

    A book that is not linear may have no sensitivity today, and still lose much in the tail.
    So it is revalued there, with each factor moved by itself, both up and down.
    """
    if book.linear:
        return book.first_order_pnl(np.sign(book.sensitivities) * volatilities)
    moves = np.diag(_IN_THE_TAIL * volatilities)[volatilities > 0]
    losses = -np.array([book.pnl(each) for each in (0 * moves, moves, -moves)])
    worst = losses.sum(axis=2).argmax(axis=0)
    return np.asarray(losses[worst, np.arange(len(moves))].sum(axis=0) / _IN_THE_TAIL)


def flags(held: Holdings, date: dt.date, min_history: int) -> list[Flag]:
    """Flag what is left out of the models, and what is left out of VaR altogether."""
    history, symbols = held.history, held.book.symbols
    count = len(held.factors.symbols)
    is_short = np.zeros(len(symbols), bool)
    is_short[:count] = ~can_be_modelled(history, min_history)
    is_unvalued = np.isnan(held.book.amounts[: len(symbols)])
    found = []
    for i in np.flatnonzero(is_short | is_unvalued).tolist():
        if is_unvalued[i] or np.isnan(_assumed_volatilities(history)[i]):
            detail = "there is no price or rate to value it at, so it is left out of VaR"
            found.append(Flag(date, "unvalued_position", detail, symbol=symbols[i]))
        else:
            detail = (
                f"it has {history.memory['quotes'][i]} returns, and models need "
                f"{min(DAYS_TO_BE_MODELLED, min_history)} days of them; "
                "a conservative figure for it is added, with no diversification"
            )
            found.append(Flag(date, "short_history", detail, symbol=symbols[i]))
    return found


def _assumed_volatilities(history: FactorHistory) -> Floats:
    """Assume more of each factor than it has shown, and at least the move of a large day."""
    shown = np.sqrt(history.memory["squares"] / np.maximum(history.memory["returns"], 1))
    return np.asarray(np.maximum(_CAUTION * shown, history.factors.big_moves(history.levels)))
