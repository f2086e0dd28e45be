"""A parent says when a portfolio beneath it is not up to date."""

import datetime as dt
import json

import pytest

from streamrisk.reporting import conditions, page, summary
from streamrisk.reporting.exposition import ExpositionWriter
from streamrisk.reporting.overview import Overview
from streamrisk.store.database import Database
from tests.desk import find_metric

BEFORE_CUTOFF, JUST_AFTER, LATER = "2002-01-15T22:00Z", "2002-01-15T23:35Z", "2002-01-16T00:30Z"
BEHIND = [("oil", "last closed 2002-01-14")]


@pytest.fixture
def firm(desk, prices):
    """Three levels, which have all closed 15 January but for `oil`.

    The parents are closed as plain books, so that each case can be set up by itself.
    """
    books = {"firm": "SPX", "energy": "SPX", "stocks": "NASDAQ", "oil": "WTI"}
    desk.document["portfolios"] = portfolios = {
        name: {"weights": {symbol: 1}, "models": ["historical"]} for name, symbol in books.items()
    }
    prices.loc[prices.index[-1], "WTI"] = None
    desk.load_and_run(prices.iloc[-90:])
    portfolios["firm"] = {"children": ["energy", "stocks"], "models": ["historical"]}
    portfolios["energy"] = {"children": ["oil"], "models": ["historical"]}
    return desk


def overview(desk, now, names=()):
    with Database(desk.settings.store.url) as database, database.read() as connection:
        return Overview.of_store(connection, desk.settings, dt.datetime.fromisoformat(now), names)


def test_a_parent_names_its_stale_descendant_everywhere(firm):
    alone = overview(firm, LATER, ["firm"])
    assert [entry.portfolio for entry in alone.entries] == ["firm"]
    described = summary.of_overview(alone)["portfolios"]["firm"]
    assert (described["stale"], described["stale_descendants"]) == (True, ["oil"])
    assert conditions.meeting("stale", alone, alone, 7) == ["firm"]
    words = "Stale beneath it, 1 portfolio: oil (last closed 2002-01-14)."
    assert words in page.live_page(alone, dt.datetime.fromisoformat(LATER))

    metrics = b"".join(ExpositionWriter().write(overview(firm, LATER), True).text()).decode()
    assert find_metric(metrics, "stale_descendants", portfolio="firm") == 1
    assert find_metric(metrics, "stale_descendant", portfolio="firm", descendant="oil") == 1
    assert find_metric(metrics, "stale_descendants", portfolio="stocks") is None
    assert find_metric(metrics, "forecast_stale", portfolio="firm") == 0

    assert "Stale beneath it, 3 portfolios" in firm.do("status").out  # years have passed since
    today = json.loads(firm.do("status", "--json").out)["portfolios"]
    assert today["energy"]["stale_descendants"] == ["oil"]


def test_a_child_that_waits_its_turn_is_not_counted_until_the_evening_should_be_over(firm):
    def found():
        moments = (BEFORE_CUTOFF, JUST_AFTER, LATER)
        return [overview(firm, now).stale_descendants["firm"] for now in moments]

    assert found() == [BEHIND, BEHIND, BEHIND], "it has seen all that its parent has"
    firm.sql("UPDATE portfolio_rows SET pending = true WHERE name = 'oil'")
    assert found() == [[], [], BEHIND]
    firm.sql("UPDATE portfolio_rows SET pending = false, seen_batch = 1 WHERE name = 'oil'")
    assert found() == [[], [], BEHIND]
    firm.sql("UPDATE portfolio_rows SET problem = 'it broke' WHERE name = 'oil'")
    assert found() == [[("oil", "stopped")]] * 3


def test_a_child_whose_market_was_closed_is_not_behind(desk, prices):
    """New York was closed on 21 January 2002."""
    desk.document["instruments"] = {"SPX": {"calendar": "XNYS"}}
    desk.document["portfolios"] = {
        name: {"weights": {symbol: 1}, "models": ["historical"]}
        for name, symbol in {"firm": "NASDAQ", "stocks": "SPX"}.items()
    }
    prices = prices.iloc[-90:].shift(4, freq="B")
    prices.loc["2002-01-21", "SPX"] = None
    desk.load_and_run(prices)
    desk.document["portfolios"]["firm"] = {"children": ["stocks", "new"], "models": ["historical"]}
    desk.document["portfolios"]["new"] = {"weights": {"WTI": 1}}
    found = overview(desk, "2002-01-22T12:00Z")
    assert [entry.status and entry.status.as_of.day for entry in found.entries] == [21, None, 18]
    assert found.stale_descendants == {"firm": [("new", "no forecast")]}


def test_a_run_names_the_parent_of_a_stopped_child(desk, prices):
    desk.document["portfolios"] = {
        "firm": {"children": ["stocks", "oil"], "models": ["historical"]},
        "stocks": {"weights": {"SPX": 1}, "models": ["historical"]},
        "oil": {"weights": {"NASDAQ": 1}, "models": ["own"]},
    }
    desk.document["models"]["own"] = model = {"preset": "ewma", "min_history": 60}
    desk.load_and_run(prices.iloc[-90:])
    assert overview(desk, LATER).stale_descendants == {"firm": []}
    model["min_history"] = 70  # an edit that needs a rebuild
    assert "oil (stopped)" in desk.try_to("run", "--once").out
    after = overview(desk, LATER)
    assert conditions.meeting("stale", after, after, 7) == ["firm"]
