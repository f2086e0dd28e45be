"""Computes portfolios on the workers of a Dask scheduler. It needs the extra `dask`."""

import logging
import re
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from streamrisk.errors import InputError, StreamriskError
from streamrisk.executors.executor import Executor
from streamrisk.release import VERSION

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:.]+\]):(?P<port>\d{1,5})")


class DaskExecutor(Executor):
    """The workers of the scheduler at an address, with any that join during the work.

    Dask gives the tasks of a worker that dies to another. The scheduler sees only bytes, so it
    does not need streamrisk, and no task is named after its arguments.
    """

    is_on_this_machine = False

    def __init__(self, address: str) -> None:
        super().__init__()
        found = _ADDRESS.fullmatch(address)
        if not found or int(found["port"]) > 65535:  # it is not repeated: it may hold a password
            raise InputError("--dask-scheduler: write tcp://HOST:PORT or tls://HOST:PORT")
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--dask-scheduler needs Dask; install streamrisk with its extra: streamrisk[dask]"
            ) from None
        self._address = address
        self._distributed: Any = distributed
        self._had_workers = True

    def __enter__(self) -> Self:
        """Connect, and refuse a cluster that has a worker with another release."""
        try:
            self._connect()
            with self._explaining_a_lost_scheduler():
                answers = self._client.run(_task_function(), VERSION, on_error="ignore")
            for refusal in filter(None, answers.values()):
                raise StreamriskError(refusal)
        except BaseException:
            self._cleanup.close()
            raise
        return self

    def _connect(self) -> None:
        # It logs every lost connection with a traceback. Its failures are reported here, once.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            self._cleanup.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            self._client: Any = self._distributed.Client(
                self._address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except Exception as error:  # a bad certificate or a missing one is not an OSError
            raise StreamriskError(
                f"the Dask scheduler at {self._address} cannot be reached: "
                f"{error.__cause__ or error}"
            ) from None
        self._cleanup.callback(self._client.close)

    def _start(self, job: bytes) -> None:
        # As a task's result, and not scattered, it can be made again if all who hold it die.
        # The scheduler forgets it when this client goes, however that happens.
        with self._explaining_a_lost_scheduler(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._job = self._client.submit(bytes, job, pure=False)
        self._function = _task_function()

    def _count_workers(self) -> int:
        with self._explaining_a_lost_scheduler():
            count: int = sum(self._client.nthreads().values())
        if self._had_workers and not count:
            log.warning("the Dask scheduler at %s has no workers; waiting for one", self._address)
        self._had_workers = count > 0
        return count

    def _submit(self, item: bytes, file: Path) -> Future[Any]:
        # Dask's own `get_executor` loses an error that comes while it fetches a result.
        ended: Future[Any] = Future()
        with self._explaining_a_lost_scheduler():
            task = self._client.submit(self._function, VERSION, self._job, item, pure=False)
            task.add_done_callback(ended.set_result)
        return ended

    def _collect(self, name: str, future: Future[Any], file: Path) -> None:
        try:
            with self._explaining_a_lost_scheduler():
                answer = future.result().result()
        except self._distributed.KilledWorker:
            raise StreamriskError(
                f"portfolio {name!r}: each Dask worker that took it up died; "
                "see their logs, and check their memory"
            ) from None
        if isinstance(answer, str):
            raise StreamriskError(answer)
        file.write_bytes(answer)

    @contextmanager
    def _explaining_a_lost_scheduler(self) -> Iterator[None]:
        lost = StreamriskError(f"the Dask scheduler at {self._address} was lost; run this again")
        try:
            yield
        except (OSError, CancelledError):
            raise lost from None
        except Exception:
            if self._client.status != "running":
                raise lost from None
            raise


def _task_function() -> Callable[..., bytes | str | None]:
    """Make the function that workers run. It gives an outcome, or else its refusal as text.

    Being local, it travels whole and not by name, so a worker with any release or none can run
    it. With no task it only checks the release.
    """

    def streamrisk_task(release: str, *task: bytes) -> bytes | str | None:
        import socket

        try:
            from streamrisk.release import VERSION as installed

            has = f"streamrisk {installed}"
        except ImportError:
            has = "no streamrisk, or its first release"
        if has != f"streamrisk {release}":
            return (
                f"a Dask worker on {socket.gethostname()} has {has}; "
                f"install streamrisk {release} on every worker, and restart them"
            )
        from streamrisk.executors.task import perform

        return perform(*task) if task else None

    return streamrisk_task
