"""The order in which portfolios are worked on. Today's closes go before long replays."""

import heapq
from collections.abc import Callable, Generator
from enum import Enum, IntEnum, auto
from typing import TypeAlias

from streamrisk.service.cycle import Cycle, Outcome
from streamrisk.store.claims import Due

_DAYS_OF_A_SHORT_RESTATEMENT = 31


class Step(Enum):
    """Where a job has paused."""

    BETWEEN_SAVES = auto()
    WITHIN_A_RESTATEMENT = auto()
    """It still holds its claim on the portfolio."""


Steps: TypeAlias = Generator[Step, None, bool]
"""A portfolio's work. It ends by saying whether it has left nothing to come back to."""


class Urgency(IntEnum):
    """The most urgent first."""

    TODAYS_CLOSE = 0
    BACKLOG = 1
    LONG_RESTATEMENT = 2
    REPLAY = 3


class Job:
    """One portfolio's work on one cycle, which can be put aside between days."""

    def __init__(self, due: Due, cycle: Cycle, steps: Steps) -> None:
        self.name, self.cycle, self._steps = due.name, cycle, steps
        self.has_begun, self.is_left_waiting = False, False
        self._urgency = Urgency.TODAYS_CLOSE
        if due.is_replay:
            self._urgency = Urgency.REPLAY
        elif due.days_back > _DAYS_OF_A_SHORT_RESTATEMENT:
            self._urgency = Urgency.LONG_RESTATEMENT
        next(steps)  # to its first pause, before it has done anything

    @property
    def place(self) -> tuple[Urgency, bool, str]:
        """A job that has begun goes before its equals, so that few claims are held at once."""
        return self._urgency, not self.has_begun, self.name

    def work(self, must_pause: Callable[[], bool]) -> bool:
        """Says whether the job has ended."""
        while not must_pause():
            self.has_begun = True
            try:
                step = next(self._steps)
            except StopIteration as end:
                self.is_left_waiting = not end.value
                return True
            if step is Step.BETWEEN_SAVES:  # it has more days than fit one save
                self._urgency = max(self._urgency, Urgency.BACKLOG)
        return False

    def abandon(self) -> None:
        """What it has not saved is rolled back."""
        self._steps.close()


class Agenda:
    """The jobs that have not ended.

    For each cycle, ask `needs_plan` and `add` its jobs. Then work on the `most_urgent`, and
    either `end` it or `put_aside` what is left of it.
    """

    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}
        self._queue: list[tuple[Urgency, bool, str]] = []
        self._cycle: Cycle | None = None
        self._outcome = Outcome.FINISHED

    def needs_plan(self, cycle: Cycle) -> bool:
        if cycle == self._cycle and self._jobs:
            return False
        self._cycle, self._outcome = cycle, Outcome.FINISHED
        if cycle.settled:  # those that have not begun had better start from the latest prices
            self._jobs = {name: job for name, job in self._jobs.items() if job.has_begun}
            self._queue = sorted(job.place for job in self._jobs.values())
        return True

    def has_room_for(self, name: str) -> bool:
        return name not in self._jobs

    def add(self, job: Job) -> None:
        self._jobs[job.name] = job
        heapq.heappush(self._queue, job.place)

    put_aside = add

    def most_urgent(self) -> Job | None:
        return self._jobs[heapq.heappop(self._queue)[-1]] if self._queue else None

    def end(self, job: Job) -> None:
        del self._jobs[job.name]
        if job.cycle != self._cycle:  # the portfolio has yet to see the latest cycle
            self._cycle, self._outcome = None, Outcome.BUSY
        elif job.is_left_waiting:
            self._outcome = max(self._outcome, Outcome.WAITING)

    def outcome(self) -> Outcome:
        return Outcome.BUSY if self._jobs else self._outcome

    def clear(self) -> None:
        jobs, self._jobs, self._queue = self._jobs, {}, []
        for job in jobs.values():
            job.abandon()
