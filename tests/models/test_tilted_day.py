"""Weighted scenarios of one day, held against closed forms and against the spread over seeds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from streamrisk.config.models import PRESETS
from streamrisk.engine import revaluation
from streamrisk.engine.forecasting import forecast_next_day
from streamrisk.measures import calibration
from streamrisk.measures.add_on import with_add_on
from streamrisk.models.simulation import roots, sobol
from tests.models.samples import equicorrelation, forecast_of, known_model

TINY = 1e-6
"""A volatility at which log and simple returns coincide."""
SCENARIOS = PRESETS["default"].scenarios
FIGURES = ("var", "es", "var_parts", "es_parts")
ERRORS = ("var_error", "es_error", "var_part_errors", "es_part_errors")


def long_and_short(count=20, scenarios=SCENARIOS):
    """The margins' tails are heavier than the copula's, so one stock can cause a large loss."""
    deviations = np.linspace(0.01, 0.025, count)
    model = known_model(deviations, 0.4, margin_nu=4.5, copula_nu=10, scenarios=scenarios)
    return model, np.resize([1.0, -1.0], count)


@pytest.mark.parametrize("nu", [None, 5])
@pytest.mark.parametrize("count", [1, 2, 6])
def test_the_weighted_variates_have_the_copula_s_distribution_in_any_direction(nu, count):
    copula = known_model([1.0] * count, 0.4, copula_nu=nu).copula
    if count == 1:
        nu = None  # there is nothing to join
    variates, weights = copula.tilted_sample(65536, np.resize([1.0, -0.3], count))
    x = variates(slice(None)).astype(float)
    assert weights.mean() == pytest.approx(1, abs=1e-3)
    assert_allclose((x * weights) @ x.T / len(weights), copula.correlation, atol=0.02)

    margin = stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if nu else stats.norm()
    for direction in np.random.default_rng(0).standard_normal((6, count)):
        along = direction @ x / np.sqrt(direction @ copula.correlation @ direction)
        for tail in (0.01, 0.2):
            assert np.mean(weights * (along > margin.isf(tail))) == pytest.approx(tail, rel=0.1)


@pytest.mark.parametrize(("nu", "count"), [(None, 1), (None, 4), (6, 4)])
def test_far_levels_parts_and_errors_agree_with_the_closed_form(nu, count):
    levels = np.array([0.95, 0.99, 0.999, 0.9999])
    exposures = np.array([3.0, -2.0, 1.5, 1.0])[:count]
    model = known_model([TINY] * count, 0.4, nu, nu, SCENARIOS)
    forecast = forecast_of(model, exposures / TINY, levels.tolist())

    parts = exposures * (equicorrelation(count, 0.4) @ exposures)
    deviation = np.sqrt(parts.sum())
    loss = stats.t(nu, scale=deviation * np.sqrt(1 - 2 / nu)) if nu else stats.norm(0, deviation)
    var = loss.ppf(levels)
    es = np.array([loss.expect(lb=each, conditional=True) for each in var])
    assert_allclose(forecast.var, var, rtol=0.003)
    assert_allclose(forecast.es, es, rtol=0.008)  # no margin goes beyond a probability of 1e-6
    assert (np.abs(forecast.var - var) < 4 * forecast.var_error).all()
    assert (np.abs(forecast.es - es) < 4 * forecast.es_error + 1e-4 * es)[:2].all()
    apart = np.abs(forecast.var_parts - np.outer(var, parts / parts.sum()))
    assert (apart < 4 * forecast.var_part_errors).all()
    assert forecast.deviation == pytest.approx(deviation, rel=0.005)

    for tail in (0.0005, 0.01, 0.2, 0.5):  # of losses, and of gains
        assert forecast.pit(loss.ppf(tail)) == pytest.approx(tail, rel=0.02)
        assert 1 - forecast.pit(loss.isf(tail)) == pytest.approx(tail, rel=0.15)


def test_the_default_is_precise_and_says_how_precise(monkeypatch):
    (model, exposures), forecasts = long_and_short(), []
    for seed in range(40):
        monkeypatch.setattr(sobol, "SEED", seed)
        forecasts.append(forecast_of(model, exposures, [0.99, 0.999]))

    def over_seeds(name):
        return np.array([getattr(forecast, name) for forecast in forecasts])

    var, spreads = over_seeds("var").mean(axis=0), {}
    for figure, error in zip(FIGURES, ERRORS, strict=True):
        spreads[figure] = over_seeds(figure).std(axis=0, ddof=1)
        ratios = np.median(over_seeds(error), axis=0) / spreads[figure]
        assert_allclose(ratios.reshape(2, -1).mean(axis=1), 1, atol=0.3, err_msg=figure)
    assert (spreads["var"] / var < [0.003, 0.01]).all()
    assert spreads["var_parts"][0].max() < 0.015 * var[0]


def test_a_book_that_loses_in_both_tails_of_two_factors():
    """Its loss is a sum of two squared normals, and its small delta misleads the tilt."""

    class Convex:
        sensitivities, linear, rounding = np.array([1.0, 0.0, 0.2]), None, 0.0

        def pnl(self, moves):
            return -np.square(moves[..., :2] / 0.01)

    levels = [0.95, 0.99, 0.999]
    model = known_model([0.01] * 3, scenarios=SCENARIOS)
    forecast = forecast_next_day(model, Convex(), levels)
    var = stats.chi2(2).ppf(levels)
    assert (np.abs(forecast.var - var) < 4 * forecast.var_error).all()
    assert (np.abs(forecast.es - var - 2) < 4 * forecast.es_error).all()
    assert (forecast.var_error < 0.02 * var).all()
    assert_allclose(forecast.var_parts, np.outer(var, [0.5, 0.5]), rtol=0.1)


def test_a_level_does_not_depend_on_the_others_nor_on_the_size_of_the_book():
    model, exposures = long_and_short()
    alone = forecast_of(model, exposures, [0.99])
    among = forecast_of(model, exposures, [0.6, 0.95, 0.99, 0.9999]).at([2])
    larger = forecast_of(model, 3.7e9 * exposures, [0.99]).scaled(1 / 3.7e9)
    for name in (*FIGURES, *ERRORS):
        assert_array_equal(getattr(among, name), getattr(alone, name), err_msg=name)
        assert_allclose(getattr(larger, name), getattr(alone, name), rtol=1e-12, err_msg=name)


@pytest.mark.parametrize(("module", "limit"), [(roots, "LARGE"), (revaluation, "_MOST_KEPT")])
def test_the_ways_of_a_very_large_book_give_the_same_figures(monkeypatch, module, limit):
    model, exposures = long_and_short(5, scenarios=40_000)
    expected = forecast_of(model, exposures, [0.99])
    monkeypatch.setattr(module, limit, 1)
    found = forecast_of(model, exposures, [0.99])
    for name in FIGURES:
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-3)


def test_a_book_with_more_factors_than_the_sobol_points_have_coordinates(monkeypatch):
    count, misses = 300, []
    exposures = np.resize([1.0, -0.9], count)
    model = known_model([TINY] * count, 0.3, scenarios=2048)
    parts = exposures * (equicorrelation(count, 0.3) @ exposures)
    expected = stats.norm.ppf(0.99) * parts / np.sqrt(parts.sum())
    for seed in range(6):
        monkeypatch.setattr(sobol, "SEED", seed)
        forecast = forecast_of(model, exposures / TINY, [0.99])
        assert forecast.var[0] == pytest.approx(expected.sum(), rel=0.005)
        misses.append((forecast.var_parts[0] - expected) / forecast.var_part_errors[0])
    assert np.std(np.array(misses)[:, 200:]) == pytest.approx(1, abs=0.25)


def test_the_errors_of_parts_follow_their_parts():
    model, exposures = long_and_short(3)
    forecast = forecast_of(model, exposures, calibration.STEERED)
    assert (forecast.var_part_errors > 0).all()
    calibrated = calibration.calibrate(forecast, np.full(3, 1.5), calibration.STEERED)
    added_to = with_add_on(forecast, np.ones(3), calibration.STEERED)
    for name in ERRORS:
        assert_allclose(getattr(calibrated, name), 1.5 * getattr(forecast, name))
        assert_array_equal(getattr(added_to, name), getattr(forecast, name))
