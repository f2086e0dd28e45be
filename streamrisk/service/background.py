"""The daemon's threads under one version of the settings: reading the topic, closing days."""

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
from streamrisk.service.closing_loop import ClosingLoop
from streamrisk.service.health import Health
from streamrisk.service.ingest import Ingest
from streamrisk.service.monitor import Monitor
from streamrisk.service.replica import Replica
from streamrisk.service.telemetry import FeedState
from streamrisk.service.workers import worker_count

_STALLED_AFTER = dt.timedelta(minutes=2)
_HELD_UP_SECONDS = 30.0
"""A replica whose reading or closing has stood still for this long gives up its share."""
_JOIN_SECONDS = 0.5
_GRACE_SECONDS = 20.0


class BackgroundThreads:
    """The threads that prepare the store, read the topic and close days, and the cut-off's timer.

    On PostgreSQL one more thread is the replica's heartbeat.
    Entering it starts them. Leaving it ends them, and raises what any has died of.
    A reload leaves one and enters another.
    """

    def __init__(self, monitor: Monitor, settings: Settings, health: Health) -> None:
        self._monitor, self._health = monitor, health
        self._halt, self._wake, self._prepared = (threading.Event() for _ in range(3))
        self._failures: list[Exception] = []
        self._threads: list[threading.Thread] = []
        # A SQLite file has one daemon, which needs no heartbeat and no consumer group.
        is_shared = monitor.database.file is None
        workers = worker_count(settings, monitor.database)
        self._replica = Replica(settings.store.url, workers) if is_shared else None
        monitor.configure(settings, self._halt, self._replica)
        self._ingest = monitor.ingest(shared=is_shared)
        self._began = monitor.clock()
        self._scheduler = BackgroundScheduler(timezone=ZoneInfo(settings.close.timezone))

    @property
    def has_failed(self) -> bool:
        """Whether a thread has died. That ends the daemon, for its supervisor to restart."""
        return bool(self._failures)

    def __enter__(self) -> Self:
        self._health.waiting("closing", "catching up")
        self._start("store", self._prepare)
        self._start("closing", self._close_days)
        if replica := self._replica:
            self._start(
                "heartbeat", lambda: replica.run(self._can_close, self._wake.set, self._halt)
            )
        if ingest := self._ingest:
            self._health.waiting("ingest", "not connected yet")
            self._start("ingest", lambda: self._read(ingest))
        else:  # earlier settings may have had a topic
            self._health.ready("ingest")
            self._health.ready("backlog")
        self._monitor.telemetry.watch_feed(self._feed_state if self._ingest else None)
        self._wake_at_each_cutoff()
        return self

    def __exit__(self, *_: object) -> None:
        """End the threads. They must not overlap the next, so only a last exit gives up on one."""
        self._scheduler.shutdown(wait=False)
        for event in (self._halt, self._wake, self._prepared):
            event.set()
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread in self._threads:
            while thread.is_alive():
                is_last_exit = self._monitor.stop.is_set() or self.has_failed
                if is_last_exit and time.monotonic() > deadline:
                    break
                thread.join(_JOIN_SECONDS)
        if self._replica:
            self._replica.close()
        if self._failures:
            raise self._failures[0]

    def _wake_at_each_cutoff(self) -> None:
        at, zone = self._monitor.settings.close.time, self._scheduler.timezone
        trigger = CronTrigger(hour=at.hour, minute=at.minute, second=at.second, timezone=zone)
        self._scheduler.add_job(self._wake.set, trigger, misfire_grace_time=None, coalesce=True)
        self._scheduler.start()

    def _start(self, part: str, work: Callable[[], None]) -> None:
        """Run `work` on a thread once the store is prepared, and again after each outage."""

        def guarded() -> None:
            try:
                if part != "store":
                    self._prepared.wait()
                self._health.retry(part, work, self._halt)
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
        watermark = self._ingest.watermark if self._ingest else None
        return watermark.moment if watermark else self._began

    def _read(self, ingest: Ingest) -> None:
        """Keep the consumer reading, and wake the closer at each new batch or pause."""
        announced = None
        with closing(ingest.rounds()) as rounds:
            for _ in rounds:
                if ingest.is_reading:
                    self._health.ready("ingest")
                self._report_a_stall(self._read_up_to())
                watermark = ingest.watermark
                latest = (watermark.batch, watermark.feed_has_paused) if watermark else None
                if latest != announced:
                    announced = latest
                    self._wake.set()
                if self._halt.is_set():
                    return

    def _report_a_stall(self, since: dt.datetime) -> None:
        if self._monitor.clock() - since > _STALLED_AFTER:
            why = f"no day closes: the topic has not been read to its end since {since:%X} UTC"
            self._health.waiting("backlog", f"{why}; a producer may have a transaction open")
        else:
            self._health.ready("backlog")

    def _can_close(self) -> bool:
        """Say whether the other replicas can rely on this one for its share."""
        if "closing" in self._health.outages:
            return False
        if self._ingest:
            watermark = self._ingest.watermark
            if watermark is None or "ingest" in self._health.outages:
                return False
            if (self._monitor.clock() - watermark.moment).total_seconds() > _HELD_UP_SECONDS:
                return False
        busy_since = self._monitor.closer.busy_since
        return busy_since is None or time.monotonic() - busy_since < _HELD_UP_SECONDS

    def _close_days(self) -> None:
        while self._replica and not self._replica.has_looked.wait(_JOIN_SECONDS):
            if self._halt.is_set():
                return
        ClosingLoop(self._monitor, self._ingest, self._health, self._wake, self._halt).run()
