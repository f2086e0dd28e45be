"""Every command, inside the image that `make image` builds. `make test-image` runs this file."""

import json
import os
import signal
import subprocess

import pandas as pd
import pytest

from tests.desk import Daemon, Desk, read_csv, to_messages

IMAGE = "localhost/streamrisk"
# The folders *.libs are loaded by way of their packages. Numba's thread pools need libraries
# that no wheel brings, and no kernel runs in parallel.
LOAD_EVERY_LIBRARY = """
import ctypes, pathlib, sysconfig
for path in sorted(pathlib.Path(sysconfig.get_path("platlib")).rglob("*.so*")):
    if not path.parent.name.endswith(".libs") and not path.name.startswith(("tbbpool", "omppool")):
        ctypes.CDLL(path)
        print(path)
"""


def output(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def container():
    name = output("buildah", "from", "--pull-never", IMAGE).strip()
    yield name
    output("buildah", "rm", name)


class Inside(Desk):
    """A desk whose folder is /desk in the container, which shares this machine's loopback."""

    def __init__(self, container, folder):
        super().__init__(folder)
        folder.chmod(0o777)
        self._run = ["buildah", "run", "--isolation", "chroot", "--volume", f"{folder}:/desk"]
        self._run += ["--workingdir", "/desk", "--env", "STREAMRISK_CONFIG=streamrisk.toml"]
        self._run += ["--env", "STREAMRISK_HTTP__LISTEN=127.0.0.1:0", container, "--"]

    def run(self, *command):
        return output(*self._run, *command)

    def streamrisk(self, *arguments):
        self.save()
        return self.run("streamrisk", *arguments)

    def serve(self, *arguments):
        """The daemon writes down its process id, so that it is the one to get the signal."""
        script = 'echo $$ > pid; exec streamrisk "$@"'
        command = [*self._run, "sh", "-c", script, "sh", *arguments]
        self.daemons.append(daemon := Daemon(command, self.folder / "daemon.log"))
        daemon.start().until(lambda: daemon.url, seconds=600)
        return daemon

    def stop(self):
        """SIGTERM. Returns the exit status."""
        os.kill(int((self.folder / "pid").read_text()), signal.SIGTERM)
        return self.daemons.pop().child.wait(60)


@pytest.fixture
def inside(container, tmp_path):
    desk = Inside(container, tmp_path)
    yield desk
    if desk.daemons and desk.daemons[0].child.poll() is None:
        desk.stop()


def test_the_user_is_unprivileged_and_cannot_change_the_program(inside):
    assert inside.run("id", "-u") == "10001\n"
    assert inside.run("find", "/opt/streamrisk", "-writable") == ""


def test_no_library_that_is_left_needs_one_that_was_cut(inside):
    assert "libparquet" in inside.run("python", "-c", LOAD_EVERY_LIBRARY)


def test_the_demo_runs_once_with_nothing_to_compile(inside):
    kernels = ["find", "/home/streamrisk/kernels", "-type", "f", "-printf", "%p %T@\n"]
    compiled = inside.run(*kernels)
    assert "2008-12-31" in inside.run("streamrisk", "demo", "--once")
    assert inside.run(*kernels) == compiled != ""


def test_the_demo_serves(inside):
    demo = inside.serve("demo")
    assert demo.get("/healthz")[0] == 200
    assert "<html" in demo.get("/")[1]
    assert "plotly.js v" in demo.get("/page/plotly.js")[1]
    assert demo.metric("forecast_stale") == 0
    assert inside.stop() == 0


def test_files_give_the_figures_that_they_give_outside(inside, prices):
    inside.document["instruments"] = {"SPX": {"calendar": "XNYS"}}
    expected = inside.backtest(prices)
    prices.to_parquet(inside.folder / "prices.parquet")
    prices.to_excel(inside.folder / "prices.xlsx")
    for kind in ("csv", "parquet", "xlsx"):
        inside.streamrisk("backtest", f"prices.{kind}", "--out", kind)
        found = pd.read_csv(inside.folder / kind / "forecasts.csv")
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6)
        assert "plotly.js v" in (inside.folder / kind / "report.html").read_text()
    assert json.loads(inside.streamrisk("evaluate", "csv/forecasts.csv", "--json"))["observations"]
    fitted = json.loads(inside.streamrisk("fit", "prices.parquet", "--json"))
    assert fitted["portfolios"]["macro"]["copulas"]


def test_a_store_is_made_and_looked_after(inside, prices):
    inside.file(prices)
    inside.run("streamrisk", "init", "prices.csv")
    assert "NASDAQ" in inside.config.read_text()
    inside.config.unlink()
    inside.streamrisk("load", "prices.csv")
    inside.streamrisk("run", "--once")
    inside.streamrisk("db", "upgrade")
    inside.streamrisk("withdraw", "SPX", prices.index[-5].date())
    inside.streamrisk("rebuild")
    last = str(prices.index[-1].date())
    assert last in inside.streamrisk("status")
    assert last in inside.streamrisk("export", "forecasts")
    assert "VaR" in inside.streamrisk("what-if", "--amount", "SPX=1000")
    assert "plotly.js v" in inside.streamrisk("report", "--out", "-")


def test_the_daemon_reads_kafka_into_postgresql(inside, prices, postgres, topic):
    inside.document |= {"store": {"url": postgres.new_database()}, "kafka": topic.settings}
    inside.file(prices.iloc[:-4])
    inside.streamrisk("publish", "prices.csv")
    for day, codec in enumerate(("gzip", "lz4", "snappy", "zstd"), -4):
        # The client compresses only what that makes smaller.
        padded = [message + b" " * 500 for message in to_messages(prices.iloc[[day]])]
        topic.send(padded, compression_type=codec)
    daemon = inside.serve("run", "--log-format", "json")
    daemon.until_closed(prices.index[-1])
    assert daemon.get("/healthz")[0] == 200
    assert inside.stop() == 0
    stored = read_csv(inside.streamrisk("export", "forecasts"))
    pd.testing.assert_frame_equal(stored, inside.backtest(prices), rtol=1e-6)
