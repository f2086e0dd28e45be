"""Engines that stand at the last close of some prices, without a replay of the days before."""

import numpy as np
import pandas as pd

from streamrisk.analysis.stress.run import stress_test
from streamrisk.config.loading import parse_settings
from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.replay import replay
from streamrisk.market.events import EventLog, PositionEvent
from streamrisk.market.positions import Quantities, Weights
from tests.desk import to_table
from tests.markets import days

QUICK = {"min_history": 60, "window": 250, "scenarios": 2048}


def from_moves(moves, **starts):
    """Prices on weekdays, from log returns of shape (days, symbols)."""
    paths = np.exp(np.vstack([np.zeros(len(starts)), np.cumsum(moves, axis=0)]))
    return pd.DataFrame(paths * list(starts.values()), days(len(paths)), list(starts))


def with_betas(count, seed=0, own=0.004, **betas):
    """An index, IDX, and stocks that follow it by their betas."""
    random = np.random.default_rng(seed)
    index = random.normal(0, 0.01, (count, 1))
    stocks = index * list(betas.values()) + random.normal(0, own, (count, len(betas)))
    return from_moves(np.hstack([index, stocks]), IDX=2000.0, **dict.fromkeys(betas, 50.0))


class Stressed:
    """The stress tests of a position that is taken up at the last close of some prices."""

    def __init__(
        self, frame, *, amounts=None, quantities=None, model="ewma", events=(), books=None, **more
    ):
        """`model` is a preset or a section. `books` are the amounts of a parent's children."""
        last = frame.index[-1].date()
        section = {"preset": model, "min_history": 60} if isinstance(model, str) else model
        portfolios = {name: {"models": ["first"]} for name in [*(books or {}), "book"]}
        positions = {name: Weights(its, last, value=1.0) for name, its in (books or {}).items()}
        if books:
            portfolios["book"]["children"] = list(books)
        else:
            held = Quantities(quantities, last) if quantities else Weights(amounts, last, value=1.0)
            positions["book"] = held
        document = {"portfolios": portfolios, "models": {"first": section}, **more}
        self.settings, self.prices = parse_settings(document, "test"), to_table(frame)
        sent = (PositionEvent(name, last, position) for name, position in positions.items())
        portfolio = Portfolio.from_settings(self.settings, "book")
        log = EventLog([*sent, *events])
        self.engine = Engine(portfolio.with_events(log, self.settings.instruments))
        list(replay(self.engine, self.prices))
        self.results = stress_test(
            self.engine, self.prices, self.settings.stress, self.settings.instruments
        )

    def __getitem__(self, scenario):
        return next(each for each in self.results.stress if each.scenario == scenario)

    def moves(self, scenario):
        return {each.symbol: each for each in self.results.moves if each.scenario == scenario}

    def stressed_var(self, level=0.99):
        return next(each for each in self.results.stressed_var if each.level == level)

    def forecast(self, level=0.99):
        return next(each for each in self.engine.open_forecasts() if each.level == level)


def shocks(propagate=False, **given):
    return {"it": {"shocks": given, "propagate": propagate}}


def period(frame, first, last):
    """The scenario between two rows of some prices."""
    return {"it": {"from": frame.index[first].date(), "to": frame.index[last].date()}}


def straddle(frame, symbol, days_to_expiry=20, volatility=16):
    """The sections of a put, P, and a call, C, at the money."""
    terms = {
        "kind": "option",
        "underlying": symbol,
        "strike": frame[symbol].iloc[-1],
        "expiry": (frame.index[-1] + pd.Timedelta(days=days_to_expiry)).date(),
        "volatility": volatility,
    }
    return {"P": terms | {"right": "put"}, "C": terms | {"right": "call"}}
