"""The daemon's work under one version of the settings: reading the topic, and closing days."""

import datetime as dt
import threading
import time
from collections.abc import Callable
from contextlib import closing
from typing import Self
from zoneinfo import ZoneInfo

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

from streamrisk.config.settings import Settings
from streamrisk.feeds.feed import FeedError
from streamrisk.market.cutoff import last_cutoff
from streamrisk.service.cycle import Outcome
from streamrisk.service.health import Health
from streamrisk.service.ingest import Ingest
from streamrisk.service.monitor import Monitor
from streamrisk.service.telemetry import FeedState

SWEEP_SECONDS = 30.0
"""The longest that work waits for a busy feed to pause, and that a missed wake-up can delay it."""
STALLED_AFTER = dt.timedelta(minutes=2)
_TURN_SECONDS = 2.0  # after which long work makes way for what has arrived meanwhile
_RETRY_SECONDS = 0.5
_GRACE_SECONDS = 20.0


class Shift:
    """Entering it starts the threads. Leaving it ends them, and raises what any has died of."""

    def __init__(self, monitor: Monitor, settings: Settings, health: Health) -> None:
        self._monitor, self._health = monitor, health
        self._halt, self._wake, self._prepared = (threading.Event() for _ in range(3))
        self._failures: list[Exception] = []
        self._threads: list[threading.Thread] = []
        monitor.configure(settings, self._halt)
        # A SQLite file has one daemon, which needs no consumer group.
        self._ingest = monitor.ingest(shared=monitor.database.file is None)
        self._began = monitor.clock()
        self._scheduler = BackgroundScheduler(timezone=ZoneInfo(settings.close.timezone))

    @property
    def has_failed(self) -> bool:
        """A thread that dies takes the daemon with it, for its supervisor to see and restart."""
        return bool(self._failures)

    def __enter__(self) -> Self:
        self._health.waiting("closing", "catching up")
        self._start("store", self._prepare)
        self._start("closing", self._close_days)
        if ingest := self._ingest:
            self._health.waiting("ingest", "not connected yet")
            self._start("ingest", lambda: self._read(ingest))
        else:  # earlier settings may have had a topic
            self._health.ready("ingest")
            self._health.ready("backlog")
        self._monitor.telemetry.watch_feed(self._feed_state if self._ingest else None)

        at, zone = self._monitor.settings.close.time, self._scheduler.timezone
        trigger = CronTrigger(hour=at.hour, minute=at.minute, second=at.second, timezone=zone)
        self._scheduler.add_job(self._wake.set, trigger, misfire_grace_time=None, coalesce=True)
        self._scheduler.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Shifts must not overlap, so a thread is given up on only if the daemon is stopping."""
        self._scheduler.shutdown(wait=False)
        for event in (self._halt, self._wake, self._prepared):
            event.set()
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread in self._threads:
            while thread.is_alive():
                if time.monotonic() > deadline and (self._monitor.stop.is_set() or self._failures):
                    break
                thread.join(_RETRY_SECONDS)
        if self._failures:
            raise self._failures[0]

    def _start(self, part: str, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                if part != "store":
                    self._prepared.wait()
                self._health.persist(part, work, self._halt)
            except Exception as error:
                self._failures.append(error)
            finally:
                if part == "closing":
                    self._monitor.closer.close()

        self._threads.append(threading.Thread(target=guarded, name=part, daemon=True))
        self._threads[-1].start()

    def _prepare(self) -> None:
        self._monitor.prepare()
        self._health.ready("store")
        self._prepared.set()

    def _feed_state(self) -> FeedState:
        is_up = not isinstance(self._health.outages.get("ingest"), FeedError)
        behind = self._monitor.clock() - self._read_up_to()
        return FeedState(is_up, behind.total_seconds(), self._ingest.lag if self._ingest else {})

    def _read_up_to(self) -> dt.datetime:
        horizon = self._ingest and self._ingest.horizon
        return horizon.moment if horizon else self._began

    def _read(self, ingest: Ingest) -> None:
        announced = None
        with closing(ingest.rounds()) as rounds:
            for _ in rounds:
                if ingest.is_reading:
                    self._health.ready("ingest")
                self._report_a_stall(self._read_up_to())
                news = ingest.horizon and (ingest.horizon.batch, ingest.horizon.quiet)
                if news != announced:
                    announced = news
                    self._wake.set()
                if self._halt.is_set():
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
        while True:
            self._wake.clear()
            if self._halt.is_set():
                return
            horizon = self._ingest.horizon if self._ingest else monitor.stored_horizon()
            if horizon is None:
                self._wake.wait(SWEEP_SECONDS)
                continue
            now, state = time.monotonic(), (horizon.batch, last_cutoff(close, horizon.moment))
            if state != done or now - done_at >= SWEEP_SECONDS:
                waiting_since = now if done else waiting_since
                settled = horizon.quiet or now - waiting_since > SWEEP_SECONDS
                outcome = monitor.closer.run(monitor.cycle(horizon, settled), _TURN_SECONDS)
                done, done_at = state if outcome == Outcome.FINISHED else None, time.monotonic()
                waiting_since = done_at if settled else waiting_since
                if done:
                    self._health.ready("closing")
                if outcome == Outcome.BUSY:
                    continue
            # Nothing announces `load`, a replica's progress, or the first sample after a cut-off.
            idle = self._ingest and done == (horizon.batch, last_cutoff(close, monitor.clock()))
            self._wake.wait(SWEEP_SECONDS if idle else _RETRY_SECONDS)
