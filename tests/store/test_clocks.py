"""A producer whose clock is fast does not hold off a correction, and the conflict is shown."""

import datetime as dt
import time

import pytest

from streamrisk.feeds.feed import Message
from streamrisk.feeds.messages import Decoded
from streamrisk.market.events import (
    SplitEvent,
)
from streamrisk.service.records import Records, store_records
from streamrisk.store import schema
from streamrisk.store.database import Database
from streamrisk.store.events import StampedEvent, store_events
from streamrisk.store.quotes import StampedQuote, store_quotes
from streamrisk.store.withdrawals import StampedWithdrawal, store_withdrawals

DAY = dt.date(2020, 1, 2)
MINUTE = 60_000


def send(desk, kind, *messages):
    """In one delivery. Each is what it says, its clock's lead in minutes, offset and partition."""
    now = time.time_ns() // 1_000_000 + 1
    stamped = [(said, (now + lead * MINUTE, *place)) for said, lead, *place in messages]
    with Database(desk.settings.store.url) as database:
        schema.ensure_schema(database)
        with database.write() as connection:
            if kind == "price":
                store_quotes(connection, [StampedQuote("SPX", DAY, x, *s) for x, s in stamped])
            elif kind == "split":
                events = [StampedEvent(SplitEvent("SPX", DAY, x), *s) for x, s in stamped]
                store_events(connection, events)
            else:
                store_withdrawals(
                    connection, [StampedWithdrawal("SPX", DAY, *s) for _, s in stamped]
                )


def stored(desk, kind="price"):
    query = "SELECT price FROM prices" if kind == "price" else "SELECT ratio FROM splits"
    return [figure for (figure,) in desk.sql(query)]


@pytest.mark.parametrize("kind", ["price", "split"])
@pytest.mark.parametrize(
    ("deliveries", "winner", "warning"),
    [
        ([[(9, 50, 0, 0)], [(2, 0, 1, 0)]], 2, "ahead of the clock"),
        ([[(9, 50, 0, 0), (2, 0, 1, 0)]], 2, "ahead of the clock"),
        ([[(8, 50, 0, 0), (9, 51, 1, 0), (2, 0, 2, 0)]], 2, "ahead of the clock"),
        ([[(9, 50, 7, 0)], [(2, 0, 0, 1)]], 2, "ahead of the clock"),
        # Nothing tells which was sent first.
        ([[(2, 0, 0, 1), (9, 50, 7, 0)]], 9, "may have been sent after it"),
        ([[(2, 0, -1, -1)], [(9, 50, 7, 0)]], 9, "may have been sent after it"),
        # The lead had passed by the time that they were read.
        ([[(9, -10, 0, 0), (2, -50, 1, 0)]], 9, "may have been sent after it"),
        ([[(9, -10, 0, 0)], [(2, -50, 1, 0)]], 9, "may have been sent after it"),
        # The fast producer sends the correction, or both messages.
        ([[(9, 0, 0, 0), (2, 50, 1, 0)]], 2, None),
        ([[(2, 51, 0, 1)], [(9, 50, 7, 0)]], 2, None),
        # Partitions are read in any order.
        ([[(2, -1, 0, 1)], [(9, -2, 7, 0)]], 2, None),
    ],
)
def test_which_message_wins(any_desk, kind, deliveries, winner, warning):
    for delivery in deliveries:
        send(any_desk, kind, *delivery)
    assert stored(any_desk, kind) == [winner]
    warnings = any_desk.sql("SELECT detail FROM feed_warnings WHERE kind = 'clock_conflict'")
    assert [warning in detail for (detail,) in warnings] == ([True] if warning else [])


def test_load_and_withdraw_always_win(any_desk):
    (file := any_desk.folder / "one.csv").write_text(f"date,symbol,price\n{DAY},SPX,2\n")
    send(any_desk, "price", (9, 50, 0, 0))
    any_desk.do("load", file, "--only-missing")
    assert stored(any_desk) == [9]
    assert "1 changed" in any_desk.do("load", file).out
    assert stored(any_desk) == [2]
    assert "warning: For SPX on 2020-01-02, 2.0 stamped" in any_desk.do("status").out

    send(any_desk, "price", (9, 50, 1, 0))
    any_desk.do("withdraw", "SPX", DAY)
    assert stored(any_desk) == []
    send(any_desk, "price", (3, 0, 2, 0))
    assert stored(any_desk) == [3]
    send(any_desk, "withdrawal", (None, 50, 3, 0))
    assert stored(any_desk) == []
    send(any_desk, "price", (4, 0, 4, 0))
    assert stored(any_desk) == [4]


@pytest.mark.parametrize(("first", "second", "left"), [(9, None, []), (None, 2, [2])])
def test_a_price_and_a_withdrawal_in_one_delivery(any_desk, first, second, left):
    now, found = time.time_ns() // 1_000_000, Records()
    for offset, (price, lead) in enumerate([(first, 50), (second, 0)]):
        said = Decoded([("SPX", DAY, price)]) if price else Decoded(withdrawal=("SPX", DAY))
        found.add(Message(0, offset, now + lead * MINUTE, b""), said)
    with Database(any_desk.settings.store.url) as database:
        schema.ensure_schema(database)
        for _ in range(2):
            with database.write() as connection:
                store_records(connection, "prices", found, {0: 0})
            assert stored(any_desk) == left
    assert any_desk.sql("SELECT kind FROM feed_warnings") == [("clock_conflict",)]


@pytest.mark.parametrize("kind", ["price", "split"])
def test_a_correction_still_wins_when_the_topic_is_read_again_later(any_desk, kind, monkeypatch):
    began = time.time_ns()
    monkeypatch.setattr(time, "time_ns", lambda: began)
    send(any_desk, kind, (9, 50, 0, 0), (2, 0, 1, 0))
    monkeypatch.setattr(time, "time_ns", lambda: began + 60 * MINUTE * 10**6)
    send(any_desk, kind, (9, -10, 0, 0), (2, -60, 1, 0))
    assert stored(any_desk, kind) == [2]


def test_a_correction_that_is_read_after_the_lead_has_passed_is_a_conflict(any_desk, monkeypatch):
    send(any_desk, "price", (9, 50, 0, 0))
    later = time.time_ns() + 60 * MINUTE * 10**6
    monkeypatch.setattr(time, "time_ns", lambda: later)
    send(any_desk, "price", (2, -55, 0, 1))
    ((detail,),) = any_desk.sql("SELECT detail FROM feed_warnings")
    assert "2.0 stamped" in detail.partition("is kept, though")[2]
