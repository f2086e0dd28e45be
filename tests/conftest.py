import gc
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.desk")

from streamrisk.feeds.demo import demo_prices  # noqa: E402
from tests.desk import Desk, to_frame  # noqa: E402

pytest_plugins = ["tests.servers.fixtures"]

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=50,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Fail a test that would skip.")
    parser.addoption("--kills", type=int, default=5, help="How often to SIGKILL the daemon.")


def pytest_collection_finish():
    """The libraries that have been imported by now stay, so the collector need not walk them."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"would have skipped: {report.longrepr[2]}"
    return report


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in list(os.environ):
        if name.startswith("STREAMRISK_") and name != "STREAMRISK_DATA":
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def data():
    """A folder of market data that the project may not redistribute."""
    if not os.environ.get("STREAMRISK_DATA"):
        pytest.skip("STREAMRISK_DATA does not name a folder of market data")
    return Path(os.environ["STREAMRISK_DATA"])


@pytest.fixture(scope="session")
def real_prices():
    """SPX, NASDAQ and WTI from 1999 to 2008, with their different holidays."""
    return demo_prices()


@pytest.fixture
def prices(real_prices):
    """200 days from April 2001, among them days when only oil or only stocks traded."""
    return to_frame(real_prices).loc["2001-04-02":].iloc[:200].copy()


@pytest.fixture
def desk(tmp_path):
    """On SQLite."""
    yield from _desk(tmp_path, None)


@pytest.fixture
def any_desk(tmp_path, store_url):
    """On each database in turn."""
    yield from _desk(tmp_path, store_url)


def _desk(folder, store_url):
    desk = Desk(folder, store_url)
    yield desk
    for daemon in desk.daemons:
        daemon.kill()
