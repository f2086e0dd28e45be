"""The daemon, on PostgreSQL and Apache Kafka, which start on loopback as they do for the tests."""

import datetime as dt
import gc
import json
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from kafka import KafkaConsumer, TopicPartition
from sqlalchemy import text

from benchmarks.data import Data, as_prices, simulated
from benchmarks.timing import Comparison, median_seconds, megabytes
from streamrisk.market.prices import PriceTable
from streamrisk.service.health import Health
from streamrisk.service.monitor import Monitor
from streamrisk.service.routes import routes
from streamrisk.store.database import Database
from streamrisk.store.quotes import StampedQuote, store_quotes
from streamrisk.store.schema import ensure_schema
from tests.desk import Desk
from tests.servers.fixtures import Topic
from tests.servers.kafka import Broker
from tests.servers.postgres import Postgres

WARM_UP = 251
"""The prices before the first forecast."""


class Bench(Desk):
    """A desk whose prices come a few days at a time."""

    def hold(self, prices: PriceTable, portfolios: dict) -> None:
        self.prices, self.loaded = prices, 0
        self.document |= {"portfolios": portfolios, "models": {}}
        self.database = Database(self.document["store"]["url"])
        ensure_schema(self.database)

    def next_days(self, count: int) -> PriceTable:
        days = slice(self.loaded, self.loaded + count)
        self.loaded += count
        return PriceTable(self.prices.dates[days], self.prices.symbols, self.prices.prices[days])

    def load(self, count: int) -> None:
        with self.database.write() as connection:
            store_quotes(connection, (StampedQuote(*q, 0) for q in self.next_days(count).quotes()))

    def close_by_daemon(self, count: int) -> float:
        """Seconds from storing the prices until every portfolio has closed them."""
        self.load(count)
        behind = """SELECT name FROM portfolio_rows
            WHERE active AND problem IS NULL AND (as_of IS NULL OR as_of < %s) LIMIT 1"""

        def is_done() -> bool:
            with self.database.read() as connection:
                return not connection.exec_driver_sql(behind, (self.latest_date,)).first()

        seconds = seconds_until(is_done, pause=0.1)
        self.check_that_none_has_failed()
        return seconds

    def check_that_none_has_failed(self) -> None:
        failed = "SELECT name, problem FROM portfolio_rows WHERE problem IS NOT NULL LIMIT 1"
        for name, problem in self.sql(failed):
            raise SystemExit(f"the portfolio {name} has failed: {problem}")

    def sql(self, statement: str, **parameters: object) -> list:
        """Unlike a desk's, this does not read the settings, which may be long."""
        with self.database.read() as connection:
            return list(connection.execute(text(statement), parameters))

    @property
    def latest_date(self) -> dt.date:
        return self.prices.dates[self.loaded - 1].item()

    def start(self):
        daemon = self.daemon()
        daemon.until(lambda: daemon.get("/readyz")[0] == 200, seconds=3600)
        return daemon


def seconds_until(is_done: Callable[[], bool], pause: float) -> float:
    start = time.perf_counter()
    while not is_done():
        if time.perf_counter() - start > 3600:
            raise SystemExit("the daemon has not closed its days in an hour")
        time.sleep(pause)
    return time.perf_counter() - start


@contextmanager
def desks() -> Iterator[Callable[[PriceTable, dict], Bench]]:
    postgres, made = Postgres(durable=True).start(), []

    def new(prices: PriceTable, portfolios: dict) -> Bench:
        made.append(
            desk := Bench(Path(tempfile.mkdtemp(dir=postgres.folder)), postgres.new_database())
        )
        desk.hold(prices, portfolios)
        return desk

    try:
        yield new
    finally:
        for daemon in (daemon for desk in made for daemon in desk.daemons):
            daemon.kill()
        postgres.remove()


def everything(prices: PriceTable) -> dict:
    return {"all": {"weights": dict.fromkeys(prices.symbols, 1)}}


def history(data: Data) -> Iterator[Comparison]:
    """Five instruments, after 10,000 forecasts and after 1,000.

    The two stores take turns, so that a drift in the machine's speed is shared.
    """
    prices = as_prices(simulated(WARM_UP + 10_100, 5))
    with desks() as new:
        warm_up, *both = (new(prices, everything(prices)) for _ in range(3))
        _after_loading(warm_up, WARM_UP + 20, _start)  # imports, kernels and Sobol points
        replays = [
            _after_loading(desk, WARM_UP + days, _start)
            for desk, days in zip(both, (10_000, 1000), strict=True)
        ]
        restarts = _in_turns(both, lambda desk: _after_loading(desk, 1, _start), turns=15)
        monitors = {desk: _start(desk) for desk in both}
        days = _in_turns(
            both, lambda desk: _after_loading(desk, 1, lambda d: monitors[d].catch_up()), turns=25
        )
        metrics = {desk: routes(monitors[desk], Health())["/metrics"] for desk in both}
        scrapes = _in_turns(
            both, lambda desk: median_seconds(lambda: metrics[desk]({}), runs=1), turns=25
        )
    for work, (long, short), most in (
        ("A day", days, 1.5),
        ("A restart", restarts, 1.5),
        ("A scrape", scrapes, 1.5),
        ("A replay", replays, 12),
    ):
        yield Comparison(f"{work}, with 10,000 days", long, "with 1,000", short, at_most=most)


def _start(desk: Bench) -> Monitor:
    monitor = Monitor(desk.settings, desk.database)
    monitor.prepare()
    monitor.catch_up()
    return monitor


def _after_loading(desk: Bench, days: int, work: Callable[[Bench], object]) -> float:
    """Store some more days of prices, and then time some work."""
    desk.load(days)
    return median_seconds(lambda: work(desk), runs=1, warm_up=False)


def _in_turns(some: list[Bench], seconds_of: Callable[[Bench], float], turns: int) -> list[float]:
    """Give each desk's median."""
    timings = [[seconds_of(desk) for desk in some] for _ in range(turns)]
    return [statistics.median(of_desk) for of_desk in zip(*timings, strict=True)]


def memory(data: Data) -> Iterator[Comparison]:
    """Five instruments, whose prices come 100 days at a time."""
    prices, sizes = as_prices(simulated(10_000, 5)), []
    with desks() as new:
        desk = new(prices, everything(prices))
        daemon = desk.start()
        for _ in range(100):
            desk.close_by_daemon(100)
            daemon.get("/metrics")
            sizes.append(megabytes(daemon.child.pid))
    work = "A daemon's memory after 10,000 days"
    yield Comparison(work, sizes[-1], "after 2,000", sizes[19], at_most=1.05, unit="MB")


def kafka(data: Data) -> Iterator[Comparison]:
    """Messages of one price each."""
    with desks() as new, tempfile.TemporaryDirectory() as folder:
        broker = Broker(Path(folder)).start()
        try:
            yield _ingest(new, Topic(broker).create())
            yield _latency(new, Topic(broker).create(), as_prices(data.stocks))
        finally:
            broker.process.kill()


def _messages(prices: PriceTable) -> list[bytes]:
    fields = ({"symbol": s, "date": str(day), "price": p} for s, day, p in prices.quotes())
    return [json.dumps(each).encode() for each in fields]


def _ingest(new: Callable[[PriceTable, dict], Bench], topic: Topic) -> Comparison:
    prices = as_prices(simulated(1999, 100))
    topic.send(messages := _messages(prices))

    def bare() -> None:
        options = {"max_poll_records": 10_000, "auto_offset_reset": "earliest"}
        with closing(KafkaConsumer(bootstrap_servers=topic.broker.address, **options)) as consumer:
            consumer.assign([TopicPartition(topic.name, number) for number in range(3)])
            left = len(messages)
            while left:
                left -= sum(map(len, consumer.poll(500).values()))

    def ours() -> float:
        desk = new(prices, everything(prices))
        desk.document["kafka"] = topic.settings
        ingest = Monitor(desk.settings, desk.database).ingest(shared=False)
        with closing(ingest.rounds()) as rounds:
            return seconds_until(lambda: next(rounds) or ingest.watermark, pause=0)

    gc.freeze()  # as the daemon does
    theirs = median_seconds(bare, runs=3)
    work, seconds = (
        f"{len(messages):,} messages into SQL",
        statistics.median(ours() for _ in range(3)),
    )
    return Comparison(work, seconds, "a bare kafka-python loop", theirs, at_most=2)


def _latency(
    new: Callable[[PriceTable, dict], Bench], topic: Topic, prices: PriceTable
) -> Comparison:
    desk = new(prices, everything(prices))
    desk.document["kafka"] = topic.settings
    desk.load(WARM_UP)
    daemon, seconds = desk.start(), []
    with topic.producer() as producer:
        for _ in range(15):
            day = desk.next_days(1)
            for message in _messages(day):
                producer.send(topic.name, message)
            stamp = 'as_of_timestamp_seconds{portfolio="all"} '
            due = day.dates[0].astype("datetime64[s]").astype(float)

            def is_shown(stamp: str = stamp, due: float = due) -> bool:
                return float(daemon.get("/metrics")[1].partition(stamp)[2].split()[0]) == due

            seconds.append(seconds_until(is_shown, pause=0.05))
            time.sleep(0.3)
    scrape = median_seconds(lambda: daemon.get("/metrics"), runs=9)
    work = "From a day's last price to its VaR on /metrics"
    return Comparison(work, statistics.median(seconds), "a scrape", scrape)
