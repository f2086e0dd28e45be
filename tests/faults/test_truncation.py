"""The broker loses the tail of its log, which then grows past the stored offsets."""

import os
import shutil
import signal
from types import SimpleNamespace

import confluent_kafka
import pytest

from streamrisk.feeds.feed import Delivery, MemoryFeed, Message
from streamrisk.feeds.kafka_epochs import EpochEnd, divergence
from streamrisk.service.monitor import Monitor
from streamrisk.store.database import Database
from tests.desk import Desk, to_frame, to_messages
from tests.servers.fixtures import Topic

KEPT, LOST, LATER = slice(150), slice(150, 155), slice(155, None)


@pytest.fixture(scope="module")
def crash(broker, postgres, real_prices, tmp_path_factory):
    """Desks with a topic each, which have all been through one crash of the broker.

    Each had read 155 days. Most topics lost the last five, and then got 45 more.
    """
    prices = to_frame(real_prices).loc["2001-04-02":].iloc[:200]
    kept, lost, later = (to_messages(prices.iloc[days]) for days in (KEPT, LOST, LATER))
    cases = {}
    for name in ("stopped", "running", "restored", "wiped", "intact", "older", "open transaction"):
        url = postgres.new_database() if name == "running" else None
        desk, topic = Desk(tmp_path_factory.mktemp("desk"), url), Topic(broker).create(1)
        desk.document["kafka"] = topic.settings
        topic.send(kept)
        size = topic.segments(0)[0].stat().st_size
        topic.send(lost)
        cases[name] = SimpleNamespace(desk=desk, topic=topic, size=size)
        if name != "running":
            read(desk)
    cases["older"].desk.sql("UPDATE offsets SET leader_epoch = NULL")
    options = {"bootstrap.servers": broker.address, "transactional.id": "crash", "log_level": 0}
    producer = confluent_kafka.Producer(options)
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(cases["open transaction"].topic.name, lost[0])
    assert producer.flush(60) == 0

    daemon = cases["running"].desk.daemon()
    try:
        daemon.until_closed(prices.index[154])
        daemon.child.send_signal(signal.SIGSTOP)  # so that it never sees the log while it is short
        broker.process.kill()
        try:
            for name in ("stopped", "running", "restored"):
                os.truncate(cases[name].topic.segments(0)[0], cases[name].size)
            shutil.rmtree(cases["wiped"].topic.segments(0)[0].parent)
        finally:
            broker.start()
        for name, case in cases.items():
            if name != "open transaction":
                case.topic.send(later * (5 if name == "wiped" else 1))
        confluent_kafka.Producer(options).init_transactions(60)
        daemon.child.send_signal(signal.SIGCONT)
        yield SimpleNamespace(cases=cases, daemon=daemon, prices=prices, cut_at=len(kept))
    finally:
        daemon.kill()


def read(desk, feed=None):
    """Store the topic's messages, and close no day."""
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database, feed=feed)
        monitor.prepare()
        ingest = monitor.ingest(shared=False)
        rounds = ingest.rounds()
        while not ingest.watermark:
            next(rounds)
        rounds.close()


def gaps(desk):
    return desk.sql("SELECT first_offset, detail FROM feed_gaps")


def count_prices(desk):
    return desk.sql("SELECT count(*) FROM prices")[0][0]


def test_a_tail_lost_between_runs_is_a_gap_and_is_read_again(crash):
    desk = crash.cases["stopped"].desk
    ran = desk.do("run", "--once")
    desk.assert_store_equals_backtest(crash.prices)
    assert f"it is read again from offset {crash.cut_at}" in ran.err
    assert "Gap in the feed" in ran.out
    read(desk)
    assert [offset for offset, _ in gaps(desk)] == [crash.cut_at]


def test_a_tail_lost_under_a_running_daemon(crash):
    desk = crash.cases["running"].desk
    crash.daemon.until_closed(crash.prices.index[-1])
    desk.until_store_equals_backtest(crash.prices, crash.daemon)
    assert [offset for offset, _ in gaps(desk)] == [crash.cut_at]


def test_a_restored_cluster_that_gives_out_the_same_epoch_again(crash):
    case = crash.cases["restored"]
    epoch = case.topic.batches(0)[-1].leader_epoch
    case.desk.sql("UPDATE offsets SET leader_epoch = :epoch", epoch=epoch)
    for _ in range(2):
        read(case.desk)
    assert (len(gaps(case.desk)), count_prices(case.desk)) == (1, crash.prices.count().sum())


def test_a_partition_that_comes_back_empty_is_read_from_its_start(crash):
    desk = crash.cases["wiped"].desk
    read(desk)
    ((_, detail),) = gaps(desk)
    assert "read again from its start" in detail
    assert count_prices(desk) == crash.prices.count().sum()


@pytest.mark.parametrize("name", ["intact", "older"])
def test_a_restart_that_loses_nothing_is_no_gap(crash, name):
    desk = crash.cases[name].desk
    for _ in range(2):
        read(desk)
    assert (gaps(desk), count_prices(desk)) == ([], crash.prices.count().sum())
    assert desk.sql("SELECT leader_epoch > 0 FROM offsets") == [(True,)]


def test_a_transaction_that_a_new_leader_ends_is_no_gap(crash):
    desk = crash.cases["open transaction"].desk
    for _ in range(2):
        read(desk)
    assert gaps(desk) == []
    assert desk.sql("SELECT leader_epoch > 0 FROM offsets") == [(True,)]


def test_a_log_that_is_cut_during_a_poll(desk, prices):
    old, new = to_messages(prices.iloc[:10]), to_messages(prices.iloc[10:20])

    class CutDuringAPoll(MemoryFeed):
        log, epoch = old, 0

        def survey(self):
            return MemoryFeed(old[:5] + new).survey()

        def divergences(self, positions):
            offset, epoch = positions.get(0, (0, None))
            return {0: 5} if epoch == 0 < self.epoch and offset > 5 else {}

        def poll(self, stored):
            if stored[0] == len(old):
                self.log, self.epoch = old[:5] + new, 1
            messages = [Message(0, n, 0, value) for n, value in enumerate(self.log)][stored[0] :]
            return Delivery(messages, {0: (stored[0], len(self.log))}, {0: self.epoch})

    read(desk, CutDuringAPoll([]))
    assert [offset for offset, _ in gaps(desk)] == [5]
    assert count_prices(desk) == len(old + new)


@pytest.mark.parametrize(
    ("end", "is_compacted", "expected"),
    [
        pytest.param(EpochEnd(4, 100, 6), False, None, id="ended where reading did"),
        pytest.param(EpochEnd(4, 80, 6), False, 80, id="ended earlier"),
        pytest.param(EpochEnd(4, 80, 4), False, 0, id="shrank while open"),
        pytest.param(EpochEnd(2, 80, 6), True, 0, id="lost whole"),
        pytest.param(EpochEnd(2, 120, 6), False, 0, id="another replica's records in its place"),
        pytest.param(EpochEnd(2, 120, 6), True, None, id="compacted away"),
        pytest.param(EpochEnd(-1, -1, 2), False, 0, id="the cluster is restored to before it"),
        pytest.param(EpochEnd(-1, -1, -1), False, None, id="the broker keeps no epochs"),
    ],
)
def test_what_a_leader_says_of_an_epoch_that_was_read_to_offset_100(end, is_compacted, expected):
    assert divergence(100, 4, end, is_compacted) == expected
