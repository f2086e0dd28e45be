import multiarch
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from streamrisk.config.models import CopulaSpec
from streamrisk.models.copulas.dcc import Dcc
from streamrisk.models.margins import margins
from tests.models.samples import (
    LEVELS,
    dcc_uniforms,
    fitted,
    forecast_of,
    market,
    names,
)


def refitted(u, **options):
    return Dcc(CopulaSpec(**options), names(u.shape[1])).refitted(u)


def total_likelihood(fit):
    return sum(part.log_likelihood for part in (*fit.margins.values(), fit.copula))


@pytest.mark.parametrize(("copula", "peer_name"), [("gaussian", "normal"), ("t", "t")])
def test_the_full_likelihood_agrees_with_multiarch(copula, peer_name):
    returns = market(1100, 3)
    model, fit = fitted(
        returns[:1000], innovations="t", copula=copula, estimator="full", scenarios=65536
    )
    peer = multiarch.DCC(returns[:1000], vol="gjr", dist="t", copula=peer_name)
    peer.uspec.init = "tsgarch"  # h₁ = ω + persistence × mean(e²)
    peer = peer.fit(se=None)

    found = [fit.copula.parameters[name] for name in peer.model.corr_names]
    assert_allclose(found, peer.corr_params, rtol=1e-3)
    assert total_likelihood(fit) == pytest.approx(peer.loglik, abs=0.005)
    assert_allclose(model.copula.correlation, peer.forecast()["correlation"][0], atol=1e-4)

    for day in returns[1000:]:
        model.update(day)
    later = peer.apply(returns)
    assert_allclose(model.copula.correlation, later.forecast()["correlation"][0], atol=1e-4)

    exposures = np.array([2.0, 1.0, -1.0])
    draws = later.simulate(1, 200_000, start="end", seed=0)["returns"][:, 0]
    expected = np.quantile(-np.expm1(draws) @ exposures, LEVELS)
    assert_allclose(forecast_of(model, exposures, LEVELS).var, expected, rtol=0.015)


def test_the_published_estimates_of_rmgarch(data, monkeypatch):
    """With normal margins and variates left unclipped, a Gaussian DCC copula is Engle's DCC."""
    monkeypatch.setattr(margins, "TAIL", 1e-300)
    returns = 100 * pd.read_csv(data / "car-makers-returns.csv")[["toyota", "nissan"]].to_numpy()
    _, fit = fitted(
        returns, variance="garch", innovations="normal", copula="gaussian", estimator="full"
    )
    assert fit.copula.parameters["a"] == pytest.approx(0.043275, abs=5e-4)
    assert fit.copula.parameters["b"] == pytest.approx(0.894212, abs=1e-3)
    # rmgarch prints −7258.016 from its own start, and reaches this from Q̄.
    assert total_likelihood(fit) == pytest.approx(-7258.10, abs=0.05)


@pytest.mark.parametrize("missing", [0.0, 0.05])
@pytest.mark.parametrize(("copula", "nu"), [("gaussian", None), ("t", 6.0)])
def test_the_composite_likelihood_recovers_the_truth(copula, nu, missing):
    """The tolerances are about three standard errors of a mean of four samples."""
    fits = []
    for seed in range(4):
        u = dcc_uniforms(4000, 10, a=0.04, b=0.92, nu=nu, seed=seed)
        u[np.random.default_rng(99).random(u.shape) < missing] = np.nan
        fits.append(refitted(u, copula=copula)[1].parameters)
    found = pd.DataFrame(fits).mean()
    assert found["a"] == pytest.approx(0.04, abs=0.003)
    assert found["b"] == pytest.approx(0.92, abs=0.008)
    if nu:
        assert found["nu"] == pytest.approx(nu, abs=0.45)


def test_a_day_without_returns_leaves_the_correlation_alone():
    copula, _ = refitted(dcc_uniforms(500, 3))
    before = copula.correlation
    copula.update(np.full(3, np.nan))
    assert_array_equal(copula.correlation, before)


def test_a_long_gap_does_not_wash_out_a_correlation():
    u = dcc_uniforms(1100, 3, a=0.02, b=0.97)
    copula, _ = refitted(u[:1000])
    before = copula.correlation[0, 1:].mean()
    u[:, 0] = np.nan
    for day in u[1000:]:
        copula.update(day)
    assert copula.correlation[0, 1:].mean() == pytest.approx(before, abs=0.15)


@pytest.mark.parametrize("family", ["gaussian", "t"])
def test_samples_have_uniform_margins_and_tomorrows_correlation(family):
    copula, _ = refitted(dcc_uniforms(500, 3), copula=family)
    variates = copula.sample(32768, np.array([1.0, -2.0, 0.5]))(slice(None)).astype(float)
    assert_allclose(np.cov(variates), copula.correlation, atol=0.01)
    for row in variates:
        assert stats.kstest(copula.variate_cdf(row), "uniform").statistic < 0.005
