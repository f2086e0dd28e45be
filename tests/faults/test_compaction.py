"""The broker compacts the topic."""

import json

import confluent_kafka
import pandas as pd
import pytest
from kafka import KafkaConsumer, TopicPartition
from kafka.admin import ConfigResource

from tests.desk import to_frame, to_messages
from tests.servers.fixtures import EAGERLY_COMPACTED, Topic
from tests.servers.process import eventually


@pytest.fixture
def compacted(desk, broker):
    topic = Topic(broker).create(**EAGERLY_COMPACTED)
    desk.document["kafka"] = topic.settings
    return topic


def keyed(frame, form):
    return [(form.format(**json.loads(value)).encode(), value) for value in to_messages(frame)]


def warnings(desk):
    return dict(desk.sql("SELECT subject, detail FROM feed_warnings WHERE kind = 'compaction'"))


def test_nothing_that_publish_sends_is_compacted_away(desk, compacted, prices):
    days, files = prices.index, []
    prices.loc[days[150] :, "SPX"] /= 2
    books = [(day, s, 100 + n) for n, day in enumerate(days[1::2]) for s in ("SPX", "WTI")]
    tables = {
        "positions": pd.DataFrame(books, columns=["date", "symbol", "quantity"]),
        "pnl": pd.DataFrame({"date": days[100:], "actual": -900.0, "hypothetical": 50.0}),
        "splits": pd.DataFrame({"date": [days[150]], "symbol": "SPX", "ratio": 2}),
    }
    for name, table in tables.items():
        table.to_csv(desk.folder / f"{name}.csv", index=False)
        files += [f"--{name}", desk.folder / f"{name}.csv"]
    desk.more = files
    wide = pd.DataFrame({f"S{n}": [n + 1.0, n + 2.0] for n in range(900)}, days[:2])

    desk.do("publish", desk.file(prices[["SPX", "NASDAQ"]] * 1.01))
    desk.do("publish", desk.file(prices[["NASDAQ", "SPX"]]), *files)
    desk.do("publish", desk.file(prices[["WTI"]]))
    desk.do("publish", desk.file(wide))
    prices.loc[days[120], "NASDAQ"] *= 0.9
    desk.do("publish", desk.file(prices.loc[days[120:121], ["NASDAQ"]]))
    compacted.compact(range(3))

    desk.do("run", "--once")
    stored = desk.export("prices").query("not symbol.str.startswith('UNHELD')")
    assert len(stored) == prices.count().sum() + wide.size
    desk.assert_store_equals_backtest(prices)
    assert warnings(desk) == {}
    dates = [{key[:10] for key in compacted.keys(part)} - {b"2000-01-03"} for part in range(3)]
    assert sum(map(len, dates)) == len(days), "all messages of a date are on one partition"
    kept = sum(b"/prices/" in key for part in range(3) for key in compacted.keys(part))
    assert kept == prices[["SPX", "WTI"]].count().sum() + 2 * 3 + 1, "the first prices are gone"


@pytest.mark.parametrize("form", ["{symbol}", "{date}"])
def test_a_fresh_reader_is_told_what_other_keys_have_cost(desk, compacted, prices, form):
    compacted.send_keyed(keyed(prices.iloc[:20], form))
    compacted.compact()
    assert "compaction removed messages from partition 0" in desk.do("run", "--once").err
    assert "--only-missing" in warnings(desk)[f"removed messages of {compacted.name}"]


@pytest.mark.parametrize("policy", ["compact,delete", "delete"])
def test_a_shared_key_is_a_warning_before_anything_is_lost(desk, broker, prices, policy):
    topic = Topic(broker).create(**{"cleanup.policy": policy})
    desk.document["kafka"] = topic.settings
    topic.send_keyed(keyed(prices.iloc[:20], "{date}"))
    desk.do("run", "--once")
    found = warnings(desk)
    assert list(found) == [f"shared keys of {topic.name}"] * (policy != "delete")
    assert all("the price of SPX on 2001-04-02" in text for text in found.values())


def transactional(topic, name):
    options = {"bootstrap.servers": topic.broker.address, "transactional.id": topic.name + name}
    producer = confluent_kafka.Producer(options | {"log_level": 0})
    producer.init_transactions(60)
    return producer


def begin(producer, topic, pairs):
    producer.begin_transaction()
    for key, value in pairs:
        producer.produce(topic.name, value, key, 0)
    assert producer.flush(60) == 0


def test_markers_and_aborted_records_are_not_taken_for_compaction(desk, broker, prices):
    topic = Topic(broker).create(**{"cleanup.policy": "compact"})
    desk.document["kafka"] = topic.settings | {"client": {"max_poll_records": 7}}
    producer = transactional(topic, "")
    for n, end in enumerate(["commit", "abort", "commit", "abort"]):
        values = to_messages(prices.iloc[10 * n : 10 * n + 10])
        begin(producer, topic, [(f"row {n}.{k}", value) for k, value in enumerate(values)])
        getattr(producer, f"{end}_transaction")(60)
    desk.do("run", "--once")
    assert len(desk.export("prices")) == prices.iloc[[*range(10), *range(20, 30)]].count().sum()
    assert warnings(desk) == {}


@pytest.fixture(scope="module")
def emptied(broker, real_prices):
    """A topic of 200 days' prices, with each kind of batch that compaction leaves empty."""
    prices = to_frame(real_prices).loc["2001-04-02":].iloc[:200]
    topic = Topic(broker).create(1, **EAGERLY_COMPACTED)
    form = "{date}/price/{symbol}"
    right, wrong = keyed(prices, form), keyed(prices * 2, form)

    topic.send_keyed(right[:100])
    died = transactional(topic, "dies")
    begin(died, topic, wrong[:100])
    transactional(topic, "dies")  # its successor aborts what it left open
    committed = transactional(topic, "commits")
    begin(committed, topic, wrong[100:200])
    committed.commit_transaction(60)
    with topic.producer() as idempotent:
        idempotent.send(topic.name, wrong[200][1], wrong[200][0]).get(60)
    topic.send_keyed(right[100:-50])

    def compacted_to_an_empty_marker():
        topic.compact()
        return any(b.is_control_batch and not b.records_count for b in topic.batches(0))

    eventually(compacted_to_an_empty_marker)
    empty = {
        (b.is_control_batch, b.is_transactional) for b in topic.batches(0) if not b.records_count
    }
    assert empty == {(True, True), (False, True), (False, False)}

    # The producers of the emptied batches write again, and the cleaner leaves that alone.
    with topic.admin() as admin:
        admin.alter_configs([ConfigResource("topic", topic.name, {"cleanup.policy": "delete"})])
    successor = transactional(topic, "dies")
    begin(successor, topic, right[-50:])
    successor.commit_transaction(60)
    begin(committed, topic, wrong)
    committed.abort_transaction(60)
    return topic


def test_reading_goes_on_past_empty_batches_and_aborted_records(desk, emptied, prices):
    desk.document["kafka"] = emptied.settings
    desk.do("run", "--once")
    stored = desk.export("prices").query("not symbol.str.startswith('UNHELD')")
    assert sorted(stored.price) == sorted(prices.stack().dropna())
    desk.assert_store_equals_backtest(prices)
    assert (warnings(desk), desk.sql("SELECT * FROM feed_gaps")) == ({}, [])


def test_kafka_python_still_raises_on_an_empty_marker(emptied):
    """When this fails, delete `PatchedRecords` from streamrisk/feeds/kafka_patch.py."""
    options = {"bootstrap_servers": emptied.broker.address, "consumer_timeout_ms": 10_000}
    with KafkaConsumer(isolation_level="read_committed", **options) as consumer:
        consumer.assign([TopicPartition(emptied.name, 0)])
        consumer.seek_to_beginning()
        with pytest.raises(RuntimeError, match="StopIteration raised unpacking"):
            list(consumer)
