import numpy as np
import pytest
from arch.univariate import Normal, SkewStudent, StudentsT
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.models.margins.innovations import INNOVATIONS
from tests.models.samples import central_differences

Z = np.linspace(-9, 9, 61)
U = np.array([1e-6, 1e-3, 0.01, 0.2, 0.5, 0.7, 0.99, 1 - 1e-6])

cases = pytest.mark.parametrize(
    ("name", "shape", "peer"),
    [
        ("normal", np.array([]), Normal()),
        ("t", np.array([1 / 3]), StudentsT()),
        ("t", np.array([1 / 40]), StudentsT()),
        ("skew-t", np.array([1 / 5, -0.4]), SkewStudent()),
        ("skew-t", np.array([1 / 2.5, 0.7]), SkewStudent()),
    ],
)


def for_arch(shape):
    return np.append(1 / shape[:1], shape[1:])


@cases
def test_the_density_and_its_derivatives_equal_those_of_arch(name, shape, peer):
    def plain(z, shape):
        return peer.loglikelihood(for_arch(shape), z, np.ones_like(z), individual=True)

    total, by_z, by_shape = INNOVATIONS[name].log_density(Z, shape)
    assert total == pytest.approx(plain(Z, shape).sum(), rel=1e-12)
    expected = central_differences(lambda at: plain(Z + at[0], at[1:]), np.append(0, shape))
    assert_allclose(np.vstack([by_z, by_shape]), expected, rtol=1e-5, atol=1e-6)


@cases
def test_the_cdf_and_quantile_equal_those_of_arch(name, shape, peer):
    ours, column = INNOVATIONS[name], shape[:, None]
    assert_allclose(ours.cdf(Z[:, None], column)[:, 0], peer.cdf(Z, for_arch(shape)), rtol=1e-9)
    expected = peer.ppf(U, for_arch(shape))
    assert_allclose(ours.quantile(U[:, None], column)[:, 0], expected, rtol=1e-8, atol=1e-12)


def test_each_instrument_has_its_own_shape():
    nu = np.array([3.0, 10.0])
    found = INNOVATIONS["t"].quantile(U[:, None], 1 / nu[None])
    assert_allclose(found, stats.t.ppf(U[:, None], nu) / stats.t.std(nu), atol=1e-12)


@given(st.floats(2.05, 500), st.floats(-0.99, 0.99))
def test_the_skew_t_cdf_inverts_its_quantile(nu, skew):
    skew_t, shape = INNOVATIONS["skew-t"], np.array([[1 / nu], [skew]])
    assert_allclose(skew_t.cdf(skew_t.quantile(U[:, None], shape), shape)[:, 0], U, rtol=1e-7)
