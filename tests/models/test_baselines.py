import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.config.models import EwmaSpec, HistoricalSpec
from streamrisk.models.catalogue import build
from tests.models.samples import LEVELS, forecast_of, market, names, tail_mean

EXPOSURES = np.array([600.0, -400.0])


def test_historical_var_is_a_loss_of_the_last_250_days():
    returns, model = market(400, 2), build(HistoricalSpec(), names(2))
    model.fit(returns)
    losses = (1 - np.exp(returns[-250:])) @ EXPOSURES
    forecast = forecast_of(model, EXPOSURES, LEVELS)
    assert_allclose(forecast.var, np.sort(losses)[[237, 243, 247]])
    assert_allclose(forecast.es, [tail_mean(losses, level) for level in LEVELS])


def test_ewma_is_the_smoothed_square_of_the_profit():
    returns, model = market(600, 2), build(EwmaSpec(), names(2))
    model.fit(returns)
    variance = pd.Series((np.expm1(returns) @ EXPOSURES) ** 2).ewm(alpha=0.06).mean().iloc[-1]
    expected = stats.norm.ppf(LEVELS, scale=np.sqrt(variance))
    assert_allclose(forecast_of(model, EXPOSURES, LEVELS).var, expected)


@pytest.mark.parametrize("spec", [HistoricalSpec(), EwmaSpec()])
@pytest.mark.parametrize("fitted_days", [250, 400])
def test_a_missing_return_is_inferred_from_a_twin(spec, fitted_days):
    whole = market(400, 1) * [1, 1]
    gappy = whole.copy()
    gappy[200::2, 0] = np.nan
    forecasts = []
    for returns in (whole, gappy):
        model = build(spec, names(2))
        model.fit(returns[:fitted_days])
        for day in returns[fitted_days:]:
            model.update(day)
        forecasts.append(forecast_of(model, np.array([1.0, 0.0]), LEVELS).es)
    assert_allclose(*forecasts, rtol=0.03)
