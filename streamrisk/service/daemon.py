"""Runs a monitor for ever: ingest and computation on a thread each, the schedule, and HTTP."""

import datetime as dt
import gc
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from zoneinfo import ZoneInfo

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

from streamrisk.feeds.feed import FeedError
from streamrisk.market.cutoff import last_cutoff
from streamrisk.service import http
from streamrisk.service.health import Health
from streamrisk.service.ingest import Ingest
from streamrisk.service.monitor import Monitor
from streamrisk.service.routes import routes

log = logging.getLogger(__name__)

SWEEP_SECONDS = 30.0
"""The longest that work waits for a busy feed to pause, and that a missed wake-up can delay it."""
STALLED_AFTER = dt.timedelta(minutes=2)
_RETRY_SECONDS = 0.5
_GRACE_SECONDS = 20.0


class Daemon:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._stop = monitor, monitor.stop
        self._health = Health()
        self._wake = threading.Event()
        self._failures: list[Exception] = []
        # A SQLite file has one daemon, which needs no consumer group.
        self._ingest = monitor.ingest(shared=monitor.database.file is None)
        if self._ingest:
            monitor.telemetry.gauge(
                "broker_up", "1 unless reading the topic is failing."
            ).set_function(lambda: not isinstance(self._health.outages.get("ingest"), FeedError))
        monitor.telemetry.gauge("ready", "1 if /readyz answers 200.").set_function(
            lambda: not self._health.obstacles()
        )

    def run(self, serving: Callable[[str], None] = lambda url: None) -> None:
        """Until the monitor is told to stop. `serving` is given the daemon's URL."""
        monitor, health = self._monitor, self._health
        health.waiting("store", "not opened yet")
        health.waiting("closing", "catching up")
        with http.serve(monitor.settings.http, routes(monitor, health)) as url, self._schedule():
            log.info("serving %s, store %s", url, monitor.database.name)
            serving(url)
            health.persist("store", monitor.prepare, self._stop)
            health.ready("store")
            gc.freeze()  # or a backlog's many small objects have every module searched for cycles
            threads = [self._start("closing", self._close_days)]
            if ingest := self._ingest:
                health.waiting("ingest", "not connected yet")
                threads.append(self._start("ingest", lambda: self._read(ingest)))
            self._stop.wait()
            self._wake.set()
            deadline = time.monotonic() + _GRACE_SECONDS
            for thread in threads:
                thread.join(max(0.0, deadline - time.monotonic()))
        monitor.close()
        if self._failures:
            raise self._failures[0]
        log.info("stopped")

    def _start(self, part: str, work: Callable[[], None]) -> threading.Thread:
        """A thread that dies takes the daemon with it, for its supervisor to see and restart."""

        def guarded() -> None:
            try:
                self._health.persist(part, work, self._stop)
            except Exception as error:
                self._failures.append(error)
                self._stop.set()

        thread = threading.Thread(target=guarded, name=part, daemon=True)
        thread.start()
        return thread

    def _read(self, ingest: Ingest) -> None:
        announced, began = None, self._monitor.clock()
        with closing(ingest.rounds()) as rounds:
            for _ in rounds:
                if ingest.is_reading:
                    self._health.ready("ingest")
                self._report_a_stall(ingest.horizon.moment if ingest.horizon else began)
                self._monitor.telemetry.set_lag(ingest.lag)
                news = ingest.horizon and (ingest.horizon.batch, ingest.horizon.quiet)
                if news != announced:
                    announced = news
                    self._wake.set()
                if self._stop.is_set():
                    return

    def _report_a_stall(self, since: dt.datetime) -> None:
        if self._monitor.clock() - since > STALLED_AFTER:
            why = f"no day closes: the topic has not been read to its end since {since:%X} UTC"
            self._health.waiting("backlog", f"{why}; a producer may have a transaction open")
        else:
            self._health.ready("backlog")

    def _close_days(self) -> None:
        """What is due is worked out from the store and the clock. A wake-up only says to look."""
        monitor, close = self._monitor, self._monitor.settings.close
        done, done_at, waiting_since = None, 0.0, time.monotonic()
        while not self._stop.is_set():
            self._wake.clear()
            horizon = self._ingest.horizon if self._ingest else monitor.stored_horizon()
            if horizon is None:
                self._wake.wait(SWEEP_SECONDS)
                continue
            now, state = time.monotonic(), (horizon.batch, last_cutoff(close, horizon.moment))
            if state != done or now - done_at >= SWEEP_SECONDS:
                waiting_since = now if done else waiting_since
                settled = horizon.quiet or now - waiting_since > SWEEP_SECONDS
                done = state if monitor.closer.run(monitor.cycle(horizon, settled)) else None
                done_at = time.monotonic()
                waiting_since = done_at if settled else waiting_since
                if done:
                    self._health.ready("closing")
            # Nothing announces `load`, a replica's progress, or the first sample after a cut-off.
            idle = self._ingest and done == (horizon.batch, last_cutoff(close, monitor.clock()))
            self._wake.wait(SWEEP_SECONDS if idle else _RETRY_SECONDS)

    @contextmanager
    def _schedule(self) -> Iterator[None]:
        close = self._monitor.settings.close
        at, zone = close.time, ZoneInfo(close.timezone)
        scheduler = BackgroundScheduler(timezone=zone)
        trigger = CronTrigger(hour=at.hour, minute=at.minute, second=at.second, timezone=zone)
        scheduler.add_job(self._wake.set, trigger, misfire_grace_time=None, coalesce=True)
        scheduler.start()
        try:
            yield
        finally:
            scheduler.shutdown(wait=False)


def stop_on_signals(stop: threading.Event) -> None:
    """SIGTERM and SIGINT ask for a clean stop; the same signal again ends the process at once."""

    def handle(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        # Not here: the interrupted thread may be holding the event's lock.
        threading.Thread(target=stop.set).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handle)
