"""Prices that are taken back, and prices that are no prices."""

import json
import random

import numpy as np
import pandas as pd
import pytest

from tests.desk import catch_up, to_messages


def withdrawal(symbol, date):
    return json.dumps({"type": "withdraw", "symbol": symbol, "date": date}).encode()


def one_price(symbol, date, price):
    return pd.DataFrame({symbol: [price]}, pd.DatetimeIndex([date], name="date"))


@pytest.mark.parametrize("date", ["1970-01-01", "2001-10-13", "2002-01-19"])
def test_withdrawing_a_stray_date_restores_the_figures(any_desk, prices, date):
    """They are before all history, on a Saturday within it, and on the Saturday after it."""
    desk = any_desk
    desk.load_and_run(prices)
    assert f"streamrisk withdraw SPX {date}" in desk.load_and_run(one_price("SPX", date, 1090)).out

    assert "which was 1090" in desk.do("withdraw", "SPX", date).out
    assert "withdraw SPX" not in desk.do("run", "--once").out
    desk.assert_store_equals_backtest(prices)
    assert desk.sql("SELECT reason FROM revision_rows ORDER BY revision")[-1] == (
        f"withdrawn prices: SPX from {date}",
    )
    assert date not in set(desk.export("prices").date)
    assert (
        desk.export("prices", "--revisions").set_index("date").superseded_at[[date]].notna().all()
    )


def test_withdrawing_the_latest_day_reopens_the_forecast_before_it(desk, prices):
    prices = prices.dropna()
    desk.load_and_run(prices.iloc[:-1])
    desk.load_and_run(prices)
    for symbol in prices:
        desk.do("withdraw", symbol, prices.index[-1].date())
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(prices.iloc[:-1])
    desk.load_and_run(prices)
    desk.assert_store_equals_backtest(prices)


def test_a_withdrawal_by_message_wins_over_older_prices_only(any_desk, prices):
    desk, day = any_desk, "2001-10-15"
    messages = [*to_messages(prices), withdrawal("SPX", day), withdrawal("UNKNOWN", day)]
    without = prices.copy()
    without.loc[day, "SPX"] = np.nan
    for count in (len(messages) - 2, len(messages)):
        catch_up(desk, messages[:count])
    desk.assert_store_equals_backtest(without)

    desk.sql("UPDATE offsets SET next_offset = 0")  # the topic is read again from its start
    catch_up(desk, messages[:-2])
    desk.do("load", desk.file(prices), "--only-missing")
    catch_up(desk, messages)
    desk.assert_store_equals_backtest(without)

    catch_up(desk, [*messages, *to_messages(prices.loc[[day]])])
    desk.assert_store_equals_backtest(prices)


@pytest.mark.parametrize(
    ("symbol", "date", "message"),
    [
        ("spx", "2001-10-15", "did you mean 'SPX'"),
        ("SPX", "2001-10-13", "no price of 'SPX' on 2001-10-13"),
        ("SPX", "15/10/2001", "not a date like"),
    ],
)
def test_what_cannot_be_withdrawn_is_refused(desk, prices, symbol, date, message):
    desk.do("load", desk.file(prices))
    ran = desk.try_to("withdraw", symbol, date)
    assert (ran.status, message in ran.err) == (2, True)


@pytest.mark.parametrize("known", ["before", "in the same delivery", "after"])
def test_a_zero_tick_in_what_a_dated_position_holds_halts_nothing(desk, prices, known):
    desk.portfolio["weights"] = {"SPX": 1}
    book = {"portfolio": "macro", "date": "2001-08-01", "weights": {"SPX": 0.5, "WTI": 0.5}}
    position = [json.dumps({"type": "positions"} | book).encode()]
    prices.loc["2001-10-15", "WTI"] = 0
    quotes = to_messages(prices)
    first, messages = {
        "before": (1, position + quotes),
        "in the same delivery": (0, position + quotes),
        "after": (len(quotes), quotes + position),
    }[known]
    catch_up(desk, messages[:first])
    overview = catch_up(desk, messages)

    (entry,) = overview.entries
    assert (entry.problem, str(entry.status.as_of)) == (None, "2002-01-15")
    assert overview.feed.rejected == ({} if known == "after" else {"not_positive": 1})
    ((detail,),) = desk.sql("SELECT detail FROM flags WHERE date = '2001-10-15'")
    assert ("WTI is 0 on 2001-10-15" in detail) == (known == "after")
    ran = desk.try_to("load", desk.file(prices))
    assert (ran.status, "WTI is 0 on 2001-10-15" in ran.err) == (2, True)


def test_yesterdays_prices_sent_again_are_stale_at_once(desk, prices):
    prices = prices.dropna()
    desk.load_and_run(prices.iloc[:-1])
    scored = desk.status()["models"][0]["levels"][-1]["windows"]["all"]["observations"]
    repeated = prices.copy()
    repeated.iloc[-1] = repeated.iloc[-2]
    desk.load_and_run(repeated)
    overview = catch_up(desk, [], now="2002-01-15T21:00Z")
    assert overview.is_stale(overview.entries[0])
    status = desk.status()
    assert [flag["kind"] for flag in status["flags"]] == ["repeated_day"]
    assert status["models"][0]["levels"][-1]["windows"]["all"]["observations"] == scored
    desk.assert_store_equals_backtest(repeated)

    desk.load_and_run(prices)
    overview = catch_up(desk, [], now="2002-01-15T21:00Z")
    assert not overview.is_stale(overview.entries[0])
    desk.assert_store_equals_backtest(prices)


def test_dirty_prices_day_by_day_or_shuffled_equal_their_backtest(desk, prices):
    dirty = prices.assign(NASDAQ=prices.NASDAQ * 0.05 + prices.SPX).asfreq("D").ffill()
    dirty.loc["2001-10-08":"2001-10-12", "NASDAQ"] = dirty.NASDAQ["2001-10-05"]
    dirty.loc["2001-10-24", "SPX"] *= 10
    dirty.loc["2001-11-06", "NASDAQ"] = np.nan
    messages = to_messages(dirty[:"2001-09-30"])
    for day in dirty["2001-10-01":"2001-11-25"].index:
        messages += to_messages(dirty.loc[[day]])
        catch_up(desk, messages)
    assert desk.sql("SELECT * FROM revision_rows") == []
    desk.assert_store_equals_backtest(dirty[:"2001-11-25"])

    rest = to_messages(dirty["2001-11-26":])
    messages += random.Random(0).sample(rest, len(rest))
    for count in (len(messages) - 100, len(messages) - 30, len(messages)):
        catch_up(desk, messages[:count])
    desk.assert_store_equals_backtest(dirty)


def test_a_correction_to_the_latest_closed_day_restates_it(desk, prices):
    desk.load_and_run(prices)
    before = desk.status()["pnl"]
    prices.iloc[-1, 0] *= 0.97
    assert "restated" in desk.load_and_run(prices.iloc[-1:]).err
    expected = before - 5e5 * 0.03 * prices.SPX.iloc[-1] / 0.97 / prices.SPX.iloc[-2]
    assert desk.status()["pnl"] == pytest.approx(expected)
