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
from typing import TYPE_CHECKING, NamedTuple

from streamrisk.config.secrets import remember_secrets
from streamrisk.config.settings import Settings
from streamrisk.errors import StreamriskError
from streamrisk.progress import no_progress
from streamrisk.service.closer import Closer
from streamrisk.service.passes import ClosingPass, PassResult
from streamrisk.service.signals import HANDLED
from streamrisk.service.telemetry import Observe, Timing
from streamrisk.store.database import Database

if TYPE_CHECKING:  # a system without semaphores cannot import the second, and needs no workers
    from multiprocessing.queues import Queue
    from multiprocessing.synchronize import Event

_PORTFOLIOS_PER_WORKER = 10
_MOST_WORKERS_BY_DEFAULT = 8
_TIMINGS_KEPT = 100_000
_GRACE_SECONDS = 5.0


def worker_count(settings: Settings, database: Database) -> int:
    """Give the number of processes that close days. If it is 1, that is the daemon itself."""
    if database.file:  # workers rely on row locks, as replicas do, and SQLite has none
        return 1
    worthwhile = len(settings.portfolios) // _PORTFOLIOS_PER_WORKER
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    default = max(min(cores, worthwhile, _MOST_WORKERS_BY_DEFAULT), 1)
    return settings.close.workers or default


class _Setup(NamedTuple):
    """What every worker process is started with."""

    settings: Settings
    workers: int
    stop: "Event"
    log_records: "Queue[logging.LogRecord]"
    log_level: int


class Workers:
    """Several processes that together stand in for a `Closer`.

    Call `run` and `close` as on a `Closer`. The processes start with the first pass.
    """

    def __init__(
        self, settings: Settings, count: int, observe: Observe, stop: threading.Event
    ) -> None:
        self._settings, self._count, self._observe, self._stop = settings, count, observe, stop
        self._pools: list[ProcessPoolExecutor] = []

    def run(self, closing_pass: ClosingPass, seconds: float = math.inf) -> PassResult:
        if not self._pools:
            self._start()
        try:
            futures = [pool.submit(_one_pass, closing_pass, seconds) for pool in self._pools]
            while wait(futures, timeout=0.2).not_done:
                if self._stop.is_set():
                    self._stopping.set()
            results = [each.result() for each in futures]
        except BrokenExecutor:
            self.close()
            raise StreamriskError(
                "a worker process was killed or failed; see the log, and check its memory"
            ) from None
        for _, timings in results:
            for timing in timings:
                self._observe(timing)
        return max(result for result, _ in results)

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._stopping, records = context.Event(), context.Queue()
        self._listener = QueueListener(records, *logging.getLogger().handlers)
        self._listener.start()
        level = logging.getLogger("streamrisk").getEffectiveLevel()
        setup = _Setup(self._settings, self._count, self._stopping, records, level)
        self._pools = [
            ProcessPoolExecutor(1, context, _start_worker, (share, setup))
            for share in range(self._count)
        ]

    def close(self) -> None:
        """End the processes, and kill any that does not end in time."""
        if not self._pools:
            return
        self._stopping.set()
        for pool in self._pools:
            pool.shutdown(wait=False)
        deadline = time.monotonic() + _GRACE_SECONDS
        children = multiprocessing.active_children()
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


def _start_worker(share: int, setup: _Setup) -> None:
    settings = setup.settings
    for number in HANDLED:  # the daemon says when to stop
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_die_with_the_daemon, daemon=True).start()
    logging.getLogger().addHandler(QueueHandler(setup.log_records))
    logging.getLogger("streamrisk").setLevel(setup.log_level)
    remember_secrets(settings)
    _Worker.timings = deque(maxlen=_TIMINGS_KEPT)
    database = Database(settings.store.url)
    names = frozenset(sorted(settings.portfolios)[share :: setup.workers])
    _Worker.closer = Closer(
        database,
        settings.instruments,
        _Worker.timings.append,
        no_progress,
        setup.stop.is_set,
        names,
    )


def _die_with_the_daemon() -> None:
    daemon = multiprocessing.parent_process()
    assert daemon is not None
    daemon.join()
    os._exit(1)


def _one_pass(closing_pass: ClosingPass, seconds: float) -> tuple[PassResult, list[Timing]]:
    _Worker.timings.clear()
    return _Worker.closer.run(closing_pass, seconds), list(_Worker.timings)
