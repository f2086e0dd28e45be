"""What every model must do. A new preset, or a new value of an option, needs no entry here."""

import json
from copy import deepcopy
from functools import cache
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

import streamrisk
from streamrisk.config.models import PRESETS, CopulaSpec, from_preset
from streamrisk.latest import Latest
from streamrisk.models import factor_mapping as factors
from streamrisk.models import one_market
from streamrisk.models.catalogue import build
from streamrisk.models.copulas import dcc, pairwise, parametric, patton
from streamrisk.models.covariance import diagonal, portfolio_garch
from streamrisk.models.estimation import shrunk_var
from streamrisk.models.fit_json import parameters_json, standard_errors_json
from streamrisk.models.margins import margins
from streamrisk.store.forms.state import decode, encode
from tests.models.samples import LEVELS, forecast_of, horizon_of, market, names


def every_model():
    """Settings for each preset, and for each value of an option that no preset has."""
    sections = {name: {"preset": name} for name in PRESETS}
    for option, field in CopulaSpec.model_fields.items():
        for value in get_args(field.annotation):
            if isinstance(value, str) and all(
                getattr(p, option, 0) != value for p in PRESETS.values()
            ):
                sections[f"{option}={value}"] = {"preset": "uncalibrated", option: value}
    orders = {"garch_order": [2, 2], "mean": "arma", "ar_order": 1, "ma_order": 2}
    mapped = {"preset": "sjc", "factors": {"stocks": ["S1"], "bonds": ["S2"]}}
    return sections | {"orders": {"preset": "uncalibrated"} | orders, "factors": mapped}


SECTIONS = every_model()
RETURNS = market(700, 3)
GAPPY = np.where(np.random.default_rng(0).random(RETURNS.shape) < 0.05, np.nan, RETURNS)
EXPOSURES = np.array([5e5, -7e5, 2e5])
ESTIMATORS = [
    *((module, "maximise") for module in (dcc, parametric, patton, diagonal)),
    *((module, "estimate") for module in (margins, portfolio_garch)),
    *((module, "mean_and_covariance") for module in (diagonal, portfolio_garch)),
    (margins.Empirical, "of"),
    (dcc, "repair"),
    (one_market, "estimate_once"),
    (pairwise, "long_run"),
    (shrunk_var, "estimate"),
    (factors, "map_onto_factors"),
]
"""Whatever gives a fit something that it then holds still. `repair` and `long_run` give Q̄."""
books = st.lists(st.integers(-9, 9), min_size=3, max_size=3).filter(lambda e: e[0]).map(np.array)


class Subject:
    """A model that is given three series, and looks at as many of them as it takes."""

    def __init__(self, name):
        self.spec = spec = from_preset(name, SECTIONS[name] | {"scenarios": 4096})
        self.held = 1 if spec.factors else 2 if spec.is_for_two_series else 3
        self.series = self.held + len(spec.factor_symbols)
        self.model = build(spec, names(self.held))

    def fit(self, returns):
        return self.model.fit(returns[:, : self.series])

    def update(self, *days):
        for day in days:
            self.model.update(day[: self.series])

    def figures(self, exposures=EXPOSURES, levels=LEVELS):
        return vars(forecast_of(self.model, 1.0 * exposures[: self.held], levels))

    def over(self, days, scenarios=0):
        return horizon_of(self.model, EXPOSURES[: self.held], LEVELS, days, scenarios)

    def saved(self):
        return encode(self.model.dump())


def fitted_to(name, returns):
    subject = Subject(name)
    subject.fit(returns)
    return subject


@cache
def _just_fitted(name):
    return fitted_to(name, GAPPY[:600])


def fitted(name):
    """Give a copy of the usual fit, which a test may change."""
    return deepcopy(_just_fitted(name))


unchanging = cache(fitted)
pytestmark = pytest.mark.parametrize("name", SECTIONS)


def is_finite(figures):
    return all(np.isfinite(value).all() for value in figures.values() if value is not None)


def test_daily_updates_equal_the_batch_filter(name, monkeypatch):
    """The longer fit is handed the estimates of the shorter, and has only the filtering to do."""
    estimates, within = [], []

    def recording(estimator):
        def record(*arguments, **options):
            within.append(estimator)
            found = estimator(*arguments, **options)
            within.pop()
            estimates.extend([] if within else [found])
            return found

        return record

    returns = np.vstack([GAPPY[:450], RETURNS[450:690], np.full(3, np.nan), RETURNS[690:]])
    for owner, attribute in ESTIMATORS:
        monkeypatch.setattr(owner, attribute, recording(getattr(owner, attribute)))
    monkeypatch.setattr(one_market, "_fitted", Latest())  # which must not keep this test's fits
    daily = fitted_to(name, returns[:400])
    daily.update(*returns[400:])
    for owner, attribute in ESTIMATORS:
        monkeypatch.setattr(owner, attribute, lambda *arguments, **options: estimates.pop(0))
    monkeypatch.setattr(diagonal, "log_likelihood", lambda sample: None)
    monkeypatch.setattr(diagonal, "matrices", lambda *arguments: daily.model._matrices)
    batch = fitted_to(name, returns)
    for figure in ("var", "es"):
        assert_allclose(daily.figures()[figure], batch.figures()[figure], rtol=1e-6)


def test_a_restored_model_carries_on_identically(name):
    subject, restored = fitted(name), Subject(name)
    subject.update(GAPPY[600])
    restored.model.load(decode(subject.saved()))
    assert_equal(restored.figures(), subject.figures())
    for each in (subject, restored):
        each.update(*GAPPY[601:620])
    assert_equal(restored.figures(), subject.figures())
    assert_equal(restored.over(3).var, subject.over(3).var)
    assert restored.fit(GAPPY[20:620]) == subject.fit(GAPPY[20:620])
    assert_equal(restored.figures(), subject.figures())


def test_a_dump_is_changed_neither_by_its_model_nor_by_one_that_loaded_it(name):
    subject, restored = fitted(name), Subject(name)
    dump = subject.model.dump()
    saved = encode(dump)
    restored.model.load(dump)
    for each in (subject, restored):
        each.update(RETURNS[600])
        each.fit(GAPPY[100:])
        each.update(RETURNS[0])
        assert each.saved() != saved
    assert encode(dump) == saved


def test_forecasting_changes_nothing(name):
    subject = unchanging(name)
    saved, first = subject.saved(), subject.figures()
    subject.figures(-EXPOSURES), subject.over(3)
    assert_equal(subject.figures(), first)
    assert subject.saved() == saved


def test_parameters_and_their_errors_are_strict_json(name):
    fit = Subject(name).fit(GAPPY)
    for described in (parameters_json(fit), standard_errors_json(fit, fit.standard_errors())):
        assert json.loads(json.dumps(described, allow_nan=False)) == described


def test_the_state_does_not_grow_with_history(name):
    subject = fitted(name)
    size = len(subject.saved())
    subject.update(*GAPPY[600:])
    assert len(subject.saved()) == size


@settings(max_examples=15)
@given(exposures=books, size=st.floats(1e-6, 1e15))
def test_var_rises_es_lies_above_it_and_both_scale_and_split(name, exposures, size):
    levels = (0.9, *LEVELS)
    unit, scaled = (unchanging(name).figures(s * exposures, levels) for s in (1, size))
    assert (np.diff([unit["var"], unit["es"]]) > 0).all()
    assert (unit["es"] > unit["var"]).all()
    for figure in ("var", "es", "var_error", "es_error"):
        assert_allclose(scaled[figure], size * unit[figure], rtol=1e-9)
    for figure in ("var", "es"):
        assert_allclose(unit[f"{figure}_parts"].sum(axis=1), unit[figure])


def test_a_path_of_one_day_is_the_forecast_and_ten_are_about_its_root(name):
    subject = unchanging(name)
    tomorrow, one, ten = subject.figures(), subject.over(1, 2**19), subject.over(10)
    assert_allclose([one.var[0], one.es[0]], [tomorrow["var"][0], tomorrow["es"][0]], rtol=0.04)
    assert 0.6 < ten.var[0] / tomorrow["var"][0] / 10**0.5 < 1.5


def test_an_empty_book_has_no_risk(name):
    figures = unchanging(name).figures(np.zeros(3))
    assert not np.any([figures["var"], figures["es"]])


def test_a_day_without_returns_is_skipped(name):
    subject = fitted(name)
    before = subject.figures()
    subject.update(np.full(3, np.nan))
    assert_equal(subject.figures(), before)
    holed = fitted_to(name, np.insert(GAPPY[:600], [100, 590, 600], np.nan, axis=0))
    assert_allclose(holed.figures()["var"], before["var"], rtol=1e-5)


@pytest.mark.parametrize("move", [-0.12, -5.0])
def test_a_crash_raises_the_risk_and_leaves_it_finite(name, move):
    subject, long = fitted(name), np.ones(3)
    before = subject.figures(long)["es"]
    crash = np.array([move, move, 0.01])
    subject.update(crash)
    assert (subject.figures(long)["es"] > before).all()
    assert is_finite(subject.figures(-long))
    assert is_finite(vars(subject.over(10)))
    assert not Subject(name).fit(np.vstack([RETURNS[:600], crash, RETURNS[600:]])).caveats


def test_one_instrument_of_known_risk(name):
    spec = Subject(name).spec
    noise = np.random.default_rng(0).normal(0, 0.01, (1000, 3))
    model = build(spec, ["S0"])
    model.fit((noise @ [[0.8, 1, 0], [0, 0, 1], [0.6, 0, 0]])[:, : 1 + len(spec.factor_symbols)])
    assert forecast_of(model, np.ones(1), [0.95]).var[0] == pytest.approx(0.0163, rel=0.25)
    assert horizon_of(model, np.ones(1), [0.95], 4, 0).var[0] == pytest.approx(0.033, rel=0.25)


@pytest.mark.parametrize("twin", [False, True])
def test_a_series_that_never_moved_or_repeats_another_leaves_the_forecast_finite(name, twin):
    returns = RETURNS.copy()
    returns[:601, 1] = returns[:601, 0] * twin
    subject = fitted_to(name, returns[:600])
    for day in returns[600:603]:
        subject.update(day)
        assert is_finite(subject.figures())
    assert is_finite(vars(subject.over(3)))


def test_in_a_backtest_neither_the_future_nor_order_nor_units_matter(name):
    dates = pd.bdate_range("2020-01-01", periods=150)
    prices = pd.DataFrame(np.exp(np.cumsum(RETURNS[180:330], axis=0)), dates, names(3))
    weights = dict(zip(names(Subject(name).held), (0.5, 0.3, 0.2), strict=False))

    def run(frame, weights):
        models = {"model": SECTIONS[name] | {"min_history": 120, "scenarios": 2048}}
        return streamrisk.backtest(frame, weights, models=models).forecasts[["var", "es"]]

    expected = run(prices, weights)
    shorter = run(prices.iloc[:143, ::-1], dict(reversed(weights.items())))
    assert shorter.equals(expected[: len(shorter)])
    assert_allclose(run(prices * [100, 0.01, 7], weights), expected, rtol=1e-4)
