import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from streamrisk.config.models import PRESETS, from_preset
from streamrisk.models import factor_mapping as factors
from streamrisk.models.catalogue import build
from streamrisk.models.fit_json import parameters_json
from tests.desk import QUICK
from tests.models.samples import forecast_of

RANDOM = np.random.default_rng(0)
MARKETS = RANDOM.normal(0, 0.01, (2000, 5))  # bond, noise, and three stocks
MARKETS[:, 2:] += RANDOM.normal(0, 0.01, (2000, 1))
OWN = sm.OLS(RANDOM.normal(0, 0.005, 2000), MARKETS).fit().resid  # so none is significant by luck
FUND = 0.5 * MARKETS[:, 0] + 0.2 * MARKETS[:, 2:4].sum(axis=1) + OWN
GROUPS = {"bonds": ["A", "B"], "stocks": ["C", "D", "E"]}


def fitted(**options):
    spec = from_preset("x", {"preset": "variance-covariance", "factors": GROUPS} | options)
    model = build(spec, ["FUND"])
    return model, model.fit(np.log1p(np.column_stack([FUND, MARKETS])))


def test_elimination_is_that_of_statsmodels_p_values():
    kept = list(range(5))
    while (p := sm.OLS(FUND, sm.add_constant(MARKETS[:, kept])).fit().pvalues[1:]).max() > 0.05:
        del kept[p.argmax()]
    assert factors.significant(FUND, MARKETS) == kept == [0, 2, 3]


def test_the_mapping_recovers_the_funds_holdings():
    found = parameters_json(fitted()[1])["factors"]
    assert found["bonds"] == {"beta": pytest.approx(0.5, abs=0.03), "loadings": {"A": 1}}
    assert found["stocks"]["beta"] == pytest.approx(0.4, abs=0.03)
    assert found["stocks"]["loadings"] == pytest.approx({"C": 0.5, "D": 0.5}, abs=0.03)


@pytest.mark.parametrize(("residual", "variance"), [(True, 74e-6), (False, 49e-6)])
def test_var_has_the_residuals_risk_unless_told_not_to(residual, variance):
    forecast = forecast_of(fitted(factor_residual=residual)[0], np.array([-1e6]), [0.99])
    assert forecast.var[0] == pytest.approx(1e6 * 2.3263 * variance**0.5, rel=0.05)


def test_every_preset_and_a_fund_on_its_own_calendar_run_alike_in_the_store(desk, prices):
    returns = prices.ffill().pct_change().fillna(0) @ [0.4, 0.2, 0.3]
    prices["FUND"] = (1 + returns + RANDOM.normal(0, 0.001, len(prices))).cumprod()
    prices.loc[prices.index[5::9], "FUND"] = np.nan
    slow = QUICK | {"min_history": 150}
    mapped = QUICK | {"preset": "tv-sjc", "factors": {"stocks": ["SPX", "NASDAQ"], "oil": ["WTI"]}}
    desk.document["models"] = dict.fromkeys(PRESETS, slow) | {"mapped": mapped}
    desk.document["portfolios"] = {
        "macro": {"weights": {"SPX": 1, "WTI": -0.5}, "models": list(PRESETS), "levels": [0.95]},
        "fund": {"weights": {"FUND": 1}, "models": ["mapped"]},
    }
    wrong = prices.copy()
    wrong.iloc[140, 1] *= 1.2  # a factor that is not held
    for part in (wrong.iloc[:100], wrong.iloc[100:163], prices):
        desk.load_and_run(part)
    desk.assert_store_equals_backtest(prices)
    scored = desk.export("forecasts").query("portfolio == 'fund'").date.dropna()
    assert set(pd.to_datetime(scored)) == set(prices.FUND.dropna().index[61:])


def test_a_factor_that_stops_is_filled_in_and_then_dropped():
    (model, _), (told, _) = fitted(preset="ewma"), fitted(preset="ewma")
    for each, stock in ((model, np.nan), (told, -0.2 * 2 / 3)):  # its regression on the other two
        each.update(np.log1p([-0.08, 0, 0, -0.2, stock, -0.2]))
    filled, expected = (forecast_of(each, np.ones(1), [0.99]).var[0] for each in (model, told))
    assert filled == pytest.approx(expected, rel=0.03)
    returns = np.log1p(np.column_stack([FUND, MARKETS]))
    returns[-20:, 4] = returns[:1900, 2] = np.nan
    fit = model.fit(returns)
    assert [(c.kind, c.symbol) for c in fit.caveats[:2]] == [("factor_dropped", s) for s in "BD"]
    assert "D" not in fit.mapping.components["stocks"].loadings
