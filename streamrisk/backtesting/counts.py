"""The sufficient statistics of the coverage tests, which can be kept up a day at a time."""

from collections.abc import Iterable
from typing import NamedTuple


class Counts(NamedTuple):
    observations: int = 0
    exceptions: int = 0
    repeats: int = 0
    """Exceptions that follow an exception."""
    first: bool = False
    """Whether the first day was an exception."""
    last: bool = False

    @classmethod
    def of(cls, hits: Iterable[object]) -> "Counts":
        """From a series that is true on the days of an exception."""
        text = "".join("1" if hit else "0" for hit in hits)
        exceptions = text.count("1")
        runs = ("0" + text).count("01")
        return cls(len(text), exceptions, exceptions - runs, text[:1] == "1", text[-1:] == "1")

    def then(self, hit: bool) -> "Counts":
        return Counts(
            self.observations + 1,
            self.exceptions + hit,
            self.repeats + (hit and self.last),
            self.first if self.observations else hit,
            hit,
        )

    @property
    def transitions(self) -> tuple[int, int, int, int]:
        """n₀₀, n₀₁, n₁₀, n₁₁: days in state j after a day in state i, where 1 is an exception."""
        n01 = self.exceptions - self.first - self.repeats
        n10 = self.exceptions - self.last - self.repeats
        return self.observations - 1 - n01 - n10 - self.repeats, n01, n10, self.repeats
