import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose

from streamrisk.config.models import CopulaSpec
from streamrisk.models.estimation.fit import ModelError
from streamrisk.models.margins import mean
from streamrisk.models.margins.estimate import Margin, estimate, log_likelihood
from streamrisk.models.margins.garch import Garch
from streamrisk.models.margins.innovations import INNOVATIONS
from tests.models.samples import central_differences, market

ARCH_NAMES = {"normal": "normal", "t": "t", "skew-t": "skewt"}


def in_arch_order(margin, spec):
    p, q = spec.garch_order
    shocks, betas, gamma = np.split(margin.variance, [1 + p, 1 + p + q])
    variance = [*shocks, *gamma, *betas]
    coefficients = [] if spec.mean == "zero" else margin.mean
    return np.array([*coefficients, *variance, *1 / margin.shape[:1], *margin.shape[1:]])


def likelihood_at(peer, returns):
    """At arch's estimates, with the start of the recursion following their mean, as ours does.

    arch itself holds the start still while it searches.
    """
    residuals = peer.resid[-len(returns) :]
    _, variance, shape = np.split(
        peer.params.to_numpy(),
        np.cumsum([peer.model.num_params, peer.model.volatility.num_params]),
    )
    h, bounds = np.empty(len(returns)), np.tile([0, np.inf], (len(returns), 1))
    peer.model.volatility.compute_variance(variance, residuals, h, np.mean(residuals**2), bounds)
    return peer.model.distribution.loglikelihood(shape, residuals, h)


def test_the_benchmark_of_fiorentini_calzolari_and_panattoni(data):
    returns = pd.read_csv(data / "dem2gbp-returns.csv")["return_pct"].to_numpy()
    spec = CopulaSpec(variance="garch", innovations="normal")
    margin, likelihood, _ = estimate(spec, returns, None)
    published = [-0.00619041, 0.0107613, 0.153134, 0.805974]
    assert_allclose(in_arch_order(margin, spec), published, rtol=1e-4, atol=2e-6)
    assert likelihood == pytest.approx(-1106.6079, abs=1e-4)


@pytest.mark.parametrize("innovations", ARCH_NAMES)
@pytest.mark.parametrize("variance", ["garch", "gjr"])
@pytest.mark.parametrize(("column", "mean_model"), [(0, "constant"), (1, "zero"), (2, "constant")])
def test_a_margin_agrees_with_arch(index_returns, column, mean_model, variance, innovations):
    returns = index_returns[:, column]
    spec = CopulaSpec(mean=mean_model, variance=variance, innovations=innovations)
    margin, likelihood, _ = estimate(spec, returns, None)
    residuals, variances = margin.filter(returns)

    peer = arch_model(
        returns, mean=mean_model, o=int(variance == "gjr"), dist=ARCH_NAMES[innovations]
    ).fit(disp="off", backcast=np.mean(residuals**2), tol=1e-10)
    assert likelihood >= likelihood_at(peer, returns) - 1e-6
    assert likelihood == pytest.approx(peer.loglikelihood, abs=1e-3)
    assert_allclose(in_arch_order(margin, spec), peer.params, rtol=0.01, atol=3e-4)
    assert_allclose(variances[:-1], peer.conditional_volatility**2, rtol=2e-3)
    assert variances[-1] == pytest.approx(peer.forecast().variance.iloc[-1, 0], rel=2e-3)


def test_an_autoregressive_mean_agrees_with_arch(index_returns):
    returns = index_returns[:, 0]
    spec = CopulaSpec(mean="ar", ar_order=2, variance="garch", innovations="t")
    margin, likelihood, _ = estimate(spec, returns, None)
    peer = arch_model(np.append([0, 0], returns), mean="AR", lags=2, dist="t").fit(
        disp="off", backcast=np.mean(margin.filter(returns)[0] ** 2), tol=1e-10
    )
    assert likelihood >= likelihood_at(peer, returns) - 1e-6
    assert likelihood == pytest.approx(peer.loglikelihood, abs=1e-3)
    assert_allclose(in_arch_order(margin, spec), peer.params, rtol=0.01, atol=3e-4)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_the_order_is_the_one_that_arch_ranks_first(index_returns, criterion):
    spec, chosen = CopulaSpec(mean="ar", ar_order=criterion), set()
    for returns in (*index_returns.T, *index_returns[:500].T):
        fits = [
            arch_model(
                returns, mean="AR", lags=lags, vol="constant", hold_back=5, rescale=False
            ).fit(disp="off")
            for lags in range(6)
        ]
        order = np.argmin([getattr(fit, criterion) for fit in fits])
        assert mean.choose_orders(spec, returns) == (order, 0)
        chosen.add(order)
    assert len(chosen) > 1


@pytest.mark.parametrize(
    ("innovations", "shape"), [("normal", []), ("t", [0.2]), ("skew-t", [0.2, -0.3])]
)
@pytest.mark.parametrize("variance", [[0.05, 0.1, 0.85], [0.05, 0.03, 0.85, 0.12]])
@pytest.mark.parametrize("coefficients", [[], [0.1], [0.1, -0.2, 0.05]])
def test_the_gradients_are_those_of_central_differences(
    index_returns, coefficients, variance, innovations, shape
):
    returns = index_returns[:300, 0]
    design = np.ascontiguousarray(mean.regressors(returns, 2)[: len(coefficients), :-1])
    likelihood = log_likelihood(
        returns, design, 0, Garch(1, 1, len(variance) == 4), INNOVATIONS[innovations]
    )
    at = np.array(coefficients + variance + shape)
    expected = central_differences(lambda parameters: likelihood(parameters)[0], at)
    assert_allclose(likelihood(at)[1]().sum(axis=1), expected, rtol=1e-5, atol=1e-5)


def test_a_warm_start_reaches_the_optimum_of_a_cold_one(index_returns):
    returns, spec = index_returns[:, 2], CopulaSpec()
    last, _, _ = estimate(spec, returns[:1000], None)
    warm, cold = (estimate(spec, returns[500:], start) for start in (last, None))
    assert warm[1] == pytest.approx(cold[1], abs=1e-5)
    assert_allclose(warm[0].variance, cold[0].variance, atol=1e-3)


def test_a_warm_start_leaves_a_corner_where_falls_have_no_effect(data):
    """On these returns of AXA, α + γ = 0 holds a local optimum."""
    prices = pd.read_csv(data / "eurostoxx50.csv")["CS.PA"].to_numpy()
    returns = np.diff(np.log(prices))[250:1250]
    returns = returns[np.isfinite(returns)]
    variance = np.array([0.007 * returns.var(), 0.146, 0.927, -0.146])
    corner = Margin(CopulaSpec(), np.zeros(1), variance, np.array([0.3, 0.0]))
    warm, cold = (estimate(CopulaSpec(), returns, start)[1] for start in (corner, None))
    assert warm == pytest.approx(cold, abs=1e-4)


@pytest.mark.parametrize("factor", [100, 0.01])
def test_the_unit_of_returns_changes_only_the_scale(factor):
    returns = market(600, 1)[:, 0]
    plain, likelihood, _ = estimate(CopulaSpec(), returns, None)
    scaled, scaled_likelihood, _ = estimate(CopulaSpec(), factor * returns, None)
    assert_allclose(scaled.variance / [factor**2, 1, 1, 1], plain.variance, rtol=1e-7, atol=1e-12)
    assert_allclose(scaled.mean / factor, plain.mean, rtol=1e-7)
    assert_allclose(scaled.shape, plain.shape, rtol=1e-7)
    assert scaled_likelihood == pytest.approx(likelihood - 600 * np.log(factor))


@pytest.mark.parametrize(
    ("returns", "reason"),
    [
        (np.zeros(100), "do not vary"),
        (np.full(100, 1e-4), "do not vary"),
        (np.arange(29.0), "only 29"),
    ],
)
def test_a_series_that_cannot_be_estimated_says_why(returns, reason):
    with pytest.raises(ModelError, match=reason):
        estimate(CopulaSpec(), returns, None)
