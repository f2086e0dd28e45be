"""What a copula model asks of its copula."""

from collections.abc import Iterator
from typing import Any, Protocol, Self

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.models.estimation.fit import Caveat, Fit, ModelError
from streamrisk.models.simulation.scenarios import Variates
from streamrisk.saved_state import SavedCopula


class Copula(Protocol):
    """u holds PIT values, strictly between 0 and 1, with NaN where a return was not observed.

    A copula samples scores: variables of about unit scale, in whatever form is cheapest for it,
    which `score_cdf` would turn into uniforms.
    """

    @property
    def correlation(self) -> Floats:
        """Of tomorrow's scores, shape (instruments, instruments)."""

    @property
    def tails(self) -> tuple[float, float]:
        """Tomorrow's lower and upper tail dependence, of a typical pair."""

    @property
    def size(self) -> int:
        """The number of parameters."""

    def refitted(self, u: Floats) -> tuple[Self, Fit]:
        """A new copula from a window, shape (days, instruments), standing at its last day."""

    def update(self, u: Floats) -> None:
        """Take in a day, shape (instruments,)."""

    def log_density(self, u: Floats) -> Floats:
        """Tomorrow's, at each row of u. It is that of the series observed in the row."""

    def score_cdf(self, scores: Floats) -> Floats: ...

    def sample(self, scenarios: int, sensitivities: Floats) -> Variates:
        """Tomorrow's scores.

        `sensitivities` is roughly the loss for one unit of each score. It may steer the
        quasi-random points, and does not change the distribution.
        """

    def paths(self, days: int, count: int, random: np.random.Generator) -> Iterator[Floats]:
        """Scores of shape (count, instruments) for each of the next days, along `count` paths."""

    def dump(self) -> SavedCopula: ...

    def load(self, state: Any) -> None:
        """Take up what this copula's own `dump` gave."""


def kept_instead(
    error: ModelError, was_estimated: bool, start: str = "its starting values"
) -> Caveat:
    instead = "keeps its last good parameters" if was_estimated else f"keeps {start}"
    return Caveat("refit_failed", f"the copula {instead}: {error}")
