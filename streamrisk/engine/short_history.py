"""Risk factors with too short a history for a model. They stay out, and their risk is added.

One whose proxy is in the model moves with that proxy, and only the risk that is its own is added.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.config.models import MIN_RETURNS
from streamrisk.engine.factor_history import FactorHistory
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.proxies import StandIn, scale_in_words, stand_in
from streamrisk.engine.records import Flag
from streamrisk.measures.add_on import with_add_on, with_independent_loss
from streamrisk.measures.forecast import Forecast
from streamrisk.pricing.at_risk import BookAtRisk
from streamrisk.pricing.book import Book

DAYS_TO_BE_MODELLED = 100
PROXY_SILENT_DAYS = 14
"""A proxy that has had no price for longer than this stands in no more."""

_LONG_WEEKEND = 4  # days, by the last of which every market has opened
_CAUTION = 1.5
_CAUTION_WITH_A_PROXY = 1.25  # by which a normal covers the 99% VaR and 97.5% ES of a t with ν = 4
_IN_THE_TAIL = 2.33  # standard deviations, which is about the 99% quantile

StandIns: TypeAlias = Mapping[int, StandIn]
"""How each factor that has a proxy in use follows it, by the factor's column."""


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


def stand_ins(held: Holdings, is_modelled: Booleans) -> StandIns:
    """Find the factors outside a model that can follow a proxy which is in it."""
    if not held.proxies or is_modelled.all():
        return {}
    history, symbols = held.history, held.factors.symbols
    can_lead = is_modelled & is_still_quoted(history, held.as_of)
    leaders = {symbols[column] for column in np.flatnonzero(can_lead).tolist()}
    found = {
        column: stand_in(history, symbol, held.proxies[symbol])
        for column, symbol in enumerate(symbols)
        if not is_modelled[column] and held.proxies.get(symbol) in leaders
    }
    return {column: each for column, each in found.items() if each}


def as_modelled(
    book: Book, symbols: Sequence[str], is_modelled: Booleans, following: StandIns
) -> BookAtRisk:
    """Give a book of the factors `symbols` as a model sees it: proxies move what follows them."""
    leaders = {k: (symbols.index(each.proxy), each.scale) for k, each in following.items()}
    return book.moved_only_by(is_modelled, leaders)


def with_unmodelled(
    forecast: Forecast,
    book: Book,
    history: FactorHistory,
    is_modelled: Booleans,
    following: StandIns,
    levels: Sequence[float],
    days: int,
) -> Forecast:
    """Go from a forecast for the modelled factors and their followers to one for all of them."""
    if is_modelled.all():
        return forecast
    volatilities = np.where(is_modelled, 0.0, np.nan_to_num(_assumed_volatilities(history)))
    explained, own = np.zeros((2, len(is_modelled)))
    for column, each in following.items():
        of_proxy = _shown_volatilities(history)[history.symbols.index(each.proxy)]
        explained[column] = abs(each.scale) * of_proxy
        own[column] = _CAUTION_WITH_A_PROXY * each.own_deviation
        volatilities[column] = 0.0
    root_of_time = days**0.5
    added = _deviations(book, root_of_time * volatilities)
    if following:
        independent, curvature = _own_deviations(book, root_of_time * explained, root_of_time * own)
        added += curvature
        forecast = with_independent_loss(forecast, _as_split(independent, days), levels)
    forecast = with_add_on(forecast, _as_split(added, days), levels)
    if days > 1:
        return forecast
    volatilities[is_modelled] = forecast.volatilities
    for column, each in following.items():
        of_proxy = volatilities[history.symbols.index(each.proxy)]
        volatilities[column] = np.hypot(each.scale * of_proxy, own[column])
    return replace(forecast, volatilities=volatilities)


def _as_split(deviations: Floats, days: int) -> Floats:
    """A forecast over several days is not split by line."""
    return deviations if days == 1 else deviations.sum(keepdims=True)


def _deviations(book: Book, volatilities: Floats) -> Floats:
    """Give each line's loss for one standard deviation of every factor, all against the book.

    A book that is not linear may have no sensitivity today, and still lose much in the tail.
    So it is revalued there, with each factor moved by itself, both up and down.
    """
    if book.linear or not volatilities.any():
        return _first_order_deviations(book, volatilities)
    moves = np.diag(_IN_THE_TAIL * volatilities)[volatilities > 0]
    pnl = np.array([book.pnl(each) for each in (0 * moves, moves, -moves)])
    losses = pnl[0] - pnl  # what the mere passing of a day costs is already in the forecast
    worst = losses.sum(axis=2).argmax(axis=0)
    return np.asarray(losses[worst, np.arange(len(moves))].sum(axis=0) / _IN_THE_TAIL)


def _first_order_deviations(book: Book, volatilities: Floats) -> Floats:
    return book.first_order_pnl(np.sign(book.sensitivities) * volatilities)


def _own_deviations(book: Book, explained: Floats, own: Floats) -> tuple[Floats, Floats]:
    """Split what the followers' own moves cost each line: what diversifies, and what does not.

    The loss of a short option grows with the square of the whole move, so the proxy's part and the
    factor's own do not offset each other there. What the own part adds to that loss counts in full.
    """
    first_order = _first_order_deviations(book, own)

    def beyond_first_order(volatilities: Floats) -> Floats:
        return _deviations(book, volatilities) - _first_order_deviations(book, volatilities)

    curvature = beyond_first_order(np.hypot(explained, own)) - beyond_first_order(explained)
    if curvature.sum() > 0:
        return first_order, curvature
    return _deviations(book, own), np.zeros_like(first_order)


def flags(held: Holdings, date: dt.date, min_history: int) -> list[Flag]:
    """Flag what is left out of the models, and what is left out of VaR altogether."""
    history, symbols = held.history, held.book.symbols
    is_modelled = can_be_modelled(history, min_history)
    following = stand_ins(held, is_modelled)
    is_short = np.zeros(len(symbols), bool)
    is_short[: len(is_modelled)] = ~is_modelled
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
                + _what_is_done(held, symbols[i], following.get(i))
            )
            found.append(Flag(date, "short_history", detail, symbol=symbols[i]))
    return found


def _what_is_done(held: Holdings, symbol: str, following: StandIn | None) -> str:
    proxy = held.proxies.get(symbol)
    if following:
        scale = scale_in_words(held.factors, symbol, following, held.as_of)
        return (
            f"it moves with its proxy {proxy}, at a scale of {scale}, "
            "and an allowance for its own moves is added"
        )
    add_on = "a conservative figure for it is added, with no diversification"
    if proxy is None:
        return add_on
    return f"its proxy {proxy} has no recent prices, or too short a history itself, so {add_on}"


def _shown_volatilities(history: FactorHistory) -> Floats:
    return np.asarray(np.sqrt(history.memory["squares"] / np.maximum(history.memory["returns"], 1)))


def _assumed_volatilities(history: FactorHistory) -> Floats:
    """Assume more of each factor than it has shown, and at least the move of a large day."""
    shown = _shown_volatilities(history)
    return np.asarray(np.maximum(_CAUTION * shown, history.factors.big_moves(history.levels)))
