"""A fit that describes its window badly fails, and one that describes it well enough does not."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

from streamrisk.config.models import PRESETS, CorrelationSpec, MarginSpec
from streamrisk.models.catalogue import build
from streamrisk.models.estimation.fit import Estimate, ModelError
from streamrisk.models.margins import adequacy
from streamrisk.models.margins import estimate as estimation
from streamrisk.models.margins.estimate import estimate
from tests.models.samples import forecast_of, market

DEFAULT = MarginSpec(mean="zero")
NORMAL = MarginSpec(variance="garch", innovations="normal")
RANKS = MarginSpec(variance="garch", innovations="t", residuals="empirical")
DEFAULT_OF_ONE_BOOK = PRESETS["uncalibrated"].model_copy(update={"estimator": "composite"})


def marked(returns, traded):
    """The returns of a price that is repeated on the days when it is not `traded`."""
    latest = np.maximum.accumulate(np.where(traded, np.arange(len(returns)), 0))
    return np.diff(np.cumsum(returns)[latest])


def weekly(returns):
    return marked(returns, np.arange(len(returns)) % 5 == 0)


def thin(returns):
    return marked(returns, np.random.default_rng(0).random(len(returns)) < 0.35)


def coarse(returns):
    return np.diff(np.round(np.cumsum(returns) / 0.03) * 0.03)


def fault(z, spec=NORMAL, shape=(), variances=1.0):
    variances = np.broadcast_to(variances, len(z) + 1)
    residuals = z * np.sqrt(variances[:-1])
    return adequacy.find_fault(spec, np.array(shape), residuals, residuals, variances)


@pytest.mark.parametrize("days", [250, 1000])
@pytest.mark.parametrize("spoil", [weekly, thin, coarse])
def test_a_density_that_collapses_onto_unchanged_prices_is_a_failed_fit(spoil, days):
    returns = spoil(np.random.default_rng(1).normal(0, 0.01, days + 1))
    model = build(PRESETS["uncalibrated"], ["A"])
    (caveat,) = model.fit(returns[:, None]).caveats
    assert caveat.kind == "refit_failed"
    assert "understates the risk" in caveat.detail
    assert f"did not change on {np.mean(returns == 0):.0%} of the days" in caveat.detail
    forecasts = []
    for day in returns:
        model.update(day[None])
        forecasts.append(forecast_of(model, np.ones(1), [0.99]).var[0])
    assert np.median(forecasts) == pytest.approx(-np.quantile(returns, 0.01), rel=0.4)


@pytest.mark.parametrize("days", [250, 1000])
def test_unchanged_prices_that_fatten_the_far_tails_are_a_failed_fit(days):
    """With half of the returns zero, the likeliest t has a fair VaR and far too much ES."""
    random = np.random.default_rng(2)
    returns = random.normal(0, 0.02, days) * (random.random(days) < 0.5)
    assert arch_model(100 * returns, mean="Zero", dist="t").fit(disp="off").params["nu"] < 2.5
    with pytest.raises(ModelError, match="the price did not change"):
        estimate(DEFAULT, returns, None)


def test_tails_that_really_are_that_fat_pass():
    for seed in range(5):
        returns = stats.t.rvs(2.2, size=1000, random_state=seed) / 100
        nu = estimate(DEFAULT, returns, None).margin.describe()["nu"]
        assert nu == pytest.approx(stats.t.fit(100 * returns)[0], abs=0.2)


def test_weekly_marks_of_the_sp500_keep_the_last_good_parameters(index_returns):
    returns = index_returns[:1001, :1] / 100
    model = build(DEFAULT_OF_ONE_BOOK, ["SPX"])
    good = model.fit(returns).margins["SPX"]
    fit = model.fit(weekly(returns[:, 0])[:, None])
    assert "keeps its last good parameters" in fit.caveats[0].detail
    assert fit.margins["SPX"] == Estimate(good.parameters, log_likelihood=None)


def test_a_portfolios_own_garch_has_no_forecast_rather_than_a_collapsed_one():
    with pytest.raises(ModelError, match="understates the risk"):
        build(PRESETS["portfolio-garch"], ["A"]).fit(weekly(market(501, 1)[:, 0])[:, None])


@pytest.mark.parametrize(
    ("scale", "verdict"), [(0.4, "overstates"), (0.7, None), (1.4, None), (2.2, "understates")]
)
def test_a_scale_that_is_wrong_by_more_than_half_is_a_fault(scale, verdict):
    found = fault(scale * np.random.default_rng(0).standard_normal(1000))
    assert verdict in found if verdict else found is None


def test_the_message_counts_the_returns_beyond_the_quantile():
    z = np.random.default_rng(0).standard_normal(1000)
    z[::20] = -5
    count = (z < stats.norm.ppf(0.01)).sum()
    assert fault(z) == (
        f"the fit understates the risk: {count} of the window's 1000 returns fall "
        "below its 1% quantile, where about 10 should"
    )


@pytest.mark.parametrize(("scale", "verdict"), [(0.3, "overstates"), (3, "understates")])
def test_a_new_regime_that_the_variance_missed_is_a_fault(scale, verdict):
    z = np.random.default_rng(0).standard_normal(1000)
    z[-250:] *= scale
    found = fault(z, NORMAL.model_copy(update={"residuals": "empirical"}))
    assert verdict in found
    assert "the latest 250 returns" in found


def test_only_the_distribution_that_the_model_uses_is_judged():
    z, nearly_two = np.random.default_rng(0).standard_normal(1000), [1 / 2.05]
    assert fault(z, MarginSpec(innovations="t"), nearly_two)
    assert fault(z, RANKS, nearly_two) is None
    assert fault(z, CorrelationSpec(innovations="t"), nearly_two) is None
    assert "overstates" in fault(z / 5, CorrelationSpec(innovations="t"), nearly_two)


def test_empirical_residuals_do_not_hide_a_variance_that_collapses_between_moves():
    moves = np.random.default_rng(0).standard_normal(300)
    variances = np.where(np.arange(301) % 5, 1.0, 1e-6)
    found = fault(moves / np.sqrt(variances[:-1]), RANKS, [0.4], variances)
    assert "times the largest move in the window" in found


def test_a_price_that_moved_twice_is_a_failed_fit():
    returns = np.zeros(60)
    returns[[20, 45]] = 0.03, -0.03
    with pytest.raises(ModelError, match="did not change on 97% of the days"):
        estimate(DEFAULT, returns, None)


@pytest.mark.parametrize("days", [60, 250, 2500])
@pytest.mark.parametrize("spec", [DEFAULT, NORMAL, RANKS], ids=["skew-t", "normal", "empirical"])
def test_clean_returns_with_fat_tails_pass(spec, days):
    for seed in range(10):
        estimate(spec, stats.t.rvs(3.5, size=days, random_state=seed) / 100, None)


def test_an_outlier_that_would_set_a_normal_variance_is_capped_and_counted():
    clean = market(1000, 1)[:, 0]
    returns = clean.copy()
    returns[300] = -2.3
    margin, likelihood, _ = estimate(NORMAL, returns, None)
    peer = arch_model(100 * clean).fit(disp="off").forecast().variance.iloc[-1, 0]
    e, h = margin.filter(returns)
    assert 100 * h[-1] ** 0.5 == pytest.approx(peer**0.5, rel=0.15)
    assert margin.describe()["capped_returns"] == 1
    assert likelihood == pytest.approx(stats.norm.logpdf(e, scale=h[:-1] ** 0.5).sum())
    assert "capped_returns" not in estimate(NORMAL, clean, None).margin.describe()


def test_an_outlier_that_still_inflates_the_variance_is_a_failed_fit():
    returns = market(250, 1)[:, 0]
    returns[190] = -2.3
    with pytest.raises(ModelError, match="overstates the risk"):
        estimate(NORMAL, returns, None)


def test_a_warm_start_that_ends_badly_gives_way_to_the_cold_ones(monkeypatch):
    returns, search = market(500, 1)[:, 0], estimation._most_likely
    cold = estimate(DEFAULT, returns, None)

    def stuck_when_warm(spec, returns, last):
        return search(spec, returns, None) if last is None else cold._replace(margin=last)

    monkeypatch.setattr(estimation, "_most_likely", stuck_when_warm)
    found = estimate(DEFAULT, returns, cold.margin.rescaled(10))
    assert found.margin.describe() == cold.margin.describe()


@pytest.mark.parametrize("days", [60, 250, 1000])
def test_real_prices_pass_through_the_crises_of_twenty_years(data, days):
    returns = np.log(pd.read_csv(data / "spx-vix.csv", index_col=0)).diff().dropna().to_numpy()
    for end, spec in zip(
        range(days, len(returns), 150), [DEFAULT, NORMAL, RANKS] * 20, strict=False
    ):
        for series in returns[end - days : end].T:
            estimate(spec, series, None)
