"""The seam between the work on many portfolios and the processes that do it."""

import pickle
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Container, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self, TypeVar

from streamrisk.executors.task import result_of
from streamrisk.progress import Progress, no_progress

Common = TypeVar("Common")
Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_PER_WORKER = 3  # so that none waits for its next task
_LOOK_SECONDS = 1.0


class Executor(ABC):
    """Computes portfolios on workers that live from one portfolio to the next.

    Use it in a `with` block, and call `map` once. Leaving the block gives up what is unfinished.
    """

    is_on_this_machine: bool
    """Whether the workers are sure to see the same files as this process."""

    def __init__(self) -> None:
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def map(
        self,
        work: Callable[[Common, Item], Result],
        common: Common,
        items: Mapping[str, Item],
        first: Container[str] = (),
        progress: Progress = no_progress,
    ) -> Iterator[Result]:
        """Give `work(common, item)` for each portfolio's item, in the order of `items`.

        `work` is a function of a module, and may be called again for an item if its worker dies.
        `common` goes to each worker once. The portfolios named in `first` start before the rest.
        A result that is ready before its turn waits in a temporary file, so that a slow portfolio
        neither holds up the workers nor fills the memory.
        """
        folder = Path(self._cleanup.enter_context(TemporaryDirectory(prefix="streamrisk-")))
        files = {name: folder / str(number) for number, name in enumerate(items)}
        unstarted = deque(sorted(items, key=lambda name: name not in first))
        running: dict[Future[Any], str] = {}
        finished: set[str] = set()
        self._start(pickle.dumps((work, common)))
        for wanted in items:
            while wanted not in finished:
                most = _TASKS_PER_WORKER * max(self._count_workers(), 1)
                while unstarted and len(running) < most:
                    name = unstarted.popleft()
                    running[self._submit(pickle.dumps(items[name]), files[name])] = name
                for future in wait(running, _LOOK_SECONDS, FIRST_COMPLETED).done:
                    name = running.pop(future)
                    self._collect(name, future, files[name])
                    finished.add(name)
                progress("portfolios", len(finished), len(items))
            outcome = files[wanted].read_bytes()
            files[wanted].unlink()
            yield result_of(outcome)

    @abstractmethod
    def _start(self, job: bytes) -> None:
        """Make the work and its common argument available to the workers."""

    @abstractmethod
    def _count_workers(self) -> int:
        """Count the tasks that can run at once just now."""

    @abstractmethod
    def _submit(self, item: bytes, file: Path) -> Future[Any]:
        """Have a worker `perform` the job on an item. The outcome belongs in the file."""

    @abstractmethod
    def _collect(self, name: str, future: Future[Any], file: Path) -> None:
        """See that a task that has ended has its outcome in its file, or else explain why not."""
