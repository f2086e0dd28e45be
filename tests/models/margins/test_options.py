"""ARMA means, higher orders, EGARCH, GED and Pareto tails."""

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import signal, stats
from statsmodels.tsa.arima.model import ARIMA

from streamrisk.config.models import MarginSpec
from streamrisk.models.estimation.filters import recurse
from streamrisk.models.margins import mean, pareto
from streamrisk.models.margins.empirical import Empirical
from streamrisk.models.margins.estimate import estimate, log_likelihood, process_of
from streamrisk.models.margins.innovations import INNOVATIONS
from tests.models.samples import central_differences


@pytest.mark.parametrize(
    ("options", "theirs", "order"),
    [
        ({"variance": "garch", "garch_order": (2, 1)}, {"p": 2}, "omega alpha alpha2 beta"),
        ({"garch_order": (1, 2)}, {"o": 1, "q": 2}, "omega alpha gamma beta beta2"),
        ({"variance": "egarch"}, {"vol": "EGARCH", "o": 1}, "omega alpha gamma beta"),
        ({"variance": "garch", "innovations": "ged"}, {"dist": "ged"}, "omega alpha beta nu"),
    ],
)
def test_estimates_and_robust_errors_agree_with_arch(index_returns, options, theirs, order):
    returns, spec = index_returns[:, 2], MarginSpec(**{"innovations": "normal"} | options)
    margin, likelihood, errors = estimate(spec, returns, None)
    start = np.mean(margin.filter(returns)[0] ** 2)
    peer = arch_model(returns, **theirs).fit(disp="off", backcast=start, tol=1e-10)
    names = ["mu", *order.split()]
    assert likelihood == pytest.approx(peer.loglikelihood, abs=0.01)
    assert_allclose([margin.describe()[name] for name in names], peer.params, rtol=0.02, atol=2e-3)
    if None not in (found := [errors()[name] for name in names]):
        assert_allclose(found, peer.std_err, rtol=0.1)
    else:
        assert 0 in margin.variance


@pytest.mark.parametrize(
    ("options", "at"),
    [
        ({"garch_order": (2, 3)}, [0.05, 0.03, 0.04, 0.4, 0.2, 0.2, 0.1]),
        ({"variance": "egarch"}, [0.01, 0.1, 0.95, -0.08]),
    ],
)
def test_the_gradients_are_those_of_central_differences(index_returns, options, at):
    returns, process = index_returns[:300, 0], process_of(MarginSpec(**options))
    design = mean.regressors(returns, 1)[:, :-1]
    likelihood = log_likelihood(returns, design, 2, process, INNOVATIONS["ged"])
    at = np.array([0.05, 0.3, -0.4, 0.1, *at, 0.7])
    expected = central_differences(lambda parameters: likelihood(parameters)[0], at)
    assert_allclose(likelihood(at)[1]().sum(axis=1), expected, rtol=1e-5, atol=1e-5)


def test_the_egarch_kernel_equals_its_plain_twin():
    e, log_h = np.append(np.random.default_rng(0).standard_normal(50), [40.0, 1.0]), []
    log_h.append(0.01 + 0.9 * np.log(np.mean(e**2)))
    for shock in e:
        z = np.clip(shock * np.exp(-log_h[-1] / 2), -10, 10)
        log_h.append(0.01 + 0.2 * (abs(z) - np.sqrt(2 / np.pi)) - 0.1 * z + 0.9 * log_h[-1])
    process = process_of(MarginSpec(variance="egarch"))
    h, _ = process.path(np.array([0.01, 0.2, 0.9, -0.1]), e, np.empty((0, 52)))
    assert_allclose(h, np.exp(log_h))


def test_the_recursion_is_scipys_filter():
    x = np.random.default_rng(0).standard_normal((40, 3))
    assert_allclose(
        recurse(np.array([0.5, -0.2]), x), signal.lfilter([1], [1, -0.5, 0.2], x, axis=0)
    )


def test_an_arma_is_found_and_estimated_as_by_statsmodels():
    returns = signal.lfilter([1, 0.4], [1, -0.6], np.random.default_rng(0).standard_normal(3000))
    spec = MarginSpec(
        mean="arma", ar_order="bic", ma_order="bic", variance="garch", innovations="normal"
    )
    assert mean.choose_orders(spec, returns) == (1, 1)
    found, peer = (
        estimate(spec, returns, None).margin.describe(),
        ARIMA(returns, order=(1, 0, 1)).fit(),
    )
    assert_allclose([found["ar1"], found["ma1"]], peer.params[1:3], atol=0.005)
    assert not {"ar2", "ma2"} & found.keys()


@pytest.mark.parametrize("nu", [1.1, 2.0, 4.0])
def test_ged_is_scipys_generalised_normal(nu):
    ged, peer = INNOVATIONS["ged"], stats.gennorm(nu, scale=1 / stats.gennorm.std(nu))
    z, shape = np.linspace(-2.5, 2.5, 11), np.array([[1 / nu]])
    assert ged.log_density(z, shape[0])[0] == pytest.approx(peer.logpdf(z).sum())
    assert_allclose(ged.cdf(z[:, None], shape)[:, 0], peer.cdf(z))
    assert_allclose(ged.quantile(peer.cdf(z)[:, None], shape)[:, 0], z, atol=1e-6)


@pytest.mark.parametrize("shape", [-0.2, 0.02, 0.3])
def test_the_pareto_fit_is_scipys(shape):
    excesses = stats.genpareto.rvs(shape, scale=2, size=500, random_state=0)
    xi, _, beta = stats.genpareto.fit(excesses, floc=0)
    assert pareto.fit(excesses) == pytest.approx((xi, beta), abs=1e-3)


def test_pareto_tails_reach_beyond_the_sample():
    sample, far = stats.t.ppf(np.arange(0.5, 1000) / 1000, 4), np.array([1e-4, 0.01, 0.5, 1 - 1e-4])
    tails = Empirical.of(sample, pareto_tails=True)
    assert (np.diff([tails.residuals, tails.probabilities]) > 0).all()
    edge = sample[-101]
    peer = stats.genpareto(*stats.genpareto.fit(sample[-100:] - edge, floc=0))
    losses = edge + peer.isf(far[:2] * 1001 / 101)
    assert_allclose(tails.quantile(far), [*-losses, 0, losses[0]], rtol=0.005, atol=1e-6)
    assert losses[1] == pytest.approx(stats.t.isf(0.01, 4), rel=0.02)
    assert tails.quantile(far)[-1] > sample.max() == Empirical.of(sample).quantile(far)[-1]
