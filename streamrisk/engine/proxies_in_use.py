"""Decides which proxies are among a book's risk factors at a close.

A proxy is one of them only while it stands in. So a book waits for its price only then, and the
figures of a factor that is old enough to be modelled do not depend on its proxy.
"""

import datetime as dt
from itertools import compress

from streamrisk.engine.factor_history import FactorHistory
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.short_history import can_be_modelled, is_still_quoted
from streamrisk.market.prices import PriceSource


def with_proxies(
    series: tuple[str, ...],
    portfolio: Portfolio,
    known: FactorHistory | None,
    min_history: int,
    source: PriceSource,
    date: dt.date,
) -> tuple[str, ...]:
    """Add to some risk factors the proxies that stand in for those with too short a history.

    `known` is the history that the book already has at this close, which saves reading prices.
    `min_history` is the most that any model with a forecast needs, or zero if none has one.
    """
    instruments = portfolio.options.instruments
    proxy_of = {s: proxy for s in series if (proxy := instruments[s].proxy) and proxy not in series}
    if not (proxy_of and min_history):
        return series

    def history_of(symbols: tuple[str, ...]) -> FactorHistory:
        history = FactorHistory(portfolio.risk_factors(symbols))
        history.read_up_to(source, date)
        return history

    def young_in(history: FactorHistory) -> set[str]:
        is_young = ~can_be_modelled(history, min_history)
        return proxy_of.keys() & compress(history.symbols, is_young.tolist())

    def can_stand_in(proxy: str) -> bool:
        history = known if known and proxy in known.symbols else history_of((proxy,))
        is_fit = can_be_modelled(history, min_history) & is_still_quoted(history, date)
        return bool(is_fit[history.symbols.index(proxy)])

    def adding_proxies_of(young: set[str]) -> tuple[str, ...]:
        proxies = set(filter(can_stand_in, {proxy_of[symbol] for symbol in young}))
        return portfolio.series_needed({*series, *proxies}) if proxies else series

    held = known.symbols if known else ()
    if known and {*series} <= {*held} and adding_proxies_of(young_in(known)) == held:
        return held
    # Any change is judged on the history that the book would have without proxies.
    return adding_proxies_of(young_in(history_of(series)))
