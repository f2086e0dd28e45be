import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from streamrisk.measures.calibration import calibrate, factors, learn
from tests.models.samples import LEVELS, normal_forecast, sample_forecast, tail_mean

LOSSES = np.random.default_rng(0).standard_t(5, 2000)
TAILS = 1 - np.array(LEVELS)
thetas = arrays(float, 3, elements=st.floats(-np.log(2), np.log(2)), fill=st.nothing())
shifts = st.sampled_from([0.0, 3.0, -2.3, -3.0, -10.0])
"""The negative ones turn one, two and all three VaRs into gains."""


def test_one_step():
    theta = learn(np.zeros(3), np.array([True, False, False]), LEVELS)
    assert_allclose(theta, [0.03 * 0.95, -0.03 * 0.025, -0.03 * 0.01])


@pytest.mark.parametrize(("exception", "bound"), [(True, 2), (False, 0.5)])
def test_the_factor_stops_at_its_bound(exception, bound):
    theta = np.zeros(3)
    for _ in range(2500):
        theta = learn(theta, np.full(3, exception), LEVELS)
    assert_allclose(factors(theta, np.array([1.0, 2.0, 3.0])), bound)


@given(thetas, shifts)
def test_levels_stay_in_order_and_factors_in_bounds(theta, shift):
    raw = sample_forecast(LOSSES[None] + shift, LEVELS)
    factor = factors(theta, raw.var)
    forecast = calibrate(raw, factor, LEVELS)
    assert (np.abs(np.log2(factor)) <= 1 + 1e-12).all()
    assert (factor[raw.var <= 0] == 1).all()
    assert (np.diff(forecast.var) > 0).all()
    assert (np.diff(forecast.knot_losses) >= 0).all()
    for var, tail in zip(forecast.var, TAILS, strict=True):
        assert forecast.pit(-var - 1e-6) < tail < forecast.pit(-var + 1e-6)


@given(thetas, shifts)
def test_es_is_the_tail_mean_of_the_mapped_sample(theta, shift):
    losses = LOSSES + shift
    raw = sample_forecast(losses[None], LEVELS)
    factor = factors(theta, raw.var)
    mapped = np.interp(losses, [*raw.var, 1e3], [*(factor * raw.var), factor[-1] * 1e3])
    expected = [tail_mean(mapped, level) for level in LEVELS]
    assert_allclose(calibrate(raw, factor, LEVELS).es, expected, rtol=1e-9)


def test_factors_of_one_change_nothing():
    raw = sample_forecast(LOSSES.reshape(16, -1), LEVELS)
    for name, array in vars(calibrate(raw, np.ones(3), LEVELS)).items():
        assert array is getattr(raw, name) or np.allclose(array, getattr(raw, name), 1e-7, 0)


def test_gains_keep_their_pit():
    raw = sample_forecast(LOSSES[None], LEVELS)
    forecast = calibrate(raw, np.full(3, 1.5), LEVELS)
    assert_array_equal([forecast.pit(1.0), forecast.pit(3.0)], [raw.pit(1.0), raw.pit(3.0)])


@pytest.mark.parametrize("true_deviation", [1.3, 0.8])
def test_a_wrong_model_is_steered_to_the_right_rate(true_deviation):
    raw, theta, hits = normal_forecast(1.0, LEVELS), np.zeros(3), []
    for loss in np.random.default_rng(0).normal(0, true_deviation, 12_000):
        hits.append(loss > factors(theta, raw.var) * raw.var)
        theta = learn(theta, hits[-1], LEVELS)
    assert (np.abs(stats.norm.sf(raw.var / true_deviation) / TAILS - 1) > 0.5).all()
    assert_allclose(np.mean(hits[2000:], axis=0), TAILS, rtol=0.1)
    assert_allclose(np.exp(theta), true_deviation, rtol=0.15)
