"""From the topic to SQL and /metrics, on Apache Kafka."""

import json
import random
import subprocess
import threading
import time

import pytest

from streamrisk.feeds.json_text import MAX_MESSAGE_BYTES
from streamrisk.service import ingest
from streamrisk.store import feed
from streamrisk.store.database import StoreError
from tests.desk import find_metric, to_frame, to_messages
from tests.servers.fixtures import Topic


def test_shuffled_repeated_prices_and_a_restart_equal_the_backtest(any_desk, topic, real_prices):
    desk, prices = any_desk, to_frame(real_prices).loc["2006-06-01":]
    desk.document["kafka"] = topic.settings
    del desk.document["models"]
    shuffle = random.Random(0).sample
    early, late = to_messages(prices.iloc[:400]), to_messages(prices.iloc[400:])
    early = shuffle(early + early[::3], len(early) + len(early[::3]))
    held_back, early = early[:40], early[40:]
    rest = late + late[::3] + held_back

    topic.send(early)
    first = desk.daemon()
    first.until(lambda: first.metric("var", model="default", level="0.99"))
    rest = shuffle(rest, len(rest))
    topic.send(rest[:300])
    assert first.stop() == 0
    topic.send(rest[300:600])
    second = desk.daemon()
    topic.send(rest[600:])

    expected = desk.backtest(prices).query("model == 'default' and level == 0.99")
    headline = {"portfolio": "macro", "model": "default", "level": "0.99"}
    second.until(lambda: second.metric("var", **headline) == expected["var"].iloc[-1])
    desk.assert_store_equals_backtest(prices)
    reached = desk.sql("SELECT next_offset FROM offsets")
    assert len(reached) == 3
    assert min(reached) > (0,)

    status, metrics = second.get("/metrics")
    score = desk.status()["models"][0]["levels"][2]["windows"]["250"]
    recent = headline | {"window": "250"}
    count = expected.exception.dropna().tail(250).sum()
    assert find_metric(metrics, "window_exceptions", **recent) == score["exceptions"] == count
    assert find_metric(metrics, "zone", **recent) == (count >= 5) + (count >= 10)
    for test in ("kupiec", "independence", "conditional_coverage"):
        p_value = find_metric(metrics, "test_p_value", test=test, **recent)
        assert p_value == score["tests"][test]["p_value"]
    assert (status, second.stop()) == (200, 0)


@pytest.mark.parametrize("server", ["broker", "mock_broker"])
def test_publish_then_run_once(desk, prices, server, request):
    broker = request.getfixturevalue(server)
    desk.document["kafka"] = {"bootstrap_servers": broker.address, "client": broker.client}
    assert f"Sent {prices.count().sum()} prices" in desk.do("publish", desk.file(prices)).out
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(prices)


def test_bad_messages_are_stored_and_counted_and_the_feed_goes_on(
    any_desk, topic, prices, promtool
):
    any_desk.document["kafka"] = topic.settings
    good = to_messages(prices)
    bad = [
        (b"\0\xff", "malformed"),
        (b"null", "malformed"),
        (b'{"symbol": "SPX", "date": "2001-06-01", "price": NaN}', "non_finite"),
        (b'{"symbol": "SPX", "date": "2001-06-01", "price": -1}', "not_positive"),
        (b'{"symbol": "SPX", "date": "2999-01-01", "price": 1}', "future_dated"),
        (b" " * (MAX_MESSAGE_BYTES + 1), "oversized"),
    ]
    topic.send([*good[:300], *(payload for payload, _ in bad), *good[300:]], partition=1)
    daemon = any_desk.daemon("--log-format", "json")
    daemon.until_closed(prices.index[-1])
    any_desk.assert_store_equals_backtest(prices)
    stored = any_desk.sql("SELECT kafka_offset, reason FROM rejected_messages ORDER BY 1")
    assert stored == [(offset, reason) for offset, (_, reason) in enumerate(bad, 300)]
    assert daemon.metric("rejected_messages_total", reason="malformed") == 2
    assert daemon.metric("consumer_lag_messages", partition="1") == 0
    exposition = daemon.get("/metrics")[1]
    subprocess.run([promtool, "check", "metrics"], input=exposition, text=True, check=True)
    assert daemon.stop() == 0
    logged = [json.loads(line)["message"] for line in daemon.log.splitlines()]
    assert any("partition 1, offset 300 (malformed)" in line for line in logged)


def test_a_backlog_that_arrives_unevenly_is_not_taken_for_missing_prices(desk, topic, prices):
    desk.document["kafka"] = topic.settings | {"client": {"max_poll_records": 20}}
    for partition, symbol in enumerate(prices):
        topic.send(to_messages(prices[[symbol]]), partition)
    desk.daemon().until_closed(prices.index[-1])
    assert desk.sql("SELECT max(revision) FROM forecast_revisions") == [(0,)]
    desk.assert_store_equals_backtest(prices)


def test_the_later_timestamp_wins_across_partitions(desk, topic, prices):
    desk.document["kafka"] = topic.settings
    now = int(time.time() * 1000)
    topic.send(to_messages(prices), partition=0, timestamp_ms=now)
    desk.do("run", "--once")
    topic.send(to_messages(prices * 2), partition=2, timestamp_ms=now - 1)
    prices.iloc[-5, 0] *= 0.9
    topic.send(to_messages(prices.iloc[-5:-4]), partition=1, timestamp_ms=now + 1)
    assert "differing prices" in desk.do("run", "--once").err
    assert sorted(desk.export("prices").price) == sorted(prices.stack().dropna())
    desk.assert_store_equals_backtest(prices)


def test_quotes_and_offsets_are_one_transaction(any_desk, topic, prices, monkeypatch):
    any_desk.document["kafka"] = topic.settings
    topic.send([*to_messages(prices), b"junk"])

    def fail(*_):
        raise StoreError("disk full")

    with monkeypatch.context() as patch:
        patch.setattr(feed, "advance_offsets", fail)
        assert any_desk.try_to("run", "--once").status == 1
    assert any_desk.sql("SELECT count(*) FROM prices") == [(0,)]
    any_desk.do("run", "--once")
    assert any_desk.sql("SELECT count(*) FROM rejected_messages") == [(1,)]
    any_desk.assert_store_equals_backtest(prices)


def test_a_missing_topic_is_no_silence(desk, broker, prices):
    topic = Topic(broker)
    desk.document["kafka"] = topic.settings
    ran = desk.try_to("run", "--once")
    assert ran.status == 1
    assert "has no topic" in ran.err
    daemon = desk.daemon()
    daemon.until(lambda: "has no topic" in daemon.get("/readyz")[1])
    assert (daemon.get("/readyz")[0], daemon.get("/healthz")[0]) == (503, 200)
    desk.do("publish", desk.file(prices))
    daemon.until(lambda: daemon.get("/readyz")[0] == 200)
    daemon.until_closed(prices.index[-1])


def test_transactions_hold_days_back_and_aborted_prices_never_count(desk, topic, prices):
    desk.document["kafka"] = topic.settings
    with topic.producer(transactional_id=topic.name) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        later = int(time.time() * 1000) + 600_000  # so that it would win, were it read
        producer.send(topic.name, to_messages(prices * 2)[0], partition=0, timestamp_ms=later).get()
        for partition, symbol in enumerate(prices):
            topic.send(to_messages(prices[[symbol]]), partition)
        daemon = desk.daemon()
        daemon.until(lambda: daemon.metric("consumer_lag_messages", partition="2") == 0)
        assert daemon.metric("consumer_lag_messages", partition="0") > 0
        assert "catching up" in daemon.get("/readyz")[1]
        producer.abort_transaction()
    daemon.until_closed(prices.index[-1])
    assert sorted(desk.export("prices").price) == sorted(prices.stack().dropna())
    desk.assert_store_equals_backtest(prices)


def test_a_backlog_that_fails_to_be_stored_midway_loses_nothing(desk, topic, prices, monkeypatch):
    desk.document["kafka"] = topic.settings | {"client": {"max_poll_records": 50}}
    topic.send(to_messages(prices))
    writers, advance = [], feed.advance_offsets

    def fail_once(*given):
        writers.append(threading.current_thread().name)
        if len(writers) == 4:
            raise StoreError("the disk is full")
        advance(*given)

    monkeypatch.setattr(ingest, "BACKLOG", 1)
    monkeypatch.setattr(feed, "advance_offsets", fail_once)
    assert desk.try_to("run", "--once").status == 1
    assert writers[3:] == ["store_0"]
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(prices)
