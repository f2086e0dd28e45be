"""A snapshot's prices are those of the store, whatever earlier snapshots have read."""

import datetime as dt
import sqlite3
from contextlib import closing
from itertools import count

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sqlalchemy import text

from streamrisk.store import price_cache, schema
from streamrisk.store.batches import latest_batch
from streamrisk.store.database import Database
from streamrisk.store.quotes import StampedQuote, store_quotes
from streamrisk.store.snapshot import Snapshot
from streamrisk.store.withdrawals import StampedWithdrawal, store_withdrawals

stamps = count(1)


@pytest.fixture
def database(store_url):
    with Database(store_url) as opened:
        schema.ensure_schema(opened)
        yield opened


def date(number):
    return dt.date(2020, 1, 1) + dt.timedelta(number)


def send(database, prices):
    """Store prices by symbol and date, of which None is a withdrawal, and take a snapshot."""
    with database.write() as connection:
        sent = [StampedQuote(*key, price, next(stamps)) for key, price in prices.items() if price]
        store_quotes(connection, sent)
        gone = [StampedWithdrawal(*key, next(stamps)) for key, price in prices.items() if not price]
        store_withdrawals(connection, gone)
        return Snapshot(database, latest_batch(connection))


def as_dict(table):
    return {(symbol, day): price for symbol, day, price in table.quotes()}


symbols, dates = st.sampled_from("ABC"), st.integers(0, 9).map(date)
deliveries = st.dictionaries(st.tuples(symbols, dates), st.sampled_from([1.0, 2.0, 3.0, None]))
questions = st.tuples(
    st.sampled_from([-1, -1, -1, 0]), st.lists(symbols, unique=True), dates, st.integers(0, 6)
)


@settings(
    max_examples=30,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.lists(st.tuples(deliveries, st.lists(questions, max_size=4)), min_size=2, max_size=5),
    st.sampled_from([70, 1000]),
)
def test_answers_are_exact_under_corrections_and_withdrawals(database, monkeypatch, rounds, limit):
    monkeypatch.setattr(price_cache, "MOST_PRICES", limit)
    with database.write() as connection:
        for table in ("quotes", "replaced_quotes", "withdrawals"):
            connection.execute(text(f"DELETE FROM {table}"))
    stored, history = {}, []
    for delivery, asked in rounds:
        stored = {key: price for key, price in (stored | delivery).items() if price}
        history.append((send(database, delivery), stored))
        for which, names, day, last in asked:
            snapshot, truth = history[which]
            later = {key: price for key, price in truth.items() if key[0] in names and key[1] > day}
            assert as_dict(snapshot.after(names, day)) == later
            until = [sorted(k for k in truth if k[0] == name and k[1] <= day) for name in names]
            if last:
                earlier = {key: truth[key] for keys in until for key in keys[-last:]}
                assert as_dict(snapshot.until(names, day, last)) == earlier


def test_a_new_day_reads_no_history_and_memory_is_bounded(database, monkeypatch):
    first = send(database, {(symbol, date(n)): 1.0 + n for symbol in "AB" for n in range(100)})
    first.until("AB", date(99), 100)
    read, fetch = [], price_cache.PriceCache._fetch

    def counting(*arguments, **parameters):
        read.extend(rows := fetch(*arguments, **parameters))
        return rows

    monkeypatch.setattr(price_cache.PriceCache, "_fetch", counting)
    second = send(database, {("A", date(100)): 7.0, ("B", date(100)): 8.0})
    assert second.until("AB", date(100), 101).prices[[0, -1]].tolist() == [[1, 1], [7, 8]]
    assert len(read) < 10

    monkeypatch.setattr(price_cache, "MOST_PRICES", 150)
    for symbol in "AB":
        second.until(symbol, date(100), 101)
    assert len(read) > 100


def test_pruned_prices_are_forgotten(database):
    send(database, {("A", date(n)): 1.0 for n in range(5)}).after("A", None)
    with database.write() as connection:
        connection.execute(text("DELETE FROM quotes WHERE date < '2020-01-04'"))
    assert len(send(database, {}).after("A", None)) == 2


@pytest.mark.parametrize("lost", [2.0, None])
def test_a_restored_store_is_read_again_even_if_it_has_moved_on(tmp_path, lost):
    file, backup = tmp_path / "store.db", sqlite3.connect(":memory:")
    with Database(f"sqlite:///{file}") as database, closing(backup):
        schema.ensure_schema(database)
        send(database, {("A", date(0)): 1.0, ("A", date(1)): 1.0})
        with closing(sqlite3.connect(file)) as store:
            store.backup(backup)
            send(database, {("A", date(1)): lost}).after("A", None)
            backup.backup(store)
        later = send(database, {("A", date(2)): 3.0})
        assert later.after("A", None).prices.ravel().tolist() == [1, 1, 3]
