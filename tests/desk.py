"""A user's folder: settings, price files, commands and a daemon."""

import contextlib
import datetime as dt
import io
import json
import logging
import re
import signal
import sys
import urllib.error
import urllib.request
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import typer.main
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import text

from streamrisk.cli import main
from streamrisk.config.loading import load_settings
from streamrisk.feeds.feed import MemoryFeed
from streamrisk.market.prices import PriceTable
from streamrisk.service.monitor import Monitor
from streamrisk.service.signals import HANDLED
from streamrisk.store.database import Database
from tests.servers.process import Process

QUICK = {"min_history": 60, "window": 120, "scenarios": 2048}
WEIGHTS = {"SPX": 0.5, "NASDAQ": 0.3, "WTI": 0.2}


def quick_settings(**portfolio):
    """The default models, with short windows and few scenarios."""
    return {
        "portfolios": {"macro": {"value": 1e6, "weights": dict(WEIGHTS)} | portfolio},
        "models": {
            "default": dict(QUICK),
            "uncalibrated": dict(QUICK),
            "historical": {"min_history": 60, "window": 60},
        },
    }


def to_frame(table):
    index = pd.DatetimeIndex(table.dates, name="date")
    return pd.DataFrame(table.prices, index, list(table.symbols))


def to_table(frame):
    dates = frame.index.to_numpy().astype("datetime64[D]")
    return PriceTable(dates, tuple(frame.columns), frame.to_numpy(float))


def to_messages(frame):
    """One message for each price."""
    return [
        json.dumps({"symbol": symbol, "date": str(day), "price": price}).encode()
        for symbol, day, price in to_table(frame).quotes()
    ]


def to_toml(document, path=()):
    lines = [f"[{'.'.join(map(json.dumps, path))}]"] if path else []
    tables = {key: value for key, value in document.items() if isinstance(value, dict)}
    lines += [f"{json.dumps(k)} = {json.dumps(v)}" for k, v in document.items() if k not in tables]
    return "\n".join([*lines, *(to_toml(table, (*path, key)) for key, table in tables.items())])


def read_csv(content):
    # pandas 2 rounds the last digit of a number unless it is told not to.
    exact = {"float_precision": "round_trip"} if pd.__version__.startswith("2.") else {}
    return pd.read_csv(io.StringIO(content), **exact)


class Ran(NamedTuple):
    status: int
    out: str
    err: str


_parser_built_once = cache(typer.main.get_command)


def streamrisk(*arguments):
    """Run a command in this process, and put back what it changes."""
    out, err, root = io.StringIO(), io.StringIO(), logging.getLogger()
    handlers = {number: signal.getsignal(number) for number in HANDLED}
    try:
        with (
            mock.patch.object(sys, "argv", ["streamrisk", *map(str, arguments)]),
            mock.patch.object(root, "handlers", []),
            mock.patch.object(typer.main, "get_command", _parser_built_once),
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
        ):
            main()
    except SystemExit as end:
        assert "Traceback" not in err.getvalue(), err.getvalue()
        return Ran(end.code, out.getvalue(), err.getvalue())
    finally:
        logging.captureWarnings(False)
        for number, handler in handlers.items():
            signal.signal(number, handler)
    raise AssertionError("the command did not exit")


class Desk:
    def __init__(self, folder, store_url=None):
        self.folder, self.config = folder, folder / "streamrisk.toml"
        self.document = quick_settings() | {
            "store": {"url": store_url or "sqlite:///streamrisk.db"},
            "http": {"listen": "127.0.0.1:0"},
        }
        self.daemons = []
        self.more = []
        """Further arguments for a backtest."""

    @property
    def portfolio(self):
        return self.document["portfolios"]["macro"]

    def save(self):
        if not self.config.exists() or self.config.read_text() != to_toml(self.document):
            self.config.write_text(to_toml(self.document))
        return self.config

    @property
    def settings(self):
        return load_settings(self.save())

    def file(self, frame):
        path = self.folder / "prices.csv"
        frame.to_csv(path)
        return path

    def try_to(self, *arguments):
        return streamrisk(*arguments, "--config", self.save())

    def do(self, *arguments):
        ran = self.try_to(*arguments)
        assert ran.status == 0, ran.err
        return ran

    def load_and_run(self, frame):
        self.do("load", self.file(frame))
        return self.do("run", "--once")

    def export(self, *arguments):
        return read_csv(self.do("export", *arguments).out)

    def status(self, portfolio="macro"):
        return json.loads(self.do("status", "--json").out)["portfolios"][portfolio]

    def backtest(self, frame):
        self.do("backtest", self.file(frame), *self.more, "--out", self.folder / "out")
        return read_csv((self.folder / "out/forecasts.csv").read_text())

    def sql(self, statement, **parameters):
        with Database(self.settings.store.url) as database, database.write() as connection:
            result = connection.execute(text(statement), parameters)
            return [tuple(row) for row in result] if result.returns_rows else None

    def assert_store_equals_backtest(self, frame):
        self._assert_store_equals(self.backtest(frame))

    def _assert_store_equals(self, expected):
        """The rest of the backtest that gave these forecasts is still in its folder."""
        stored = self.export("forecasts")
        pd.testing.assert_frame_equal(stored, expected, rtol=1e-9, atol=0)
        breaches, exceptions = expected[expected.exception == 1], self.export("exceptions")
        key = ["portfolio", "model", "date", "level"]
        assert exceptions[key].to_numpy().tolist() == breaches[key].to_numpy().tolist()
        assert len(exceptions) > 0
        np.testing.assert_allclose(exceptions.loss, -breaches.pnl, rtol=1e-9)
        np.testing.assert_allclose(exceptions.severity, -breaches.pnl / breaches["var"], rtol=1e-9)
        summary = json.loads((self.folder / "out/summary.json").read_text())["portfolios"]
        for name, offline in summary.items():
            del offline["league"]
            by_the_clock = {"stale": None, "stale_descendants": None}
            assert self.status(name) | by_the_clock == offline | by_the_clock
        for what in ("exceptions", "contributions", "holdings", "desk-pnl", "flags"):
            assert self.do("export", what).out == (self.folder / f"out/{what}.csv").read_text()

    def assert_latest_analyses_equal_backtest(self):
        """The backtest is in its folder already. The store also has earlier closes."""
        latest = self.export("forecasts").groupby("portfolio").as_of.max()
        for what in ("stress", "stress-moves", "stressed-var", "var-changes"):
            stored, expected = self.export(what), (self.folder / f"out/{what}.csv").read_text()
            stored = stored[stored.as_of == stored.portfolio.map(latest)].reset_index(drop=True)
            assert len(stored) > 0
            same = {"rtol": 1e-9, "atol": 1e-7, "check_dtype": False}
            pd.testing.assert_frame_equal(stored, read_csv(expected), **same)

    def until_store_equals_backtest(self, frame, daemon):
        """For a daemon that may have to restate before it gets there."""
        expected = self.backtest(frame)
        daemon.until(lambda: self.export("forecasts").equals(expected))
        self._assert_store_equals(expected)

    def daemon(self, *arguments):
        log = self.folder / f"daemon-{len(self.daemons)}.log"
        command = [sys.executable, "-m", "streamrisk", "run", "--config", self.save(), *arguments]
        self.daemons.append(running := Daemon(command, log))
        return running.start(lambda: running.url)


def catch_up(desk, messages, now=None):
    """Read these messages as a whole topic, and close what is due. Returns the overview."""
    clock = {"clock": lambda: dt.datetime.fromisoformat(now)} if now else {}
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database, feed=MemoryFeed(messages), **clock)
        monitor.prepare()
        monitor.catch_up()
        return monitor.overview()


class Daemon(Process):
    @property
    def url(self):
        match = re.search(r"http://127\.0\.0\.1:\d+", self.log)
        return match and match[0]

    def get(self, path, method="GET"):
        return fetch(self.url + path, method)

    def metric(self, name, **labels):
        return find_metric(self.get("/metrics")[1], name, **labels)

    def until_closed(self, day, portfolio="macro"):
        wanted = pd.Timestamp(day, tz="UTC").timestamp()
        self.until(
            lambda: self.metric("forecast_as_of_timestamp_seconds", portfolio=portfolio) == wanted
        )


def fetch(url, method="GET"):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(urllib.request.Request(url, method=method), timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def find_metric(exposition, name, **labels):
    """The one sample of streamrisk_<name> with these labels, or None."""
    values = [
        sample.value
        for family in text_string_to_metric_families(exposition)
        for sample in family.samples
        if sample.name == f"streamrisk_{name}" and labels.items() <= sample.labels.items()
    ]
    assert len(values) <= 1
    return values[0] if values else None
