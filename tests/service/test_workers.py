import os
import signal
from pathlib import Path

import pytest

from tests.desk import Desk
from tests.servers.process import eventually


@pytest.fixture
def desk(tmp_path, postgres):
    desk = Desk(tmp_path, postgres.new_database())
    book = desk.portfolio | {"stagger_refits": True, "horizon": 1}
    desk.document |= {"portfolios": dict.fromkeys("abc", book), "close": {"workers": 2}}
    staggered = desk.document["models"]["default"] | {"estimator": "composite"}
    desk.document["models"] = desk.document["models"] | {"default": staggered}
    yield desk
    for daemon in desk.daemons:
        daemon.kill()


def workers_of(daemon):
    threads = Path(f"/proc/{daemon.child.pid}/task").glob("*/children")
    children = [Path("/proc", pid) for each in threads for pid in each.read_text().split()]
    return [each for each in children if b"spawn_main" in (each / "cmdline").read_bytes()]


def has_ended(process):
    return not process.exists() or "zombie" in (process / "status").read_text()


def test_workers_share_the_portfolios_and_go_with_the_daemon(desk, prices):
    desk.document["http"]["metrics"] = "alerting"
    desk.document["stress"] = {"oil": {"shocks": {"WTI": "-30%"}, "propagate": True}}
    desk.do("load", desk.file(prices.iloc[:150]))
    daemon = desk.daemon()
    daemon.until(lambda: daemon.metric("step_duration_seconds_count") == 3 * 150)
    daemon.until(lambda: all(f"{name}: closed" in daemon.log for name in "abc"))
    labels = {"portfolio": "a", "model": "default", "window": "all", "test": "kupiec"}
    assert daemon.metric("test_p_value", **labels) is not None  # at one level only
    assert daemon.metric("var", portfolio="a", level="0.95") > 0  # of one model only

    first, second = workers_of(daemon)
    os.kill(int(first.name), signal.SIGKILL)
    desk.do("load", desk.file(prices))
    assert daemon.child.wait(60) == 1
    assert "a worker process was killed" in daemon.log
    assert "Traceback" not in daemon.log
    assert has_ended(second)

    daemon = desk.daemon()
    desk.until_store_equals_backtest(prices, daemon)
    desk.assert_latest_analyses_equal_backtest()
    days = desk.sql("SELECT portfolio, max(as_of) FROM fits WHERE model = 'default' GROUP BY 1")
    assert len({day for _, day in days}) == 3
    workers = workers_of(daemon)
    daemon.kill()
    eventually(lambda: all(map(has_ended, workers)))
