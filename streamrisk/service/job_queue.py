"""The order in which portfolios are worked on. Today's closes go before long replays."""

import heapq
from collections.abc import Callable, Generator
from enum import Enum, auto
from typing import TypeAlias

from streamrisk.service.due import Priority
from streamrisk.service.passes import ClosingPass, PassResult


class Pause(Enum):
    """A point at which a job can make way for a more urgent one."""

    BETWEEN_SAVES = auto()
    WITHIN_A_RESTATEMENT = auto()
    """The job still holds its claim on the portfolio."""


Pausable: TypeAlias = Generator[Pause, None, PassResult]
"""One portfolio's work, which yields wherever it can pause."""

_SortKey: TypeAlias = tuple[Priority, bool, bool, str]


class Job:
    """One portfolio's part in one pass, which can be put aside between days.

    Call `run` until it says that the job has ended, and then read `result`. Or `abandon` it.
    """

    def __init__(
        self,
        name: str,
        priority: Priority,
        closing_pass: ClosingPass,
        work: Pausable,
        is_parent: bool = False,
    ) -> None:
        self.name, self.closing_pass = name, closing_pass
        self.has_begun = False
        self.result = PassResult.FINISHED
        self._priority, self._work, self._is_parent = priority, work, is_parent

    @property
    def sort_key(self) -> _SortKey:
        """A job that has begun goes before its equals, so that few claims are held at once.

        Then come parents, which take longest and matter to most people.
        """
        return self._priority, not self.has_begun, not self._is_parent, self.name

    def run(self, must_pause: Callable[[], bool]) -> bool:
        """Work until the job ends or must pause, and say whether it has ended."""
        while not must_pause():
            self.has_begun = True
            try:
                pause = next(self._work)
            except StopIteration as end:
                self.result = end.value
                return True
            if pause is Pause.BETWEEN_SAVES:  # it has more days than fit one save
                self._priority = max(self._priority, Priority.BACKLOG)
        return False

    def abandon(self) -> None:
        """Give the job up, and roll back what it has not saved."""
        self._work.close()


class JobQueue:
    """The jobs that have not ended, of which a portfolio has at most one.

    Call `begin` with each pass and, if it says so, `push` the jobs of that pass. Then `pop` the
    most urgent job and run it, and either `end` it or `push` it back.
    """

    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}
        self._heap: list[_SortKey] = []
        self._pass: ClosingPass | None = None
        self._result = PassResult.FINISHED

    def begin(self, closing_pass: ClosingPass) -> bool:
        """Take up a pass, and say whether it needs jobs. One that is under way has them."""
        if closing_pass == self._pass and self._jobs:
            return False
        self._pass, self._result = closing_pass, PassResult.FINISHED
        if closing_pass.feed_has_paused:
            # Those that have not begun had better start from the latest prices.
            self._jobs = {name: job for name, job in self._jobs.items() if job.has_begun}
            self._heap = sorted(job.sort_key for job in self._jobs.values())
        return True

    def has_job_for(self, name: str) -> bool:
        return name in self._jobs

    def push(self, job: Job) -> None:
        self._jobs[job.name] = job
        heapq.heappush(self._heap, job.sort_key)

    def pop(self) -> Job | None:
        if not self._heap:
            return None
        *_, name = heapq.heappop(self._heap)
        return self._jobs[name]

    def end(self, job: Job) -> None:
        del self._jobs[job.name]
        if job.closing_pass == self._pass:
            self._result = max(self._result, job.result)
        else:  # the portfolio has yet to see the latest pass
            self._pass, self._result = None, PassResult.BUSY

    @property
    def result(self) -> PassResult:
        """How the latest pass stands."""
        return PassResult.BUSY if self._jobs else self._result

    def clear(self) -> None:
        """Abandon every job."""
        jobs = list(self._jobs.values())
        self._jobs, self._heap = {}, []
        for job in jobs:
            job.abandon()
