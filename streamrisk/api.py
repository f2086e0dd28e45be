"""Offers the Python API, which is a backtest of one portfolio on a frame of prices."""

import datetime as dt
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

import pandas as pd

from streamrisk.analysis import backtest as offline
from streamrisk.config import defaults
from streamrisk.config.files import ReturnKind
from streamrisk.config.loading import parse_settings
from streamrisk.config.sections import DEFAULT_LEVELS, DEFAULT_MODELS
from streamrisk.config.settings import Settings
from streamrisk.engine.portfolio import held_in_quantities
from streamrisk.errors import InputError, suggest
from streamrisk.feeds.files.prices import calls_adjusted
from streamrisk.feeds.frames import dividends_in, from_frame, only_closes, terms_in
from streamrisk.feeds.known import KnownSymbols
from streamrisk.market.events import dividends_among
from streamrisk.market.prices import PriceTable
from streamrisk.market.risk_factors import Dividends
from streamrisk.meaning.books import Misreading
from streamrisk.meaning.dividends import doubts as dividend_doubts
from streamrisk.meaning.dividends import refuse_beside_returns
from streamrisk.meaning.returns import as_growth, as_prices, check_holdings
from streamrisk.reporting import doubts, summary
from streamrisk.reporting.exports import BREAKDOWN_HEADER, EXPORTS, breakdown_row
from streamrisk.reporting.history import History
from streamrisk.reporting.overview import Overview
from streamrisk.store.current import Entry


@dataclass(frozen=True, eq=False)
class Backtest:
    """What `backtest` returns: every forecast, and a summary of how each model did."""

    forecasts: pd.DataFrame
    """The rows of `forecasts.csv`. Those without a `date` are tomorrow's."""
    summary: dict[str, Any] = field(repr=False)
    """The portfolio's entry in `summary.json`."""
    breakdown: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    """The rows of `breakdown.csv`: tomorrow's VaR and ES by each of the instruments' tags."""


def backtest(
    prices: pd.DataFrame,
    weights: "Mapping[str, float] | pd.Series[float] | None" = None,
    *,
    value: float = defaults.VALUE,
    quantities: Mapping[str, float] | None = None,
    models: Sequence[str] | Mapping[str, Mapping[str, Any]] = DEFAULT_MODELS,
    levels: Sequence[float] = DEFAULT_LEVELS,
    instruments: Mapping[str, Mapping[str, Any]] | pd.DataFrame | None = None,
    curves: Mapping[str, Mapping[str, Any]] | None = None,
    holidays: Mapping[str, Sequence[dt.date | str]] | None = None,
    returns: ReturnKind | None = None,
    dividends: pd.DataFrame | None = None,
) -> Backtest:
    """Forecast and score every day of a portfolio's history, exactly as the daemon would.

    Args:
        prices: A column for each symbol, with dates as the index. NaN is a missing price.
        weights: Each symbol's share of `value`. Equal weights if left out.
        value: The portfolio's value, in its currency.
        quantities: Units of each symbol, in place of `weights` and `value`.
        models: Names of presets, or a mapping from names to `[models.NAME]` sections.
        levels: Confidence levels, such as 0.99.
        instruments: A mapping from symbols to `[instruments.SYMBOL]` sections. Or a frame
            with the symbols as its index and a column for each term, NaN where it does not apply.
        curves: A mapping from names to `[curves.NAME]` sections.
        holidays: A mapping from calendars to further dates on which they are closed.
        returns: Says that the cells are returns: "simple", "percent", "log" or "gross".
        dividends: The cash for one share: a column for each symbol, with ex-dates as the index.
            NaN or 0 is no dividend. The prices must not be adjusted for them.

    Warns:
        UserWarning: The input may not mean what it was taken to. The summary says so too.

    Raises:
        InputError: The prices or the arguments are wrong.

    Examples:
        A stock that falls 1% on each of its worst days puts 10,000 of a million at risk.

        >>> import pandas as pd
        >>> import streamrisk
        >>> dates = pd.bdate_range("2020-01-01", periods=260)
        >>> changes = pd.DataFrame({"ACME": [0.02, -0.01, 0.005, -0.005] * 65}, index=dates)
        >>> prices = 50 * (1 + changes).cumprod()
        >>> result = streamrisk.backtest(prices, models=["historical"], levels=[0.99])
        >>> tomorrow = result.forecasts.iloc[-1]
        >>> round(tomorrow["var"]), round(tomorrow["es"])
        (10000, 10000)
    """
    if returns not in (None, *get_args(ReturnKind)):
        raise InputError(f"returns: {suggest(str(returns), get_args(ReturnKind))}")
    sizes = weights if weights is not None else quantities
    held = [str(symbol) for symbol in dict(sizes)] if isinstance(sizes, Mapping | pd.Series) else []
    frame = prices if returns else only_closes(prices, held)
    table = from_frame(frame)
    portfolio = defaults.equal_weights(table.symbols) | {
        "value": value,
        "models": list(models) if isinstance(models, Mapping) else models,
        "levels": levels,
    }
    if quantities is not None:
        portfolio |= {"quantities": dict(quantities), "weights": None, "value": 1}
    if weights is not None:
        portfolio["weights"] = weights.to_dict() if isinstance(weights, pd.Series) else weights
    document = {
        "portfolios": {defaults.NAME: portfolio},
        "models": models if isinstance(models, Mapping) else {},
        "instruments": (
            terms_in(instruments) if isinstance(instruments, pd.DataFrame) else instruments or {}
        ),
        "curves": curves or {},
        "holidays": holidays or {},
    }
    settings = parse_settings(document, "backtest()")
    if calendars := settings.calendars():
        table = from_frame(frame, calendars)
    in_doubt: list[str] = []
    events = [] if dividends is None else dividends_in(dividends, table.symbols, settings)
    try:
        if returns:
            refuse_beside_returns(dividends_among(events), table.symbols)
            table, in_doubt = _from_returns(table, returns, settings)
        elif events:
            is_adjusted = frame is not prices and any(map(calls_adjusted, map(str, prices.columns)))
            in_doubt = _of_dividends(dividends_among(events), table, settings, is_adjusted)
        (outcome,) = offline.backtest(settings, table, events=events)
    except InputError as error:
        raise InputError(_with_arguments(str(error))) from None
    forecasts = _forecasts_frame(outcome)
    entries = [Entry(defaults.NAME, outcome.status)]
    found = doubts.of_backtest(settings, entries, table.symbols)
    found = found.with_warnings(map(_with_arguments, in_doubt))
    overview = Overview(entries, doubts=found)
    described = summary.with_leagues(overview, {defaults.NAME: History.of_backtest(outcome)})
    misread = [flag for flag in outcome.status.flags if flag.kind in get_args(Misreading)]
    texts = [doubt.text for doubt in found.found] + [flag.in_words() for flag in misread]
    for text in texts:
        warnings.warn(_with_arguments(text), stacklevel=2)
    return Backtest(forecasts, described["portfolios"][defaults.NAME], _breakdown_frame(outcome))


def _forecasts_frame(outcome: offline.BacktestResult) -> pd.DataFrame:
    export = EXPORTS["forecasts"]
    forecasts = pd.DataFrame(list(export.of_backtest(outcome)), columns=export.header)
    dates = dict.fromkeys(("as_of", "date", "fit_as_of"), "datetime64[s]")
    return forecasts.astype(dates | {"pnl": "float", "pit": "float", "exception": "Int64"})


def _breakdown_frame(outcome: offline.BacktestResult) -> pd.DataFrame:
    rows = [breakdown_row(defaults.NAME, part) for part in outcome.breakdown]
    return pd.DataFrame(rows, columns=BREAKDOWN_HEADER).astype({"as_of": "datetime64[s]"})


def _from_returns(
    table: PriceTable, kind: ReturnKind, settings: Settings
) -> tuple[PriceTable, list[str]]:
    """Compound returns into prices, and give those with any warnings about the returns."""
    check_holdings(held_in_quantities(settings, []), settings.instruments, table.symbols)
    growth, in_doubt = as_growth(table, kind)
    return as_prices(growth, PriceTable.from_quotes([]), settings.calendars()), in_doubt


def _of_dividends(
    dividends: Dividends, table: PriceTable, settings: Settings, is_adjusted: bool
) -> list[str]:
    known = KnownSymbols(settings, [(table.symbols, table)])
    prices = known.latest(dividends, dt.date.max, len(table))
    return dividend_doubts(
        dividends, prices, {}, settings.instruments, table.symbols if is_adjusted else ()
    )


def _with_arguments(advice: str) -> str:
    """Reword advice for Python. The checks are shared with the command line, and name its flags."""
    advice = re.sub(r"--returns (simple|percent|log|gross)", r'returns="\1"', advice)
    advice = re.sub(r",? (?:as|or leave its column out) with --column \S+HEADER", "", advice)
    advice = advice.replace(", as with --column price=Close", "")
    return advice.replace("--returns", "returns=")
