"""Prices as desks get them, against the clean prices or the process that made them."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.models.one_market import OneMarket
from tests.desk import QUICK, to_frame
from tests.engine.books import flags, kinds, pnl, position, run, scale_forecasts, scored, var, walk

YEAR = QUICK | {"min_history": 250, "window": 500, "refit_every": 50}
WEEKDAYS = pd.bdate_range("2021-01-04", periods=700)
Z = stats.norm.ppf(0.99)


@pytest.fixture(scope="module")
def stocks(real_prices):
    return to_frame(real_prices)[["SPX", "NASDAQ"]].dropna()


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_padded_prices_give_the_unpadded_forecasts(stocks, calendar):
    clean = stocks["2003":].iloc[:200]
    padded = clean.asfreq("D").ffill()
    if calendar is None:  # which leaves only weekends to go by
        padded = padded[padded.index.isin(clean.index) | (padded.index.day_of_week > 4)]
    book = {"weights": {"SPX": 1, "NASDAQ": -0.4}, "models": ["default", "historical", "ewma"]}
    described = {symbol: {"calendar": calendar} for symbol in clean}
    expected, found = (run(frame, (), described, **book) for frame in (clean, padded))
    assert found.ledger.forecasts() == expected.ledger.forecasts()
    assert found.status == expected.status


def test_holidays_padded_without_a_calendar_are_named_and_not_scored(stocks):
    clean = stocks["2003":].iloc[:200]
    padded = clean.asfreq("B").ffill()
    expected, found = (run(f, weights={"SPX": 1, "NASDAQ": 1}) for f in (clean, padded))
    holidays = padded.index.difference(clean.index)
    assert flags(found) == [(day, "repeated_day", "") for day in holidays] != []
    for model in ("uncalibrated", "historical", "ewma"):
        figures = ["var", "es", "pnl", "pit"]
        pd.testing.assert_frame_equal(
            scored(found, model)[figures], scored(expected, model)[figures]
        )
    assert found.status.models == expected.status.models


def test_an_index_marked_weekly_has_a_var_near_its_losses(stocks):
    daily = stocks.SPX["2003":"2006"]
    weekly = daily.where(np.arange(len(daily)) % 5 == 0).ffill().to_frame()
    outcome = run(weekly, weights={"SPX": 1}, options=YEAR, models=["default", "ewma"])
    realised = -pnl(outcome).quantile(0.01)
    for model in ("default", "ewma"):
        assert var(outcome, model).median() == pytest.approx(realised, rel=0.25)
        assert scored(outcome, model).exception.mean() < 0.015
    assert "thin_trading" in {flag.kind for flag in outcome.status.flags}


def test_a_thinly_traded_share_has_the_var_of_its_next_move():
    """A price that last traded k days ago has k + 1 days of variance to catch up on."""
    trades = np.random.default_rng(1).random(len(WEEKDAYS)) < 0.45
    trades[0] = True
    prices = walk(WEEKDAYS, 0.015).round(2).where(trades).ffill()
    outcome = run(prices.to_frame("A"), weights={"A": 1}, options=YEAR)
    days_old = pd.Series(1, WEEKDAYS).groupby(trades.cumsum()).cumsum() - 1
    for model in ("uncalibrated", "historical", "ewma"):
        truth = Z * 0.015 * np.sqrt(days_old + 1)
        assert (var(outcome, model) / truth).median() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("with_calendars", [True, False])
def test_a_forecast_knows_which_markets_open_on_the_next_day(with_calendars):
    every_day = pd.date_range(WEEKDAYS[0], WEEKDAYS[-1])
    frame = pd.DataFrame({"COIN": walk(every_day, 0.04, seed=1), "SHARE": walk(WEEKDAYS, 0.01)})
    described = {"COIN": {"calendar": "24/7"}, "SHARE": {"calendar": "24/5"}}
    models = ["default", "historical", "ewma", "portfolio-garch"]
    book = {"weights": {"SHARE": 0.98, "COIN": 0.02}, "models": models, "options": YEAR}
    frame = frame[: every_day[every_day.day_of_week == 4][-1]]
    outcome = run(frame, (), described if with_calendars else {}, **book)
    weekend, weekday = Z * 0.02 * 0.04, Z * np.hypot(0.98 * 0.01, 0.02 * 0.04)
    for model in models:
        tested = scored(outcome, model)
        medians = tested["var"].groupby(tested.index.day_of_week > 4).median()
        assert_allclose(medians, [weekday, weekend], rtol=0.2)
    assert kinds(outcome) == set()

    # It is Friday. Over ten days the share trades too, by paths and by scaling alike.
    at = outcome.status.models[0].headline
    assert outcome.status.forecast_for == frame.index[-1].date() + dt.timedelta(days=1)
    assert_allclose([at.horizon.var, at.horizon.scaled_var], 10**0.5 * weekday, rtol=0.3)


def test_a_forecast_for_a_day_that_never_came_is_not_held_against_the_next():
    every_day = pd.date_range(WEEKDAYS[0], periods=155)
    frame = pd.DataFrame({"COIN": walk(every_day, 0.04, seed=1), "SHARE": walk(WEEKDAYS, 0.01)})
    monday = every_day[-1]
    frame = frame[:monday].drop(every_day[-3:-1])
    frame.loc[monday, "SHARE"] = 0.99 * frame.SHARE.iloc[-2]
    outcome = run(frame, weights={"SHARE": 0.98, "COIN": 0.02}, models=["ewma"])
    assert flags(outcome) == [(monday, "missing_day", "")]
    assert monday not in scored(outcome, "ewma").index


@pytest.mark.parametrize("gap", ["blank", "repeat"])
def test_one_gap_in_a_tight_hedge_leaves_its_var_even_on_the_wildest_day(stocks, gap):
    index = stocks.SPX["2006":"2007-08"]
    clean = pd.DataFrame({"SPX": index, "ETF": (index * walk(index.index, 5e-4) / 1000).round(2)})
    wildest = index.pct_change().abs()[300:].idxmax()
    dirty = clean.copy()
    dirty.loc[wildest, "ETF"] = np.nan
    models = ["default", "ewma", "historical", "dcc-t", "variance-covariance"]
    book = {"weights": {"SPX": 1, "ETF": -1}, "models": models, "options": YEAR}
    expected, found = run(clean, **book), run(dirty.ffill() if gap == "repeat" else dirty, **book)
    for model in models:
        assert (var(found, model) / var(expected, model)).between(0.7, 1.3).all(), model
    kind = "frozen_price" if gap == "repeat" else "carried_price"
    assert flags(found, "frozen_price", "carried_price") == [(wildest, kind, "ETF")]


@pytest.mark.parametrize(("factor", "days"), [(10, 1), (0.1, 1), (100, 3)])
@pytest.mark.parametrize("side", [1, -1])
def test_a_tick_stands_in_the_pnl_and_leaves_the_models_once_undone(stocks, side, factor, days):
    clean = stocks["2004":].iloc[:360]
    dirty = clean.copy()
    dirty.iloc[300 : 300 + days, 0] *= factor  # on the day of a refit
    models = ["default", "dcc-copula-t", "ewma", "historical"]
    book = {"weights": {"SPX": side, "NASDAQ": side}, "models": models, "options": YEAR}
    expected, found = run(clean, **book), run(dirty, **book)
    assert_allclose(pnl(found), side * dirty.pct_change().sum(axis=1)[1:], atol=1e-12)
    undone = clean.index[300 + days]
    assert flags(found, "suspected_bad_tick") == [(undone, "suspected_bad_tick", "SPX")]
    for model in models:
        assert_allclose(var(found, model)[undone:], var(expected, model)[undone:], rtol=0.12)


@pytest.mark.parametrize("step", [5, 21])
def test_weekly_and_monthly_prices_are_named(stocks, step):
    outcome = run(stocks.iloc[::step], weights={"SPX": 1}, models=["ewma"])
    assert [flag.kind for flag in outcome.status.flags] == ["not_daily"]


@pytest.mark.parametrize("weekdays", [(1, 4), (0, 2, 4), (2,), (0, 1), (0, 1, 2), (0, 1, 2, 3)])
def test_prices_on_some_weekdays_are_named_and_have_the_var_of_their_spacing(weekdays):
    dates = pd.bdate_range("2015-01-05", periods=2000)
    prices = walk(dates, 0.01)[dates.day_of_week.isin(weekdays)]
    outcome = run(prices.to_frame("A"), weights={"A": 1}, options=YEAR, models=["ewma"])
    assert [flag.kind for flag in outcome.status.flags] == ["not_daily"]
    truth = Z * 0.01 * (5 / len(weekdays)) ** 0.5
    assert var(outcome, "ewma").median() == pytest.approx(truth, rel=0.12)


def test_a_weekly_history_that_turns_daily_gives_the_var_of_a_day():
    dates = pd.bdate_range("2015-01-05", periods=1520)
    prices = walk(dates, 0.01)
    prices = pd.concat([prices[:1500:5], prices[1500:]]).to_frame("A")
    models = ["uncalibrated", "historical", "variance-covariance"]
    outcome = run(prices, weights={"A": 1}, options=YEAR, models=models)
    assert outcome.status.flags == []
    for model in models:
        assert var(outcome, model).iloc[-1] == pytest.approx(Z * 0.01, rel=0.2)


def fund_of_a_coin(days):
    """The fund follows the coin to within 0.2%, and has no price at weekends."""
    every_day = pd.date_range(WEEKDAYS[0], periods=days)
    coin = walk(every_day, 0.03, seed=1)
    fund = coin * walk(every_day[every_day.day_of_week < 5], 0.002) / 100
    return pd.DataFrame({"COIN": coin, "FUND": fund})


@pytest.mark.parametrize("weights", [{"FUND": 1, "COIN": -1}, {"FUND": 0.98, "COIN": 0.02}])
def test_a_market_that_reopens_has_the_loss_that_it_must_catch_up_on(weights):
    frame = fund_of_a_coin(840)
    weekend = (frame.COIN / frame.COIN.shift(2) - 1)[frame.index.day_of_week == 6]
    frame = frame[: weekend.index[weekend < -0.03][-1]]
    described = {"COIN": {"calendar": "24/7"}, "FUND": {"calendar": "24/5"}}
    sections = dict.fromkeys(["uncalibrated", "historical", "ewma"], YEAR)
    sections["own-fit"] = YEAR | {"preset": "uncalibrated", "estimator": "composite"}
    outcome = run(frame, (), described, list(sections), sections=sections, weights=weights)
    one_day = np.hypot(0.03 * sum(weights.values()), 0.002)
    truth = Z * one_day + np.maximum(-weights["FUND"] * weekend, 0)
    for model in sections:
        ratios = (var(outcome, model) / truth).dropna()
        assert ratios.min() > 0.5, model
        # Outside a hedge, one market sees the fund alone: seven days' variance in five sessions.
        is_alone = model == "uncalibrated" and weights["COIN"] > 0
        assert ratios.median() == pytest.approx(1.4**0.5 if is_alone else 1, abs=0.1), model
        mondays = scored(outcome, model).loc[lambda days: days.index.day_of_week == 0]
        assert mondays.exception.mean() < 0.06
        assert mondays.pit.between(0.05, 0.95).mean() > 0.7
    assert kinds(outcome) == set()

    # It is Sunday, after a fall. What is pending is in the contributions and in ten days' risk too.
    at, (*_, parts) = outcome.status.models[0].headline, outcome.ledger.days[-1].contributions
    assert sum(part for part, *_ in parts.parts.values()) == pytest.approx(at.var)
    pending = -weights["FUND"] * weekend[frame.index[-1]]
    assert (at.horizon.scaled_var - pending) / (at.var - pending) == pytest.approx(10**0.5, rel=0.1)


@pytest.mark.parametrize("weights", [{"SPX": 1}, {"SPX": 1, "NASDAQ": 1}])
@pytest.mark.parametrize("date", ["1970-01-01", "2003-06-07"])
def test_a_stray_date_is_named_with_the_way_to_take_it_back(stocks, weights, date):
    stray = pd.DataFrame({"SPX": [990.0]}, [pd.Timestamp(date)])
    outcome = run(pd.concat([stocks["2003":"2003"], stray]).sort_index(), weights=weights)
    (flag,) = (flag for flag in outcome.status.earlier_flags if flag.kind == "stray_date")
    assert f"`streamrisk withdraw SPX {date}`" in flag.detail


@pytest.mark.parametrize(("days", "word"), [(-1, "early"), (1, "late")])
def test_dates_that_are_a_day_out_are_named(stocks, days, word):
    outcome = run(stocks["2003":"2003"].shift(days, freq="D"), weights={"SPX": 1}, models=["ewma"])
    (flag,) = outcome.status.flags
    assert flag.kind == "shifted_dates"
    assert f"a day {word}" in flag.detail


@pytest.mark.parametrize("repeated", [False, True])
def test_a_delisted_symbol_is_named_after_25_sessions(stocks, repeated):
    frame = stocks.iloc[:150].copy()
    frame.iloc[100:, 1] = frame.iloc[99, 1] if repeated else np.nan
    outcome = run(frame, weights={"SPX": 1, "NASDAQ": 1}, models=["ewma"])
    found = flags(outcome, "suspected_delisting")
    assert found == [(day, "suspected_delisting", "NASDAQ") for day in frame.index[124:]]
    assert "send a position without it" in outcome.status.flags[-1].detail


def test_a_peg_is_named_where_its_break_would_matter(stocks):
    frame = stocks.iloc[:100].assign(EURCHF=lambda f: (walk(f.index, 6e-4) * 0.012).round(4))
    short, slight = ({"SPX": 0.01, "EURCHF": 1}, {"SPX": 1, "EURCHF": 0.05})
    (flag,) = run(frame, weights=short, value=1e6).status.flags
    assert (flag.kind, flag.symbol) == ("pegged", "EURCHF")
    assert "a move of 5% would lose 50,000" in flag.detail
    assert kinds(run(frame, weights=slight)) == set()


@pytest.mark.parametrize(("factor", "words"), [(0.3, "under half"), (6, "over four times")])
def test_a_model_that_has_gone_wrong_gets_a_second_opinion(stocks, monkeypatch, factor, words):
    frame, book = stocks.iloc[:320], {"weights": {"SPX": 2, "NASDAQ": 1}, "models": ["default"]}
    sound = run(frame, **book)
    assert kinds(sound) == set()
    past = frame.pct_change().dropna() @ [2, 1]
    opinion = sound.status.second_opinion
    assert opinion.historical == pytest.approx(-np.sort(past[-250:])[2], rel=1e-6)
    riskmetrics = Z * np.sqrt((past**2).ewm(alpha=0.06).mean().iloc[-1])
    assert opinion.ewma == pytest.approx(riskmetrics, rel=1e-5)

    scale_forecasts(monkeypatch, OneMarket, factor)
    wrong = run(frame, models=["uncalibrated"], weights=book["weights"])
    (flag,) = wrong.status.flags
    assert (flag.kind, flag.model) == ("implausible_var", "uncalibrated")
    assert words in flag.detail
    assert wrong.status.second_opinion == opinion


def test_the_second_opinion_is_quiet_on_ten_clean_years(real_prices):
    options = {"scenarios": 2048, "refit_every": 100}
    frame = to_frame(real_prices)
    outcome = run(frame, weights=dict.fromkeys(frame, 1), models=["default"], options=options)
    assert len(flags(outcome, "implausible_var")) < 0.005 * len(var(outcome, "default"))


def test_a_new_listing_stays_young_when_an_old_name_joins_it(stocks):
    frame = stocks.iloc[:130].assign(NEW=stocks.NASDAQ[120:130])
    joined = position(frame.index[122], weights={"NEW": 1, "SPX": 0.01}, value=1e6)
    outcome = run(frame, [joined], weights={"NEW": 1})
    assert flags(outcome) == [(day, "short_history", "NEW") for day in frame.index[122:]]
    assert var(outcome).iloc[0] > 1e6 * 0.05 * Z
