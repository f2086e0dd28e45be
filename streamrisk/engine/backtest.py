"""The offline backtest: a replay of prices that are all at hand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from streamrisk.config.settings import Settings
from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import Ledger
from streamrisk.engine.replay import days_ahead, replay
from streamrisk.engine.standing import Standing
from streamrisk.errors import InputError, suggest
from streamrisk.market.prices import PriceTable

Progress: TypeAlias = Callable[[str, int, int], None]
"""Told what is being worked on, how much of it is done, and how much there is."""


def no_progress(task: str, done: int, total: int) -> None:
    pass


@dataclass(frozen=True)
class Outcome:
    portfolio: Portfolio
    ledger: Ledger
    standing: Standing


def backtest(
    settings: Settings, prices: PriceTable, progress: Progress = no_progress
) -> Iterator[Outcome]:
    """Each portfolio in turn, by name. All are checked before any is computed."""
    portfolios = [Portfolio.from_settings(settings, name) for name in sorted(settings.portfolios)]
    lengths = [_check(portfolio, prices) for portfolio in portfolios]
    return (_run(*pair, prices, progress) for pair in zip(portfolios, lengths, strict=True))


def _run(portfolio: Portfolio, length: int, prices: PriceTable, progress: Progress) -> Outcome:
    engine, ledger = Engine(portfolio), Ledger()
    for day in replay(engine, prices):
        ledger.days.append(day)
        progress(portfolio.name, len(ledger.days), length)
    standing = engine.standing()
    assert standing is not None
    return Outcome(portfolio, ledger, standing)


def _check(portfolio: Portfolio, prices: PriceTable) -> int:
    """Refuse a portfolio that these prices cannot give a forecast, or else count its days."""
    engine, place = Engine(portfolio), f"portfolio {portfolio.name!r}"
    for symbol in portfolio.recipe.instruments:
        if symbol not in prices.symbols:
            hint = suggest(symbol, prices.symbols)
            raise InputError(f"{place} holds {symbol!r}, which is not among the prices; {hint}")
        if not len(prices.after([symbol], None)):
            raise InputError(f"{place} holds {symbol!r}, whose prices are all missing")
    engine.instruments.check(prices.after(engine.symbols, None))
    ahead = days_ahead(engine, prices)
    name, spec = min(portfolio.recipe.models, key=lambda model: model[1].min_history)
    if len(ahead) <= spec.min_history:
        raise InputError(
            f"{place} has {len(ahead) - 1} returns from {ahead.dates[0]}, by when all its "
            f"instruments have a price, but forecasts begin after {spec.min_history}; "
            f"give a longer history, or lower min_history under [models.{name}]"
        )
    return len(ahead)
