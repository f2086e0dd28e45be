"""How a benchmark measures, and what it reports."""

import statistics
import timeit
from collections.abc import Callable
from typing import NamedTuple


class Comparison(NamedTuple):
    ours: float
    """Seconds."""
    peer: float
    target: float | None = None
    """The least that peer ÷ ours should be."""


def median_seconds(work: Callable[[], object], runs: int) -> float:
    """After one run that is not timed, which compiles kernels and draws the Sobol points."""
    work()
    return statistics.median(timeit.repeat(work, number=1, repeat=runs))
