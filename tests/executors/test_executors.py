"""`backtest` and `rebuild` in local processes and on a real Dask cluster."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from streamrisk.errors import InputError, StreamriskError
from streamrisk.executors import dask_cluster
from streamrisk.executors.dask_cluster import DaskExecutor
from streamrisk.executors.processes import ProcessExecutor
from streamrisk.service import monitor
from tests.desk import Desk
from tests.executors.work import misbehave, take_turns
from tests.servers.dask_cluster import DaskCluster
from tests.servers.postgres import PASSWORD, URL_PASSWORD
from tests.servers.process import eventually, free_port

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
        running = DaskCluster(tmp_path_factory.mktemp("dask"))
        yield running
        running.remove()


@pytest.fixture(params=["processes", "dask"])
def two_workers(request):
    if request.param == "processes":
        return ProcessExecutor(2)
    cluster = request.getfixturevalue("cluster")
    cluster.keep_workers(2)
    return DaskExecutor(cluster.address)


@pytest.fixture
def prices(prices):
    return prices.iloc[:80]


def with_books(desk):
    """Books that differ, so that a result under the wrong name would show, and their parent."""
    options = {"horizon": 2, "models": ["default", "historical"]}
    book = desk.portfolio | options
    desk.document["portfolios"] = {
        f"book-{n}": book | {"weights": {"SPX": 1, "NASDAQ": n - 2.5, "WTI": n}} for n in range(3)
    }
    desk.document["portfolios"]["firm"] = {"children": ["book-*"]} | options
    return desk


def files_of_backtest(desk, prices, *flags):
    out = desk.folder / "out"
    shutil.rmtree(out, ignore_errors=True)
    desk.do("backtest", desk.file(prices), "--out", out, *flags)
    return {file.name: file.read_text() for file in out.iterdir() if file.suffix != ".html"}


def test_a_slow_portfolio_holds_up_no_other_and_the_order_is_kept(two_workers, tmp_path):
    names = [f"book-{n}" for n in range(20)]
    items = {name: (name, name) for name in names} | {"book-0": ("book-0", "book-19")}
    with two_workers:
        results = list(two_workers.map(take_turns, tmp_path, items))
    assert [name for name, _ in results] == names
    assert len({process for _, process in results}) == 2


def test_a_parent_starts_first(tmp_path):
    items = {f"book-{n}": (f"book-{n}", "parent") for n in range(9)} | {"parent": ("parent",) * 2}
    with ProcessExecutor(1) as executor:
        assert len(list(executor.map(take_turns, tmp_path, items, first={"parent"}))) == 10


def test_an_error_and_the_log_come_back_from_a_worker(two_workers, caplog):
    with two_workers, pytest.raises(InputError, match="that cannot be right"):
        list(two_workers.map(misbehave, None, {"a": "refuse", "b": "divide"}))
    assert caplog.messages == ["about to refuse"]


def test_a_fault_in_a_task_puts_no_argument_in_the_clusters_logs(cluster):
    cluster.keep_workers(2)
    executor = DaskExecutor(cluster.address)
    with executor, pytest.raises(RuntimeError, match="ZeroDivisionError"):
        list(executor.map(misbehave, "hunter2", {"a": "divide"}))
    assert "hunter2" not in cluster.logs
    assert "about to" not in cluster.logs
    eventually(lambda: not any(cluster.client.has_what().values()))  # nor does it stay in memory


def test_a_local_worker_that_is_killed_is_an_error():
    with ProcessExecutor(2) as executor, pytest.raises(StreamriskError, match="was killed"):
        list(executor.map(misbehave, None, {"a": "die"}))


def test_a_backtest_is_the_same_anywhere_though_a_worker_is_killed(desk, prices, cluster):
    serial = files_of_backtest(with_books(desk), prices)
    assert files_of_backtest(desk, prices, "--workers", 2) == serial

    _, victim = cluster.keep_workers(2)

    def kill_at_work():
        eventually(lambda: "streamrisk_task" in str(cluster.client.processing()[victim]))
        cluster.kill_worker(victim)

    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(kill_at_work)
        assert files_of_backtest(desk, prices, "--dask-scheduler", cluster.address) == serial
        killing.result()


def restated(desk, prices, *flags):
    """Close every day, then rebuild for other weights. Gives all that has been published."""
    with_books(desk).load_and_run(prices)
    for n in range(3):
        desk.document["portfolios"][f"book-{n}"]["weights"]["SPX"] = 3
    ran = desk.do("rebuild", "--reset-positions", *flags)
    exports = "forecasts", "flags", "breakdown"
    return ran.out, [desk.do("export", what, "--revisions").out for what in exports]


@pytest.fixture
def no_work_here(monkeypatch):
    """Fails a rebuild that leaves a portfolio for the command's own process to finish."""

    def rebuild_on(executor, settings, database, *more, original=monitor.rebuild_on):
        original(executor, settings, database, *more)
        with database.read() as connection:
            left = "SELECT name FROM portfolio_rows WHERE recompute IS NOT NULL"
            assert connection.exec_driver_sql(left).all() == []

    monkeypatch.setattr(monitor, "rebuild_on", rebuild_on)


@pytest.mark.usefixtures("no_work_here")
def test_a_rebuild_is_the_same_anywhere_though_a_worker_is_killed(
    tmp_path_factory, prices, cluster, postgres
):
    def new_desk(url=None):
        return Desk(tmp_path_factory.mktemp("desk"), url)

    serial = restated(new_desk(), prices)
    assert restated(new_desk(), prices, "--workers", 2) == serial

    desk, (victim,) = new_desk(postgres.new_database()), cluster.keep_workers(1)
    database = desk.document["store"]["url"].rpartition("/")[2]
    claims = f"SELECT 1 FROM pg_stat_activity WHERE datname = '{database}'"
    claims += " AND backend_xid IS NOT NULL"

    def replace_it_within_a_restatement():
        eventually(lambda: "streamrisk_task" in str(cluster.client.processing()[victim]))
        eventually(lambda: postgres.execute(claims))
        cluster.kill_worker(victim)
        cluster.add_worker(threads=2)

    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(replace_it_within_a_restatement)
        assert restated(desk, prices, "--dask-scheduler", cluster.address) == serial
        killing.result()
    assert desk.sql("SELECT DISTINCT revision FROM portfolio_rows") == [(1,)]
    assert PASSWORD not in cluster.logs
    assert URL_PASSWORD not in cluster.logs


def test_a_scheduler_that_dies_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_cluster, "_CONNECT_SECONDS", 1)
    doomed = DaskCluster(tmp_path)
    with DaskExecutor(doomed.address) as executor:
        results = executor.map(misbehave, None, {"a": "wait"}, progress=lambda *_: doomed.remove())
        with pytest.raises(StreamriskError, match="was lost"):
            list(results)


def test_a_cluster_cannot_rebuild_a_sqlite_store(desk, prices):
    desk.load_and_run(prices)
    ran = desk.try_to("rebuild", "--dask-scheduler", f"127.0.0.1:{free_port()}")
    assert ran.status == 2
    assert "cannot share a SQLite file" in ran.err
    assert desk.sql("SELECT recompute FROM portfolio_rows") == [(None,)]


def test_a_worker_with_another_release_is_refused(cluster, tmp_path):
    (tmp_path / "streamrisk").mkdir()
    (tmp_path / "streamrisk/__init__.py").touch()
    (tmp_path / "streamrisk/release.py").write_text('VERSION = "0.0.7"')
    cluster.keep_workers(0)
    with DaskExecutor(cluster.address) as before_it_joined:
        other = cluster.add_worker(cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
        try:
            with pytest.raises(StreamriskError, match=r"has streamrisk 0\.0\.7; install"):
                list(before_it_joined.map(misbehave, None, {"a": "refuse"}))
            with pytest.raises(StreamriskError, match=r"has streamrisk 0\.0\.7; install"):
                DaskExecutor(cluster.address).__enter__()
        finally:
            cluster.kill_worker(other)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--dask-scheduler", "tcp://me:hush@127.0.0.1:1"], 2, "write tcp://HOST:PORT"),
        (["--dask-scheduler", "127.0.0.1:99999"], 2, "write tcp://HOST:PORT"),
        (["--dask-scheduler", "127.0.0.1:{port}", "--workers", "2"], 2, "keep one"),
        (["--dask-scheduler", "tcp://127.0.0.1:{port}"], 1, "cannot be reached"),
        (["--workers", "0"], 2, "--workers"),
    ],
)
def test_bad_flags_are_explained(desk, prices, monkeypatch, flags, status, message):
    monkeypatch.setattr(dask_cluster, "_CONNECT_SECONDS", 0.2)
    flags = [flag.format(port=free_port()) for flag in flags]
    ran = desk.try_to("backtest", desk.file(prices), "--out", desk.folder / "out", *flags)
    assert (ran.status, message in ran.err, "hush" in ran.err) == (status, True, False)


def test_a_missing_extra_is_named(desk, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    ran = desk.try_to("rebuild", "--dask-scheduler", f"127.0.0.1:{free_port()}")
    assert ran.status == 2
    assert "streamrisk[dask]" in ran.err
