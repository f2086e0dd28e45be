import multiarch
import numpy as np
import pandas as pd
import pymgarch
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import integrate, stats

from streamrisk.config.models import PRESETS, CopulaSpec, CorrelationSpec
from streamrisk.models.catalogue import build
from streamrisk.models.covariance import diagonal
from streamrisk.models.distributions import ClosedForm, quantiles_of
from tests.models.samples import (
    LEVELS,
    central_differences,
    closed_form_forecast,
    equicorrelation,
    forecast_of,
    horizon_of,
    market,
    names,
)

SIMPLE = market(1000, 3)
EXPOSURES = np.array([2.0, 1.0, -1.0])


def fitted(spec, simple=SIMPLE, exposures=EXPOSURES):
    model = build(PRESETS.get(spec, spec), names(simple.shape[1]))
    return model, model.fit(np.log1p(simple), exposures)


@pytest.mark.parametrize(
    ("name", "shape"), [("normal", []), ("t", [1 / 2.5]), ("skew-t", [0.2, -0.3])]
)
def test_es_is_the_integral_of_the_quantile(name, shape):
    moves = ClosedForm(np.array([0.5]), 4 * np.eye(1), name, shape)
    forecast = closed_form_forecast(np.ones(1), moves, [0.975])
    integral = integrate.quad(lambda u: quantiles_of(name, shape)(np.array(u)), 0, 0.025)[0]
    assert forecast.es[0] == pytest.approx(-2 * integral / 0.025 - 0.5, rel=1e-6)
    assert forecast.pit(-forecast.var[0]) == pytest.approx(0.025)


@pytest.mark.parametrize(
    ("dynamics", "distribution"), [("static", "normal"), ("dcc", "normal"), ("dcc", "t")]
)
def test_conditional_correlation_agrees_with_multiarch(dynamics, distribution):
    model, fit = fitted(
        CorrelationSpec(dynamics=dynamics, distribution=distribution, estimator="full")
    )
    theirs = {"model": "ccc" if dynamics == "static" else "dcc", "corr_dist": distribution}
    peer = multiarch.DCC(SIMPLE, **theirs)
    peer.uspec.init = "tsgarch"  # h₁ = ω + persistence × mean(e²)
    peer = peer.fit(se=None)
    found = [fit.correlation.parameters[name] for name in peer.model.corr_names]
    assert_allclose(found, peer.corr_params, rtol=2e-3)
    forecast, expected = forecast_of(model, EXPOSURES, [0.99]), peer.value_at_risk(EXPOSURES)
    assert_allclose([forecast.var[0], forecast.es[0]], [expected["VaR"], expected["ES"]], rtol=1e-3)
    paths = peer.value_at_risk(EXPOSURES, 0.05, horizon=10, n_sims=40_000, seed=0)
    ours = horizon_of(model, EXPOSURES, [0.95], 10, 2**19)
    assert_allclose([ours.var[0], ours.es[0]], [paths["VaR"], paths["ES"]], rtol=0.03)


def test_copula_paths_agree_with_multiarch():
    spec = CopulaSpec(innovations="t", estimator="full")
    model, _ = fitted(spec, np.expm1(SIMPLE))
    peer = multiarch.DCC(SIMPLE, vol="gjr", dist="t", copula="t").fit(se=None)
    paths = peer.simulate(10, 30_000, start="end", seed=0)["returns"]
    expected = np.quantile(-(np.expm1(paths) @ EXPOSURES).sum(axis=1), LEVELS)
    assert_allclose(horizon_of(model, EXPOSURES, LEVELS, 10, 2**19).var, expected, rtol=0.04)


def test_variance_covariance_is_the_textbook_formula():
    pnl, (model, _) = SIMPLE @ EXPOSURES, fitted("variance-covariance")
    loss = stats.norm(-pnl.mean(), pnl.std(ddof=1))
    assert_allclose(forecast_of(model, EXPOSURES, LEVELS).var, loss.ppf(LEVELS))
    over_ten = horizon_of(model, EXPOSURES, LEVELS, 10, 65536)
    expected = stats.norm(10 * loss.mean(), 10**0.5 * loss.std()).ppf(LEVELS)
    assert (np.abs(over_ten.var - expected) < 4 * over_ten.var_error).all()


def test_portfolio_garch_is_archs_on_the_portfolios_return():
    model, _ = fitted("portfolio-garch")
    peer = arch_model(100 * SIMPLE @ EXPOSURES, dist="skewt").fit(disp="off")
    ahead, z = peer.forecast(), peer.model.distribution.ppf(0.01, peer.params.iloc[-2:])
    expected = -(ahead.mean.iloc[-1, 0] + ahead.variance.iloc[-1, 0] ** 0.5 * z) / 100
    assert forecast_of(model, EXPOSURES, [0.99]).var[0] == pytest.approx(expected, rel=0.01)


def simulate(alphas, betas, rho_a=1.0, rho_b=1.0, days=6000):
    a = np.sqrt(np.outer(alphas, alphas)) * equicorrelation(2, rho_a)
    b = np.sqrt(np.outer(betas, betas)) * equicorrelation(2, rho_b)
    random, e, h = np.random.default_rng(0), [], equicorrelation(2, 0.3)
    for _ in range(days):
        e.append(np.linalg.cholesky(h) @ random.standard_normal(2))
        h = equicorrelation(2, 0.3) * (1 - a - b) + a * np.outer(e[-1], e[-1]) + b * h
    return np.array(e) / 100


@pytest.mark.parametrize(
    ("preset", "rhos"), [("diagonal-bekk", []), ("diagonal-vech", [0.6, 0.96])]
)
def test_diagonal_models_recover_their_parameters(preset, rhos):
    _, fit = fitted(preset, simulate([0.1, 0.06], [0.85, 0.9], *rhos))
    errors = fit.covariance.standard_errors()
    for (name, error), true in zip(errors.items(), [0.1, 0.85, 0.06, 0.9, *rhos], strict=True):
        assert abs(fit.covariance.parameters[name] - true) < 3 * error < 0.4


def test_diagonal_bekk_agrees_with_pymgarch():
    simple = simulate([0.1, 0.06], [0.85, 0.9], days=1500)
    model, _ = fitted("diagonal-bekk", simple)
    peer = pymgarch.BEKK("diagonal").fit(pd.DataFrame(100 * simple), compute_se=False)
    expected = np.sqrt(np.diag(peer.forecast(1).covariances[0])) / 100
    assert_allclose(forecast_of(model, np.ones(2), LEVELS).volatilities, expected, rtol=0.005)


def test_the_gradients_of_a_diagonal_model_are_those_of_central_differences():
    likelihood = diagonal.log_likelihood(100 * SIMPLE[:200])
    at = np.array([0.1, 0.8, 0.05, 0.9, 0.07, 0.85, 0.8, 0.95])
    expected = central_differences(lambda parameters: likelihood(parameters)[0], at)
    assert_allclose(likelihood(at)[1]().sum(axis=1), expected, rtol=1e-4, atol=1e-4)


def test_the_intercept_is_positive_definite_where_targeting_would_not_leave_it_so():
    target = equicorrelation(2, 0.95)
    c, a, b = diagonal.matrices(np.array([0.3, 0.69, 0.01, 0.98]), target)
    assert np.linalg.eigvalsh(target * (1 - a - b))[0] < 0 < np.linalg.eigvalsh(c)[0]


def test_portfolio_pareto_is_the_simulated_model_of_the_portfolios_own_return():
    returns, weights = market(900, 3), np.array([0.5, 0.7, -0.2]) / 1.4
    own = np.log1p(np.expm1(returns) @ weights * 1e-3)[:, None]
    model = build(PRESETS["portfolio-pareto"], names(3))
    alone = build(CopulaSpec(residuals="pareto"), ["own"])
    for each, series in ((model, returns), (alone, own)):
        each.fit(series[:880], weights[: series.shape[1]])
        for day in series[880:]:
            each.update(day)
    found, expected = (
        forecast_of(model, weights, LEVELS),
        forecast_of(alone, np.array([1e3]), LEVELS),
    )
    assert_allclose([found.var, found.es], [expected.var, expected.es], rtol=5e-3)
