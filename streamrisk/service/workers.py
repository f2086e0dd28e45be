"""Closes days in several processes, each with a fixed share of the portfolios."""

import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
from logging.handlers import QueueHandler, QueueListener
from typing import Any

from streamrisk.config.secrets import remember_secrets
from streamrisk.config.settings import Settings
from streamrisk.errors import StreamriskError
from streamrisk.progress import no_progress
from streamrisk.service.closer import Closer
from streamrisk.service.cycle import Cycle, Outcome
from streamrisk.service.signals import HANDLED
from streamrisk.service.telemetry import Observe, Timing
from streamrisk.store.database import Database

_PORTFOLIOS_EACH, _MOST_UNASKED = 10, 8
_TIMINGS_KEPT = 100_000
_GRACE_SECONDS = 5.0


def worker_count(settings: Settings, database: Database) -> int:
    """Workers rely on row locks, as replicas do, so a SQLite file has only the daemon itself."""
    worthwhile = len(settings.portfolios) // _PORTFOLIOS_EACH
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    usual = max(min(cores, worthwhile, _MOST_UNASKED), 1)
    return 1 if database.file else settings.close.workers or usual


class Workers:
    """Stands in for a `Closer`. The processes start with the first pass."""

    def __init__(
        self, settings: Settings, count: int, observe: Observe, stop: threading.Event
    ) -> None:
        self._settings, self._count, self._observe, self._stop = settings, count, observe, stop
        self._pools: list[ProcessPoolExecutor] = []

    def run(self, cycle: Cycle, seconds: float = math.inf) -> Outcome:
        if not self._pools:
            self._start()
        try:
            passes = [pool.submit(_one_pass, cycle, seconds) for pool in self._pools]
            while wait(passes, timeout=0.2).not_done:
                if self._stop.is_set():
                    self._stopping.set()
            results = [each.result() for each in passes]
        except BrokenExecutor:
            self.close()
            raise StreamriskError(
                "a worker process was killed or failed; see the log, and check its memory"
            ) from None
        for _, timings in results:
            for timing in timings:
                self._observe(timing)
        return max(outcome for outcome, _ in results)

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._stopping, records = context.Event(), context.Queue()
        self._listener = QueueListener(records, *logging.getLogger().handlers)
        self._listener.start()
        shared = (
            self._settings,
            self._stopping,
            records,
            logging.getLogger("streamrisk").getEffectiveLevel(),
        )
        self._pools = [
            ProcessPoolExecutor(1, context, _begin, (share, self._count, *shared))
            for share in range(self._count)
        ]

    def close(self) -> None:
        if self._pools:
            self._stopping.set()
            for pool in self._pools:
                pool.shutdown(wait=False)
            deadline, children = (
                time.monotonic() + _GRACE_SECONDS,
                multiprocessing.active_children(),
            )
            while any(child.is_alive() for child in children) and time.monotonic() < deadline:
                time.sleep(0.05)
            stuck = [child for child in children if child.is_alive()]
            for child in stuck:
                child.kill()
            if not stuck:  # one that was killed may have held the queue's lock
                self._listener.stop()
            self._pools = []


class _Worker:
    """What a worker process keeps between passes."""

    closer: Closer
    timings: deque[Timing]


def _begin(share: int, count: int, settings: Settings, stop: Any, records: Any, level: int) -> None:
    for number in HANDLED:  # the daemon says when to stop
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_die_with_the_daemon, daemon=True).start()
    logging.getLogger().addHandler(QueueHandler(records))
    logging.getLogger("streamrisk").setLevel(level)
    remember_secrets(settings)
    _Worker.timings = deque(maxlen=_TIMINGS_KEPT)
    database = Database(settings.store.url)
    names = frozenset(sorted(settings.portfolios)[share::count])
    _Worker.closer = Closer(
        database, settings.instruments, _Worker.timings.append, no_progress, stop, names
    )


def _die_with_the_daemon() -> None:
    daemon = multiprocessing.parent_process()
    assert daemon is not None
    daemon.join()
    os._exit(1)


def _one_pass(cycle: Cycle, seconds: float) -> tuple[Outcome, list[Timing]]:
    _Worker.timings.clear()
    return _Worker.closer.run(cycle, seconds), list(_Worker.timings)
