"""From Confluent's producer to the store, through Apache Kafka and a real schema registry."""

import datetime as dt
import json
import signal
from decimal import Decimal

import confluent_kafka
import pytest
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from streamrisk.feeds.feed import FeedError
from tests.desk import to_table
from tests.feeds.topics import PRICE, Reader
from tests.servers.fixtures import skipping_if_unavailable
from tests.servers.registry import Registry

DATE = {"type": "int", "connect.name": "io.debezium.time.Date"}
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 18, "scale": 6}
KEY = {
    "type": "record",
    "name": "Key",
    "fields": [{"name": "ticker", "type": "string"}, {"name": "day", "type": DATE}],
}
ROW = KEY | {"name": "Value", "fields": [*KEY["fields"], {"name": "close", "type": DECIMAL}]}
ENVELOPE = {
    "type": "record",
    "name": "Envelope",
    "fields": [
        {"name": "before", "type": ["null", ROW]},
        {"name": "after", "type": ["null", "Value"]},
        {"name": "op", "type": "string"},
    ],
}
JSON_ROW = {"type": "object", "properties": {"ticker": {"type": "string"}}}
FIELDS = {"symbol": "ticker", "date": "day", "price": "close"}
LONG_AGO = 1_600_000_000_000


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    with skipping_if_unavailable():
        running = Registry(tmp_path_factory.mktemp("registry")).start()
    yield running
    running.process.kill()


class Producer:
    def __init__(self, topic, registry):
        self._topic = topic.name
        self._producer = confluent_kafka.Producer({"bootstrap.servers": topic.broker.address})
        self.client = SchemaRegistryClient({"url": registry.url})
        options = {"subject.name.strategy.type": "TOPIC"}
        self._key = AvroSerializer(self.client, json.dumps(KEY), conf=options)
        self._value = AvroSerializer(self.client, json.dumps(ENVELOPE), conf=options)
        self._json = JSONSerializer(json.dumps(JSON_ROW), self.client, conf=options)

    def send(self, value, key=None, **options):
        self._producer.produce(self._topic, value, key, **options)

    def key(self, row):
        return self._key(row, SerializationContext(self._topic, MessageField.KEY))

    def change(self, op, before=None, after=None, key=None):
        context = SerializationContext(self._topic, MessageField.VALUE)
        value = self._value({"op": op, "before": before, "after": after}, context)
        self.send(value, self.key(key or after or before), partition=0)

    def json(self, row):
        self.send(self._json(row, SerializationContext(f"{self._topic}-json", MessageField.VALUE)))

    def flush(self):
        assert self._producer.flush(60) == 0


def to_rows(prices):
    return [
        {"ticker": symbol, "day": day.toordinal() - 719_163, "close": Decimal(f"{price:.6f}")}
        for symbol, day, price in to_table(prices).quotes()
    ]


def test_a_tables_changes_equal_the_backtest_of_what_is_left(desk, topic, registry, prices):
    prices = prices.round(6)
    desk.portfolio["models"] = ["historical"]
    desk.document["kafka"] = topic.settings | {"schema_registry": registry.url, "fields": FIELDS}
    producer, rows = Producer(topic, registry), to_rows(prices)
    for row in rows[:400]:
        producer.change("r", after=row)
    for row in rows[400:500]:
        producer.json(row | {"close": float(row["close"]), "type": "index"})
    for symbol, day, price in list(to_table(prices).quotes())[500:-1]:
        producer.send(json.dumps({"symbol": symbol, "date": str(day), "price": price}).encode())
    # Rows for four Saturdays, each of which would add a day to the portfolio.
    moved, deleted, blank, tombstoned = (rows[0] | {"day": 11_419 + 7 * n} for n in range(4))
    for row in (moved, deleted, blank, tombstoned):
        producer.change("c", after=row)
    producer.flush()
    desk.do("run", "--once")
    assert desk.sql("SELECT count(*) FROM quotes") == [(len(rows) - 1 + 4,)]

    producer.change("u", moved, rows[-1])
    producer.change("d", deleted)
    producer.send(None, producer.key(deleted), partition=0)
    producer.change("d", {"ticker": "", "day": 0, "close": Decimal(0)}, key=blank)
    producer.send(None, producer.key(tombstoned), partition=0)
    producer.send(None, str(prices.index[5].date()).encode())
    producer.flush()
    desk.do("run", "--once")
    assert desk.sql("SELECT detail FROM rejected_messages") == []
    assert desk.sql("SELECT count(*) FROM quotes") == [(len(rows),)]
    desk.assert_store_equals_backtest(prices)


def test_what_cannot_be_read_is_rejected_and_can_be_read_again(desk, topic, registry, prices):
    desk.document["kafka"] = topic.settings | {"fields": FIELDS}
    producer = Producer(topic, registry)
    protobuf = Schema('syntax = "proto3"; message Close { string ticker = 1; }', "PROTOBUF")
    for schema_id in (producer.client.register_schema("protobuf", protobuf), 9999):
        value = b"\0" + schema_id.to_bytes(4) + b"\0\n\x03SPX"
        producer.send(value, partition=0, timestamp=LONG_AGO)
    producer.change("c", after=to_rows(prices)[0])
    producer.flush()

    def read_from_the_start():
        ran = desk.try_to("run", "--once")
        desk.sql("DELETE FROM offsets")
        return ran

    def rejections():
        return [text for (text,) in desk.sql("SELECT detail FROM rejected_messages")]

    read_from_the_start()
    assert ["set kafka.schema_registry" in text for text in rejections()] == [True] * 3

    desk.document["kafka"]["schema_registry"] = registry.url.removesuffix("/v6")
    ran = read_from_the_start()
    assert (ran.status, len(rejections())) == (1, 3)
    assert "check the URL in kafka.schema_registry" in ran.err

    desk.document["kafka"]["schema_registry"] = registry.url
    read_from_the_start()
    assert len(rejections()) == 5
    assert any("is Protobuf, which is not read" in text for text in rejections())
    assert any("does not know schema 9999" in text for text in rejections())
    assert desk.sql("SELECT count(*) FROM quotes") == [(1,)]


def test_the_daemon_waits_for_a_registry_that_hangs(desk, topic, registry, prices):
    rows, url = to_rows(prices.iloc[:10]), registry.url.replace("//", "//risk:correct-horse@")
    desk.document["kafka"] = topic.settings | {"schema_registry": url, "fields": FIELDS}
    producer = Producer(topic, registry)
    for row in rows:
        producer.change("c", after=row)
    producer.flush()
    registry.process.child.send_signal(signal.SIGSTOP)
    try:
        daemon = desk.daemon()
        daemon.until(lambda: f"{registry.url} cannot be reached" in daemon.get("/readyz")[1])
        assert daemon.metric("broker_up") == 0
        pages = [daemon.get(path)[1] for path in ("/", "/readyz", "/metrics")]
    finally:
        registry.process.child.send_signal(signal.SIGCONT)
    daemon.until(lambda: desk.sql("SELECT count(*) FROM quotes") == [(len(rows),)])
    daemon.until(lambda: daemon.metric("broker_up") == 1)
    assert desk.sql("SELECT detail FROM rejected_messages") == []
    assert not any("horse" in text for text in (daemon.log, *pages))


def test_a_guid_does_not_block_the_topic_on_a_registry_that_has_none(registry):
    header = [("__value_schema_id", b"\1" + bytes(range(16)))]
    row = {"symbol": "SPX", "date": "2018-12-31", "price": 2506.85}
    long_ago = dt.datetime(2018, 12, 31, tzinfo=dt.UTC)
    assert Reader(schema_registry=registry.url).read(row, None, header, long_ago) == [PRICE]
    with pytest.raises(FeedError, match="check the URL"):
        Reader(schema_registry=f"{registry.url}/wrong").read(row, None, header, long_ago)
