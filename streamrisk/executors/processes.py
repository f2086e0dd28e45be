"""Computes portfolios in processes on this machine."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from streamrisk.errors import StreamriskError
from streamrisk.executors.executor import Executor
from streamrisk.executors.task import perform

_KILLED = "a worker process was killed or failed; check its memory, or use fewer --workers"


class ProcessExecutor(Executor):
    """Up to `count` processes, which end with its `with` block or with this process."""

    is_on_this_machine = True

    def __init__(self, count: int) -> None:
        super().__init__()
        self._count = count

    def _start(self, job: bytes) -> None:
        context = multiprocessing.get_context("spawn")
        lifeline, held_end = context.Pipe(duplex=False)
        self._cleanup.enter_context(lifeline)
        self._pool = ProcessPoolExecutor(self._count, context, _start_worker, (job, lifeline))
        self._cleanup.enter_context(self._pool)
        self._cleanup.enter_context(held_end)

    def _count_workers(self) -> int:
        return self._count

    def _submit(self, item: bytes, file: Path) -> Future[Any]:
        try:
            return self._pool.submit(_perform_into, item, file)
        except BrokenExecutor:
            raise StreamriskError(_KILLED) from None

    def _collect(self, name: str, future: Future[Any], file: Path) -> None:
        try:
            future.result()
        except BrokenExecutor:
            raise StreamriskError(_KILLED) from None


class _Worker:
    """What a worker process keeps between tasks."""

    job: bytes


def _start_worker(job: bytes, lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command says when to stop
    threading.Thread(target=_exit_when_closed, args=(lifeline,), daemon=True).start()
    _Worker.job = job


def _exit_when_closed(lifeline: Connection) -> None:
    lifeline.poll(None)
    os._exit(0)


def _perform_into(item: bytes, file: Path) -> None:
    # Not through the pool's pipe: a worker that dies part of the way through would hang the pool.
    file.write_bytes(perform(_Worker.job, item))
