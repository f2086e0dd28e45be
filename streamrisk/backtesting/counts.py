"""The sufficient statistics of the coverage tests."""

from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Booleans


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
        return Counts(
            self.observations + len(hits),
            self.exceptions + int(hits.sum()),
            self.repeats + int((hits & np.append(self.last, hits[:-1])).sum()),
            self.first if self.observations else bool(hits[0]),
            bool(hits[-1]),
        )

    @property
    def transitions(self) -> tuple[int, int, int, int]:
        """n₀₀, n₀₁, n₁₀, n₁₁: days in state j after a day in state i, where 1 is an exception."""
        n01 = self.exceptions - self.first - self.repeats
        n10 = self.exceptions - self.last - self.repeats
        return self.observations - 1 - n01 - n10 - self.repeats, n01, n10, self.repeats
