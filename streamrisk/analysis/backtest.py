"""A backtest: a replay of every day, on prices that are all at hand."""

import datetime as dt
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamrisk.analysis.latest_close import Analyses, VarChanges, explain_var_change
from streamrisk.analysis.stress.records import StressResults
from streamrisk.config.settings import Settings
from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import BreakdownRecord, Ledger
from streamrisk.engine.replay import days_ahead, prices_ahead, replay
from streamrisk.engine.status import PortfolioStatus
from streamrisk.errors import InputError, some_of, suggest
from streamrisk.executors.executor import Executor
from streamrisk.market.events import (
    Event,
    EventLog,
)
from streamrisk.market.prices import PriceTable
from streamrisk.meaning.prices import check_above_zero
from streamrisk.pricing.kinds import positive_series
from streamrisk.progress import Progress, no_progress

log = logging.getLogger(__name__)


class TooFewDaysError(InputError):
    """A portfolio is empty or too young. Nothing need be wrong with the input of the others."""


@dataclass(frozen=True)
class BacktestResult:
    """One portfolio's backtest: the records of every day, and where it stands after the last."""

    portfolio: Portfolio
    ledger: Ledger
    status: PortfolioStatus
    breakdown: Sequence[BreakdownRecord]
    """The parts of the last close's VaR and ES, by child and by tag."""
    stress: StressResults
    """The stress tests of the last close."""
    var_changes: VarChanges
    """Why the VaR changed at the last close."""


class _Replay(NamedTuple):
    """A portfolio that has been checked, with its count of days."""

    portfolio: Portfolio
    length: int


def backtest(
    settings: Settings,
    prices: PriceTable,
    progress: Progress = no_progress,
    events: Sequence[Event] = (),
    executor: Executor | None = None,
) -> Iterator[BacktestResult]:
    """Replay each portfolio, and give the results by name. All are checked before any is computed.

    Without an `executor`, this process replays them in turn. The results are the same.
    """
    checked = _checked(portfolios_of(settings, events), prices)
    common = prices, Analyses.of(settings)
    if executor:
        by_name = {each.portfolio.name: each for each in checked}
        parents = {name for name, each in by_name.items() if each.portfolio.options.children}
        return executor.map(_run, common, by_name, parents, progress)
    return (_run(common, each, progress) for each in checked)


def portfolios_of(settings: Settings, events: Sequence[Event]) -> list[Portfolio]:
    """Make each portfolio of the settings, with the events that concern it."""
    log = EventLog(events)
    return [
        Portfolio.from_settings(settings, name).with_events(log, settings.instruments)
        for name in sorted(settings.portfolios)
    ]


def _checked(portfolios: Sequence[Portfolio], prices: PriceTable) -> list[_Replay]:
    """Give the portfolios to replay. Refuse any that has no forecast.

    A child is never refused for being empty or young, since its parents still count it. One that
    has no days is passed over. One that has too few is replayed, as it would be in the store.
    """
    children = {child for each in portfolios for child in each.options.children}
    found, idle, too_young = [], [], []
    for portfolio in portfolios:
        try:
            dates = days_of(portfolio, prices)
        except TooFewDaysError:
            if portfolio.name not in children:
                raise
            idle.append(portfolio.name)
            continue
        if reason := _why_too_young(portfolio, dates):
            if portfolio.name not in children:
                raise InputError(reason)
            too_young.append((portfolio.name, reason))
        found.append(_Replay(portfolio, len(dates)))
    if idle:
        text = "warning: no backtest of %s, where nothing that has a price is held"
        log.warning(text, some_of(idle))
    if too_young:
        names, reasons = zip(*too_young, strict=True)
        log.warning("warning: no forecast of %s: %s", some_of(names), reasons[0])
    return found


def _is_idle(portfolio: Portfolio) -> bool:
    return not any(portfolio.series_needed(position.symbols) for position in portfolio.positions)


def _run(
    common: tuple[PriceTable, Analyses], checked: _Replay, progress: Progress = no_progress
) -> BacktestResult:
    (prices, analyses), (portfolio, length) = common, checked
    engine, ledger, before_the_last = Engine(portfolio), Ledger(), None
    for day in replay(engine, prices):
        ledger.days.append(day)
        progress(portfolio.name, len(ledger.days), length)
        if len(ledger.days) == length - 1:
            before_the_last = engine.dump()

    def engine_before() -> Engine:
        assert before_the_last is not None
        before = Engine(portfolio)
        before.load(before_the_last, prices)
        return before

    status = engine.status()
    assert status is not None
    return BacktestResult(
        portfolio,
        ledger,
        status,
        engine.breakdown(prices),
        analyses.stress(engine, prices, analyses.instruments),
        explain_var_change(engine_before, engine, prices),
    )


def days_of(portfolio: Portfolio, prices: PriceTable) -> list[dt.date]:
    """List a portfolio's days. Refuse one that has none, or needs what the prices lack."""
    place = f"portfolio {portfolio.name!r}"
    if _is_idle(portfolio):
        raise TooFewDaysError(
            f"{place} holds nothing that has a price; give it weights or quantities in the "
            "settings, or add --positions FILE"
        )
    for symbol in _series_without_proxies(portfolio):
        if symbol not in prices.symbols:
            hint = suggest(symbol, prices.symbols)
            raise InputError(f"{place} needs {symbol!r}, which is not among the prices; {hint}")
        if np.isnan(prices.prices[:, prices.symbols.index(symbol)]).all():
            raise InputError(f"{place} needs {symbol!r}, whose prices are all missing")
    engine = Engine(portfolio)
    table = prices_ahead(engine, prices)
    if not (closes := list(days_ahead(engine, table, prices))):
        _refuse_prices_below_zero(portfolio, table)
        since = portfolio.positions[0].since
        raise TooFewDaysError(f"{place} begins on {since}, after its last price")
    last_needed = {close.awaited: close.date for close in closes}
    for symbols, last in last_needed.items():
        needed = prices.until(tuple(dict.fromkeys(symbols)), last, len(prices))
        _refuse_prices_below_zero(portfolio, needed)
    return [close.date for close in closes]


def _series_without_proxies(portfolio: Portfolio) -> list[str]:
    """Name the series that must have prices. A proxy may lack them, and is then not used."""
    histories = portfolio.leaves.values() or [portfolio.positions]
    held = {symbol for positions in histories for each in positions for symbol in each.symbols}
    return sorted({*portfolio.series_needed(held), *portfolio.options.watched_factors})


def _refuse_prices_below_zero(portfolio: Portfolio, table: PriceTable) -> None:
    check_above_zero(table, positive_series(table.symbols, portfolio.options.instruments))


def _why_too_young(portfolio: Portfolio, dates: Sequence[dt.date]) -> str | None:
    """Say why a portfolio's days are too few to give a forecast, if they are."""
    name, spec = min(portfolio.options.models, key=lambda model: model[1].min_history)
    has_a_dated_position = portfolio.positions[-1].since > dt.date.min
    if has_a_dated_position or len(dates) > spec.min_history:
        return None
    priced = "an instrument has" if portfolio.leaves else "all its instruments have"
    has_a_proxy = any(each.proxy for each in portfolio.options.instruments.values())
    by_proxy = "; a proxy stands in only for a position with a date, from --positions FILE"
    return (
        f"portfolio {portfolio.name!r} has {len(dates) - 1} returns from {dates[0]}, by when "
        f"{priced} a price, but forecasts begin after {spec.min_history}; "
        f"give a longer history, or lower min_history under [models.{name}] in the settings, "
        f"which `streamrisk init` writes{by_proxy if has_a_proxy else ''}"
    )
