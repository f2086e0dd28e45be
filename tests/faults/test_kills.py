"""SIGKILL, of a lone daemon and of a replica."""

import random
import time

import numpy as np

from tests.desk import to_frame, to_messages


def test_sigkill_at_random_moments(streaming, topic, real_prices, request):
    kills, chance = request.config.getoption("--kills"), random.Random(0)
    prices = to_frame(real_prices).iloc[: 150 + 40 * kills]
    messages = to_messages(prices)
    for late in chance.sample(range(len(messages) - 200), kills):  # so that some are restatements
        messages.insert(late + 200, messages.pop(late))
    streaming.document["kafka"]["client"] = streaming.document["kafka"]["client"] | {
        "max_poll_records": 10
    }
    streaming.do("db", "upgrade")
    progress = {
        "ingest": "SELECT sum(next_offset) FROM offsets",
        "closing": "SELECT sum(seen_batch) FROM portfolio_rows",
    }
    for part in np.array_split(np.arange(len(messages)), kills):
        topic.send([*(messages[i] for i in part), b"junk"])
        stage = chance.choice(["start-up", "ingest", "ingest", "computing", "computing", "closing"])
        before = stage in progress and streaming.sql(progress[stage])
        daemon = streaming.daemon()
        if stage in progress:
            daemon.until(lambda s=stage, b=before: streaming.sql(progress[s]) != b)
        elif stage == "computing":
            daemon.until(lambda d=daemon: d.metric("step_duration_seconds_count"))
        time.sleep(chance.uniform(0, 0.1))
        daemon.kill()
    streaming.until_store_equals_backtest(prices, streaming.daemon())
    assert streaming.sql("SELECT count(*) FROM rejected_messages") == [(kills,)]


def test_replicas_share_the_work_and_finish_each_others(shared, topic, real_prices):
    prices = to_frame(real_prices).iloc[:260]
    shared.document["portfolios"] = {
        f"book-{n}": shared.portfolio | {"value": n} for n in range(1, 7)
    }
    first, second = shared.daemon(), shared.daemon()

    def members():
        """How many partitions each replica reads."""
        with topic.admin() as admin:
            (identity,) = shared.sql("SELECT identity FROM store_info")[0]
            (group,) = admin.describe_groups([f"streamrisk-{identity}"]).values()
        assigned = [member["member_assignment"] for member in group["members"]]
        return sorted(
            sum(len(t["partitions"]) for t in a["assigned_partitions"]) for a in assigned if a
        )

    for replica in (first, second):
        replica.until(lambda replica=replica: replica.get("/readyz")[0] == 200)
    first.until(lambda: members() == [1, 2])
    topic.send(to_messages(prices.iloc[:130]))
    for name in shared.document["portfolios"]:
        first.until_closed(prices.index[129], name)
    steps = [replica.metric("step_duration_seconds_count") for replica in (first, second)]
    assert min(steps) > 0
    assert sum(steps) == 6 * 130

    topic.send(to_messages(prices.iloc[130:200]))
    first.until(lambda: first.metric("step_duration_seconds_count") > steps[0])
    first.kill()
    topic.send([*to_messages(prices.iloc[200:230]), b"junk"])
    second.until(lambda: members() == [3])
    third = shared.daemon()
    topic.send(to_messages(prices.iloc[230:]))
    third.until(lambda: members() == [1, 2])
    shared.until_store_equals_backtest(prices, third)
    assert shared.sql("SELECT max(revision) FROM forecast_revisions") == [(0,)]
    assert shared.sql("SELECT count(*) FROM rejected_messages") == [(1,)]
