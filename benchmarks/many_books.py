"""Evenings of many books through real daemons on PostgreSQL, with the settings as they come.

A replay of every book would take hours. So one book is replayed until it has a year of scored
days, and its state, its status and its last few days of results are copied for the others. Each
then takes up 20 stocks of its own, long and short, with 1,000 days of their prices. So memory,
saved states and scrapes are those of books a year old, but the tables of results are short.
"""

import datetime as dt
import signal
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from sqlalchemy import Connection, func, select

from benchmarks.data import Data, as_prices
from benchmarks.service import Bench, desks
from benchmarks.timing import Comparison, megabytes
from streamrisk.market.events import PositionEvent
from streamrisk.market.positions import Weights
from streamrisk.service.monitor import Monitor
from streamrisk.store import registry, states, tables
from streamrisk.store.events import StampedEvent, store_events
from tests.desk import Daemon

LINES, VALUE = 20, 1e6
SCORED_DAYS, REFIT_EVERY = 255, 20
COPIED_DAYS = 3
TURNS = 4
SEED = "seed"
"""The book that is replayed. It leaves the settings once it has been copied."""


def replicas(data: Data) -> Iterator[Comparison]:
    """One daemon, two replicas of it, and one daemon with two workers.

    Each has a store of its own. They take turns, so that a drift in the machine's speed is shared.
    """
    with desks() as new:
        contenders = []
        for daemons, workers in ((1, 1), (2, 1), (1, 2)):
            desk = new(as_prices(data.many), {})
            _set_up(desk, data.portfolios, parent=None, first_day_after_a_refit=1)
            _start(desk, daemons, workers)
            contenders.append(desk)
        evenings = [[desk.close_by_daemon(1) for desk in contenders] for _ in range(1 + TURNS)]
    # On the first evening, a replica may still be reading the saved states of its share.
    one, two_replicas, two_workers = np.mean(evenings[1:], axis=0).tolist()
    work = f"An evening of {data.portfolios:,} books of 20, with two replicas of one worker each"
    yield Comparison(work, two_replicas, "one replica", one, at_least=1.7)
    yield Comparison("The same, with one replica of two workers", two_workers, "of one", one)


def _start(desk: Bench, daemons: int, workers: int) -> None:
    desk.document["close"] = {"workers": workers}
    first, *others = [desk.start() for _ in range(daemons)]
    if others:
        first.until(lambda: f"share the portfolios: {len(others)}" in first.log)


def firm(data: Data) -> Iterator[Comparison]:
    """Ten times as many books under one parent, through one daemon with two workers."""
    count = 10 * data.portfolios
    with desks() as new:
        desk = new(as_prices(data.many), {})
        _set_up(desk, count, parent="firm", first_day_after_a_refit=REFIT_EVERY - 2)
        desk.document["close"] = {"workers": 2}
        desk.document["http"]["metrics"] = "alerting"
        began = time.perf_counter()
        daemon = desk.start()
        desk.check_that_none_has_failed()
        start = time.perf_counter() - began

        books = f"{count:,} books of 20 on {len(desk.prices.symbols)} stocks, and their parent"
        state = "each book has the state of a year's scores, but only 3 days of stored results"
        evening = _evening(desk, f"An evening of {books}; {state}")
        yield evening
        yield _scrape_row(daemon, "The first scrape after it", "alerting")
        yield _scrape_row(daemon, "A later scrape", "alerting")
        with ThreadPoolExecutor() as threads:
            next_evening = threads.submit(_evening, desk, "The next evening")
            time.sleep(evening.ours / 2)
            yield _scrape_row(daemon, "A scrape in the middle of an evening", "alerting")
            yield next_evening.result()
        work = "From the daemon's start to the end of an evening on which every book buys 20 stocks"
        yield Comparison(work, start, "an evening's allowance", 300)
        of_workers = sum(megabytes(each, "VmHWM") for each in _children(daemon))
        yield _memory_row(daemon, of_workers, "alerting")

        workers = {each for each in _children(daemon) if _is_a_worker(each)}
        desk.document["http"]["metrics"] = "all"
        desk.save()
        daemon.child.send_signal(signal.SIGHUP)
        daemon.until(lambda: not workers & set(_children(daemon)), seconds=600)
        time.sleep(1)  # by when it has taken up the settings, and is no longer ready
        daemon.until(lambda: daemon.get("/readyz")[0] == 200, seconds=600)
        yield _scrape_row(daemon, "The first scrape after a reload", "all", at_most=None)
        yield _scrape_row(daemon, "A later scrape", "all")
        # The reload has emptied the workers, so they count as they were before it.
        yield _memory_row(daemon, of_workers, "all")


def _evening(desk: Bench, work: str) -> Comparison:
    seconds = desk.close_by_daemon(1)
    refitted = "SELECT count(DISTINCT portfolio) FROM fit_rows WHERE as_of = :day"
    ((count,),) = desk.sql(f"{refitted} AND model = 'default'", day=desk.latest_date)
    return Comparison(f"{work}; {count:,} portfolios refit", seconds, "allowed", 300, at_most=1)


def _scrape_row(daemon: Daemon, which: str, mode: str, at_most: float | None = 1) -> Comparison:
    seconds, size = _scrape(daemon)
    work = f'{which}, of {size / 1e6:,.0f} MB with `http.metrics = "{mode}"`'
    return Comparison(work, seconds, "allowed", 2, at_most=at_most)


def _scrape(daemon: Daemon) -> tuple[float, int]:
    """Give the seconds to the last byte of a scrape, and its size.

    A daemon that cannot read the store in time serves older figures, so then it is asked again.
    """
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    began = time.perf_counter()
    while time.perf_counter() - began < 600:
        size, is_up, earlier = 0, False, b""
        with direct.open(f"{daemon.url}/metrics", timeout=600) as response:
            while piece := response.read(2**20):
                size += len(piece)
                is_up = is_up or b"\nstreamrisk_store_up 1" in earlier + piece
                earlier = piece[-32:]
        if is_up:
            return time.perf_counter() - began, size
    raise SystemExit("the daemon has not read its store for a scrape in ten minutes")


def _memory_row(daemon: Daemon, of_workers: float, mode: str) -> Comparison:
    work = f'The peaks of memory of all the daemon\'s processes, with `http.metrics = "{mode}"`'
    memory = megabytes(daemon.child.pid, "VmHWM") + of_workers
    return Comparison(work, memory, "allowed", 4000, at_most=1, unit="MB")


def _children(daemon: Daemon) -> list[str]:
    threads = Path(f"/proc/{daemon.child.pid}/task").glob("*/children")
    return [process for each in threads for process in each.read_text().split()]


def _is_a_worker(process: str) -> bool:
    return b"spawn_main" in Path(f"/proc/{process}/cmdline").read_bytes()


def _set_up(desk: Bench, count: int, parent: str | None, first_day_after_a_refit: int) -> None:
    """Store the books, and the prices and positions of their first evening, which is not closed."""
    first_day = _replay_the_seed(desk, first_day_after_a_refit)
    books = [f"book-{number:05}" for number in range(count)]
    desk.document["portfolios"] = {name: {"value": VALUE} for name in books}
    if parent:
        desk.document["portfolios"][parent] = {"children": ["book-*"]}
    Monitor(desk.settings, desk.database).prepare()
    _copy_the_seed(desk)
    desk.load(1)
    _store_positions(desk, books, first_day)


def _replay_the_seed(desk: Bench, first_day_after_a_refit: int) -> int:
    """Close the seed's days up to the eve of the books' first evening, and give that evening."""
    desk.document["portfolios"] = {SEED: {"value": VALUE}}
    monitor = Monitor(desk.settings, desk.database)
    monitor.prepare()
    desk.load(len(desk.prices) - 3 * REFIT_EVERY)
    _store_positions(desk, [SEED], desk.loaded - SCORED_DAYS)
    monitor.catch_up()
    ((refit,),) = desk.sql("SELECT max(as_of) FROM fit_rows WHERE model = 'default'")
    first_day = int(np.searchsorted(desk.prices.dates, np.datetime64(refit)))
    first_day += first_day_after_a_refit
    if first_day < desk.loaded:
        first_day += REFIT_EVERY
    desk.load(first_day - desk.loaded)
    monitor.catch_up()
    return first_day


def _store_positions(desk: Bench, books: list[str], day: int) -> None:
    random, date = np.random.default_rng(day), desk.prices.dates[day].item()

    def position() -> Weights:
        stocks = random.choice(desk.prices.symbols, LINES, replace=False).tolist()
        weights = random.normal(0.03, 0.05, LINES).tolist()
        return Weights(dict(zip(stocks, weights, strict=True)), value=VALUE)

    sent = [StampedEvent(PositionEvent(name, date, position()), 0) for name in books]
    with desk.database.write() as connection:
        store_events(connection, sent)


def _copy_the_seed(desk: Bench) -> None:
    since = desk.prices.dates[desk.loaded - COPIED_DAYS]
    books = "(SELECT name AS book FROM portfolio_rows WHERE name LIKE 'book-%%') AS books"
    with desk.database.write() as connection:
        _keep_only_the_latest_state(connection)
        for table in tables.metadata.tables.values():
            columns = [column.name for column in table.columns]
            day = next((name for name in ("as_of", "date") if name in columns), None)
            if "portfolio" not in columns or "id" in columns or day is None:
                continue
            values = ", ".join("book" if name == "portfolio" else name for name in columns)
            connection.exec_driver_sql(
                f"INSERT INTO {table.name} ({', '.join(columns)}) SELECT {values} "
                f"FROM {books}, {table.name} WHERE portfolio = '{SEED}' AND {day} >= '{since}'"
            )
        copied = "recipe, symbols, revision, seen_batch, pending, live, as_of, standing"
        of_seed = f"SELECT {copied} FROM portfolio_rows WHERE name = '{SEED}'"
        connection.exec_driver_sql(
            f"UPDATE portfolio_rows SET ({copied}) = ({of_seed}) WHERE name LIKE 'book-%%'"
        )
        connection.exec_driver_sql("ANALYZE")


def _keep_only_the_latest_state(connection: Connection) -> None:
    """Store the seed's latest state whole, so that it needs no earlier one."""
    of_seed = tables.portfolio_rows.select().where(tables.portfolio_rows.c.name == SEED)
    options = registry.read_portfolio(connection, connection.execute(of_seed).one()).options
    state = states.load_state(connection, SEED, dt.date.max, options)
    number = connection.scalar(select(func.max(tables.states.c.day_number)))
    states.save_states(connection, SEED, dt.date.min, {number: state}, None)
