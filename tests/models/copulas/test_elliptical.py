import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.models.copulas import elliptical
from streamrisk.models.copulas.elliptical import FAMILIES

NORMAL_VARIATES = np.linspace(-4.75, 4.75, 1001)


def test_the_cubic_kernel_equals_its_plain_twin():
    rng = np.random.default_rng(0)
    table, x = rng.standard_normal(100).cumsum() + 50, rng.uniform(-6, 6, 50)
    expected = []
    for place in 16 * np.abs(x):
        k = int(place)
        expected.append(np.polyval(np.polyfit(np.arange(-1, 3), table[k : k + 4], 3), place - k))
    found = elliptical._odd_cubic(table, np.append(x, np.nan))
    assert_allclose(found, np.append(np.sign(x) * expected, np.nan))


@pytest.mark.parametrize("nu", [2.1, 4, 12, 200])
def test_t_variates_are_quantiles_of_unit_variance(nu):
    family, shape, u = FAMILIES["t"], np.array([1 / nu]), stats.norm.cdf(NORMAL_VARIATES)
    expected = stats.t.ppf(u, nu) / stats.t.std(nu)
    assert_allclose(family.variates(NORMAL_VARIATES, shape), expected, rtol=3e-5, atol=1e-7)
    assert_allclose(family.cdf(expected, shape), u, rtol=1e-8)


@pytest.mark.parametrize("nu", [2.1, 4, 12, 200])
def test_t_radii_are_quantiles_of_the_mixing_variable(nu):
    draws = np.linspace(-4, 4, 401, dtype=np.float32)
    expected = np.sqrt((nu - 2) / stats.chi2.isf(stats.norm.cdf(draws.astype(float)), nu))
    assert_allclose(FAMILIES["t"].radii(draws, np.array([1 / nu])), expected, rtol=3e-3)


@pytest.mark.parametrize("dimension", [1, 2, 7])
def test_generators_give_the_densities_of_scipy(dimension):
    x = 2 * np.random.default_rng(0).standard_normal((20, dimension))
    distance, identity = (x * x).sum(axis=1), np.eye(dimension)
    assert_allclose(
        FAMILIES["gaussian"].log_generator(distance, dimension, np.array([])),
        stats.multivariate_normal(cov=identity).logpdf(x),
    )
    assert_allclose(
        FAMILIES["t"].log_generator(distance, dimension, np.array([1 / 5])),
        stats.multivariate_t(shape=identity * 3 / 5, df=5).logpdf(x),
    )
