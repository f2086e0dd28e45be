import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import rankdata

from streamrisk.models.margins.empirical import Empirical


@pytest.mark.parametrize("size", [30, 1000, 20_000])
def test_it_follows_the_ranks_and_is_exact_at_the_ends(size):
    z = np.random.default_rng(0).standard_t(5, size)
    distribution, expected = Empirical.of(z), rankdata(z) / (size + 1)
    assert_allclose(distribution.cdf(z), expected, atol=0.006)
    ends = np.argsort(z)[[0, 1, 2, 3, -4, -3, -2, -1]]
    assert_allclose(distribution.cdf(z[ends]), expected[ends])
    assert_allclose(distribution.quantile(distribution.cdf(z)), z, atol=1e-9)
    assert len(distribution.residuals) <= 257


def test_it_reaches_no_further_than_its_sample():
    distribution = Empirical.of(np.arange(99.0))
    assert_allclose(distribution.cdf(np.array([-50.0, 500.0])), [0.01, 0.99])
    assert_allclose(distribution.quantile(np.array([1e-6, 1 - 1e-6])), [0, 98])
