"""A small firm of three levels, on simulated prices."""

import datetime as dt
import json

import numpy as np
import pandas as pd

from tests.desk import QUICK, read_csv

SYMBOLS = ["A", "B", "C", "D", "EUR"]
INSTRUMENTS = {
    "A": {"tags": {"sector": "Energy"}},
    "B": {"tags": {"sector": "Banks"}, "multiplier": 10},
    "C": {"tags": {"sector": "Banks", "region": "Europe"}, "fx": "EUR"},
}
MODELS = {"default": QUICK, "ewma": {"min_history": 60}}


def market(days=110):
    random = np.random.default_rng(14)
    returns = 0.008 * (random.standard_t(5, (400, 5)) + random.standard_normal((400, 1)))
    levels = np.exp(returns[:days].cumsum(axis=0)) * [50, 20, 80, 10, 1.2]
    return pd.DataFrame(levels, pd.bdate_range("2020-01-06", periods=days, name="date"), SYMBOLS)


def document(model="default", **portfolios):
    """Settings for some portfolios. Without any, they are those of the firm."""
    portfolios = portfolios or {
        "firm": {"children": ["equities", "macro"]},
        "equities": {"children": ["eq-*"]},
        "eq-long": {"value": 1e6, "weights": {"A": 0.6, "B": 0.4}},
        "eq-short": {"quantities": {"B": -900, "C": 2000}},
        "eq-late": {},
        "macro": {"value": 5e5, "weights": {"A": -0.3, "D": 1.0}},
    }
    options = {"models": [model], "horizon": 1}
    return {
        "portfolios": {name: options | section for name, section in portfolios.items()},
        "instruments": json.loads(json.dumps(INSTRUMENTS)),
        "models": {model: dict(MODELS[model])},
    }


def day(prices, number) -> dt.date:
    return prices.index[number].date()


def assert_breakdown_equals_backtest(desk):
    """The backtest is in its folder already."""
    expected = read_csv((desk.folder / "out/breakdown.csv").read_text())
    stored = desk.export("breakdown")
    forecasts = desk.export("forecasts")
    latest = stored[
        stored.as_of == stored.portfolio.map(forecasts.groupby("portfolio").as_of.max())
    ]
    assert 0 < len(expected) == len(expected.dropna())
    pd.testing.assert_frame_equal(latest.reset_index(drop=True), expected, rtol=1e-9, atol=1e-9)

    in_view = pd.DataFrame(desk.sql("SELECT * FROM breakdown"), columns=stored.columns)
    in_view = in_view.astype({"as_of": str}).sort_values(list(stored.columns[:5]))
    pd.testing.assert_frame_equal(in_view.reset_index(drop=True), stored, check_dtype=False)

    key = ["portfolio", "model", "as_of", "level"]
    sums = stored.groupby([*key, "dimension"])[["var", "es"]].sum().reset_index()
    published = sums[key].merge(forecasts, how="left")
    np.testing.assert_allclose(sums[["var", "es"]], published[["var", "es"]], rtol=1e-9)
