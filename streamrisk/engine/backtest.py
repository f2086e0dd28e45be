"""Offline work, on prices that are all at hand: a replay of every day, or one fit to them all."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from streamrisk.config.models import MIN_RETURNS
from streamrisk.config.settings import Settings
from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import Ledger
from streamrisk.engine.replay import days_ahead, replay
from streamrisk.engine.standing import Standing
from streamrisk.engine.threads import one_thread
from streamrisk.errors import InputError, suggest
from streamrisk.market.instruments import Instruments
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


def studies(
    settings: Settings, prices: PriceTable, progress: Progress = no_progress
) -> Iterator[tuple[str, dict[str, Any]]]:
    """For each portfolio, one fit of its models to all its days, with diagnostics."""
    from streamrisk.diagnostics.study import study

    for done, name in enumerate(sorted(settings.portfolios)):
        progress("fitting", done, len(settings.portfolios))
        portfolio = Portfolio.from_settings(settings, name)
        dates, engine = _days(portfolio, prices).dates, Engine(portfolio)
        if len(dates) <= MIN_RETURNS:
            raise InputError(
                f"portfolio {name!r} has {len(dates) - 1} returns; a fit needs {MIN_RETURNS}"
            )
        history = partial(engine.history, prices, dates[-1].item(), len(dates) - 1)
        with one_thread():
            found = study(
                engine.symbols, portfolio.positions[0].exposures, portfolio.recipe.models, history
            )
        yield name, {"first_date": str(dates[0]), "last_date": str(dates[-1])} | found


def _run(portfolio: Portfolio, length: int, prices: PriceTable, progress: Progress) -> Outcome:
    engine, ledger = Engine(portfolio), Ledger()
    for day in replay(engine, prices):
        ledger.days.append(day)
        progress(portfolio.name, len(ledger.days), length)
    standing = engine.standing()
    assert standing is not None
    return Outcome(portfolio, ledger, standing)


def _days(portfolio: Portfolio, prices: PriceTable) -> PriceTable:
    """The portfolio's days, once it is known that the prices hold what it needs."""
    place = f"portfolio {portfolio.name!r}"
    for symbol in portfolio.recipe.instruments:
        if symbol not in prices.symbols:
            hint = suggest(symbol, prices.symbols)
            raise InputError(f"{place} needs {symbol!r}, which is not among the prices; {hint}")
        if not len(prices.after([symbol], None)):
            raise InputError(f"{place} needs {symbol!r}, whose prices are all missing")
    needed = list(portfolio.recipe.instruments)
    Instruments(needed, portfolio.recipe.instruments).check(prices.after(needed, None))
    return days_ahead(Engine(portfolio), prices)


def _check(portfolio: Portfolio, prices: PriceTable) -> int:
    """Refuse a portfolio that these prices cannot give a forecast, or else count its days."""
    ahead, place = _days(portfolio, prices), f"portfolio {portfolio.name!r}"
    name, spec = min(portfolio.recipe.models, key=lambda model: model[1].min_history)
    if len(ahead) <= spec.min_history:
        raise InputError(
            f"{place} has {len(ahead) - 1} returns from {ahead.dates[0]}, by when all its "
            f"instruments have a price, but forecasts begin after {spec.min_history}; "
            f"give a longer history, or lower min_history under [models.{name}]"
        )
    return len(ahead)
