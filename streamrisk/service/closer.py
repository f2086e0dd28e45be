"""Runs a pass over the portfolios: a job for each that is due, the most urgent first."""

import logging
import math
import time
from collections.abc import Callable, Container

from streamrisk.config.secrets import redact
from streamrisk.errors import StreamriskError
from streamrisk.pricing.kinds import Instruments
from streamrisk.progress import Progress
from streamrisk.service.due import find_due
from streamrisk.service.job_queue import Job, JobQueue
from streamrisk.service.passes import ClosingPass, PassResult
from streamrisk.service.portfolio_close import PortfolioClose, Resources
from streamrisk.service.telemetry import Observe
from streamrisk.store import claims
from streamrisk.store.database import Database, StoreError
from streamrisk.store.notices import with_provisional_notices
from streamrisk.store.snapshot import Snapshot

log = logging.getLogger(__name__)


class Closer:
    """Closes the days of all portfolios, or of `only` some, and restates those that have changed.

    Call `run` whenever there may be work, and `close` to give up what it has left unfinished.
    """

    def __init__(
        self,
        database: Database,
        instruments: Instruments,
        observe: Observe,
        progress: Progress,
        is_stopping: Callable[[], bool],
        only: Container[str] | None = None,
    ) -> None:
        self._database, self._is_stopping, self._only = database, is_stopping, only
        self._resources = Resources(database, instruments, observe, progress, is_stopping)
        self._queue = JobQueue()

    def run(self, closing_pass: ClosingPass, seconds: float = math.inf) -> PassResult:
        """Work for about as long as is given. The next call carries on, the most urgent first."""
        deadline = time.monotonic() + seconds
        try:
            if self._queue.begin(closing_pass):
                self._add_jobs(closing_pass)
            self._run_jobs(must_pause=lambda: self._is_stopping() or time.monotonic() > deadline)
        except BaseException:
            self.close()
            raise
        return self._queue.result

    def close(self) -> None:
        self._queue.clear()

    def _add_jobs(self, closing_pass: ClosingPass) -> None:
        snapshot = Snapshot(self._database, closing_pass.batch)
        with self._database.read() as connection:
            provisional = with_provisional_notices(connection, closing_pass.recent_from)
        due = find_due(self._database, snapshot, self._can_add_job_for, provisional)
        for name, priority in due.items():
            work = PortfolioClose(
                self._resources, name, closing_pass, snapshot, name in provisional
            )
            self._queue.push(Job(name, priority, closing_pass, work.run()))

    def _can_add_job_for(self, name: str) -> bool:
        is_ours = self._only is None or name in self._only
        return is_ours and not self._queue.has_job_for(name)

    def _run_jobs(self, must_pause: Callable[[], bool]) -> None:
        """Run jobs until none is left or it is time to pause, and then raise any store error."""
        outage: StoreError | None = None
        while job := self._queue.pop():
            try:
                has_ended = job.run(must_pause)
            except Exception as error:  # one broken portfolio must not stop the others
                self._record_failure(job.name, error)
                has_ended = True
                if isinstance(error, StoreError):
                    outage = error
            if not has_ended:
                self._queue.push(job)
                break
            self._queue.end(job)
        if outage:
            raise outage

    def _record_failure(self, name: str, error: Exception) -> None:
        """Store and log a new problem. While the store is down this fails, and ends the pass."""
        expected = isinstance(error, StreamriskError)
        problem = redact(str(error) if expected else f"{type(error).__name__}: {error}")
        with claims.claim(self._database, name) as claim:
            if claim is not None and claim.row.problem != problem:
                claim.record_problem(problem)
                log.error("%s: %s", name, problem, exc_info=None if expected else error)
