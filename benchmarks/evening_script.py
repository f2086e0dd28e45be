"""Measures evenings under whichever streamrisk it imports. `benchmarks/evening.py` runs it.

Its arguments are a file of prices, a number of books, and "hold" or "trade".

A replay of every book would take hours. So one book is replayed until it has a year of scored
days, and its rows are copied for the others. Each then takes up 20 stocks of its own, long and
short, on an evening that is not measured. The evenings after that end with the scheduled refit,
which counts for one evening in twenty.
"""

import datetime as dt
import gc
import io
import json
import logging
import sqlite3
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from streamrisk.config.loading import parse_settings
from streamrisk.market import events, positions
from streamrisk.market.prices import PriceTable
from streamrisk.service.monitor import Monitor
from streamrisk.store.database import Database
from streamrisk.store.events import StampedEvent, store_events
from streamrisk.store.quotes import StampedQuote, store_quotes

LINES, VALUE = 20, 1e6
SCORED_DAYS = 255
REFIT_EVERY = 20
ORDINARY_EVENINGS = 4
COPIED_CHECKPOINTS = 4
"""The latest ones are copied, with any that they are stored as differences from."""
UNREAD_COLUMNS = ("parts", "lines", "parameters")
"""They are copied empty. The indexes, which decide what a new row costs, keep their full size."""


class Firm:
    """A store of books, whose prices come an evening at a time."""

    def __init__(self, file: Path, prices: PriceTable, books: int) -> None:
        self._file, self._prices, self._stored_days = file, prices, 0
        self._database = Database(f"sqlite:///{file}")
        self._random = np.random.default_rng(0)
        self.books = {f"book-{n:05}": self._pick() for n in range(books)}
        self.first = next(iter(self.books))

    def _pick(self) -> dict[str, float]:
        stocks = self._random.choice(self._prices.symbols, LINES, replace=False).tolist()
        return dict(zip(stocks, self._random.normal(0.03, 0.05, LINES).tolist(), strict=True))

    def swap_a_name_in_each(self) -> None:
        for book in self.books.values():
            while (new := str(self._random.choice(self._prices.symbols))) in book:
                pass
            book[new] = book.pop(next(iter(book)))

    def monitor(self, names: list[str]) -> Monitor:
        document = {
            "store": {"url": f"sqlite:///{self._file}"},
            "portfolios": {name: {"value": VALUE} for name in names},
        }
        monitor = Monitor(parse_settings(document, "the benchmark"), self._database)
        monitor.prepare()
        return monitor

    def store_prices(self, last_day: int) -> None:
        days, self._stored_days = slice(self._stored_days, last_day + 1), last_day + 1
        prices = self._prices
        table = PriceTable(prices.dates[days], prices.symbols, prices.prices[days])
        with self._database.write() as connection:
            store_quotes(connection, (StampedQuote(*quote, 0) for quote in table.quotes()))

    def store_positions(self, names: list[str], day: int) -> None:
        date = self._prices.dates[day].item()
        sent = [StampedEvent(_position(name, date, self.books[name]), 0) for name in names]
        with self._database.write() as connection:
            store_events(connection, sent)

    def sql(self, query: str) -> list[tuple]:
        with closing(sqlite3.connect(self._file, isolation_level=None)) as connection:
            return connection.execute(query).fetchall()

    def latest_refit(self) -> int:
        """Give the last day on which the first book's default model was fitted."""
        its_own = f"portfolio = '{self.first}' AND model = 'default'"
        ((date,),) = self.sql(f"SELECT max(as_of) FROM fit_rows WHERE {its_own}")
        return int(np.searchsorted(self._prices.dates, np.datetime64(date)))

    def copy_the_first_book(self) -> None:
        """Give every other book the history of the first."""
        others = f"(SELECT name AS other FROM portfolio_rows WHERE name <> '{self.first}')"
        for (table,) in self.sql("SELECT name FROM sqlite_master WHERE type = 'table'"):
            columns = [row[1] for row in self.sql(f"PRAGMA table_info({table})")]
            if "portfolio" not in columns or "id" in columns:
                continue
            instead = {"portfolio": "other"} | dict.fromkeys(UNREAD_COLUMNS, "'{}'")
            values = ", ".join(instead.get(column, column) for column in columns)
            rows = f"SELECT * FROM {table} WHERE portfolio = '{self.first}'"
            if table == "states":
                latest = f"{rows} ORDER BY as_of DESC LIMIT {COPIED_CHECKPOINTS}"
                first = f"SELECT min(as_of) FROM ({latest})"
                is_whole = f"as_of <= ({first}) AND substr(state, 1, 1) <> CAST('D' AS BLOB)"
                rows += f" AND as_of >= (SELECT max(as_of) FROM ({rows} AND {is_whole}))"
            self.sql(f"INSERT INTO {table} SELECT {values} FROM {others} CROSS JOIN ({rows})")
        copied = "recipe, symbols, revision, seen_batch, pending, live, as_of, standing"
        first = f"SELECT {copied} FROM portfolio_rows WHERE name = '{self.first}'"
        self.sql(f"UPDATE portfolio_rows SET ({copied}) = ({first})")

    def cost_of(self, work: Callable[[], object]) -> np.ndarray:
        """Give the CPU seconds and the bytes written, with the log's way into the main file."""
        seconds, written = time.process_time(), _bytes_written()
        work()
        self.sql("PRAGMA wal_checkpoint")
        return np.array([time.process_time() - seconds, _bytes_written() - written])

    def check_that_all_have_closed(self, day: int) -> None:
        date = self._prices.dates[day]
        query = f"SELECT name, problem FROM portfolio_rows WHERE as_of <> '{date}'"
        if behind := self.sql(query):
            raise SystemExit(f"{len(behind)} books have not closed {date}, such as {behind[0]}")


def _position(name: str, date: dt.date, weights: dict[str, float]) -> object:
    if hasattr(events, "PositionEvent"):
        return events.PositionEvent(name, date, positions.Weights(dict(weights), value=VALUE))
    return events.Event("positions", name, date, {"weights": weights, "value": VALUE})


def _bytes_written() -> int:
    """Count all that this process has handed to the kernel, before a disk rounds it to blocks."""
    return int(Path("/proc/self/io").read_text().partition("wchar:")[2].split()[0])


def set_up(firm: Firm, days: int) -> tuple[Monitor, range]:
    """Bring all books to the eve of the evenings to measure, and give the numbers of those days."""
    monitor, latest = firm.monitor([firm.first]), days - 2 * REFIT_EVERY
    firm.store_prices(latest)
    firm.store_positions([firm.first], latest - SCORED_DAYS)
    monitor.catch_up()
    refit = firm.latest_refit() + REFIT_EVERY
    if refit - ORDINARY_EVENINGS - 2 <= latest:
        refit += REFIT_EVERY
    eve = refit - ORDINARY_EVENINGS - 1
    firm.store_prices(eve - 1)
    monitor.catch_up()

    monitor = firm.monitor(list(firm.books))
    firm.copy_the_first_book()
    gc.freeze()  # as the daemon does when it starts
    firm.store_prices(eve)
    firm.store_positions(list(firm.books), eve)
    firm.cost_of(monitor.catch_up)
    return monitor, range(eve + 1, refit + 1)


def measure(firm: Firm, monitor: Monitor, day: int, has_trades: bool) -> np.ndarray:
    """Give what one evening's prices cost, and what its books do."""

    def close() -> None:
        if has_trades:
            firm.store_positions(list(firm.books), day)
        monitor.catch_up()

    if has_trades:
        firm.swap_a_name_in_each()
    costs = np.array([firm.cost_of(lambda: firm.store_prices(day)), firm.cost_of(close)])
    firm.check_that_all_have_closed(day)
    return costs


def main() -> None:
    file, books, habit = sys.argv[1:]
    saved = np.load(file)
    prices = PriceTable(saved["dates"], tuple(saved["symbols"].tolist()), saved["prices"])
    logging.basicConfig(stream=io.StringIO(), level=logging.INFO)
    with tempfile.TemporaryDirectory() as folder:
        firm = Firm(Path(folder, "firm.db"), prices, int(books))
        monitor, days = set_up(firm, len(prices))
        *ordinary, refit = (measure(firm, monitor, day, habit == "trade") for day in days)
        if firm.latest_refit() != days[-1]:
            raise SystemExit("the last evening was to be that of a refit, and was not")
    mean = (np.mean(ordinary, axis=0) * (REFIT_EVERY - 1) + refit) / REFIT_EVERY
    of_prices, of_books = ({"seconds": seconds, "bytes": size} for seconds, size in mean.tolist())
    print(json.dumps({"prices": of_prices, "books": of_books}))


if __name__ == "__main__":
    main()
