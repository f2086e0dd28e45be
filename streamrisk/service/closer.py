"""Runs a pass over the portfolios: a job for each that is due, the most urgent first."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

from streamrisk.analysis.latest_close import Analyses
from streamrisk.config.secrets import redact
from streamrisk.config.sections import StoreSettings
from streamrisk.config.settings import Settings
from streamrisk.errors import StreamriskError
from streamrisk.progress import Progress
from streamrisk.rules.catalogue import Sections
from streamrisk.service.close_analyses import are_outdated
from streamrisk.service.due import Priority, find_due
from streamrisk.service.garbage import rare_collections
from streamrisk.service.job_queue import Job, JobQueue
from streamrisk.service.passes import ClosingPass, PassResult
from streamrisk.service.portfolio_close import PortfolioClose, Resources
from streamrisk.service.save_group import SaveGroup
from streamrisk.service.shares import CloserId, closers_of, share_of
from streamrisk.service.telemetry import Observe
from streamrisk.store import claims
from streamrisk.store.database import Database, StoreError
from streamrisk.store.notices import with_provisional_notices
from streamrisk.store.replicas import read_names_to_share
from streamrisk.store.snapshot import Snapshot

log = logging.getLogger(__name__)

MOST_INSTRUMENTS_KEPT = 100_000
"""Summed over the engines that one process keeps between days, at about 13 kB each.

Beyond that, a portfolio's engine is loaded from its saved state for each close.
"""
_JOBS_BETWEEN_DROPS = 100
_ALONE = CloserId(replica=0, worker=0)


class CloserSettings(NamedTuple):
    """The little that closing days needs of the settings, which is all that workers are sent."""

    store: StoreSettings
    sections: Sections
    parents: frozenset[str]
    analyses: Analyses

    @classmethod
    def of(cls, settings: Settings) -> Self:
        parents = frozenset(name for name, each in settings.portfolios.items() if each.children)
        return cls(settings.store, Sections.of(settings), parents, Analyses.of(settings))


class Closer:
    """Closes the days of its share of the portfolios, and restates those that have changed.

    Call `run` whenever there may be work, and `close` to give up what it has left unfinished.
    It shares with the rest of its replica's `workers`, and with the other closers of each pass.
    """

    def __init__(
        self,
        database: Database,
        settings: CloserSettings,
        observe: Observe,
        progress: Progress,
        is_stopping: Callable[[], bool],
        own_id: CloserId = _ALONE,
        workers: int = 1,
    ) -> None:
        self._database, self._is_stopping, self._parents = database, is_stopping, settings.parents
        self._saves, self._sections = SaveGroup(database), settings.sections
        self._resources = Resources(
            database,
            settings.sections.instruments,
            settings.analyses,
            observe,
            progress,
            is_stopping,
            self._saves,
        )
        self._id, self._local_closers = own_id, closers_of(own_id.replica, workers)
        self._share: frozenset[str] = frozenset()
        self._queue, self._jobs_since_drop = JobQueue(), 0
        self.busy_since: float | None = None
        """When the present call of `run` began, by the monotonic clock."""

    def run(self, closing_pass: ClosingPass, seconds: float = math.inf) -> PassResult:
        """Work for about as long as is given. The next call carries on, the most urgent first."""
        self.busy_since = time.monotonic()
        deadline = self.busy_since + seconds
        try:
            if self._queue.begin(closing_pass):
                self._add_jobs(closing_pass)
            with rare_collections():
                self._run_jobs(lambda: self._is_stopping() or time.monotonic() > deadline)
        except BaseException:
            self.close()
            raise
        finally:
            self.busy_since = None
        self._drop_spare_engines()
        return self._queue.result

    def run_for(self, name: str, closing_pass: ClosingPass) -> None:
        """Do one portfolio's part in a pass, without a look at the others."""
        self._share = frozenset({name})
        self._queue.begin(closing_pass)
        with self._database.read() as connection:
            provisional = with_provisional_notices(connection, closing_pass.recent_from)
        snapshot = Snapshot(self._database, closing_pass.batch, self._sections)
        work = PortfolioClose(self._resources, name, closing_pass, snapshot, name in provisional)
        self._queue.push(Job(name, Priority.REPLAY, closing_pass, work.run()))
        self._run_jobs(must_pause=lambda: False)

    def close(self) -> None:
        self._queue.clear()
        self._saves.abandon()

    def _add_jobs(self, closing_pass: ClosingPass) -> None:
        snapshot = Snapshot(self._database, closing_pass.batch, self._sections)
        with self._database.read() as connection:
            provisional = with_provisional_notices(connection, closing_pass.recent_from)
            names = read_names_to_share(connection)
        self._share = share_of(self._id, self._local_closers | closing_pass.other_closers, names)
        outdated = partial(are_outdated, self._resources.analyses, snapshot)
        due = find_due(self._database, snapshot, self._can_add_job_for, provisional, outdated)
        for name, priority in due.items():
            work = PortfolioClose(
                self._resources, name, closing_pass, snapshot, name in provisional
            )
            self._queue.push(Job(name, priority, closing_pass, work.run(), name in self._parents))

    def _can_add_job_for(self, name: str) -> bool:
        return name in self._share and not self._queue.has_job_for(name)

    def _drop_spare_engines(self) -> None:
        """Free the engines that have left the share or do not fit, once their jobs have ended.

        The same ones stay each evening, parents first. Were it the latest used, then each would
        be dropped just before its next day.
        """
        engines, room = self._resources.engines, MOST_INSTRUMENTS_KEPT
        for name in sorted(engines, key=lambda name: (name not in self._parents, name)):
            size = len(engines[name].engine.portfolio.options.instruments)
            if name in self._share and size <= room:
                room -= size
            elif not self._queue.has_job_for(name):
                del engines[name]
        self._jobs_since_drop = 0

    def _run_jobs(self, must_pause: Callable[[], bool]) -> None:
        """Run jobs until none is left or it is time to pause, and then raise any store error."""
        outage: StoreError | None = None
        while job := self._queue.pop():
            if not job.has_begun and job.name not in self._share:  # a replica has since joined
                self._queue.end(job)
                continue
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
            self._jobs_since_drop += 1
            if self._jobs_since_drop >= _JOBS_BETWEEN_DROPS:
                self._drop_spare_engines()
        for name, failure in self._saves.finish():
            self._record_failure(name, failure)
            if isinstance(failure, StoreError):
                outage = failure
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
