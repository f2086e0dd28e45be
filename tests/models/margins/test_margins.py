import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from streamrisk.config.models import CopulaSpec
from streamrisk.models.margins.margins import Margins
from tests.models.samples import market, names

AR = CopulaSpec(mean="ar", ar_order=2, innovations="t")


def refitted(returns, spec=AR):
    return Margins(spec, names(returns.shape[1])).refitted(returns)


def test_daily_updates_follow_the_filter_of_arch(index_returns):
    returns = index_returns[:, 2:]
    margins, _, fit = refitted(returns[:1400])
    pits = [margins.cdf(margins.update(day))[0] for day in returns[1400:]]

    p = fit.margins["S0"].parameters
    peer = arch_model(returns[:, 0], mean="AR", lags=2, o=1, dist="t").fix(
        [p["mu"], p["ar1"], p["ar2"], p["omega"], p["alpha"], p["gamma"], p["beta"], p["nu"]]
    )
    assert margins.means[0] == pytest.approx(peer.forecast().mean.iloc[-1, 0], rel=1e-9)
    assert margins.variances[0] == pytest.approx(peer.forecast().variance.iloc[-1, 0], rel=1e-9)
    expected = stats.t.cdf(peer.std_resid[1400:] * stats.t.std(p["nu"]), p["nu"])
    assert_allclose(pits, expected, rtol=1e-9)


def test_a_fit_skips_missing_returns():
    returns = market(400, 1)
    gappy = np.insert(returns, [0, 50, 50, 200, 400], np.nan, axis=0)
    (whole, u, fit), (holed, holed_u, holed_fit) = refitted(returns), refitted(gappy)
    assert holed_fit == fit
    assert_array_equal([holed.means, holed.variances], [whole.means, whole.variances])
    assert_array_equal(np.isnan(holed_u), np.isnan(gappy))
    assert_array_equal(holed_u[np.isfinite(gappy)], u[:, 0])


def test_a_missing_return_leaves_only_its_own_margin_standing():
    margins, _, _ = refitted(market(400, 2))
    before = np.array([margins.means, margins.variances])
    u = margins.update(np.array([np.nan, 0.01]))
    assert np.isnan(u).tolist() == [True, False]
    assert ([margins.means, margins.variances] == before).tolist() == [[True, False]] * 2


def test_a_series_too_short_to_estimate_gets_the_riskmetrics_variance():
    returns = market(20, 1)
    margins, _, fit = refitted(returns)
    expected = np.mean(returns**2)
    for day in returns[:, 0]:
        expected = 0.94 * expected + 0.06 * day**2
    assert margins.variances[0] == pytest.approx(expected)
    (caveat,) = fit.caveats
    assert (caveat.kind, caveat.symbol) == ("refit_failed", "S0")
    assert "EWMA" in caveat.detail


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_a_window_without_moves_does_not_shrink_the_variance(filler):
    margins, _, _ = refitted(market(400, 1))
    after, _, fit = margins.refitted(np.full((400, 1), filler))
    assert after.variances == margins.variances
    assert "keeps its last good parameters" in fit.caveats[0].detail
