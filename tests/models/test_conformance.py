"""What every preset must do. A new one is found in PRESETS, and needs no entry here."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

from streamrisk.config.models import PRESETS
from streamrisk.models.catalogue import build
from streamrisk.models.copulas import dcc
from streamrisk.models.margins import margins
from streamrisk.store.states import decode, encode
from tests.models.samples import LEVELS, market, names

pytestmark = pytest.mark.parametrize("preset", PRESETS)

RETURNS = market(700, 3)
GAPPY = np.where(np.random.default_rng(0).random(RETURNS.shape) < 0.05, np.nan, RETURNS)
EXPOSURES = np.array([5e5, 7e5, -2e5])
ESTIMATORS = [(margins, "estimate"), (margins.Empirical, "of"), (dcc, "maximise"), (dcc, "repair")]
"""Whatever gives a fit something that it then holds still; `repair` gives DCC its Q̄."""
books = st.lists(st.integers(-9, 9), min_size=3, max_size=3).filter(any).map(np.array)


def new(preset, count=3):
    return build(PRESETS[preset].model_copy(update={"scenarios": 4096}), names(count))


def fitted(preset, returns=GAPPY[:600]):
    model = new(preset, returns.shape[1])
    model.fit(returns)
    return model


unchanging = cache(fitted)


def figures(model, exposures=EXPOSURES):
    return vars(model.forecast(exposures, LEVELS))


def test_daily_updates_equal_the_batch_filter(preset, monkeypatch):
    """The longer fit is handed the estimates of the shorter, and has only the filtering to do."""
    estimates = []

    def recording(estimator):
        def record(*arguments):
            estimates.append(estimator(*arguments))
            return estimates[-1]

        return record

    returns = np.vstack([GAPPY[:450], RETURNS[450:690], np.full(3, np.nan), RETURNS[690:]])
    for owner, name in ESTIMATORS:
        monkeypatch.setattr(owner, name, recording(getattr(owner, name)))
    daily = fitted(preset, returns[:400])
    for day in returns[400:]:
        daily.update(day)
    for owner, name in ESTIMATORS:
        monkeypatch.setattr(owner, name, lambda *arguments: estimates.pop(0))
    batch = fitted(preset, returns)
    for name in ("var", "es"):
        assert_allclose(figures(daily)[name], figures(batch)[name], rtol=1e-6)


def test_a_restored_model_carries_on_identically(preset):
    model, restored = fitted(preset), new(preset)
    model.update(GAPPY[600])
    restored.load(decode(encode(model.dump())))
    assert_equal(figures(restored), figures(model))
    for day in GAPPY[601:620]:
        model.update(day)
        restored.update(day)
    assert_equal(figures(restored), figures(model))
    assert restored.fit(GAPPY[20:620]) == model.fit(GAPPY[20:620])
    assert_equal(figures(restored), figures(model))


def test_a_dump_is_changed_neither_by_its_model_nor_by_one_that_loaded_it(preset):
    model, restored = fitted(preset), new(preset)
    dump = model.dump()
    saved = encode(dump)
    restored.load(dump)
    for each in (model, restored):
        each.update(RETURNS[600])
        each.fit(GAPPY[100:])
        each.update(RETURNS[0])
        assert encode(each.dump()) != saved
    assert encode(dump) == saved


def test_forecasting_changes_nothing(preset):
    model = fitted(preset)
    saved, first = encode(model.dump()), figures(model)
    figures(model, -EXPOSURES)
    assert_equal(figures(model), first)
    assert encode(model.dump()) == saved


def test_parameters_are_strict_json(preset):
    parameters = new(preset).fit(GAPPY).parameters
    assert json.loads(json.dumps(parameters, allow_nan=False)) == parameters


def test_the_state_does_not_grow_with_history(preset):
    model = fitted(preset)
    size = len(encode(model.dump()))
    for day in GAPPY[600:]:
        model.update(day)
    assert len(encode(model.dump())) == size


@given(exposures=books)
def test_var_rises_with_the_level_and_es_lies_above_it(preset, exposures):
    forecast = unchanging(preset).forecast(1.0 * exposures, (0.9, *LEVELS))
    assert (np.diff(forecast.var) > 0).all()
    assert (np.diff(forecast.es) > 0).all()
    assert (forecast.es > forecast.var).all()


@given(exposures=books, size=st.floats(1e-6, 1e15))
def test_risk_scales_with_the_exposure(preset, exposures, size):
    model = unchanging(preset)
    unit, scaled = figures(model, 1.0 * exposures), figures(model, size * exposures)
    for name in ("var", "es", "var_error", "es_error"):
        assert_allclose(scaled[name], size * unit[name], rtol=1e-9)


def test_an_empty_book_has_no_risk(preset):
    forecast = unchanging(preset).forecast(np.zeros(3), LEVELS)
    assert_equal([forecast.var, forecast.es], np.zeros((2, 3)))


def test_a_day_without_returns_is_skipped(preset):
    model = fitted(preset)
    before = figures(model)
    model.update(np.full(3, np.nan))
    assert_equal(figures(model), before)
    holed = fitted(preset, np.insert(GAPPY[:600], [100, 590, 600], np.nan, axis=0))
    assert_allclose(figures(holed)["var"], before["var"], rtol=1e-5)


@pytest.mark.parametrize("move", [-0.12, -0.5, -5.0])
def test_a_crash_raises_the_risk_and_leaves_it_finite(preset, move):
    model, long = fitted(preset), np.ones(3)
    before = figures(model, long)["es"]
    crash = np.array([move, move, 0.01])
    model.update(crash)
    assert (figures(model, long)["es"] > before).all()
    assert all(np.isfinite(array).all() for array in figures(model, -long).values())
    assert not new(preset).fit(np.vstack([RETURNS[:600], crash, RETURNS[600:]])).caveats


def test_one_instrument_of_known_risk(preset):
    returns = np.random.default_rng(0).normal(0, 0.01, (1000, 1))
    forecast = fitted(preset, returns).forecast(np.ones(1), [0.95])
    assert forecast.var[0] == pytest.approx(0.0163, rel=0.25)


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_a_series_that_never_moved_leaves_the_forecast_finite(preset, filler):
    returns = RETURNS.copy()
    returns[:601, 1] = filler
    model = fitted(preset, returns[:600])
    for day in returns[600:603]:
        model.update(day)
        assert all(np.isfinite(array).all() for array in figures(model).values())
