"""The store follows the prices and the settings, on both databases."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from streamrisk.models.one_market import OneMarket
from streamrisk.saved_state import FORMAT
from streamrisk.service.monitor import Monitor
from streamrisk.store import states
from streamrisk.store.database import Database, StoreError


@pytest.fixture
def desk(any_desk):
    return any_desk


@pytest.fixture
def fits(monkeypatch):
    """The length of each window from which the default model takes its margins."""
    seen, stand_on = [], OneMarket.stand_on

    def noting(model, histories):
        seen.append(max(own.in_window for own in histories))
        return stand_on(model, histories)

    monkeypatch.setattr(OneMarket, "stand_on", noting)
    return seen


def test_any_batching_equals_the_backtest(desk, prices):
    for start, stop in [(0, 1), (1, 59), (59, 61), (61, 62), (40, 120), (120, 121), (121, 200)]:
        desk.load_and_run(prices.iloc[start:stop])
    desk.assert_store_equals_backtest(prices)
    assert desk.sql("SELECT count(*) FROM forecast_revisions WHERE revision > 0") == [(0,)]


def test_history_that_arrives_backwards_equals_the_backtest(desk, prices):
    for part in (prices.iloc[100:], prices.iloc[:100, :2], prices.iloc[:100, 2:]):
        desk.load_and_run(part)
    desk.assert_store_equals_backtest(prices)


def test_a_restart_does_not_refit(desk, prices, fits):
    desk.load_and_run(prices[:"2001-10-19"])
    fits.clear()
    desk.load_and_run(prices["2001-10-20":"2001-11-02"])
    assert fits == []
    desk.load_and_run(prices["2001-11-05":"2001-11-05"])  # a fourth Monday
    assert fits == [120]


def test_a_correction_restates_and_erases_nothing(desk, prices, fits):
    wrong, day = prices.copy(), prices.index[175]
    wrong.loc[day, "SPX"] *= 0.5
    desk.load_and_run(wrong)
    published = desk.export("forecasts")
    fits.clear()
    assert "1 changed" in desk.do("load", desk.file(prices)).out
    desk.do("run", "--once")
    assert len(fits) <= 2

    every = desk.export("forecasts", "--revisions")
    original = every[every.revision == 0].reset_index(drop=True)
    pd.testing.assert_frame_equal(original[published.columns], published, check_exact=True)
    superseded = every.dropna(subset="superseded_in")
    assert superseded.date.dropna().min() == str(day.date())
    assert set(superseded.superseded_because) == {f"late or changed prices: SPX from {day.date()}"}
    on_the_day = "WHERE date = :day AND model = 'default' AND level = 0.99"
    assert desk.sql(f"SELECT * FROM exceptions {on_the_day}", day=str(day.date())) == []
    query = f"SELECT superseded_in FROM exception_revisions {on_the_day}"
    assert desk.sql(query, day=str(day.date())) == [(1,)]
    replaced = desk.export("prices", "--revisions").dropna()
    assert replaced.price.tolist() == [wrong.loc[day, "SPX"]]
    desk.assert_store_equals_backtest(prices)


def test_a_day_that_arrives_late_takes_its_place(desk, prices):
    desk.load_and_run(prices.drop(prices.index[190]))
    desk.load_and_run(prices.iloc[190:191])
    desk.assert_store_equals_backtest(prices)


def test_an_incomplete_day_closes_at_the_cut_off_and_not_before(desk, prices):
    prices.iloc[-1, 2] = np.nan
    desk.do("load", desk.file(prices))
    for time, closed in [("23:29", "2002-01-14"), ("23:30", "2002-01-15")]:
        now = dt.datetime.fromisoformat(f"2002-01-15T{time}Z")
        with Database(desk.settings.store.url) as database:
            monitor = Monitor(desk.settings, database, clock=lambda now=now: now)
            monitor.prepare()
            monitor.catch_up()
        assert desk.status()["as_of"] == closed
    assert [(f["kind"], f["symbol"]) for f in desk.status()["flags"]] == [("carried_price", "WTI")]


def test_a_day_is_saved_whole_or_not_at_all(desk, prices, monkeypatch):
    desk.load_and_run(prices.iloc[:150])
    before = desk.export("forecasts"), desk.export("exceptions")
    desk.do("load", desk.file(prices))

    def fail(*_):
        raise StoreError("disk full")

    with monkeypatch.context() as patch:
        patch.setattr(states, "save_states", fail)  # after the day's other rows are written
        assert desk.try_to("run", "--once").status == 1
    assert desk.status()["problem"] == "disk full"
    assert before[0].equals(desk.export("forecasts"))
    assert before[1].equals(desk.export("exceptions"))
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(prices)


def test_a_broken_portfolio_does_not_stop_the_others(desk, prices):
    desk.document["portfolios"]["crude"] = {"weights": {"WTI": 1}, "models": ["historical"]}
    desk.load_and_run(prices.iloc[:150])
    desk.sql("UPDATE states SET format = 99 WHERE portfolio = 'crude'")
    desk.do("load", desk.file(prices))
    ran = desk.try_to("run", "--once")
    assert ran.status == 1
    assert "format 99 by a later streamrisk" in desk.status("crude")["problem"]
    assert desk.status()["as_of"] == "2002-01-15"

    desk.sql("UPDATE states SET format = :format", format=FORMAT)
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(prices)


def test_a_portfolio_says_which_price_it_waits_for(desk, prices):
    assert "waiting for a price of WTI" in desk.load_and_run(prices[["SPX", "NASDAQ"]]).out


def test_damaged_state_is_reported_and_rebuilt(desk, prices):
    desk.load_and_run(prices.iloc[:150])
    desk.sql("UPDATE states SET state = :junk", junk=b"{")
    desk.do("load", desk.file(prices))
    assert "streamrisk rebuild" in desk.try_to("run", "--once").err
    desk.do("rebuild")
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(prices)
