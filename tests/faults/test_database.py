"""The database restarts, goes back in time or fills its disk."""

import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from streamrisk.store import batches
from streamrisk.store.database import Database, StoreError
from tests.desk import to_messages
from tests.servers.postgres import PASSWORD, URL_PASSWORD


def test_a_database_that_restarts_or_is_down_at_start_up(shared, topic, postgres, prices):
    topic.send(to_messages(prices.iloc[:100]))
    running = shared.daemon()
    running.until_closed(prices.index[99])
    postgres.stop()
    try:
        topic.send(to_messages(prices.iloc[100:]))
        starting = shared.daemon()
        for daemon in (running, starting):
            daemon.until(lambda d=daemon: "Connection refused" in d.get("/readyz")[1])
            assert (daemon.get("/healthz")[0], daemon.metric("store_up")) == (200, 0)
            shown = daemon.log + daemon.get("/readyz")[1] + daemon.get("/")[1]
            assert PASSWORD not in shown
            assert URL_PASSWORD not in shown
        assert running.metric("var", model="default", level="0.99") > 0
    finally:
        postgres.start()
    shared.until_store_equals_backtest(prices, running)
    for daemon in (running, starting):
        daemon.until(lambda d=daemon: d.get("/readyz")[0] == 200)
        assert daemon.stop() == 0


def test_postgresql_restored_under_a_running_daemon(shared, topic, postgres, prices, tmp_path):
    url, backup = shared.document["store"]["url"], tmp_path / "backup"
    topic.send(to_messages(prices.iloc[:100]))
    daemon = shared.daemon()
    daemon.until_closed(prices.index[99])
    subprocess.run([postgres.bin / "pg_dump", "-Fc", "-f", backup, url], check=True)
    prices.iloc[90, 0] *= 1.05
    topic.send(to_messages(prices.iloc[90:180]))
    daemon.until_closed(prices.index[179])

    name, restored = url.rpartition("/")[2], postgres.new_database()
    subprocess.run([postgres.bin / "pg_restore", "-d", restored, backup], check=True)
    postgres.execute(f"DROP DATABASE {name} WITH (FORCE)")
    postgres.execute(f"ALTER DATABASE {restored.rpartition('/')[2]} RENAME TO {name}")
    shared.until_store_equals_backtest(prices.iloc[:180], daemon)
    topic.send(to_messages(prices.iloc[180:]))
    shared.until_store_equals_backtest(prices, daemon)


def test_sqlite_restored_between_runs(desk, topic, prices):
    store, backup = desk.folder / "streamrisk.db", desk.folder / "backup.db"
    desk.document["kafka"] = topic.settings
    topic.send(to_messages(prices.iloc[:100]))
    desk.do("run", "--once")
    with closing(sqlite3.connect(store)) as connection:
        connection.execute("VACUUM INTO ?", [str(backup)])
    topic.send(to_messages(prices.iloc[100:]))
    desk.do("run", "--once")
    backup.replace(store)
    assert desk.status()["as_of"] == str(prices.index[99].date())
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(prices)


@pytest.fixture
def small_disk():
    folder = Path(tempfile.mkdtemp(prefix="streamrisk-disk-"))
    mount = ["mount", "-t", "tmpfs", "-o", "size=32m,mode=700", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        folder.rmdir()
        pytest.skip("a disk to fill needs the right to mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)
    folder.rmdir()


def test_a_full_disk(small_disk, streaming, topic, prices, request):
    store = streaming.document["store"]
    if store["url"].startswith("sqlite"):
        store["url"] = f"sqlite:///{small_disk}/store.db"
    else:
        postgres, name = request.getfixturevalue("postgres"), store["url"].rpartition("/")[2]
        shutil.chown(small_disk, (postgres.folder / "data").owner())
        postgres.execute(f"CREATE TABLESPACE {name} LOCATION '{small_disk}'")
        postgres.execute(f"ALTER DATABASE {name} SET TABLESPACE {name}")
        request.addfinalizer(lambda: postgres.execute(f"DROP TABLESPACE {name}"))
        request.addfinalizer(lambda: postgres.execute(f"DROP DATABASE {name} WITH (FORCE)"))
    topic.send(to_messages(prices.iloc[:70]))
    daemon = streaming.daemon()
    daemon.until_closed(prices.index[69])

    with pytest.raises(OSError, match="No space left"):
        (small_disk / "filler").write_bytes(bytes(33 * 2**20))
    topic.send(to_messages(prices.iloc[70:]))
    daemon.until(
        lambda: any(cause in daemon.get("/readyz")[1] for cause in ("is full", "No space"))
    )
    (small_disk / "filler").unlink()
    streaming.until_store_equals_backtest(prices, daemon)
    daemon.until(lambda: daemon.get("/readyz")[0] == 200)


def test_a_writer_that_hangs_is_cut_off(shared, topic, prices, monkeypatch):
    shared.do("db", "upgrade")
    topic.send(to_messages(prices))
    with Database(shared.settings.store.url) as database, ExitStack() as hanging:
        monkeypatch.setattr(batches, "LONGEST_PAUSE", "1s")
        batches.lock_ingest(hanging.enter_context(database.write()))
        monkeypatch.undo()
        shared.do("run", "--once")
        with pytest.raises(StoreError, match="idle-in-transaction"):
            hanging.close()
    shared.assert_store_equals_backtest(prices)
