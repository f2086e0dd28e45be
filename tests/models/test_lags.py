"""The VAR(1) mean finds the lags that there are, and no others."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal
from scipy import stats
from statsmodels.tsa.api import VAR

from streamrisk.config.models import PRESETS, from_preset
from streamrisk.engine.forecasting import forecast_horizon, forecast_next_day
from streamrisk.models.catalogue import build
from streamrisk.models.estimation import shrunk_var
from streamrisk.models.fit_json import parameters_json
from streamrisk.models.lags import LaggedMean, lag_matrix
from streamrisk.pricing.linear_book import LinearBook
from streamrisk.store.forms.state import decode, encode
from tests.models.samples import equicorrelation, market, names

US_LEADS = np.array([[0.0, 0.0], [0.7, 0.0]])
COVARIANCE = 1e-4 * np.array([[1.0, 0.1], [0.1, 0.5]])


def autoregression(a, covariance, days, seed=0):
    moves = np.random.default_rng(seed).multivariate_normal(np.zeros(len(a)), covariance, days)
    for day in range(1, days):
        moves[day] += a @ moves[day - 1]
    return moves


def matrix_of(moves):
    return LaggedMean.fitted(moves)[0].matrix


def test_with_much_data_it_is_the_true_matrix_and_that_of_least_squares():
    a = np.array([[0.2, -0.1, 0.0], [0.5, -0.1, 0.2], [0.0, 0.3, 0.1]])
    moves = autoregression(a, equicorrelation(3, 0.3), 20_000)
    assert_allclose(matrix_of(moves), a, atol=0.025)
    assert_allclose(matrix_of(moves), VAR(moves).fit(1, trend="n").coefs[0], atol=0.006)


def test_the_penalty_has_the_highest_marginal_likelihood():
    random = np.random.default_rng(0)
    x = random.standard_normal((60, 5))
    y = x @ random.normal(0, 0.15, 5) + random.standard_normal(60)

    def likelihood(penalty):
        shape = np.eye(60) + x @ x.T / penalty
        variance = y @ np.linalg.solve(shape, y) / 60
        return stats.multivariate_normal.logpdf(y, cov=variance * shape)

    best = max(np.geomspace(1, 1000, 100), key=likelihood)
    expected = np.linalg.solve(x.T @ x + best * np.eye(5), x.T @ y)
    assert_allclose(shrunk_var.ridge(x, y), expected, rtol=0.02)
    assert np.linalg.norm(expected) < 0.9 * np.linalg.norm(np.linalg.lstsq(x, y)[0])


@cache
def fitted(preset, mean):
    """To 1,500 days, of which the last has a fall of 2% in the US."""
    moves = autoregression(US_LEADS, COVARIANCE, 1500)
    moves[-1] = -0.02, 0.0
    spec = from_preset("model", {"preset": preset, "mean": mean, "scenarios": 16384})
    model = build(spec, names(2), absolute=names(2))
    return spec, model, model.fit(moves)


def true_var(exposures, days):
    """A surprise counts on its own day, and once more on the next unless it is the last."""
    carried = exposures + exposures @ US_LEADS
    variance = (days - 1) * carried @ COVARIANCE @ carried + exposures @ COVARIANCE @ exposures
    return stats.norm.ppf(0.99) * variance**0.5 - exposures @ US_LEADS @ [-0.02, 0.0]


def var_of(model, exposures, days):
    book = LinearBook.of(exposures, np.ones(2, bool))
    if days == 1:
        return forecast_next_day(model, book, [0.99]).var[0]
    return forecast_horizon(model, book, [0.99], days, 16384).var[0]


def test_without_it_ten_day_var_is_a_fifth_too_low():
    _, model, _ = fitted("uncalibrated", "zero")
    assert 0.7 < var_of(model, np.ones(2), 10) / true_var(np.ones(2), 10) < 0.8
    assert lag_matrix(model) is None
    assert lag_matrix(build(PRESETS["historical"], names(2))) is None


# These have tilted paths of one market, plain paths, and a closed form.
@pytest.mark.parametrize("preset", ["uncalibrated", "tv-gaussian", "ccc"])
def test_with_it_var_is_the_true_one_for_a_long_book_and_for_a_hedge(preset):
    spec, model, fit = fitted(preset, "var")
    assert_allclose(lag_matrix(model), US_LEADS, atol=0.05)
    assert parameters_json(fit)["lags"]["S1"]["S0"] == lag_matrix(model)[1, 0]
    restored = build(spec, names(2), absolute=names(2))
    restored.load(decode(encode(model.dump())))
    for exposures in (np.ones(2), np.array([-1.0, 1.0])):
        for days in (1, 10):
            found = var_of(model, exposures, days)
            assert found == pytest.approx(true_var(exposures, days), rel=0.06)
            assert var_of(restored, exposures, days) == found


@pytest.mark.parametrize("count", [3, 60])
def test_a_market_without_lags_is_foretold_next_to_nothing(count):
    moves = market(1500, count)
    mean, _ = LaggedMean.fitted(moves[:1000])
    foretold = (moves[1000:] - mean.after(moves[1000:])[1]).sum(axis=1)
    assert foretold.std() < 0.03 * moves[1000:].sum(axis=1).std()
    assert mean.matrix.any(axis=1).mean() < 0.4


@pytest.mark.parametrize(("us", "loading"), [(150, 0.6), (1, 1.0)])
def test_with_more_factors_than_days_it_still_foretells_the_market_that_follows(us, loading):
    markets = autoregression(US_LEADS, COVARIANCE, 750)
    loadings = np.array([loading] * us + [0.6] * 300)
    own = np.random.default_rng(1).normal(0, 0.01, (750, us + 300)) * np.sqrt(1 - loadings**2)
    moves = markets[:, [0] * us + [1] * 300] * loadings + own
    mean, _ = LaggedMean.fitted(moves[:250])
    surprises = mean.after(moves[250:])[1][:, us:].mean(axis=1)
    assert surprises.std() < 1.1 * 0.6 * COVARIANCE[1, 1] ** 0.5  # without lags, 1.4 times


def test_a_move_after_a_holiday_follows_all_the_days_that_it_missed():
    moves = autoregression(US_LEADS, COVARIANCE, 6000)
    for day in range(3, 5999, 3):
        moves[day + 1, 1] += moves[day, 1]
        moves[day, 1] = np.nan
    mean, _ = LaggedMean.fitted(moves)
    assert_allclose(mean.matrix, US_LEADS, atol=0.04)

    mean, _ = mean.after(np.array([[0.01, 0.0], [0.02, np.nan], [np.nan, np.nan], [0.01, np.nan]]))
    assert mean.means[1] == pytest.approx(0.04 * mean.matrix[1, 0])
    mean, _ = mean.after(np.array([[np.nan, 0.0]]))
    assert mean.means[1] == 0


def test_neither_a_price_that_has_stopped_nor_a_bad_tick_is_foretold_a_crash():
    moves = autoregression(US_LEADS, COVARIANCE, 1000)
    moves[500:502, 0] = -4.6, 4.6
    mean, _ = LaggedMean.fitted(moves)
    assert mean.matrix[1, 0] > 0.5
    assert mean.after(np.tile([-0.01, np.nan], (30, 1)))[0].means[1] == 0
    assert mean.after(np.array([[-4.6, 0.0]]))[0].means[1] > -0.15


def test_moves_after_the_window_change_no_coefficient():
    moves = autoregression(US_LEADS, COVARIANCE, 400)
    in_window = np.tile(np.arange(400)[:, None] < 380, 2)
    whole, _ = LaggedMean.fitted(moves, in_window)
    daily, _ = LaggedMean.fitted(moves[:380])
    for day in moves[380:]:
        daily, _ = daily.after(day[None])
    assert_equal(whole.matrix, daily.matrix)
    assert_allclose(whole.means, daily.means)


def test_a_price_that_only_accrues_does_not_explode_along_paths():
    assert matrix_of(np.full((200, 1), 1e-4))[0, 0] == pytest.approx(0.95)


@settings(max_examples=15)
@given(
    order=st.permutations(range(3)), units=st.lists(st.floats(1e-6, 1e6), min_size=3, max_size=3)
)
def test_neither_order_nor_units_matter(order, units):
    moves = autoregression(np.diag([0.5, 0.3], -1), np.eye(3), 300)
    moves[::7, 1] = np.nan
    expected = matrix_of(moves) * np.outer(units, np.reciprocal(units))
    assert_allclose(matrix_of((moves * units)[:, order]), expected[order][:, order], rtol=1e-7)


@pytest.mark.parametrize(
    ("section", "error"),
    [
        ({"preset": "historical"}, "mean does not apply to the preset 'historical'"),
        ({"preset": "sjc", "factors": {"stocks": ["SPX"]}}, "does not go with factors"),
        ({"preset": "default", "ar_order": 2}, "ar_order has no effect"),
    ],
)
def test_it_is_refused_where_it_does_not_apply(section, error):
    with pytest.raises(ValueError, match=error):
        from_preset("model", section | {"mean": "var"})
