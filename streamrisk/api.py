"""The Python API."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from streamrisk.config import defaults
from streamrisk.config.loading import parse_settings
from streamrisk.config.settings import DEFAULT_LEVELS, DEFAULT_MODELS
from streamrisk.engine import backtest as offline
from streamrisk.feeds.frames import from_frame
from streamrisk.reporting.exports import EXPORTS
from streamrisk.reporting.files import summary
from streamrisk.reporting.history import History
from streamrisk.reporting.overview import Overview
from streamrisk.store.current import Entry


@dataclass(frozen=True, eq=False)
class Backtest:
    forecasts: pd.DataFrame
    """The rows of `forecasts.csv`. Those without a `date` are tomorrow's."""
    summary: dict[str, Any] = field(repr=False)
    """The portfolio's entry in `summary.json`."""


def backtest(
    prices: pd.DataFrame,
    weights: "Mapping[str, float] | pd.Series[float] | None" = None,
    *,
    value: float = defaults.VALUE,
    quantities: Mapping[str, float] | None = None,
    models: Sequence[str] | Mapping[str, Mapping[str, Any]] = DEFAULT_MODELS,
    levels: Sequence[float] = DEFAULT_LEVELS,
    instruments: Mapping[str, Mapping[str, Any]] | None = None,
    holidays: Mapping[str, Sequence[dt.date | str]] | None = None,
) -> Backtest:
    """Forecast and score every day of a portfolio's history, exactly as the daemon would.

    Args:
        prices: A column for each symbol, with dates as the index. NaN is a missing price.
        weights: Each symbol's share of `value`. Equal weights if left out.
        value: The portfolio's value, in its currency.
        quantities: Units of each symbol, in place of `weights` and `value`.
        models: Names of presets, or a mapping from names to `[models.NAME]` sections.
        levels: Confidence levels, such as 0.99.
        instruments: A mapping from symbols to `[instruments.SYMBOL]` sections.
        holidays: A mapping from calendars to further dates on which they are closed.

    Raises:
        InputError: The prices or the arguments are wrong.
    """
    table = from_frame(prices)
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
        "instruments": instruments or {},
        "holidays": holidays or {},
    }
    settings = parse_settings(document, "backtest()")
    if calendars := settings.calendars():
        table = from_frame(prices, calendars)
    (outcome,) = offline.backtest(settings, table)
    export = EXPORTS["forecasts"]
    forecasts = pd.DataFrame(list(export.of_backtest(outcome)), columns=export.header)
    dates = dict.fromkeys(("as_of", "date", "fit_as_of"), "datetime64[s]")
    forecasts = forecasts.astype(dates | {"pnl": "float", "pit": "float", "exception": "Int64"})
    overview = Overview([Entry(defaults.NAME, outcome.standing)])
    described = summary(overview, {defaults.NAME: History.of_backtest(outcome)})
    return Backtest(forecasts, described["portfolios"][defaults.NAME])
