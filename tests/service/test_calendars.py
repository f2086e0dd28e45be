"""A calendar's time zone, and the end of its years."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

import streamrisk
from streamrisk.market.calendars import NO_HOLIDAYS, last_known_day
from tests.desk import catch_up, to_messages
from tests.engine.books import walk

DAYS = pd.bdate_range("2023-02-01", "2023-05-31", name="date")


def midnights(zone):
    return DAYS.tz_localize(zone).tz_convert("UTC")


STAMPS = {
    "midnight in UTC": lambda zone: midnights(zone).map(str),
    "Unix midnight": lambda zone: [int(each.timestamp()) for each in midnights(zone)],
    "Unix opening": lambda zone: [int(each.timestamp()) + 37_800 for each in midnights(zone)],
    "a plain date at midnight UTC": lambda zone: DAYS.strftime("%FT00:00:00Z"),
    "New York's evening": lambda zone: DAYS.strftime("%FT18:30:00-05:00"),
}


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("road", ["file", "message"])
@pytest.mark.parametrize(
    ("calendar", "zone"), [("XPAR", "Europe/Paris"), ("XASX", "Australia/Sydney")]
)
def test_a_calendar_gives_the_time_zone_of_its_prices(desk, calendar, zone, road, stamps):
    desk.portfolio.update(weights={"A": 1}, models=["ewma"])
    desk.document["instruments"] = {"A": {"calendar": calendar}}
    prices = walk(pd.Index(STAMPS[stamps](zone), name="date"), 0.01)
    if road == "file":
        desk.do("load", desk.file(prices.to_frame("A")))
    else:
        sent = ({"symbol": "A", "date": date, "price": price} for date, price in prices.items())
        catch_up(desk, [json.dumps(message).encode() for message in sent])
    stored = desk.export("prices")
    assert stored.date.tolist() == DAYS.strftime("%F").tolist()
    np.testing.assert_allclose(stored.price, prices)


def test_a_frame_takes_the_time_zone_too_and_without_a_calendar_is_warned_of():
    frame = walk(midnights("Europe/Paris"), 0.01).to_frame("A")
    models = {"ewma": {"min_history": 30}}
    found = streamrisk.backtest(frame, models=models, instruments={"A": {"calendar": "XPAR"}})
    assert found.summary["as_of"] == "2023-05-31"
    flags = streamrisk.backtest(frame, models=models).summary["flags"]
    assert [flag["kind"] for flag in flags] == ["shifted_dates"]


def test_a_calendar_warns_before_it_ends_and_listed_holidays_carry_it_on(desk):
    last = last_known_day("XSHG", NO_HOLIDAYS)
    desk.portfolio.update(weights={"A": 1}, models=["historical"])
    desk.document["instruments"] = {"A": {"calendar": "XSHG"}}
    days = pd.bdate_range(end=last + dt.timedelta(days=20), periods=170, name="date")
    holiday, prices = days[-3], walk(days, 0.01).to_frame("A")

    def kinds_after(day, now=None):
        now = f"{now or day:%F}T23:59Z"
        overview = catch_up(desk, to_messages(prices[:day].drop(holiday, errors="ignore")), now)
        (entry,) = overview.entries
        return {flag.kind for flag in entry.status.flags} - {"stray_date"}, overview.is_stale(entry)

    assert kinds_after(days[-70]) == (set(), False)
    assert kinds_after(days[-40]) == ({"calendar_ending"}, False)
    assert kinds_after(days[-4], now=holiday) == ({"calendar_ending"}, True)
    desk.document["holidays"] = {"xshg": [f"{holiday:%F}"]}
    assert kinds_after(days[-4], now=holiday) == (set(), False)
    assert kinds_after(days[-2]) == (set(), False)
    assert desk.sql("SELECT * FROM revision_rows") == []

    desk.document["holidays"] = {"XSHE": []}
    assert "unknown calendar 'XSHE'" in desk.try_to("status").err
