import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.config.models import PRESETS
from streamrisk.engine.forecasting import forecast_next_day
from streamrisk.errors import InputError
from streamrisk.market.events import (
    SplitEvent,
)
from streamrisk.pricing.linear_book import LinearBook
from tests.engine.books import MODELS, flags, pnl, position, run, var
from tests.models.samples import known_model

SUSPECTS = ("price_jump", "suspected_split", "suspected_bad_tick")


@pytest.fixture
def clean(prices):
    return prices.dropna().copy()


def test_a_spread_loses_its_duration_times_the_widening(clean):
    clean["CDX"] = 3 * clean.WTI
    outcome = run(clean, (), {"CDX": {"kind": "spread", "duration": 4.5}}, quantities={"CDX": 1e7})
    expected = -4500 * clean.CDX.diff().dropna()
    assert_allclose(pnl(outcome), expected, atol=1e-6)
    assert var(outcome, "historical").iloc[-1] == pytest.approx(-np.sort(expected[-120:])[1])


def test_a_bonds_quantity_is_its_face_value(clean):
    clean["Y"] = clean.WTI / 10 - 2.5
    outcome = run(clean, (), {"Y": {"kind": "yield", "maturity": 10}}, quantities={"Y": 1e6})
    assert_allclose(pnl(outcome), 1e6 * np.exp(-clean.Y / 10).diff().dropna(), atol=1e-6)


def test_a_price_in_differences_has_the_same_risk_at_any_level(clean):
    book = {"instruments": {"WTI": {"kind": "difference"}}, "quantities": {"WTI": 1000, "SPX": -9}}
    lowered = clean.assign(WTI=clean.WTI - clean.WTI.iloc[100])
    high, low = (run(frame, models=list(PRESETS), **book) for frame in (clean, lowered))
    assert_allclose(pnl(low), (clean.diff() @ [-9, 0, 1000])[1:], atol=1e-6)
    last = {model: var(low, model).iloc[-1] for model in PRESETS}
    assert last == pytest.approx({model: var(high, model).iloc[-1] for model in PRESETS}, rel=2e-3)
    assert_allclose(list(last.values()), 2.5 * pnl(low)[-60:].std(), rtol=0.5)
    assert not flags(low, "missing_forecast", "unvalued_position")


def test_a_negative_price_is_handled_by_its_kind_or_refused_with_the_setting(clean):
    clean.loc[clean.index[-3:], "WTI"] = [18, -37, 10]
    with pytest.raises(InputError, match=r'WTI is -37 on .* kind = "difference"'):
        run(clean, weights={"WTI": 1})
    outcome = run(clean, (), {"WTI": {"kind": "difference"}}, weights={"WTI": 1}, value=666)
    assert_allclose(pnl(outcome)[-2:], [666 * -55 / 18, 666 * 47 / 37])
    assert [day for day, *_ in flags(outcome, *SUSPECTS)][-2:] == list(clean.index[-2:])
    assert outcome.ledger.exceptions()[-1].causes[0]["log_return"] is None


@pytest.mark.parametrize("inverse", [False, True])
def test_a_foreign_price_is_converted_and_its_rate_carries_risk(clean, inverse):
    rate = clean.WTI / 25
    clean["FX"], home = 1 / rate if inverse else rate, (clean.SPX * rate).to_frame("HOME")
    kinds = {"SPX": {"fx": "FX"}, "FX": {"kind": "inverse" if inverse else "price"}}
    for sizes in ("weights", "quantities"):
        abroad, converted = (
            run(clean, (), kinds, **{sizes: {"SPX": 7}}),
            run(home, **{sizes: {"HOME": 7}}),
        )
        assert_allclose(pnl(abroad), pnl(converted), atol=1e-9)
        assert_allclose(var(abroad, "historical"), var(converted, "historical"))
    parts = abroad.ledger.days[-1].contributions[-1].parts
    assert parts["FX"][1] > parts["SPX"][1]


def test_a_book_of_a_difference_and_a_price_refits_alike_in_any_unit(clean):
    """The price's share of the book drifts between fits, which must not upset a warm start."""
    found = [
        run(
            clean * [1, 1, unit],
            instruments={"WTI": {"kind": "difference"}},
            quantities={"WTI": 40 / unit, "SPX": -1},
            models=["portfolio-garch"],
        )
        for unit in (1, 2.0**-20)
    ]
    assert_allclose(*(var(each, "portfolio-garch") for each in found), rtol=1e-6)


def test_a_foreign_future_converts_only_its_profit(clean):
    kinds = {"WTI": {"kind": "difference", "fx": "NASDAQ"}}
    outcome = run(clean, (), kinds, quantities={"WTI": 2})
    assert_allclose(pnl(outcome), (2 * clean.WTI.diff() * clean.NASDAQ)[1:], atol=1e-6)


def test_scenarios_convert_in_full():
    """The product of two lognormal prices is lognormal."""
    model = known_model([0.3, 0.2], rho=0.5)
    book = LinearBook(np.ones(2), np.zeros(2, bool), rates=np.array([1, -1]), line_count=2)
    expected = -np.expm1(stats.norm.ppf(0.01) * np.sqrt(0.09 + 0.04 + 0.06))
    assert forecast_next_day(model, book, [0.99]).var[0] == pytest.approx(expected, rel=1e-3)


def test_holidays_are_no_gaps_but_a_lost_day_is(prices):
    stocks = prices.drop(prices.index[50])
    stocks.iloc[70, 0] = np.nan
    book = {"weights": {"SPX": 1, "WTI": 1}, "models": ["ewma"]}
    assert len([f for f in flags(run(stocks, **book)) if f[2] == "SPX"]) == 5  # September 2001
    found = flags(run(stocks, (), {"SPX": {"calendar": "XNYS"}}, **book))
    assert [flag for flag in found if flag[2] != "WTI"] == [
        (prices.index[51], "missing_day", ""),
        (stocks.index[70], "carried_price", "SPX"),
    ]


@pytest.mark.parametrize(
    ("moves", "kinds"),
    [
        ([400, 404, 101], [None, "suspected_split"]),
        ([10, 101, 100], ["suspected_split", None]),
        ([490, 49000, 500], ["price_jump", "suspected_bad_tick"]),
        ([100, 190, 188], ["price_jump", None]),
        ([100, 90, 99], [None, None]),
    ],
)
def test_a_suspect_move_is_flagged_and_counts_as_it_came(clean, moves, kinds):
    clean["SPX"] *= moves[0] / clean.SPX.iloc[-3]
    clean.loc[clean.index[-3:], "SPX"] = moves
    outcome = run(clean, quantities={"SPX": 1})
    expected = [
        (day, kind, "SPX") for day, kind in zip(clean.index[-2:], kinds, strict=True) if kind
    ]
    assert flags(outcome, *SUSPECTS) == expected
    assert_allclose(pnl(outcome)[-2:], np.diff(moves))
    assert all(np.isfinite(var(outcome, model)).all() for model in MODELS)


def test_a_split_that_is_sent_changes_nothing(clean):
    day, later = clean.index[[120, 150]]
    split = clean.assign(SPX=clean.SPX.where(clean.index < day, clean.SPX / 4))
    split.loc[day, "SPX"] = clean.loc[day, "SPX"] = np.nan
    book = {"quantities": {"SPX": 10, "WTI": 100}}
    expected = run(clean, [position(later, quantities={"SPX": 3})], **book)
    events = [SplitEvent("SPX", day.date(), 4.0), position(later, quantities={"SPX": 12})]
    events.append(SplitEvent("SPX", dt.date(1990, 1, 2), 8.0))
    assert run(split, events, **book).ledger.forecasts() == expected.ledger.forecasts()


def test_pegged_frozen_duplicated_and_absent_series_leave_finite_flagged_forecasts(real_prices):
    frame = pd.DataFrame(real_prices.prices[:330], pd.to_datetime(real_prices.dates[:330]))
    frame = frame.set_axis(["A", "B", "GONE"], axis=1).assign(TWIN=lambda f: f.A, PEG=7.8)
    frame.loc[frame.index[100:], "GONE"] = np.nan
    frame.loc[frame.index[150:], "B"] = frame.B.iloc[150]
    models = [name for name, spec in PRESETS.items() if not spec.is_for_two_series]
    options = {"min_history": 60, "window": 120, "scenarios": 2048, "refit_every": 90}
    outcome = run(frame, models=models, options=options, weights=dict.fromkeys(frame, 1))
    days = len(outcome.ledger.days) - 60
    for model in models:
        assert len(var(outcome, model)) == days, model
        assert var(outcome, model).between(0.02, 0.5).all(), model
    assert {flag[1:] for flag in flags(outcome)} >= {
        ("frozen_price", "PEG"),
        ("frozen_price", "B"),
        ("carried_price", "GONE"),
        ("repaired_matrix", ""),
    }
