"""The sufficient statistics of the coverage tests."""

from typing import NamedTuple

from streamrisk.arrays import Booleans, kernel


class Counts(NamedTuple):
    """How many days and exceptions there have been, and how the exceptions lie."""

    observations: int = 0
    exceptions: int = 0
    repeats: int = 0
    """The exceptions that follow an exception."""
    first: bool = False
    """Whether the first day was an exception."""
    last: bool = False
    """Whether the latest day was one."""

    def extend(self, hits: Booleans) -> "Counts":
        """Add at least one more day. `hits` is true on the days of an exception."""
        exceptions, repeats, first, last = _count(hits, self.last)
        return Counts(
            self.observations + len(hits),
            self.exceptions + exceptions,
            self.repeats + repeats,
            self.first if self.observations else first,
            last,
        )

    @property
    def transitions(self) -> tuple[int, int, int, int]:
        """n₀₀, n₀₁, n₁₀, n₁₁: days in state j after a day in state i, where 1 is an exception."""
        n01 = self.exceptions - self.first - self.repeats
        n10 = self.exceptions - self.last - self.repeats
        return self.observations - 1 - n01 - n10 - self.repeats, n01, n10, self.repeats


@kernel
def _count(hits: Booleans, day_before: bool) -> tuple[int, int, bool, bool]:
    """Count the exceptions and the repeats, and say whether the first and last days are ones."""
    exceptions = repeats = 0
    for hit in hits:
        exceptions += hit
        repeats += hit and day_before
        day_before = hit
    return exceptions, repeats, hits[0], hits[-1]
