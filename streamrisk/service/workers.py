"""Closes days in several processes, each with its own share of the portfolios."""

import gc
import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from logging.handlers import QueueHandler, QueueListener
from typing import TYPE_CHECKING, NamedTuple

from streamrisk.config.secrets import remember_secrets
from streamrisk.config.settings import Settings
from streamrisk.errors import StreamriskError
from streamrisk.progress import no_progress
from streamrisk.service.closer import Closer, CloserSettings
from streamrisk.service.passes import ClosingPass, PassResult
from streamrisk.service.shares import CloserId
from streamrisk.service.signals import HANDLED
from streamrisk.service.telemetry import Observe, Timing
from streamrisk.store.database import Database
from streamrisk.store.replicas import ReplicaDatabase

if TYPE_CHECKING:  # a system without semaphores cannot import the second, and needs no workers
    from multiprocessing.queues import Queue
    from multiprocessing.synchronize import Event

_PORTFOLIOS_PER_WORKER = 10
_MOST_WORKERS_BY_DEFAULT = 8
_TIMINGS_KEPT = 100_000
_GRACE_SECONDS = 5.0
_LOOK_AGAIN_SECONDS = 10.0  # for a worker that has finished a pass, while another has not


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

    settings: CloserSettings
    replica: int | None
    workers: int
    stop: "Event"
    log_records: "Queue[logging.LogRecord]"
    log_level: int


class _Turn(NamedTuple):
    """One call of a worker's closer."""

    future: Future[tuple[PassResult, list[Timing]]]
    closing_pass: ClosingPass
    began: float


class _Process:
    """The daemon's handle on one worker, which takes one turn at a time.

    `offer` it each pass, and `collect` its `turn` once that is done.
    """

    def __init__(self, pool: ProcessPoolExecutor) -> None:
        self.pool = pool
        self.turn: _Turn | None = None
        self.seen_through: ClosingPass | None = None
        """The latest pass in which it has come to the end of its work."""
        self._result, self._ended_at = PassResult.BUSY, 0.0
        self._missed: ClosingPass | None = None
        """The latest pass after a pause in the feed that came during a turn."""

    def offer(self, closing_pass: ClosingPass, seconds: float, may_look_again: bool) -> None:
        """Begin a turn, unless one is under way or it has seen this pass through."""
        if self.turn:
            if closing_pass.feed_has_paused and closing_pass != self.turn.closing_pass:
                self._missed = closing_pass
            return
        # A busy feed counts as paused only now and then, and some work waits for that.
        if self._missed and not closing_pass.feed_has_paused:
            closing_pass = self._missed
        self._missed = None
        has_long_been_idle = time.monotonic() - self._ended_at > _LOOK_AGAIN_SECONDS
        has_work = self.result_of(closing_pass) is PassResult.BUSY
        if has_work or (may_look_again and has_long_been_idle):
            future = self.pool.submit(_one_turn, closing_pass, seconds)
            self.turn = _Turn(future, closing_pass, time.monotonic())
            self._result = PassResult.BUSY

    def collect(self) -> list[Timing]:
        """End the turn if it is done, and give its timings or raise its error."""
        if self.turn is None or not self.turn.future.done():
            return []
        turn, self.turn = self.turn, None
        self._result, timings = turn.future.result()
        self._ended_at = time.monotonic()
        if self._result is not PassResult.BUSY:
            self.seen_through = turn.closing_pass
        return timings

    def result_of(self, closing_pass: ClosingPass) -> PassResult:
        return self._result if self.seen_through == closing_pass else PassResult.BUSY


class Workers:
    """Several processes that together stand in for a `Closer`.

    Call `run` and `close` as on a `Closer`. The processes start with the first pass. `run` does
    not wait for them all, so one long day of a large portfolio holds up only its own process.
    """

    def __init__(
        self,
        settings: CloserSettings,
        count: int,
        observe: Observe,
        stop: threading.Event,
        replica: int | None = None,
    ) -> None:
        self._settings, self._count, self._replica = settings, count, replica
        self._observe, self._stop = observe, stop
        self._processes: list[_Process] = []

    @property
    def busy_since(self) -> float | None:
        """When the oldest turn that is under way began, by the monotonic clock."""
        turns = [each.turn for each in self._processes]
        return min((turn.began for turn in turns if turn), default=None)

    def run(self, closing_pass: ClosingPass, seconds: float = math.inf) -> PassResult:
        if not self._processes:
            self._start()
        # While one is at a long replay, the others still look for what no new pass announces.
        is_unfinished = any(process.seen_through != closing_pass for process in self._processes)
        try:
            for process in self._processes:
                process.offer(closing_pass, seconds, may_look_again=is_unfinished)
            self._wait_for_a_turn_to_end(seconds)
            for process in self._processes:
                for timing in process.collect():
                    self._observe(timing)
        except BrokenExecutor:
            self.close()
            raise StreamriskError(
                "a worker process was killed or failed; see the log, and check its memory"
            ) from None
        result = max(process.result_of(closing_pass) for process in self._processes)
        if result is not PassResult.BUSY:  # so the next call looks afresh, even with this pass
            for process in self._processes:
                process.seen_through = None
        return result

    def _wait_for_a_turn_to_end(self, seconds: float) -> None:
        futures = [process.turn.future for process in self._processes if process.turn]
        deadline = time.monotonic() + seconds
        while futures and not wait(futures, 0.2, FIRST_COMPLETED).done:
            if self._stop.is_set():
                break
            if time.monotonic() > deadline:
                return
        if self._stop.is_set():  # each saves the days that it has closed
            self._stopping.set()
            wait(futures)

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._stopping, records = context.Event(), context.Queue()
        self._listener = QueueListener(records, *logging.getLogger().handlers)
        self._listener.start()
        level = logging.getLogger("streamrisk").getEffectiveLevel()
        setup = _Setup(self._settings, self._replica, self._count, self._stopping, records, level)
        self._processes = [
            _Process(ProcessPoolExecutor(1, context, _start_worker, (number, setup)))
            for number in range(self._count)
        ]

    def close(self) -> None:
        """End the processes, and kill any that does not end in time."""
        if not self._processes:
            return
        self._stopping.set()
        for process in self._processes:
            process.pool.shutdown(wait=False)
        deadline = time.monotonic() + _GRACE_SECONDS
        children = multiprocessing.active_children()
        while any(child.is_alive() for child in children) and time.monotonic() < deadline:
            time.sleep(0.05)
        stuck = [child for child in children if child.is_alive()]
        for child in stuck:
            child.kill()
        if not stuck:  # one that was killed may have held the queue's lock
            self._listener.stop()
        self._processes = []


class _Worker:
    """What a worker process keeps between passes."""

    closer: Closer
    timings: deque[Timing]


def _start_worker(worker: int, setup: _Setup) -> None:
    settings = setup.settings
    for number in HANDLED:  # the daemon says when to stop
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_die_with_the_daemon, daemon=True).start()
    logging.getLogger().addHandler(QueueHandler(setup.log_records))
    logging.getLogger("streamrisk").setLevel(setup.log_level)
    remember_secrets(Settings.model_construct(store=settings.store))
    _Worker.timings = deque(maxlen=_TIMINGS_KEPT)
    url, replica = settings.store.url, setup.replica
    _Worker.closer = Closer(
        Database(url) if replica is None else ReplicaDatabase(url, replica),
        settings,
        _Worker.timings.append,
        no_progress,
        setup.stop.is_set,
        CloserId(replica or 0, worker),
        setup.workers,
    )
    gc.freeze()  # as the daemon does


def _die_with_the_daemon() -> None:
    daemon = multiprocessing.parent_process()
    assert daemon is not None
    daemon.join()
    os._exit(1)


def _one_turn(closing_pass: ClosingPass, seconds: float) -> tuple[PassResult, list[Timing]]:
    _Worker.timings.clear()
    return _Worker.closer.run(closing_pass, seconds), list(_Worker.timings)
