import numpy as np
import pytest

from streamrisk.config.models import PRESETS, CopulaSpec
from streamrisk.measures import calibration
from streamrisk.models.catalogue import build
from tests.models.samples import forecast_of

LEVELS = (0.95, 0.99)
EXPOSURES = np.array([3e6, -1e6, 2e6])
COVARIANCE = np.array([[1, 0.6, 0.2], [0.6, 4, 0], [0.2, 0, 2.25]]) * 1e-4
RETURNS = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, 1000)


def fitted(spec):
    model = build(spec, "ABC")
    model.fit(RETURNS)
    return model


@pytest.mark.parametrize("preset", [p for p in PRESETS if not PRESETS[p].is_for_two_series])
def test_parts_sum_to_the_total_and_are_the_gradient(preset):
    model = fitted(PRESETS[preset])
    forecast = forecast_of(model, EXPOSURES, LEVELS)
    for each in (forecast, calibration.calibrate(forecast, np.array([0.8, 1.3]), LEVELS)):
        np.testing.assert_allclose(each.var_parts.sum(axis=1), each.var)
        np.testing.assert_allclose(each.es_parts.sum(axis=1), each.es)
    # Euler: an instrument's part is its exposure times the derivative by that exposure.
    for i, bump in enumerate(0.02 * np.eye(3)):
        up, down = (forecast_of(model, EXPOSURES * (1 + s * bump), LEVELS) for s in (1, -1))
        error = (up.es - down.es) / 0.04 - forecast.es_parts[:, i]
        assert (np.abs(error) < 0.02 * forecast.es).all()
    np.testing.assert_allclose(forecast.volatilities, np.sqrt(np.diag(COVARIANCE)), rtol=0.4)


def test_simulated_parts_match_the_normal_closed_form():
    model = fitted(CopulaSpec(mean="zero", innovations="normal", copula="gaussian"))
    forecast = forecast_of(model, EXPOSURES, LEVELS)
    covariance = model.copula.correlation * np.outer(forecast.volatilities, forecast.volatilities)
    parts = EXPOSURES * (covariance @ EXPOSURES)
    for found, totals in ((forecast.var_parts, forecast.var), (forecast.es_parts, forecast.es)):
        np.testing.assert_allclose(found / totals[:, None], [parts / parts.sum()] * 2, atol=0.03)
    assert forecast.deviation == pytest.approx(np.sqrt(parts.sum()), rel=0.01)
    assert forecast.correlation == pytest.approx(
        model.copula.correlation[np.triu_indices(3, 1)].mean()
    )
