"""Each family's density, sampler and estimator, against its CDF and against other libraries."""

import itertools

import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.distributions.copula import api as sm

from streamrisk.config.models import COPULAS, CopulaSpec
from streamrisk.models.copulas import sjc
from streamrisk.models.copulas.choice import build_copula
from streamrisk.models.copulas.families import FAMILIES
from streamrisk.models.fit_json import estimate_json
from tests.models.samples import equicorrelation, names


def joe_clayton(u, lower, upper):
    kappa, gamma = 1 / np.log2(2 - upper), -1 / np.log2(lower)
    return 1 - (1 - (((1 - (1 - u) ** kappa) ** -gamma).sum(-1) - 1) ** (-1 / gamma)) ** (1 / kappa)


def gumbel(u, theta):
    return np.exp(-(((-np.log(u)) ** theta).sum(-1) ** (1 / theta)))


def survival(cdf, u):
    """The CDF of 1 − U, by inclusion and exclusion."""
    corners = itertools.product([0, 1], repeat=u.shape[-1])
    return sum((-1) ** sum(c) * cdf(np.where(c, 1 - u, 1.0)) for c in corners)


CDFS = {
    "clayton": ([2.0], lambda u, t: ((u ** -t[0] - 1).sum(-1) + 1) ** (-1 / t[0])),
    "gumbel": ([1.8], lambda u, t: gumbel(u, t[0])),
    "rotated-gumbel": ([1.8], lambda u, t: survival(lambda v: gumbel(v, t[0]), u)),
    "frank": (
        [5.0],
        lambda u, t: (
            -np.log1p(np.expm1(-t[0] * u).prod(-1) / np.expm1(-t[0]) ** (u.shape[-1] - 1)) / t[0]
        ),
    ),
    "sjc": (
        [0.5, 0.2],
        lambda u, t: (joe_clayton(u, *t) + joe_clayton(1 - u, *t[::-1]) + u.sum(-1) - 1) / 2,
    ),
    "gaussian": (
        [0.6],
        lambda u, t: stats.multivariate_normal(cov=equicorrelation(2, t[0])).cdf(stats.norm.ppf(u)),
    ),
}
CASES = [(name, n) for name in FAMILIES for n in ([2] if name in ("sjc", "gaussian") else [2, 3])]


def draws(name, count, size, theta=None):
    uniforms = np.random.default_rng(0).random((2 + count, size))
    return FAMILIES[name].draw(uniforms, np.array(theta or CDFS[name][0])).T


def refitted(u, copula, dynamics="static", **options):
    spec = CopulaSpec(copula=copula, dynamics=dynamics, **options)
    return build_copula(spec, names(u.shape[1])).refitted(u.clip(1e-6, 1 - 1e-6))


@pytest.mark.parametrize(("name", "count"), CASES)
def test_the_density_is_the_derivative_of_the_cdf(name, count):
    (theta, cdf), step = CDFS[name], 1e-3
    u = np.random.default_rng(1).uniform(0.1, 0.9, (20, count))
    corners = map(np.array, itertools.product([-1, 1], repeat=count))
    expected = sum(c.prod() * cdf(u + step * c, theta) for c in corners) / (2 * step) ** count
    assert_allclose(np.exp(FAMILIES[name].log_density(u, np.array(theta))), expected, rtol=2e-3)


@pytest.mark.parametrize(("name", "count"), CASES)
def test_the_sampler_follows_the_cdf(name, count):
    (theta, cdf), u = CDFS[name], draws(name, count, 200_000)
    points = np.array(list(itertools.product([0.03, 0.4, 0.95], repeat=count)))
    found, expected = [(u <= point).all(axis=1).mean() for point in points], cdf(points, theta)
    assert (np.abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / len(u)) + 1e-5).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_tail_dependence_is_the_limit_of_the_cdf(name):
    (theta, cdf), q = CDFS[name], 1e-3 if name == "gaussian" else 1e-6
    lower, upper = cdf(np.full(2, q), theta) / q, (2 * q - 1 + cdf(np.full(2, 1 - q), theta)) / q
    assert FAMILIES[name].tails(np.array(theta)) == pytest.approx(
        (lower, upper), abs=0.11 if q > 1e-6 else 0.01
    )


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "gaussian"])
def test_parameters_are_recovered_and_negative_dependence_comes_back(name, flip):
    u = draws(name, 2, 8000)
    u[:, 1] = 1 - u[:, 1] if flip else u[:, 1]
    copula, fit = refitted(u, name)
    errors = np.array(list(fit.standard_errors().values()))
    assert (np.abs(copula.theta - CDFS[name][0]) < 3 * errors).all()
    assert (errors < 0.1 * np.array(CDFS[name][0])).all()
    assert fit.flipped == ("S1" if flip else None)
    assert copula.correlation[0, 1] == pytest.approx(
        np.corrcoef(stats.norm.ppf(u.T))[0, 1], abs=0.03
    )
    aic = refitted(u, "auto")[1].choice.aic
    assert aic[name] == pytest.approx(min(aic.values()))  # flipped, the two Gumbels are one


@pytest.mark.parametrize("name", ["clayton", "gumbel", "rotated-gumbel"])
def test_which_series_is_flipped_does_not_depend_on_their_order(name):
    u = np.abs([0, 1] - draws(name, 2, 1000))
    forth, back = refitted(u, name)[0], refitted(u[:, ::-1], name)[0]
    assert_allclose(forth.log_density(u), back.log_density(u[:, ::-1]), atol=1e-5)


@pytest.mark.parametrize("name", ["clayton", "gumbel", "rotated-gumbel", "frank"])
def test_fifty_series_with_gaps(name):
    u = draws(name, 50, 400)
    u[np.random.default_rng(0).random(u.shape) < 0.02] = np.nan
    assert refitted(u, name)[0].theta == pytest.approx(CDFS[name][0], rel=0.06)
    extremes = np.array([[1e-6] * 50, [1 - 1e-6] * 50, [1e-6, 1 - 1e-6] * 25])
    for theta in FAMILIES[name].bounds["theta"]:
        assert np.isfinite(FAMILIES[name].log_density(extremes, np.array([theta]))).all()
        assert np.isfinite(draws(name, 50, 1000, [theta])).all()


@pytest.mark.parametrize(
    ("name", "family", "rotation"),
    [(name, name, 0) for name in ("clayton", "gumbel", "frank", "gaussian")]
    + [("rotated-gumbel", "gumbel", 180), ("t", "student", 0)],
)
def test_estimates_and_likelihoods_match_pyvinecopulib(name, family, rotation):
    truth = {"t": [0.6, 5.0]}.get(name) or CDFS[name][0]
    peer = pv.Bicop.from_family(getattr(pv.BicopFamily, family), rotation, np.array(truth)[:, None])
    u = peer.sample(3000, seeds=[1])
    peer.fit(u)
    copula, fit = refitted(u, name)
    named = estimate_json(fit)
    found = [named[key] for key in ("theta", "correlation", "nu") if key in named]
    assert_allclose(found, peer.parameters.ravel(), rtol=0.01)
    assert fit.log_likelihood == pytest.approx(peer.loglik(u), abs=0.1)
    assert copula.log_density(u).sum() == pytest.approx(fit.log_likelihood, abs=0.01)


def test_joe_clayton_is_pyvinecopulibs_bb7():
    u = np.random.default_rng(0).uniform(0.001, 0.999, (200, 2))
    peer = pv.Bicop.from_family(pv.BicopFamily.bb7, 0, np.array([[1.7], [0.8]]))
    assert_allclose(np.exp(sjc._log_joe_clayton(u.T, 1.7, 0.8)), peer.pdf(u), rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "peer"),
    [("clayton", sm.ClaytonCopula), ("gumbel", sm.GumbelCopula), ("frank", sm.FrankCopula)],
)
def test_four_series_match_statsmodels(name, peer):
    u, theta = np.random.default_rng(0).uniform(0.05, 0.95, (50, 4)), CDFS[name][0]
    assert_allclose(
        FAMILIES[name].log_density(u, np.array(theta)),
        np.log(peer(*theta, k_dim=4).pdf(u)),
        atol=1e-8,
    )


def test_sjc_draws_alike_for_one_theta_and_for_one_on_each_path():
    uniforms, theta = np.random.default_rng(0).random((4, 500)), np.array([0.5, 0.2])
    each = FAMILIES["sjc"].draw(uniforms, np.tile(theta[:, None], 500))
    assert_allclose(each, FAMILIES["sjc"].draw(uniforms, theta), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "truth"),
    [("gaussian", [[0.2, 1.2, 0.6]]), ("sjc", [[1.5, 1.0, -9.0], [0.5, 0.0, -6.0]])],
)
def test_pattons_recursion_is_recovered_from_a_plain_simulation(name, truth):
    family, random, (omega, beta, alpha) = (
        FAMILIES[name],
        np.random.default_rng(0),
        np.array(truth).T,
    )
    (low, high), theta, u = np.array(list(family.bounds.values())).T, np.array(family.start), []
    for _ in range(3000):
        u.append(family.draw(random.random((4, 1)), theta)[:, 0])
        latest = np.array(u[-10:])
        forcing = (
            np.abs(latest[:, 0] - latest[:, 1]) if name == "sjc" else stats.norm.ppf(latest).prod(1)
        )
        theta = low + (high - low) / (1 + np.exp(-omega - beta * theta - alpha * forcing.mean()))
    copula, fit = refitted(np.array(u), name, "patton")
    errors = fit.standard_errors()
    for key, true in zip(errors, np.ravel(truth), strict=True):
        assert abs(fit.parameters[key] - true) < 3 * errors[key], key
    assert copula.theta == pytest.approx(theta, abs=0.08)
    assert fit.log_likelihood > refitted(np.array(u), name)[1].log_likelihood + 10


def test_kendalls_estimator_and_its_repair():
    x = stats.multivariate_t(shape=equicorrelation(3, 0.6), df=5, seed=0).rvs(12_000)
    copula, fit = refitted(stats.t.cdf(x, 5), "t", estimator="kendall")
    tau = stats.kendalltau(x[:, 0], x[:, 2]).statistic
    assert copula.correlation[0, 2] == pytest.approx(np.sin(np.pi * tau / 2))
    assert fit.parameters["nu"] == pytest.approx(5, abs=0.7)
    u = np.random.default_rng(0).random((45, 40))
    copula, fit = refitted(u, "t", estimator="kendall")
    assert "Kendall's tau" in fit.caveats[0].detail
    assert np.linalg.eigvalsh(copula.correlation)[0] > 0


def test_every_name_in_the_settings_has_a_family():
    assert set(COPULAS) == {*FAMILIES, "t", "auto"}
    assert CDFS.keys() == FAMILIES.keys()
