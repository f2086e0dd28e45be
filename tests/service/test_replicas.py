"""Replicas keep their own shares of the portfolios, and take over each other's."""

import os
import signal
from dataclasses import replace

import pytest

from streamrisk.service.monitor import Monitor
from streamrisk.service.passes import PassResult
from streamrisk.service.shares import closers_of
from streamrisk.store import claims, replicas
from streamrisk.store.database import Database, StoreError
from streamrisk.store.replicas import ReplicaDatabase
from tests.desk import Desk
from tests.servers.fixtures import skipping_if_unavailable
from tests.servers.postgres import PgBouncer
from tests.servers.process import eventually, free_port
from tests.service.test_workers import workers_of

BOOKS = 6


@pytest.fixture
def desk(tmp_path, postgres):
    desk = Desk(tmp_path, postgres.new_database())
    book = desk.portfolio | {"models": ["historical"], "horizon": 1}
    desk.document["portfolios"] = {f"book-{n}": book | {"value": n + 1} for n in range(BOOKS)}
    yield desk
    for daemon in desk.daemons:
        daemon.kill()


@pytest.fixture
def pgbouncer(postgres):
    with skipping_if_unavailable():
        running = PgBouncer(postgres).start()
    yield running
    running.remove()


def age_heartbeats(desk, seconds):
    desk.sql(f"UPDATE replica_rows SET heard_at = heard_at - interval '{seconds} seconds'")


def until_others(daemon, count):
    line = "other replicas that share the portfolios: "
    daemon.until(lambda: daemon.log.rpartition(line)[2].startswith(f"{count}\n"))


def test_daemons_share_by_their_workers_and_take_over(desk, prices):
    days = iter(range(171, 201))

    def close_a_day(*daemons, books=BOOKS):
        """Gives the number of portfolios that each daemon has closed it for."""
        part = prices.iloc[: next(days)]
        desk.do("load", desk.file(part))
        line = f": closed {part.index[-1].date()}"
        daemons[0].until(lambda: sum(each.log.count(line) for each in daemons) == books)
        return [each.log.count(line) for each in daemons]

    desk.load_and_run(prices.iloc[:170])
    first = desk.daemon()
    desk.document["close"] = {"workers": 2}
    second = desk.daemon()
    for daemon in (first, second):
        until_others(daemon, 1)
    assert close_a_day(first, second) == [2, 4]

    del desk.document["close"]
    desk.do("rebuild", "--portfolio", "book-0")  # a command beside them keeps to no share
    assert desk.sql("SELECT count(*) FROM portfolio_rows WHERE recompute IS NOT NULL") == [(0,)]

    first.child.send_signal(signal.SIGSTOP)
    unlocked = "SELECT id FROM replica_rows WHERE workers = 1 FOR UPDATE SKIP LOCKED"
    desk.sql(f"UPDATE replica_rows SET heard_at = now() - interval '9s' WHERE id IN ({unlocked})")
    assert close_a_day(second) == [BOOKS]
    first.child.send_signal(signal.SIGCONT)
    for daemon in (first, second):
        until_others(daemon, 1)
    assert close_a_day(first, second) == [2, 4]

    stuck, _ = workers_of(second)
    os.kill(int(stuck.name), signal.SIGSTOP)
    try:
        for _ in range(2):  # the other worker does not wait for its turn to end
            assert close_a_day(first, second, books=4) == [2, 2]
    finally:
        os.kill(int(stuck.name), signal.SIGKILL)

    second.kill()
    first.until(lambda: desk.sql("SELECT count(DISTINCT as_of) FROM portfolio_rows") == [(1,)])
    desk.document["kafka"] = {"bootstrap_servers": f"127.0.0.1:{free_port()}"}
    without_a_broker = desk.daemon()
    del desk.document["kafka"]
    without_a_broker.until(lambda: desk.sql("SELECT 1 FROM replica_rows WHERE workers = 0"))
    assert close_a_day(first) == [BOOKS]
    desk.assert_store_equals_backtest(prices.iloc[:176])
    assert first.stop() == 0
    assert desk.sql("SELECT 1 FROM replica_rows WHERE workers = 1") == []


def test_a_closer_drops_the_engines_of_a_share_that_it_has_lost(desk, prices):
    desk.do("load", desk.file(prices.iloc[:70]))
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database)
        monitor.prepare()
        alone = monitor.closing_pass(monitor.stored_watermark())
        engines = monitor.closer._resources.engines
        assert monitor.closer.run(alone) is PassResult.FINISHED
        assert len(engines) == BOOKS
        monitor.closer.run(replace(alone, other_closers=closers_of(replica=5, workers=1)))
        assert len(engines) == BOOKS / 2


def test_a_closer_keeps_the_same_engines_when_not_all_fit(desk, prices, monkeypatch):
    monkeypatch.setattr("streamrisk.service.closer.MOST_INSTRUMENTS_KEPT", 3 * 3 + 2)
    desk.document["portfolios"]["top"] = {"children": ["book-*"], "models": ["historical"]}
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database)
        monitor.prepare()
        for days in (170, 171, 172):
            desk.do("load", desk.file(prices.iloc[:days]))
            monitor.catch_up()
            assert set(monitor.closer._resources.engines) == {"top", "book-0", "book-1"}
    desk.assert_store_equals_backtest(prices.iloc[:172])


def beat(database, replica, workers=1):
    with database.write() as connection:
        return replicas.beat(connection, replica, workers)


def test_a_replica_is_gone_as_soon_as_its_session_is(desk):
    desk.do("db", "upgrade")
    with Database(desk.settings.store.url) as survivor:
        with Database(desk.settings.store.url) as doomed:
            beat(doomed, 1, workers=3)
            assert beat(survivor, 2) == {1: 3}
            beat(doomed, 1, workers=0)  # it cannot close days just now
            assert beat(survivor, 2) == {}
            beat(doomed, 1)
        fresh = "UPDATE replica_rows SET heard_at = now()"
        eventually(lambda: desk.sql(fresh) or beat(survivor, 2) == {}, seconds=30)


def test_behind_a_pooler_a_hung_replica_loses_its_share_and_then_its_claim(desk, prices, pgbouncer):
    desk.load_and_run(prices.iloc[:70])
    url, number = pgbouncer.in_front_of(desk.settings.store.url), 2**62 + 2**31 + 5

    def cut_off():
        with survivor.write() as connection:
            return replicas.cut_off_the_silent(connection)

    def is_free(name):
        with claims.claim(survivor, name) as claim:
            return claim is not None

    def hang():
        with claims.claim(hung, "book-0"), claims.claim(healthy, "book-1"):
            assert beat(survivor, 2) == {number: 1}
            age_heartbeats(desk, replicas.LEASE_SECONDS + 1)
            assert (beat(survivor, 2), cut_off(), is_free("book-0")) == ({}, 0, False)
            age_heartbeats(desk, replicas.CUT_OFF_SECONDS)
            beat(survivor, 2)
            assert cut_off() == 1
            eventually(lambda: is_free("book-0"))
            assert not is_free("book-1")

    with (
        ReplicaDatabase(url, number) as hung,
        ReplicaDatabase(url, 2) as healthy,
        Database(url) as survivor,
    ):
        beat(hung, number)
        assert desk.sql("SELECT server_process FROM replica_rows") == [(None,)]
        with pytest.raises(StoreError):
            hang()
