"""Calibration, models beside one another, and the regulators' counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.market.events import (
    PnlEvent,
)
from streamrisk.models.covariance.sample import Ewma
from streamrisk.reporting import attention, conditions
from streamrisk.reporting.overview import Overview
from streamrisk.store.current import Entry
from tests.desk import QUICK, to_frame
from tests.engine.books import flags, pnl, position, run, scale_forecasts, scored, var, walk

CALIBRATED = {"min_history": 60, "calibrate": True}


@pytest.fixture(scope="module")
def clean(real_prices):
    return to_frame(real_prices).dropna()


@pytest.fixture
def too_low(monkeypatch):
    """Makes `ewma` understate risk by a third, so that calibration has much to learn."""
    scale_forecasts(monkeypatch, Ewma, 0.66)


def overview_of(outcome):
    return Overview([Entry("book", outcome.status)])


def findings(outcome):
    overview = overview_of(outcome)
    return attention.of_portfolio(overview, overview.entries[0])


@pytest.mark.usefixtures("too_low")
def test_calibration_fades_as_far_as_the_book_has_turned(clean):
    frame, day = clean.iloc[:700], clean.index[690]
    book = {"weights": {"SPX": 1, "NASDAQ": -0.5}, "models": ["ewma"], "options": CALIBRATED}

    def learnt_after(weights):
        outcome = run(frame, [position(day, weights=weights, value=1)], **book)
        return np.log(var(outcome, "ewma", "calibration_factor")[day:])

    untraded = learnt_after(book["weights"])
    assert untraded.iloc[0] > 0.25
    assert_allclose(learnt_after({"SPX": 3, "NASDAQ": -1.5}), untraded, rtol=1e-6)
    assert_allclose(learnt_after({"SPX": 1, "NASDAQ": -0.5, "WTI": 0.001}), untraded, rtol=0.01)
    year = frame.pct_change()[:day].iloc[-250:]
    alike = (year @ [1, -0.5, 0]).corr(year @ [1, -0.45, 0])
    kept = learnt_after({"SPX": 1, "NASDAQ": -0.45}).iloc[0] / untraded.iloc[0]
    assert kept == pytest.approx(alike**8, abs=0.05)
    assert kept < 0.85
    for turned in ({"SPX": 1}, {"SPX": -1, "NASDAQ": 0.5}, {"WTI": 1}):
        assert learnt_after(turned).iloc[0] < 0.1 * untraded.iloc[0]


@pytest.mark.usefixtures("too_low")
def test_calibration_fades_through_a_turn_in_small_steps_too(clean):
    frame, steps = clean.iloc[:700], enumerate(clean.index[670:690], 1)
    trades = [
        position(day, weights={"SPX": 1 - n / 20, "WTI": n / 20}, value=1) for n, day in steps
    ]
    outcome = run(frame, trades, weights={"SPX": 1}, models=["ewma"], options=CALIBRATED)
    learnt = np.log(var(outcome, "ewma", "calibration_factor"))
    assert learnt[clean.index[690]] < 0.4 * learnt[clean.index[669]]


@pytest.mark.parametrize("levels", [[0.975], [0.9, 0.975], [0.975, 0.995]])
def test_a_levels_figures_do_not_depend_on_which_others_are_listed(clean, levels):
    book = {"weights": {"SPX": 1, "WTI": 0.3}, "models": ["default"]}
    everything = run(clean.iloc[:400], levels=[0.9, 0.95, 0.975, 0.99, 0.995], **book)
    some = run(clean.iloc[:400], levels=levels, **book)
    figures = ["var", "es", "calibration_factor", "exception"]
    for level in levels:
        found, expected = (scored(each, "default", level)[figures] for each in (some, everything))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
        assert found.calibration_factor.nunique() > 100


@pytest.mark.parametrize("joiner", ["NASDAQ", "NEW"])
def test_no_model_depends_on_its_neighbours_through_a_trade(clean, joiner):
    frame = clean.iloc[:330].assign(NEW=clean.NASDAQ[170:330], WTI=clean.WTI[110:330])
    trade = [position(frame.index[245], weights={"SPX": 1, joiner: 1}, value=1)]
    quick, slow = {"preset": "uncalibrated"} | QUICK, {"preset": "ewma", "min_history": 200}

    def forecasts(**models):
        outcome = run(frame, trade, weights={"WTI": 1}, models=list(models), sections=models)
        return {name: var(outcome, name) for name in models}

    alone = forecasts(quick=quick) | forecasts(slow=slow)
    for together in (forecasts(quick=quick, slow=slow), forecasts(slow=slow, quick=quick)):
        for name, expected in alone.items():
            pd.testing.assert_series_equal(together[name], expected, check_exact=True)


def test_a_book_with_a_price_in_differences_refits_when_it_turns(clean):
    frame, turn = clean.iloc[:140], clean.index[130]
    events = [position(turn, quantities={"SPX": -10, "WTI": 1})]
    book = {"quantities": {"SPX": 10, "WTI": 1}, "models": ["portfolio-garch"]}
    outcome = run(frame, events, {"WTI": {"kind": "difference"}}, **book)
    assert [pd.Timestamp(fit.as_of) for fit in outcome.ledger.fits()][-2:] == [
        clean.index[120],
        turn,
    ]


@pytest.mark.usefixtures("too_low")
def test_a_red_model_beneath_a_green_calibration_is_a_warning():
    frame = walk(pd.bdate_range("2015-01-01", periods=1500), 0.01).to_frame("A")
    outcome = run(frame, weights={"A": 1}, models=["ewma"], options=CALIBRATED)
    unaided = run(frame, weights={"A": 1}, models=["ewma"])
    at = outcome.status.models[0].headline
    assert (at.windows["250"].zone, at.uncalibrated.zone) == ("green", "red")
    assert at.uncalibrated.exceptions == scored(unaided, "ewma").exception[-250:].sum()
    (finding,) = (each for each in findings(outcome) if "Before calibration" in each.text)
    assert finding.severity == "warning"


@pytest.mark.parametrize("lost", ["scattered", "in a row"])
def test_frtb_counts_each_trading_day_without_a_pnl(real_prices, lost):
    frame = to_frame(real_prices)[["SPX"]].dropna()["2003":"2004"]
    days = frame.index[-200:-50:10] if lost == "scattered" else frame.index[-100:-85]
    described = {"SPX": {"calendar": "XNYS"}} if lost == "scattered" else {}
    outcome = run(frame.drop(days), (), described, weights={"SPX": 1}, models=["ewma"])
    score = outcome.status.models[0].headline.windows["250"]
    holidays = len(pd.bdate_range(days[0], days[-1]).difference(frame.index)) * (not described)
    assert score.frtb_exceptions == score.exceptions + 15 + holidays
    assert score.frtb_desk_breached


@pytest.mark.parametrize("kind", ["actual", "hypothetical"])
@pytest.mark.parametrize("damage", ["repeated", "missing"])
def test_a_desks_loss_counts_for_the_zone_on_a_day_without_prices(clean, kind, damage):
    frame = clean["2003":"2004"].copy()
    desk, days = pd.Series(0.0, frame.index[1:]), frame.index[-125:-5:10]
    desk[days], frame.loc[days] = -1, np.nan
    frame = frame.ffill() if damage == "repeated" else frame.dropna()
    events = [PnlEvent("book", day.date(), kind, pnl) for day, pnl in desk.items()]
    outcome = run(frame, events, weights={"SPX": 1, "NASDAQ": 1}, models=["historical"])
    score = outcome.status.models[0].headline.windows["250"]
    assert (score.deciding_exceptions, score.zone, score.basel_plus_factor) == (12, "red", 1)
    # Our own P&L stands in for a hypothetical one that the desk does not send.
    assert score.frtb_exceptions == 12 + (score.exceptions if kind == "actual" else 0)


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_a_desks_pnl_that_is_padded_over_holidays_changes_no_count(clean, calendar):
    def score(desk):
        events = [PnlEvent("book", day.date(), "actual", pnl) for day, pnl in desk.items()]
        described = {"SPX": {"calendar": calendar}}
        outcome = run(frame, events, described, weights={"SPX": 1}, models=["historical"])
        return outcome.status.models[0].headline.windows["250"]

    frame = clean["2003":"2004"]
    desk = frame.SPX.pct_change().dropna()
    assert score(desk.asfreq("D").ffill()) == score(desk)


@pytest.mark.parametrize("kind", ["actual", "hypothetical"])
@pytest.mark.parametrize(
    ("count", "zone", "plus"), [(13, "red", 1), (10, "red", 1), (6, "yellow", 0.5)]
)
def test_the_higher_count_of_exceptions_decides(clean, kind, count, zone, plus):
    frame, book = clean["2003":"2004"], {"weights": {"SPX": 1}, "models": ["historical"]}
    desk = pd.Series(0.0, frame.index[1:])
    desk.iloc[-10 * count :: 10] = -1
    outcome = run(frame, [PnlEvent("book", d.date(), kind, x) for d, x in desk.items()], **book)
    score = outcome.status.models[0].headline.windows["250"]
    assert score.exceptions < 5
    assert (score.deciding_exceptions, score.zone, score.basel_plus_factor) == (count, zone, plus)
    overview = overview_of(outcome)
    assert conditions.meeting(zone, overview, overview, 7) == ["book"]


def test_scoring_starts_on_the_day_after_the_first_forecast(clean):
    outcome = run(clean.iloc[:310], weights={"SPX": 1}, models=["ewma"])
    score = outcome.status.models[0].headline.windows["250"]
    assert (score.observations, score.frtb_exceptions) == (249, None)
    score = run(clean.iloc[:311], weights={"SPX": 1}, models=["ewma"]).status.models[0].headline
    assert score.windows["250"].frtb_exceptions == score.windows["250"].exceptions


def test_ten_day_var_has_the_calibration_of_one_day(clean):
    outcome = run(clean.iloc[:300], weights={"SPX": 1}, models=["default", "uncalibrated"])
    calibrated, unaided = (model.headline for model in outcome.status.models)
    assert abs(calibrated.calibration_factor - 1) > 0.01
    found, plain = calibrated.horizon, unaided.horizon
    assert_allclose(
        [found.var / plain.var, found.es / plain.es, found.scaled_var / plain.scaled_var],
        calibrated.calibration_factor,
    )


def test_a_new_listings_add_on_grows_with_the_root_of_the_days(clean):
    frame = clean.iloc[:100].assign(NEW=clean.SPX[95:100])
    outcome = run(
        frame, [position(frame.index[96], weights={"NEW": 1}, value=1e6)], weights={"SPX": 1}
    )
    assert flags(outcome, "short_history")
    at, one_day = outcome.status.models[0].headline, 1e6 * 0.05 * stats.norm.ppf(0.99)
    assert_allclose([at.var, at.horizon.var], [one_day, 10**0.5 * one_day])
    assert pnl(outcome).iloc[-1] == pytest.approx(1e6 * frame.NEW.pct_change().iloc[-1])
