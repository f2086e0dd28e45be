import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.backtesting.attribution import attribution
from streamrisk.config.models import PRESETS
from streamrisk.errors import InputError
from streamrisk.market.events import (
    PnlEvent,
)
from streamrisk.models.covariance.sample import Ewma
from tests.desk import to_frame
from tests.engine.books import flags, pnl, position, run, var


@pytest.fixture
def clean(prices):
    return prices.dropna().copy()


def test_quantities_have_the_risk_of_what_they_are_worth_that_day(clean):
    held = pd.Series({"SPX": 300, "WTI": -4000})
    outcome = run(clean, quantities=held.to_dict())
    assert_allclose(pnl(outcome), (clean[held.index].diff() @ held)[1:], atol=1e-7)
    worth = clean[held.index].iloc[-1] * held
    assert outcome.status.value == pytest.approx(worth.abs().sum())
    assert var(outcome).iloc[-1] == pytest.approx(var(run(clean, weights=worth.to_dict())).iloc[-1])


books = st.dictionaries(st.sampled_from(["SPX", "NASDAQ", "WTI"]), st.integers(-9, 9))


@settings(max_examples=20)
@given(st.dictionaries(st.integers(0, 99), books, max_size=6))
def test_each_pnl_is_that_of_the_position_at_the_close_before(real_prices, trades):
    frame = to_frame(real_prices).dropna().iloc[:100]
    events = [position(frame.index[day], quantities=book) for day, book in trades.items()]
    if trades.get(0) is not None and not any(trades[0].values()):
        events = [event for event in events if event.date != frame.index[0].date()]
        del trades[0]
    outcome = run(frame, events, quantities={"SPX": 1}, models=["ewma"])
    held = pd.DataFrame([({0: {"SPX": 1}} | trades)[day] for day in sorted({0, *trades})])
    held = held.set_axis(frame.index[sorted({0, *trades})]).reindex(columns=frame.columns)
    held = held.astype(float).fillna(0).reindex(frame.index, method="ffill")
    assert_allclose(pnl(outcome), (held.shift() * frame.diff()).sum(axis=1)[1:], atol=1e-9)
    assert ((var(outcome, "ewma") > 0) == held.any(axis=1)[60:]).all()


def test_a_portfolio_can_begin_with_its_first_dated_position(clean):
    book = {"weights": {"SPX": 0.7, "WTI": 0.3}, "value": 1e6}
    late, always = run(clean, [position(clean.index[140], **book)]), run(clean, **book)
    assert late.ledger.days[0].date == clean.index[140].date()
    assert_allclose(var(late, "historical"), var(always, "historical")[clean.index[140:]])
    fits = [
        [f[:4] for f in each.ledger.fits() if f.model == "uncalibrated"] for each in (late, always)
    ]
    assert fits[0][1:] == [fit for fit in fits[1] if fit[1] > late.ledger.days[0].date] != []
    assert var(late).equals(var(always)[clean.index[140] :])
    with pytest.raises(InputError, match="holds nothing"):
        run(clean)


def test_a_new_listing_is_added_conservatively_until_it_can_be_modelled(clean):
    clean["NEW"] = clean.NASDAQ[100:]
    joined = position(clean.index[100], weights={"SPX": 1, "NEW": -0.5}, value=1e6)
    outcome, alone = (run(clean, e, weights={"SPX": 1}, value=1e6) for e in ([joined], []))
    new_listing = clean.index.intersection(pd.bdate_range(clean.index[100], periods=60))
    assert flags(outcome) == [(day, "short_history", "NEW") for day in new_listing]
    for model in ("uncalibrated", "historical", "ewma"):
        added = (var(outcome, model) - var(alone, model))[new_listing]
        assert added.iloc[0] == pytest.approx(5e5 * 0.05 * stats.norm.ppf(0.99))
        assert (added >= added.iloc[0] - 1e-6).all()
    parts = outcome.ledger.days[100].contributions[-1].parts
    assert parts["NEW"][0] == pytest.approx(added.iloc[0])
    assert parts["NEW"][1] + parts["SPX"][1] == pytest.approx(
        var(outcome, figure="es")[new_listing[0]]
    )
    assert var(outcome).iloc[-1] < var(alone).iloc[-1]  # now seen as the hedge that it is
    for f in outcome.ledger.forecasts():
        assert f.date is None or (f.pit < 1 - f.level) == f.exception


def test_a_quantity_without_a_price_is_named(clean):
    clean["NEW"] = clean.NASDAQ[150:]
    bought = position(clean.index[148], quantities={"SPX": 1, "NEW": 1})
    outcome = run(clean, [bought], quantities={"SPX": 1})
    assert [day for day, *_ in flags(outcome, "unvalued_position")] == list(clean.index[148:150])
    assert np.isfinite(var(outcome)).all()


def test_every_model_bears_an_empty_book_and_one_that_is_all_new(clean):
    clean = clean.iloc[:100].assign(NEW=clean.NASDAQ[90:])
    events = [
        position(clean.index[79], quantities={}),
        position(clean.index[95], weights={"NEW": 1}, value=100),
    ]
    outcome = run(clean, events, weights={"SPX": 1, "WTI": 1}, models=list(PRESETS))
    assert not flags(outcome, "missing_forecast")
    for model in PRESETS:
        assert (var(outcome, model)[clean.index[79:95]] == 0).all()
        assert var(outcome, model).iloc[-1] > 11


def reported(kind, series):
    return [PnlEvent("book", day.date(), kind, x) for day, x in series.items()]


def test_actual_pnl_is_tested_beside_the_hypothetical_and_frtb_takes_the_worse(real_prices):
    frame = to_frame(real_prices).dropna().iloc[:700]
    book = {"weights": {"SPX": 1e6}, "models": ["ewma"]}
    plain = run(frame, **book)
    ours, limit = pnl(plain), var(plain, "ewma").shift().dropna()
    actual = (1.6 * ours).drop(ours.index[[-1, -20, -21]])
    weekend = PnlEvent("book", pd.Timestamp("2001-01-06").date(), "actual", 0.0)
    outcome = run(frame, [*reported("actual", actual), weekend], **book)

    at, hits = outcome.status.models[0].headline, -actual.reindex(limit.index) > limit
    assert (at.actual["all"].observations, at.actual["all"].exceptions) == (636, hits.sum())
    assert (at.actual["250"].observations, at.actual["250"].zone) == (247, "red")
    assert at.windows["250"].exceptions == plain.status.models[0].headline.windows["250"].exceptions
    assert at.windows["250"].frtb_exceptions == hits[-250:].sum() + 2 > 12
    assert (at.windows["250"].frtb_desk_breached, at.windows["250"].frtb_multiplier) == (True, 2)
    rows = [row for row in outcome.ledger.desk_pnl() if row.level == 0.99 and row.exception]
    assert [pd.Timestamp(row.date) for row in rows] == list(hits.index[hits])
    assert flags(outcome, "unmatched_pnl") == [(pd.Timestamp("2001-01-08"), "unmatched_pnl", "")]
    assert outcome.status.attribution is None


@pytest.mark.parametrize(
    ("noise", "shift", "zone"), [(0.2, 0, "green"), (0.8, 0, "yellow"), (0, 0.4, "red")]
)
def test_attribution_agrees_with_scipy(real_prices, noise, shift, zone):
    frame, book = to_frame(real_prices).dropna().iloc[:300], {"weights": {"SPX": 1e6}}
    ours = 1e6 * frame.SPX.pct_change().dropna()
    theirs = ours + ours.std() * np.random.default_rng(0).normal(shift, noise, len(ours))
    theirs = theirs.round(-3)  # ties
    found = run(frame, reported("hypothetical", theirs), models=["ewma"], **book).status.attribution
    assert found.spearman == pytest.approx(stats.spearmanr(ours[-250:], theirs[-250:]).statistic)
    assert found.kolmogorov_smirnov == pytest.approx(
        stats.ks_2samp(ours[-250:], theirs[-250:]).statistic
    )
    assert (found.observations, found.zone) == (250, zone)


def test_attribution_has_no_zone_before_a_year_and_is_red_for_a_constant():
    assert attribution(np.arange(249.0), np.arange(249.0)).zone is None
    assert attribution(np.arange(250.0), np.zeros(250)).zone == "red"


def test_a_joiner_with_filled_in_holidays_is_seasoned_and_its_past_is_checked(real_prices):
    frame = to_frame(real_prices).iloc[:400].asfreq("D").ffill()
    frame.loc[: frame.index[-9], "NASDAQ"] *= 4
    joined = position(frame.index[-1], weights={"NASDAQ": 1}, value=1)
    kinds, book = {"NASDAQ": {"calendar": "XNYS"}}, {"models": ["ewma"], "options": {"window": 30}}
    outcome = run(frame, [joined], kinds, **book)
    (flag,) = outcome.ledger.flags()
    assert (flag.kind, flag.symbol) == ("price_jump", "NASDAQ")
    assert f"jumped on {frame.index[-8].date()}," in flag.detail


def test_flat_days_neither_teach_the_calibration_nor_count_as_passes(clean):
    events = [
        position(clean.index[80], quantities={}),
        position(clean.index[180], quantities={"SPX": 1}),
    ]
    outcome = run(clean, events, quantities={"SPX": 1}, models=["default"])
    factors = var(outcome, "default", "calibration_factor")
    assert factors[clean.index[180]] == pytest.approx(factors[clean.index[79]], abs=0.031)
    scored = outcome.status.models[0].headline.windows["all"].observations
    assert scored == len(clean) - 61 - 100


def test_actual_pnl_that_stops_goes_on_counting(real_prices):
    frame = to_frame(real_prices).dropna().iloc[:400]
    sent = reported("actual", pd.Series(0.0, frame.index[70:100]))
    outcome = run(frame, sent, weights={"SPX": 1}, models=["ewma"])
    assert outcome.status.models[0].headline.windows["250"].frtb_exceptions == 249
    assert [day for day, *_ in flags(outcome, "missing_actual_pnl")] == list(frame.index[101:])


def test_a_book_that_opens_with_a_new_listing_is_forecast_once_it_has_history(clean):
    clean["NEW"] = clean.NASDAQ[145:]
    events = [
        position(clean.index[150], quantities={"NEW": 1}),
        position(clean.index[151], quantities={"NEW": 1, "SPX": 1}),
    ]
    assert var(run(clean, events)).index[0] == clean.index[151]


def test_a_negative_price_of_what_was_sold_does_no_harm(clean):
    clean.loc[clean.index[-1], "WTI"] = -37
    outcome = run(clean, [position(clean.index[99], quantities={"SPX": 1})], quantities={"WTI": 1})
    assert outcome.status.as_of == clean.index[-1].date()


def test_a_model_of_the_portfolios_own_return_refits_when_the_position_turns(clean):
    trades = {125: {"SPX": 2, "WTI": 11}, 130: {"SPX": -2, "WTI": -11}}
    events = [position(clean.index[day], quantities=book) for day, book in trades.items()]
    outcome = run(clean, events, quantities={"SPX": 1, "WTI": 5}, models=["portfolio-pareto"])
    fitted = [pd.Timestamp(fit.as_of) for fit in outcome.ledger.fits()]
    assert fitted[3:6] == list(clean.index[[120, 130, 140]])


def test_paths_that_fail_are_flagged(clean, monkeypatch):
    monkeypatch.setattr(Ewma, "paths", lambda *given: 1 / 0)
    flagged = run(clean, weights={"SPX": 1}, models=["ewma"]).status.flags
    assert [(flag.kind, flag.model) for flag in flagged] == [("missing_horizon", "ewma")]
