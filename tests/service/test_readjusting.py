"""Adjusted closes that a dividend has rescaled."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.market.readjustment import StoredPrice, Version, steps
from tests.desk import catch_up, to_messages


@pytest.fixture
def stocks(desk, prices):
    desk.portfolio["weights"] = {"SPX": 0.5, "NASDAQ": 0.5}
    return prices[["SPX", "NASDAQ"]].dropna().round(2)


def after_a_dividend(prices, ratio=0.97):
    return prices.assign(SPX=(prices.SPX * ratio).round(3))


def readjustments(desk):
    return [flag for flag in desk.status()["flags"] if flag["kind"] == "readjusted_prices"]


def test_a_rescaled_overlap_is_named_until_the_whole_history_comes(any_desk, prices):
    desk, first = any_desk, str(prices.dropna().index[-5].date())
    prices = prices.dropna()
    desk.load_and_run(prices)
    loaded = desk.do("load", desk.file(after_a_dividend(prices)[first:]))
    assert "send the whole adjusted history of SPX again" in loaded.out
    assert "Readjusted prices" in desk.do("run", "--once").out
    (flag,) = readjustments(desk)
    assert (flag["date"], flag["symbol"], "by 0.97" in flag["detail"]) == (first, "SPX", True)
    assert desk.sql("SELECT portfolio FROM flags WHERE kind = 'readjusted_prices'") == [("macro",)]
    assert "readjusted_prices" in set(desk.export("flags", "--revisions").kind)

    desk.load_and_run(after_a_dividend(prices))
    assert readjustments(desk) == []
    desk.assert_store_equals_backtest(after_a_dividend(prices))


def test_an_overlap_that_comes_a_message_at_a_time_is_named_too(desk, stocks):
    messages = to_messages(stocks)
    catch_up(desk, messages)
    for message in to_messages(after_a_dividend(stocks, 0.995)[["SPX"]].iloc[-4:]):
        messages.append(message)
        catch_up(desk, messages)
    assert [flag["date"] for flag in readjustments(desk)] == [str(stocks.index[-4].date())]


@pytest.mark.parametrize("remedy", ["put back", "confirm"])
def test_a_run_that_was_meant_can_be_put_back_or_confirmed(desk, stocks, remedy):
    desk.load_and_run(stocks)
    desk.load_and_run(after_a_dividend(stocks).iloc[-5:])
    desk.load_and_run(stocks.iloc[-5:] if remedy == "put back" else stocks.iloc[:-5])
    assert readjustments(desk) == []


def test_a_step_stands_while_its_run_is_rounded_corrected_and_rescaled_again(desk, stocks):
    def steps_after(prices):
        desk.load_and_run(prices)
        return [flag["date"] for flag in readjustments(desk)]

    first, second = (str(stocks.index[back].date()) for back in (-8, -4))
    run = after_a_dividend(stocks)[first:]
    assert steps_after(stocks) == []
    assert steps_after(run) == [first]
    assert steps_after(run.round(1)) == [first]
    assert steps_after(run.iloc[:1] * 1.01) == [first]
    assert steps_after(after_a_dividend(run.round(1)[second:])) == [first, second]
    assert steps_after(after_a_dividend(after_a_dividend(stocks))) == []


def test_a_whole_history_that_comes_a_message_at_a_time_leaves_no_step(desk, stocks):
    stocks = stocks.iloc[:12]
    messages = to_messages(stocks)
    catch_up(desk, messages)
    for message in to_messages(after_a_dividend(stocks)[["SPX"]]):
        messages.append(message)
        catch_up(desk, messages)
    assert readjustments(desk) == []


@pytest.mark.parametrize("hole", [-7, -6, -5])
def test_an_overlap_that_fills_a_hole_is_named_at_its_first_day(desk, stocks, hole):
    desk.load_and_run(stocks.assign(SPX=stocks.SPX.drop(stocks.index[hole])))
    desk.load_and_run(after_a_dividend(stocks).iloc[-7:])
    assert [flag["date"] for flag in readjustments(desk)] == [str(stocks.index[-7].date())]


def test_an_overlap_that_replaces_withdrawn_prices_is_named(any_desk, prices):
    desk, prices = any_desk, prices.dropna()
    desk.load_and_run(prices)
    for day in prices.index[-3:]:
        desk.do("withdraw", "SPX", f"{day:%F}")
    desk.load_and_run(after_a_dividend(prices)[["SPX"]].iloc[-3:])
    assert [flag["date"] for flag in readjustments(desk)] == [str(prices.index[-3].date())]


def test_a_delivery_that_stops_short_is_named_until_the_rest_comes(desk, stocks):
    desk.load_and_run(stocks)
    desk.load_and_run(after_a_dividend(stocks).iloc[:-20])
    (flag,) = readjustments(desk)
    assert flag["date"] == str(stocks.index[-20].date())
    assert "a false move of +3.1%" in flag["detail"]
    desk.load_and_run(after_a_dividend(stocks).iloc[-20:])
    assert readjustments(desk) == []


def test_a_whole_history_may_leave_the_days_since_the_dividend_as_they_were(desk, stocks):
    desk.load_and_run(stocks)
    desk.load_and_run(pd.concat([after_a_dividend(stocks).iloc[:-20], stocks.iloc[-20:]]))
    assert readjustments(desk) == []


def test_ordinary_corrections_are_no_readjustment(desk, stocks):
    wrong = stocks.copy()
    wrong.iloc[-5:, 0] *= 100
    wrong.iloc[-20:-10, 1] *= np.random.default_rng(0).uniform(0.95, 1.05, 10)
    desk.load_and_run(wrong)
    desk.load_and_run(stocks.iloc[-20:])
    assert readjustments(desk) == []


def test_a_history_that_is_only_rounded_anew_shows_no_restatement(desk, stocks):
    desk.load_and_run(stocks)
    ran = desk.load_and_run(after_a_dividend(stocks))
    assert "restated" not in ran.err
    assert readjustments(desk) == []
    assert "Restatements" not in desk.do("report", "--out", "-").out
    superseded = "SELECT material, count(*) > 1000 FROM forecast_revisions WHERE superseded_in = 1"
    assert desk.sql(superseded + " GROUP BY 1") == [(0, True)]

    corrected = after_a_dividend(stocks)
    corrected.iloc[-3, 0] *= 0.95
    assert "restated" in desk.load_and_run(corrected).err
    assert "Restatements" in desk.do("report", "--out", "-").out
    material = desk.export("forecasts", "--revisions").query("material == 1")
    assert material.as_of.min() == str(stocks.index[-4].date())


@given(st.integers(1, 27), st.floats(0.2, 0.99) | st.floats(1.01, 20), st.integers(0, 99))
def test_any_rescaled_overlap_of_three_days_is_found_at_its_first(first, ratio, seed):
    old = (100 * np.exp(np.random.default_rng(seed).normal(0, 0.01, 30).cumsum())).round(2)
    stored = [
        StoredPrice(day, [Version(0, price)], 0)
        if day < first
        else StoredPrice(day, [Version(0, price), Version(86400, round(price * ratio, 2))], 86400)
        for day, price in enumerate(old)
    ]
    assert list(steps(stored)) == [(first, pytest.approx(ratio, abs=1e-3), True)]
