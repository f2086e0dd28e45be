import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamrisk.config.models import PRESETS
from streamrisk.models.catalogue import build
from streamrisk.models.estimation import optimise
from streamrisk.models.fit_json import estimate_json
from tests.models.samples import LEVELS, fitted, forecast_of, market

estimators = pytest.mark.parametrize("estimator", ["composite", "full"])


def var(model, *exposures):
    return forecast_of(model, np.array(exposures, float), LEVELS).var


def estimates(fit):
    """What the optimiser finds. The long-run correlation is a moment of the window."""
    return {name: part.parameters for name, part in {**fit.margins, "copula": fit.copula}.items()}


def test_an_optimiser_stopped_after_one_step_keeps_the_last_good_parameters(monkeypatch):
    model, good = fitted(market(500, 2))
    assert not good.caveats
    monkeypatch.setattr(optimise, "MAX_ITERATIONS", 1)
    failed = model.fit(market(500, 2, seed=1))
    assert [(c.kind, c.symbol) for c in failed.caveats] == [
        ("refit_failed", symbol) for symbol in ("S0", "S1", "")
    ]
    assert all("last good parameters" in c.detail for c in failed.caveats)
    assert estimates(failed) == estimates(good)
    assert (var(model, 1, 1) > 0).all()

    monkeypatch.undo()
    assert not model.fit(market(500, 2, seed=1)).caveats


def test_a_first_fit_that_fails_stands_in_with_ewma_and_a_constant_correlation(monkeypatch):
    monkeypatch.setattr(optimise, "MAX_ITERATIONS", 1)
    model, fit = fitted(market(500, 2))
    assert "EWMA" in fit.caveats[0].detail
    assert "constant" in fit.caveats[-1].detail
    assert model.copula.correlation[0, 1] == pytest.approx(0.5, abs=0.15)


@estimators
def test_a_constant_series_is_named_and_adds_no_risk(estimator):
    returns = market(500, 2)
    options = {"estimator": estimator, "scenarios": 65536}
    model, fit = fitted(np.column_stack([returns, np.zeros(500)]), **options)
    assert [(c.kind, c.symbol) for c in fit.caveats] == [("refit_failed", "S2")]
    assert_allclose(var(model, 1, 1, 5), var(fitted(returns, **options)[0], 1, 1), rtol=0.01)
    assert not var(model, 0, 0, 1).any()
    model.update(np.array([0.0, 0.0, 0.02]))
    assert (var(model, 0, 0, 1) > 0.005).all()


@estimators
@pytest.mark.parametrize("copula", ["gaussian", "t"])
def test_identical_columns_are_named_and_hedge_each_other(estimator, copula):
    model, fit = fitted(market(500, 2)[:, [0, 1, 1]], estimator=estimator, copula=copula)
    (caveat,) = fit.caveats
    assert caveat.kind == "repaired_matrix"
    assert "S1 and S2" in caveat.detail
    assert_allclose(var(model, 1, 1, 1), var(model, 1, 2, 0), rtol=0.01)
    assert (var(model, 0, 1, -1) < 0.01 * var(model, 0, 1, 0)).all()


@estimators
def test_a_duplicate_column_does_not_take_over_the_estimates(estimator):
    returns = market(1000, 4)
    plain, doubled = (
        fitted(columns, estimator=estimator)[1].copula.parameters
        for columns in (returns, returns[:, [0, 1, 1, 2, 3]])
    )
    for name in ("a", "b", "nu"):
        assert doubled[name] == pytest.approx(plain[name], rel=0.05)


@estimators
@pytest.mark.parametrize("sign", [1, -1])
def test_nothing_but_a_series_and_its_twin(estimator, sign):
    model, fit = fitted(market(500, 1) * [1, sign], estimator=estimator)
    assert [c.kind for c in fit.caveats] == ["repaired_matrix"]
    assert_allclose(var(model, 1, sign), var(model, 2, 0), rtol=0.03)


@estimators
def test_more_instruments_than_days(estimator):
    returns = market(35, 40)
    model, fit = fitted(returns, estimator=estimator)
    assert any("40 instruments and only 35 days" in c.detail for c in fit.caveats)
    assert (fit.copula.log_likelihood is None) == (estimator == "full")
    deviation = returns.sum(axis=1).std()
    assert deviation < var(model, *np.ones(40))[-1] < 5 * deviation


@pytest.mark.parametrize("factor", [100, 0.01])
def test_the_unit_of_returns_changes_only_the_scale(factor):
    returns = 1e-5 * market(500, 3)  # small enough for revaluation to be linear
    (plain, fit), (scaled, scaled_fit) = fitted(returns), fitted(factor * returns)
    assert estimate_json(scaled_fit.copula) == pytest.approx(estimate_json(fit.copula), rel=1e-5)
    assert_allclose(var(scaled, 1, 2, -1), factor * var(plain, 1, 2, -1), rtol=1e-4)


def test_one_instrument_is_its_margin():
    model, fit = fitted(market(500, 1), scenarios=65536)
    assert not fit.caveats
    z = model.margins.quantiles(1 - np.array(LEVELS))[0]
    expected = -np.expm1(model.margins.means + np.sqrt(model.margins.variances) * z)
    assert_allclose(var(model, 1), expected, rtol=0.005)


def test_a_price_rises_at_most_tenfold_in_a_day_and_a_difference_has_no_bound():
    random = np.random.default_rng(0)
    model = build(PRESETS["uncalibrated"], ["PRICE", "SPREAD"], absolute=["SPREAD"])
    model.fit(random.normal(0, [2, 100], (1000, 2)))
    exposures = np.ones(2)

    highest = model.next_day(exposures).knot_moves.max(axis=1)
    assert np.exp(highest[0]) == pytest.approx(10)
    assert highest[1] > 300

    days = model.paths(exposures, 2, 4096, random)
    price, spread = np.vstack([day.moves for day in days]).T
    assert np.exp(price.max()) == pytest.approx(10)
    assert spread.std() == pytest.approx(100, rel=0.1)
