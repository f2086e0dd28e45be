"""`publish` to a broker that enforces a quota, or stops answering."""

import logging
import re
import signal
import threading
import uuid

import numpy as np
import pandas as pd
import pytest
from kafka.protocol.admin.client_quotas import AlterClientQuotasRequest

from streamrisk.config.kafka import KafkaSettings
from streamrisk.feeds import encoding, kafka_out
from streamrisk.feeds.feed import FeedError
from tests.desk import to_table
from tests.servers.fixtures import Topic
from tests.servers.process import eventually

IMPATIENT = {"delivery_timeout_ms": 2000, "request_timeout_ms": 1900}


def history(days):
    """About 1 kB a day."""
    values = np.random.default_rng(0).uniform(1, 2, (days, 36))
    index = pd.bdate_range("2010-01-04", periods=days, name="date")
    return pd.DataFrame(values, index, [f"S{n}" for n in range(36)])


def limit(topic, client_id, bytes_per_second):
    entry = ([("client-id", client_id)], [("producer_byte_rate", float(bytes_per_second), False)])
    request = AlterClientQuotasRequest(entries=[entry], validate_only=False)
    with topic.admin() as admin:

        async def send():
            return await admin._manager.send(request)

        assert admin._manager.run(send).entries[0].error_code == 0


def test_a_quota_only_slows_it_down(desk, topic):
    client_id = uuid.uuid4().hex
    limit(topic, client_id, 10_000)
    client = IMPATIENT | {"client_id": client_id}
    pauses = []

    class Pauses(logging.Handler):
        def emit(self, record):
            pauses.extend(
                map(int, re.findall(r"throttled by broker \((\d+) ms", record.getMessage()))
            )

    logger = logging.getLogger("kafka.net.connection")
    logger.addHandler(handler := Pauses())
    try:
        desk.document["kafka"] = topic.settings | {"client": client}
        desk.do("publish", desk.file(history(170)))
    finally:
        logger.removeHandler(handler)
    assert max(pauses) > IMPATIENT["delivery_timeout_ms"]
    assert sum(len(topic.keys(partition)) for partition in range(3)) == 170


def test_kafka_python_still_asks_for_no_rest_on_a_paused_connection(topic):
    """When this fails, delete `rest_while_paused` from streamrisk/feeds/kafka_patch.py."""
    with topic.producer() as producer:
        producer.send(topic.name, b"{}").get(60)
        network = producer._sender._client
        network._manager._conns[1].paused.add("throttle")
        assert (network.is_ready(1), network.connection_delay(1)) == (False, 0)


def test_a_broker_that_hangs_gets_a_window_of_messages_and_a_count(topic, broker, monkeypatch):
    monkeypatch.setattr(kafka_out, "WINDOW_BYTES", 50_000)
    table, encoded, encode = to_table(history(1000)), [], encoding.encode
    monkeypatch.setattr(encoding, "encode", lambda t: (encoded.append(0) or p for p in encode(t)))

    def hang_midway(_name, done, _total):
        if done == 100:
            broker.process.child.send_signal(signal.SIGSTOP)

    settings, threads = (
        KafkaSettings(**topic.settings, client=IMPATIENT),
        set(threading.enumerate()),
    )
    try:
        with pytest.raises(FeedError, match="took no message for 2 s") as failure:
            kafka_out.publish(settings, [], table, hang_midway)
    finally:
        broker.process.child.send_signal(signal.SIGCONT)
    pattern = r"(\d+) of 1,000 messages are known to have been sent, and it is safe to send"
    sent = int(re.search(pattern, str(failure.value))[1])
    assert 100 <= sent <= sum(len(topic.keys(partition)) for partition in range(3))
    assert len(encoded) <= sent + 50
    eventually(lambda: set(threading.enumerate()) <= threads, 10)


def test_no_price_is_sent_before_the_events_are_in(desk, broker, prices):
    topic = Topic(broker).create(**{"max.message.bytes": "2000"})
    desk.document["kafka"] = topic.settings
    book = {"date": prices.index[0], "symbol": [f"S{n}" for n in range(300)], "quantity": 1}
    pd.DataFrame(book).to_csv(desk.folder / "positions.csv", index=False)
    ran = desk.try_to(
        "publish", desk.file(prices[:9]), "--positions", desk.folder / "positions.csv"
    )
    assert ran.status == 1
    assert "MessageSizeTooLarge" in ran.err
    assert "0 of 10 messages" in ran.err
    assert [topic.keys(partition) for partition in range(3)] == [[], [], []]
