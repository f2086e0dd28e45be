import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from streamrisk.models.estimation.moments import fill_in, repair, second_moments, smooth
from tests.models.samples import equicorrelation, market

gappy = arrays(
    float, (12, 3), elements=st.integers(-5, 5).map(float) | st.just(np.nan), fill=st.nothing()
)


def test_a_gap_is_not_a_zero():
    x = market(100, 2)
    assert_allclose(second_moments(x), x.T @ x / 100)
    x[:50, 0] = np.nan
    moments, (u, v) = second_moments(x), x[50:].T
    assert_allclose(np.diag(moments), np.nanmean(x * x, axis=0))
    correlation = moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1])
    assert correlation == pytest.approx(u @ v / np.sqrt((u @ u) * (v @ v)))


def test_only_a_matrix_that_needs_it_is_repaired():
    sound = equicorrelation(3, 0.9)
    assert_array_equal(repair(sound)[0], sound)
    assert not repair(sound)[1]
    mended, repaired = repair(4 * equicorrelation(3, -0.6))
    assert repaired
    assert_allclose(mended, 4 * equicorrelation(3, -0.5), atol=1e-5)
    assert np.linalg.eigvalsh(mended)[0] > 0


def test_a_missing_value_takes_its_conditional_moments():
    mean, covariance = fill_in(np.array([2.0, np.nan]), np.array([[4.0, 3.0], [3.0, 9.0]]))
    assert_allclose(mean, [2, 1.5])
    assert_allclose(covariance, [[0, 0], [0, 9 * (1 - 0.5**2)]])


def test_the_closed_form_equals_the_recursion():
    x, expected = 100 * market(50, 3), np.eye(3)
    for day in x:
        expected = 0.02 + 0.05 * np.outer(day, day) + 0.9 * expected
    assert_allclose(smooth(np.eye(3), x, 0.02, 0.05, 0.9), expected)


@given(gappy, st.integers(0, 12))
def test_smoothing_in_two_parts_is_the_same_and_stays_positive_definite(x, cut):
    start = equicorrelation(3, 0.5)
    weights = 0.05 * start, 0.15, 0.8
    whole = smooth(start, x, *weights)
    assert_allclose(smooth(smooth(start, x[:cut], *weights), x[cut:], *weights), whole, atol=1e-10)
    assert np.linalg.eigvalsh(whole)[0] > 0
