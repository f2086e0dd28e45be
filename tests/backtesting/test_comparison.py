import numpy as np
import pytest
import statsmodels.api as sm

from benchmarks.size_and_power import correct
from streamrisk.backtesting.comparison import diebold_mariano, joint_score, league, quantile_loss
from streamrisk.backtesting.series import Series

TRUE = correct(np.random.default_rng(0), 4000, 0.95)


def scaled(var=1.0, es=1.0):
    return Series(TRUE.pnl, TRUE.var * var, TRUE.es * es)


def test_quantile_loss_by_hand():
    series = Series(np.array([-3.0, 2.0]), np.ones(2))
    assert quantile_loss(series, 0.95) == pytest.approx([0.95 * 2, 0.05 * 3])


def test_the_truth_has_the_lowest_joint_score():
    for wrong in (scaled(var=0.8), scaled(var=1.2), scaled(es=0.8), scaled(es=1.2)):
        assert joint_score(TRUE, 0.95) < joint_score(wrong, 0.95)
    assert joint_score(scaled(es=0), 0.95) is None


def test_diebold_mariano_is_statsmodels_newey_west_t():
    differences = quantile_loss(scaled(var=1.1), 0.95) - quantile_loss(TRUE, 0.95)
    fit = sm.OLS(differences, np.ones(4000)).fit(cov_type="HAC", cov_kwds={"maxlags": 9})
    assert diebold_mariano(differences) == pytest.approx((fit.tvalues[0], fit.pvalues[0]))


def test_the_league_keeps_the_best_and_its_twin_and_drops_the_bad():
    models = {"low": scaled(var=0.6), "true": TRUE, "twin": TRUE, "high": scaled(var=2)}
    places = league(models, 0.95)
    assert [(place.model, place.in_confidence_set) for place in places] == [
        ("true", True),
        ("twin", True),
        ("low", False),
        ("high", False),
    ]
    assert places[1].dm_p_value is None
    assert places[2].dm_p_value < 0.001
    assert places == league(dict(reversed(models.items())), 0.95)


@pytest.mark.parametrize("days", [1, 29, 100])
def test_a_league_of_degenerate_series_says_what_it_cannot_tell(days):
    flat = {
        name: Series(np.zeros(days), np.full(days, var)) for name, var in (("a", 0.0), ("b", 1.0))
    }
    best, other = league(flat, 0.99)
    assert (best.model, other.relative_loss, other.dm_p_value) == ("a", None, None)
    assert other.in_confidence_set is None
