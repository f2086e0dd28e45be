"""Stress tests depend on the prices up to the close alone, however dirty those are."""

import json

import numpy as np
import pytest

from streamrisk.analysis.stress import history
from streamrisk.analysis.stress.run import stress_test
from streamrisk.config.loading import parse_settings
from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.replay import replay
from streamrisk.market.events import EventLog
from tests.desk import to_table
from tests.markets import walks
from tests.stress.books import QUICK, period, straddle


def dirty(seed):
    """Prices with late listings, gaps, stale runs and bad ticks."""
    random = np.random.default_rng(seed)
    prices = walks(90, seed, A=100, B=50, FX=120, Y=30, D=20, IDX=2000)
    for _ in range(8):
        column, start = random.integers(6), random.choice([0, random.integers(90)])
        rows = slice(start, start + random.choice([1, 3, 15, 50]))
        run = prices.iloc[rows, column]
        prices.iloc[rows, column] = [np.nan, run.iloc[0], 3 * run][random.integers(3)]
    return prices.assign(Y=prices.Y / 10, D=prices.D - 20)


@pytest.mark.parametrize("seed", range(3))
def test_a_running_engine_gives_what_a_loaded_one_does_without_later_prices(seed, monkeypatch):
    frame = dirty(seed)
    held = {"A": 10, "B": -20, "Y": 1000, "D": 5, "CASH": 100} | ({"P": -5} if seed % 2 else {})
    document = {
        "portfolios": {"book": {"quantities": held, "models": ["first"], "horizon": 1}},
        "models": {"first": QUICK | {"preset": ["default", "default", "historical"][seed % 3]}},
        "instruments": {
            "CASH": {"kind": "cash"},
            "A": {"proxy": "IDX"},
            "B": {"fx": "FX"},
            "FX": {"kind": "inverse"},
            "Y": {"kind": "yield", "maturity": 5},
            "D": {"kind": "difference", "proxy": "A"},
            "P": straddle(frame.ffill().iloc[:80].fillna(100), "A", 7)["P"],
        },
        "stress": period(frame, 10, 40)
        | {"crash": {"shocks": {"IDX": "-20%", "Y": "+50bp"}, "propagate": True}},
    }
    settings, prices = parse_settings(document, "test"), to_table(frame)
    portfolio = Portfolio.from_settings(settings, "book").with_events(EventLog([]), {})
    engine, figures = Engine(portfolio), 0
    for day in replay(engine, prices):
        if 2 < engine.day_number < 60 or engine.day_number % 3:
            continue
        found = stress_test(engine, prices, settings.stress, settings.instruments)
        json.dumps(found, allow_nan=False, default=str)
        assert all(each.pnl is not None or each.detail for each in found.stress)
        figures += sum(each.pnl is not None for each in found.stress)

        known, loaded = to_table(frame.loc[: str(day.date)]), Engine(portfolio)
        loaded.load(engine.dump(), known)
        with monkeypatch.context() as patched:
            patched.setattr(history, "_histories", history._Histories())
            assert stress_test(loaded, known, settings.stress, settings.instruments) == found
    assert figures > 0
