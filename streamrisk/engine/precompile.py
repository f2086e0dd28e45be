"""Fills numba's cache with every kernel, so that a new container does not have to compile."""

import numpy as np

from streamrisk.backtesting.score import score
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.tally import Tally
from streamrisk.config.models import PRESETS, CopulaSpec
from streamrisk.engine.forecasting import forecast_horizon, forecast_next_day
from streamrisk.market.calendars import ONE_DAY
from streamrisk.market.moves import moves, next_session
from streamrisk.market.quotes import no_memory
from streamrisk.market.risk_factors import RiskFactor, RiskFactors
from streamrisk.models.catalogue import build
from streamrisk.pricing.black import Contracts, Percentages, black_scholes
from streamrisk.pricing.linear_book import LinearBook


def precompile() -> None:
    returns = np.random.default_rng(0).normal(0, 0.01, (100, 2))
    factors = RiskFactors([RiskFactor("A"), RiskFactor("B")])
    dates = np.datetime64("2018-01-01") + np.arange(100) * ONE_DAY
    read = moves(factors, no_memory(2), dates, np.exp(returns.cumsum(axis=0)))
    next_session(factors, read.memory, dates[-1].item())
    book = LinearBook.of(np.ones(2))
    for spec in (
        *PRESETS.values(),
        CopulaSpec(estimator="full"),
        CopulaSpec(variance="egarch"),
    ):
        model = build(spec, ("A", "B"))
        model.fit(returns)
        model.update(returns[0])
        forecast_next_day(model, book, [0.99])
        forecast_horizon(model, book, [0.99], days=2, scenarios=0)
    term = Percentages(np.array([-1]), np.ones(1))
    option = Contracts(np.array([0]), np.ones(1), np.ones(1), np.ones(1), term, term, term)
    black_scholes(option, np.ones(1), np.ones(1))
    pnl, var = returns[:, 0], np.full(100, 0.01)
    score(Tally.of(Series(pnl, var, 2 * var, pit=0.5 + 10 * pnl), level=0.51))


if __name__ == "__main__":
    precompile()
