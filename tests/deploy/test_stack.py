"""From prices on Kafka to a page and to every panel, through the files that are shipped."""

import json
import re
import signal
import time

import pandas as pd
import pytest

from tests.deploy.dashboards import check_the_dashboards
from tests.deploy.files import RULES
from tests.deploy.stack import Stack
from tests.desk import fetch, read_csv, to_frame
from tests.servers.fixtures import Topic, skipping_if_unavailable
from tests.servers.process import eventually

SETTINGS = """
[close]
only_at_cutoff = true

[models]
default = { scenarios = 4096, refit_every = 125 }
uncalibrated = { scenarios = 4096, refit_every = 125 }
"""
HEDGE = """
[portfolios.hedge]
value = 1_000_000
weights = { NASDAQ = 1, SPX = -1 }
models = ["ewma"]
"""
MONDAY, TUESDAY, WEDNESDAY, THURSDAY, FRIDAY = pd.date_range("2007-02-26", periods=5).astype(str)
TWO_SCRAPES = 5  # seconds: long enough for both replicas to be seen, and to page if they would


class Week:
    """Shares fell by over 3% on Tuesday 27 February 2007, after a calm half year."""

    def __init__(self, stack, prices):
        self.stack, self.prices = stack, prices
        self.topic = Topic(stack.broker)
        self.topic.name = "prices"
        self.topic.create()

    def send(self, prices, **options):
        rows = ((str(day.date()), row.dropna().to_dict()) for day, row in prices.iterrows())
        messages = [json.dumps({"date": day, "prices": row}).encode() for day, row in rows if row]
        self.topic.send(messages, **options)

    def tick(self, day, move):
        self.stack.set_clock(f"{day}T15:00Z")
        self.send(self.prices.loc[day:day] * (1 + move))
        time.sleep(3)  # the feed pauses, so nothing but the setting keeps the day open

    def send_history(self, day):
        """A dividend has rescaled all of the index's earlier closes."""
        self.prices.loc[self.prices.index < day, "SPX"] *= 0.9995
        self.send(self.prices.loc[:day])

    def close(self, day):
        self.stack.set_clock(f"{day}T23:31Z")
        self.until_closed(day)

    def until_closed(self, day):
        """For both portfolios, on both replicas."""
        midnight = pd.Timestamp(day).timestamp()
        closed = f"streamrisk_forecast_as_of_timestamp_seconds == {midnight:.0f}"
        eventually(lambda: len(self.stack.query(closed) or ()) == 4, 300)

    def warned(self, name):
        def sent():
            return [a for a in self.stack.alerts("desk") if a["labels"]["alertname"] == name]

        return eventually(sent, 300)


def test_a_live_week_pages_once_for_its_crash_and_every_panel_has_data(tmp_path, real_prices):
    with Stack() as stack:
        with skipping_if_unavailable():
            stack.start(tmp_path, SETTINGS, now="2007-02-23T12:00Z")
        week = Week(stack, to_frame(real_prices).loc["2005-01-03":FRIDAY].copy())
        start_with_history(stack, week)
        live_through(stack, week)

        time.sleep(TWO_SCRAPES)
        assert len(stack.received["pager"]) == 1
        stack.streamrisk("review", "demo", TUESDAY, "--cause", "market", "--by", "Risk control")
        check_the_dashboards(stack)
        named = {name for rule in RULES for name in re.findall(r"streamrisk_\w+", str(rule))}
        # Until there is a gap, a flag on the latest day, and a P&L from the desk.
        absent = "last_feed_gap_timestamp_seconds", "flagged_symbol", "attribution_zone"
        never_seen = {name for name in named if not stack.query(f"last_over_time({name}[1h])")}
        assert never_seen <= {f"streamrisk_{name}" for name in absent}

        # The crisis of 2008 is history by now, however many exceptions it brings.
        stack.set_clock("2020-01-06T12:00Z")
        stack.publish_the_demo()
        week.until_closed("2008-12-31")
        time.sleep(TWO_SCRAPES)
        assert len(stack.received["pager"]) == 1


def start_with_history(stack, week):
    """It comes in two pieces, and the second portfolio is added to the running daemons."""
    week.send(week.prices.loc[:"2006-06-05"])
    eventually(lambda: stack.query("streamrisk:alerting"), 300)
    stack.config.write_text(stack.config.read_text() + HEDGE)
    for replica in stack.replicas:
        replica.child.send_signal(signal.SIGHUP)
    week.send(week.prices.loc["2006-06-06":"2007-02-23"])
    week.close("2007-02-23")


def live_through(stack, week):
    prices = week.prices
    for move in (-0.01, -0.09, 0):
        week.tick(MONDAY, move)
    week.close(MONDAY)
    assert stack.received["pager"] == []

    week.tick(TUESDAY, 0.02)
    week.send_history(TUESDAY)
    week.close(TUESDAY)
    eventually(lambda: stack.received["pager"])
    check_the_page(stack, week)

    week.send_history(WEDNESDAY)
    week.close(WEDNESDAY)

    # Corrections: one from a producer whose clock is fast, and one that reveals an old exception.
    fast = int(time.time() + 3000) * 1000
    week.send(prices.loc[THURSDAY:THURSDAY] * 0.8, partition=0, timestamp_ms=fast)
    week.send(prices.loc[THURSDAY:THURSDAY], partition=0)
    prices.loc["2006-12-12"] *= 0.97
    week.send(prices.loc["2006-12-12":"2006-12-12"])
    week.topic.send([b"junk"])
    week.close(THURSDAY)
    eventually(
        lambda: any(a["labels"]["date"] == "2006-12-12" for a in week.warned("OldException"))
    )
    assert week.warned("FeedInDoubt")
    assert week.warned("MessagesRejected")

    # The short leg of the hedge misses the cut-off, on a day when both legs fall.
    week.send(prices.loc[FRIDAY:FRIDAY].drop(columns="SPX"))
    week.close(FRIDAY)
    (provisional,) = (a for a in week.warned("ProvisionalException") if FRIDAY in str(a["labels"]))
    assert provisional["labels"]["portfolio"] == "hedge"
    assert "A price of SPX is missing" in provisional["annotations"]["summary"]
    week.send(prices.loc[FRIDAY:FRIDAY])
    eventually(lambda: stack.query(f'ALERTS{{date="{FRIDAY}"}}') == [])


def check_the_page(stack, week):
    (page,) = stack.received["pager"]
    (alert,) = page["alerts"]
    labels, annotations = alert["labels"], alert["annotations"]
    assert (labels["alertname"], labels["severity"]) == ("NewException", "critical")

    moves = week.prices.pct_change().loc[TUESDAY]
    loss = -10_000_000 * (moves * pd.Series({"SPX": 0.5, "NASDAQ": 0.3, "WTI": 0.2})).sum()
    forecasts = read_csv(stack.streamrisk("export", "forecasts"))
    (var,) = forecasts.query("model == 'default' and level == 0.99 and date == @TUESDAY")["var"]
    summary = rf"demo lost (.+) on {TUESDAY}, against a VaR of (.+)\. The largest loss was in SPX\."
    figures = re.fullmatch(summary, annotations["summary"])
    assert float(figures[1].replace(",", "")) == pytest.approx(loss, abs=1)
    assert float(figures[2].replace(",", "")) == pytest.approx(var, abs=1)

    assert annotations["portfolio_url"] == f"{stack.url}/#portfolio=demo"
    assert 'data-name="demo"' in fetch(annotations["portfolio_url"])[1]
    assert annotations["runbook_url"] == f"{stack.url}/runbook#newexception"
    assert 'id="newexception"' in fetch(annotations["runbook_url"])[1]
