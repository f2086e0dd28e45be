import json
import shutil
import time
import uuid
from contextlib import closing, contextmanager, suppress
from types import SimpleNamespace

import pytest
from kafka import KafkaAdminClient, KafkaProducer
from kafka.record import MemoryRecords

from tests.servers.kafka import Broker
from tests.servers.postgres import Postgres
from tests.servers.process import Unavailable, eventually

EAGERLY_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.ms": "100",
    "min.cleanable.dirty.ratio": "0",
    "delete.retention.ms": "0",
}


@contextmanager
def skipping_if_unavailable():
    try:
        yield
    except Unavailable as reason:
        pytest.skip(str(reason))


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    with skipping_if_unavailable():
        running = Broker(tmp_path_factory.mktemp("kafka")).start()
    yield running
    running.process.kill()


@pytest.fixture
def mock_broker():
    """librdkafka's mock cluster, which needs no Java. It makes topics as they are first used."""
    import confluent_kafka

    host = confluent_kafka.Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (node,) = host.list_topics("prices", timeout=30).brokers.values()
    yield SimpleNamespace(address=f"{node.host}:{node.port}", client={"api_version": [2, 1]})
    del host


class Topic:
    def __init__(self, broker):
        self.broker, self.name = broker, f"prices-{uuid.uuid4().hex[:8]}"
        self.settings = {"bootstrap_servers": broker.address, "topic": self.name}

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.broker.address))

    def create(self, partitions=3, **configs):
        with self.admin() as admin:
            options = {"num_partitions": partitions, "replication_factor": 1, "configs": configs}
            admin.create_topics({self.name: options}, wait_for_metadata=True)
        return self

    def producer(self, **options):
        return KafkaProducer(bootstrap_servers=self.broker.address, linger_ms=5, **options)

    def send(self, values, partition=None, timestamp_ms=None, **options):
        """Without a partition, each message goes to one at random."""
        with self.producer(**options) as producer:
            where = {"partition": partition, "timestamp_ms": timestamp_ms}
            receipts = [
                # The client refuses a record with neither key nor value.
                producer.send(self.name, value, key=b"" if value is None else None, **where)
                for value in values
            ]
            for receipt in receipts:
                receipt.get(60)

    def send_keyed(self, pairs, partition=0):
        """Keys and values, through librdkafka."""
        import confluent_kafka

        producer = confluent_kafka.Producer({"bootstrap.servers": self.broker.address})
        errors = []
        for key, value in pairs:
            producer.produce(
                self.name, value, key, partition, on_delivery=lambda error, _: errors.append(error)
            )
        assert producer.flush(60) == 0
        assert not any(errors)

    def segments(self, partition):
        """The files of a partition's log, oldest first."""
        return sorted((self.broker.data / f"{self.name}-{partition}").glob("*.log"))

    def batches(self, partition):
        """The record batches on the broker's disk."""
        while True:
            with suppress(FileNotFoundError):  # the cleaner has just replaced a file
                records = MemoryRecords(b"".join(f.read_bytes() for f in self.segments(partition)))
                return list(iter(records.next_batch, None))

    def keys(self, partition):
        batches = [batch for batch in self.batches(partition) if not batch.is_control_batch]
        return [record.key for batch in batches for record in batch]

    def compact(self, partitions=(0,)):
        """Have the broker compact all that was sent to a topic that is `EAGERLY_COMPACTED`."""
        symbol = f"UNHELD-{uuid.uuid4().hex[:8]}"
        key = f"2000-01-03/price/{symbol}".encode()
        value = json.dumps({"symbol": symbol, "date": "2000-01-03", "price": 1}).encode()
        # Each begins a segment. The last is never cleaned, and the second removes the first.
        with self.producer() as producer:
            for _ in range(3):
                time.sleep(0.11)
                for partition in partitions:
                    producer.send(self.name, value, key, partition=partition).get(60)
        eventually(lambda: all(self.keys(each).count(key) == 2 for each in partitions))


@pytest.fixture
def topic(broker):
    return Topic(broker).create()


@pytest.fixture(scope="session")
def postgres():
    with skipping_if_unavailable():
        running = Postgres().start()
    yield running
    running.remove()


@pytest.fixture(params=["sqlite", "postgresql"])
def store_url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/store.db"
    return request.getfixturevalue("postgres").new_database()


def tool(*names):
    """The first of these programs that is installed."""
    found = next(filter(None, map(shutil.which, names)), None)
    return found or pytest.skip(f"{names[0]} is not on PATH")


@pytest.fixture(scope="session")
def promtool():
    return tool("promtool")
