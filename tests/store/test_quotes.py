import datetime as dt

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sqlalchemy import text

from streamrisk.store import feed, schema
from streamrisk.store.batches import latest_batch
from streamrisk.store.database import Database
from streamrisk.store.quotes import StampedQuote, store_quotes
from streamrisk.store.snapshot import Snapshot

DAYS = [dt.date(2020, 1, day) for day in (2, 3, 6)]


@pytest.fixture
def database(store_url):
    with Database(store_url) as opened:
        schema.ensure_schema(opened)
        yield opened


def add(database, *quotes):
    with database.write() as connection:
        stored = store_quotes(connection, quotes)
        return stored, Snapshot(database, latest_batch(connection))


sent = st.lists(
    st.tuples(
        st.sampled_from("AB"), st.sampled_from(DAYS), st.sampled_from([1.0, 0.1]), st.integers(0, 3)
    ),
    min_size=1,
    max_size=12,
)


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(sent, st.randoms(use_true_random=False))
def test_the_newest_message_wins_in_any_order_and_batching(database, sent, random):
    with database.write() as connection:
        connection.execute(text("DELETE FROM quotes"))
        connection.execute(text("DELETE FROM replaced_quotes"))
    quotes = [StampedQuote(*quote, offset, 0) for offset, quote in enumerate(sent)]
    newest = {q[:2]: q.price for q in sorted(quotes, key=lambda q: (q.sent_ms, q.kafka_offset))}
    arriving = random.sample(quotes * 2, 2 * len(quotes))
    while arriving:
        size = random.randint(1, 5)
        _, snapshot = add(database, *arriving[:size])
        del arriving[:size]
    assert {q[:2]: q[2] for q in snapshot.after(["A", "B"], None).quotes()} == newest


def test_a_snapshot_is_blind_to_what_came_after_it(database):
    _, first = add(database, *(StampedQuote("A", day, 1.0, 0) for day in DAYS[:2]))
    stored, second = add(
        database, StampedQuote("A", DAYS[1], 2.0, 1), StampedQuote("A", DAYS[2], 3.0, 1)
    )
    assert stored == (1, 1, 0)
    assert first.until(["A"], DAYS[2], 5).prices.tolist() == [[1], [1]]
    assert second.until(["A"], DAYS[2], 5).prices.tolist() == [[1], [2], [3]]
    assert first.changes(first.batch, "macro", ["A"]) == []
    assert second.changes(first.batch, "macro", ["A"]) == [(DAYS[1], "price", "A")]


def test_a_repeat_is_no_change(database):
    _, first = add(database, StampedQuote("A", DAYS[0], 1.0, 0))
    stored, second = add(database, StampedQuote("A", DAYS[0], 1.0, 5))
    assert (stored, second.batch) == ((0, 0, 0), first.batch)


def test_only_the_latest_rejects_are_kept_and_all_are_counted(database, monkeypatch):
    monkeypatch.setattr(feed, "KEPT_REJECTS", 3)
    for start in (0, 2, 4):
        rejects = [feed.Reject(0, start + n, "malformed", "\ud800", b"\0\xff") for n in (0, 1)]
        with database.write() as connection:
            feed.store_rejects(connection, "prices", rejects)
    with database.read() as connection:
        assert feed.read_feed_record(connection).rejected == {"malformed": 6}
        kept = connection.execute(text("SELECT kafka_offset, payload FROM rejected_messages"))
        assert sorted(kept) == [(offset, "\\x00\\xff") for offset in (3, 4, 5)]
