"""How a benchmark measures, and what it reports."""

import statistics
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Comparison(NamedTuple):
    """Seconds, unless `unit` says otherwise."""

    work: str
    ours: float
    peer: str
    theirs: float
    at_least: float | None = None
    """A target for theirs ÷ ours."""
    at_most: float | None = None
    """A target for ours ÷ theirs."""
    unit: str = "s"

    def cells(self) -> list[str]:
        ratio, target, met = f"{self.ours / self.theirs:.2f} of it", "", ""
        if self.at_least or (not self.at_most and self.theirs > 2 * self.ours):
            ratio = f"{float(f'{self.theirs / self.ours:.3g}'):g}× less"
        if self.at_least:
            target, met = f"{self.at_least:g}× less", self.theirs >= self.at_least * self.ours
        if self.at_most:
            target, met = f"at most {self.at_most:g}", self.ours <= self.at_most * self.theirs
        verdict = target and f"{target}: {'met' if met else '**missed**'}"
        theirs = f"{self.peer}: {self._amount(self.theirs)}"
        return [self.work, self._amount(self.ours), theirs, ratio, verdict]

    def _amount(self, amount: float) -> str:
        if self.unit == "s" and amount < 1:
            return f"{1000 * amount:.3g} ms"
        return f"{amount:,.0f} {self.unit}" if amount >= 100 else f"{amount:.3g} {self.unit}"


def median_seconds(work: Callable[[], object], runs: int, warm_up: bool = True) -> float:
    """After one run that is not timed, which compiles kernels and draws the Sobol points."""
    if warm_up:
        work()
    return statistics.median(timeit.repeat(work, number=1, repeat=runs))


def megabytes(process: int | str, field: str = "VmRSS") -> float:
    """Resident memory, from Linux's /proc."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6
