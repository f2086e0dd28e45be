"""A book of markets that close hours apart is flagged, unless its model has the VAR(1) mean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from streamrisk.config.loading import parse_settings
from streamrisk.engine.engine import Engine
from streamrisk.engine.lagged_correlation import find
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.replay import replay
from streamrisk.market.calendars import NO_HOLIDAYS, is_open
from streamrisk.saved_state import FORMAT
from streamrisk.store.forms.state import encode, read_state
from tests.desk import QUICK, to_table
from tests.engine.books import flags, position, run, var

CALENDARS = {"SPX": "XNYS", "DAX": "XETR", "NIKKEI": "XTKS"}
INSTRUMENTS = {symbol: {"calendar": calendar} for symbol, calendar in CALENDARS.items()}
BOTH, WEST = {"SPX": 0.5, "NIKKEI": 0.5}, {"SPX": 0.5, "DAX": 0.5}
WITH_LAGS = QUICK | {"mean": "var"}


def staggered(days, us=1, asia=1, loading=1.0, seed=0):
    """Fat tails and a volatility that wanders tenfold. Asia has 0.7 of yesterday's US move."""
    random = np.random.default_rng(seed)
    noise = random.standard_t(4, (days + 1, 2 + us + asia)) / 2**0.5
    of_us, of_asia = noise[1:, 0], 0.7 * noise[:-1, 0] + 0.51**0.5 * noise[1:, 1]
    markets = np.column_stack([of_us] * us + [of_asia] * asia)
    volatility = 0.005 * np.exp(1.15 * np.sin(np.arange(days) / 30))
    return volatility[:, None] * (loading * markets + (1 - loading**2) ** 0.5 * noise[1:, 2:])


def three_calendars(days):
    dates = pd.bdate_range("2018-11-01", periods=days)
    moves = staggered(days, us=2, loading=0.95)
    frame = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), dates, list(CALENDARS))
    for symbol, calendar in CALENDARS.items():
        frame.loc[~is_open(calendar, dates.to_numpy("M8[D]"), NO_HOLIDAYS), symbol] = np.nan
    return frame.dropna(how="all")


def standing(outcome):
    return [flag for flag in outcome.status.flags if flag.kind == "lagged_correlation"]


@pytest.mark.parametrize(("each", "loading"), [(1, 1.0), (10, 0.55), (150, 0.55)])
def test_it_names_a_leader_and_its_follower_among_indices_or_stocks(each, loading):
    for seed in range(5):
        lag = find(staggered(250, each, each, loading, seed), np.ones(2 * each))
        assert lag.leader < each <= lag.follower
        assert lag.correlation > 0.2


@pytest.mark.parametrize("asian", [1.0, -1.0])
def test_it_says_how_far_off_ten_day_var_is(asian):
    moves = staggered(5000)
    true = np.sqrt((9 * (1 + 0.7 * asian) ** 2 + 1 + 10 * 0.51 + 0.49) / 20)
    assert find(moves, np.array([1, asian])).shortfall == pytest.approx(
        1 - 1 / true, rel=0.2, abs=0.02
    )


@pytest.mark.parametrize(("count", "books"), [(2, 200), (20, 100), (300, 5)])
def test_it_finds_none_in_one_time_zone(count, books):
    for seed in range(books):
        assert find(staggered(250, count, 0, 0.7, seed), np.ones(count)) is None


def test_a_whole_market_that_reverts_has_no_leader():
    moves = staggered(251, 20, 0, 0.9)
    assert find(moves[1:] - 0.6 * moves[:-1], np.ones(20)) is None


@pytest.mark.parametrize("asian", [0.0, 0.01])
def test_a_line_too_small_to_matter_is_not_flagged(asian):
    assert find(staggered(250), np.array([1, asian])) is None


def test_it_stands_every_day_and_goes_on_record_once_a_month():
    """The first search that has enough days to tell is that of May."""
    frame = three_calendars(220)
    outcome = run(frame, instruments=INSTRUMENTS, models=["ewma"], weights=BOTH)
    firsts = frame[list(BOTH)].dropna(how="all").index.to_series().resample("MS").first()
    recorded = flags(outcome, "lagged_correlation")
    assert recorded == [(day, "lagged_correlation", "NIKKEI") for day in firsts["2019-05":]]
    (flag,) = standing(outcome)
    assert flag.date == frame.index[-1].date()
    assert "it follows the move of SPX" in flag.detail
    assert "too low, and tomorrow's leaves out" in flag.detail
    assert flag.detail.endswith('list first a model that has mean = "var"')


def test_a_trade_raises_it_at_once_and_another_ends_it():
    frame = three_calendars(170)
    bought, sold = frame.dropna().index[[-12, -6]]
    events = [position(bought, weights=BOTH, value=1), position(sold, weights=WEST, value=1)]
    outcome = run(frame, events, INSTRUMENTS, ["ewma"], weights={"SPX": 1})
    assert flags(outcome, "lagged_correlation") == [(bought, "lagged_correlation", "NIKKEI")]
    assert not standing(outcome)


def test_the_setting_that_it_advises_ends_it_and_raises_ten_day_var():
    frame = three_calendars(135)
    without, advised = (
        run(frame, (), INSTRUMENTS, ["default"], options | {"min_history": 130}, weights=BOTH)
        for options in (QUICK, WITH_LAGS)
    )
    assert standing(without)[0].detail.endswith('set mean = "var" under [models.default]')
    assert not standing(advised) + flags(advised, "lagged_correlation")
    low, high = (each.status.models[0].headline for each in (without, advised))
    assert high.horizon.var / high.var > 1.1 * low.horizon.var / low.var


def test_a_var_that_is_low_for_a_foretold_gain_is_not_implausible():
    frame = three_calendars(110)
    frame.iloc[-1, 0] = frame.iloc[-2, 0] * 1.03
    options, asian = WITH_LAGS | {"min_history": 105}, {"SPX": 0.05, "NIKKEI": 1}
    outcome = run(frame, (), INSTRUMENTS, ["uncalibrated"], options, weights=asian)
    opinion = outcome.status.second_opinion
    assert var(outcome).iloc[-1] < min(opinion.ewma, opinion.historical) / 2
    assert not flags(outcome, "implausible_var")


def test_a_restart_changes_neither_the_flag_nor_the_mean():
    models = {"ewma": QUICK, "uncalibrated": WITH_LAGS | {"min_history": 110}}
    portfolio = {"weights": dict.fromkeys(CALENDARS, 0.3), "models": list(models), "horizon": 1}
    document = {"portfolios": {"book": portfolio}, "models": models, "instruments": INSTRUMENTS}
    book = Portfolio.from_settings(parse_settings(document, "test"), "book")
    table, steady, engine = to_table(three_calendars(140)), Engine(book), Engine(book)
    for expected in replay(steady, table):  # through Easter and ten days of Golden Week
        day = next(replay(engine, table))
        assert (day.forecasts, day.flags) == (expected.forecasts, expected.flags)
        if steady.day_number > 100:
            saved, engine = encode(engine.dump()), Engine(book)
            engine.load(read_state(saved, FORMAT, book.options), table)
    assert engine.status().flags == steady.status().flags != []


def test_a_trade_into_a_market_gives_the_var_of_having_held_it_through_its_holidays():
    frame = three_calendars(150)
    bought = pd.Timestamp("2019-04-30")  # while Tokyo is closed
    options = {"models": ["uncalibrated"], "options": WITH_LAGS | {"min_history": 100}}
    always = run(frame, (), INSTRUMENTS, weights=BOTH, **options)
    events = [position(bought, weights=BOTH, value=1)]
    later = run(frame, events, INSTRUMENTS, weights={"SPX": 1}, **options)
    assert_allclose(var(later)[bought:], var(always)[bought:], rtol=1e-5)


def test_the_store_equals_the_backtest_after_a_correction_and_shows_the_flag(desk):
    frame = three_calendars(150)
    frame.iloc[135:, 0] *= 0.9
    desk.document["instruments"] = INSTRUMENTS
    desk.document["models"]["uncalibrated"] = WITH_LAGS | {"min_history": 120}
    desk.portfolio.update(weights=BOTH, models=["historical", "uncalibrated"])
    wrong = frame.copy()
    wrong.iloc[125, 0] *= 1.01
    for part in (wrong.iloc[:140], frame.iloc[120:]):
        desk.load_and_run(part[list(BOTH)].dropna(how="all"))
    desk.assert_store_equals_backtest(frame[list(BOTH)].dropna(how="all"))
    assert list(desk.export("flags").kind).count("lagged_correlation") == 1
    assert "Lagged correlation on 2019-05-29" in " ".join(desk.do("status").out.split())


@pytest.mark.parametrize(
    ("name", "columns", "least", "most"),
    [
        ("three-zones", ["SP500", "NIKKEI"], 0.8, 1.0),
        ("us20", slice(None), 0.0, 0.01),
        ("dow30", slice(None), 0.0, 0.01),
        ("spx-vix", slice(None), 0.0, 0.01),
    ],
)
def test_on_years_of_real_prices(name, columns, least, most, data):
    prices = pd.read_csv(data / f"{name}.csv", index_col=0)
    moves = np.log(prices.loc[:, columns].ffill()).diff().fillna(0).to_numpy()
    years = (moves[end - 250 : end] for end in range(250, len(moves), 42))
    assert least <= np.mean([bool(find(year, np.ones(moves.shape[1]))) for year in years]) <= most
