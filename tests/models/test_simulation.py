"""Monte Carlo forecasts from known parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.models.simulation import sobol
from tests.models.samples import LEVELS, equicorrelation, forecast_of, known_model

TINY = 1e-6
"""A volatility at which log and simple returns coincide."""


@pytest.fixture
def reseed(monkeypatch):
    return lambda seed: monkeypatch.setattr(sobol, "SEED", seed)


def test_two_normal_assets():
    """At 1% volatility, 99% VaR is 2.015% in log returns."""
    forecast = forecast_of(known_model([TINY, TINY], rho=0.5), np.full(2, 0.5 / TINY), [0.99])
    assert forecast.var[0] == pytest.approx(2.015, abs=0.002)
    es = np.sqrt(0.75) * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert forecast.es[0] == pytest.approx(es, rel=1e-3)


@pytest.mark.parametrize("copula_nu", [None, 5])
def test_a_t_margin_has_unit_variance_under_any_copula(copula_nu):
    model = known_model([TINY, TINY], margin_nu=3, copula_nu=copula_nu)
    forecast = forecast_of(model, np.array([1 / TINY, 0]), [0.95])
    assert forecast.var[0] == pytest.approx(1.3587, rel=0.003)
    es = stats.t(3).expect(lb=stats.t.ppf(0.95, 3), conditional=True) / np.sqrt(3)
    assert forecast.es[0] == pytest.approx(es, rel=0.01)


def test_a_long_short_book_of_multivariate_t_returns():
    deviations, exposures = np.array([1.0, 2.0, 3.0, 1.5]), np.array([3.0, -1.0, 0.5, 1.0])
    model = known_model(TINY * deviations, rho=0.4, margin_nu=6, copula_nu=6)
    forecast = forecast_of(model, exposures / TINY, LEVELS)
    risks = exposures * deviations
    loss = stats.t(6, scale=np.sqrt(risks @ equicorrelation(4, 0.4) @ risks * 4 / 6))
    assert_allclose(forecast.var, loss.ppf(LEVELS), rtol=0.005)
    es = [loss.expect(lb=var, conditional=True) for var in loss.ppf(LEVELS)]
    assert_allclose(forecast.es, es, rtol=0.005)


@pytest.mark.parametrize("side", [1, -1])
def test_scenarios_are_revalued_in_full(side):
    forecast = forecast_of(known_model([0.2]), np.array([side * 1.0]), LEVELS)
    z, tails = stats.norm.ppf(LEVELS), 1 - np.array(LEVELS)
    assert_allclose(forecast.var, side * (1 - np.exp(-side * 0.2 * z)), rtol=1e-3)
    growth = np.exp(0.02) * stats.norm.sf(z + side * 0.2) / tails
    assert_allclose(forecast.es, side * (1 - growth), rtol=1e-3)


def test_the_es_of_a_short_position_is_finite_and_stable(reseed):
    model = known_model([0.05], margin_nu=2.5, copula_nu=6)
    growth, z = stats.t(2.5, scale=0.05 / stats.t.std(2.5)), np.log(10)
    below_cap = growth.expect(np.expm1, lb=growth.ppf(0.99), ub=z)
    for seed in range(8):
        reseed(seed)
        es = forecast_of(model, np.array([-1.0]), [0.99]).es[0]
        assert es == pytest.approx((below_cap + 9 * growth.sf(z)) / 0.01, rel=0.08)


def test_the_standard_error_is_the_spread_over_seeds(reseed):
    model = known_model([0.01] * 5, rho=0.4, margin_nu=5, copula_nu=8, scenarios=8192)
    forecasts = []
    for seed in range(80):
        reseed(seed)
        forecasts.append(forecast_of(model, np.array([1.0, 2.0, -1.0, 1.0, 0.5]), LEVELS))
    spread = np.std([[f.var, f.es] for f in forecasts], axis=0, ddof=1)
    reported = np.sqrt(np.mean(np.square([[f.var_error, f.es_error] for f in forecasts]), axis=0))
    assert_allclose(reported, spread, rtol=0.25)


def test_the_pit_is_uniform_under_the_true_model():
    exposures = np.array([1.0, 2.0, -0.5])
    forecast = forecast_of(
        known_model([0.02] * 3, rho=0.5, margin_nu=4, copula_nu=8), exposures, LEVELS
    )
    x = stats.multivariate_t(shape=equicorrelation(3, 0.5), df=8, seed=0).rvs(20_000)
    returns = 0.02 * stats.t.ppf(stats.t.cdf(x, 8), 4) / stats.t.std(4)
    pits = np.array([forecast.pit(pnl) for pnl in np.expm1(returns) @ exposures])
    assert stats.kstest(pits, "uniform").pvalue > 0.01
    for tail in (0.05, 0.01, 0.002):
        assert stats.binomtest(int((pits < tail).sum()), len(pits), tail).pvalue > 0.01
