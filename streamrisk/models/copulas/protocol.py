"""What a copula model asks of its copula."""

from collections.abc import Iterator
from typing import Protocol, Self

import numpy as np
from typing_extensions import TypeVar  # which has defaults before Python 3.13

from streamrisk.arrays import Floats
from streamrisk.models.estimation.fit import Caveat, DependenceEstimate, ModelError
from streamrisk.models.simulation.scenarios import Variates
from streamrisk.saved_state import SavedCopula

Saved = TypeVar("Saved", default=SavedCopula)
"""The form in which one kind of copula saves its state."""


class Copula(Protocol[Saved]):
    """The dependence between some risk factors, whatever their margins.

    Call `refitted` with a window, and `update` on what it gives with each later day. At any time,
    `sample` and `paths` draw what may follow.

    u holds PIT values, strictly between 0 and 1, with NaN where a move was not observed. A copula
    draws variates: variables of about unit scale, in whatever form is cheapest for it, which
    `variate_cdf` would turn into uniforms.
    """

    @property
    def correlation(self) -> Floats:
        """The correlation of tomorrow's variates, with shape (factors, factors)."""

    @property
    def tails(self) -> tuple[float, float]:
        """A typical pair's lower and upper tail dependence tomorrow."""

    @property
    def size(self) -> int:
        """The number of parameters."""

    def refitted(self, u: Floats) -> tuple[Self, DependenceEstimate]:
        """Estimate a new copula on a window, shape (days, factors), standing at its last day."""

    def update(self, u: Floats) -> None:
        """Take in a day, shape (factors,)."""

    def log_density(self, u: Floats) -> Floats:
        """Give tomorrow's log density at each row of u, of the series observed in that row."""

    def variate_cdf(self, variates: Floats) -> Floats:
        """Turn variates into uniforms."""

    def sample(self, scenarios: int, sensitivities: Floats) -> Variates:
        """Draw tomorrow's variates.

        `sensitivities` is roughly the loss for one unit of each variate. It may steer the
        quasi-random points, and does not change the distribution.
        """

    def paths(self, days: int, count: int, random: np.random.Generator) -> Iterator[Floats]:
        """Draw the variates of each of the next days, with shape (count, factors)."""

    def dump(self) -> Saved:
        """Give everything that `load` needs to carry on with identical results."""

    def load(self, state: Saved) -> None:
        """Take up what this copula's own `dump` gave."""


def kept_instead(
    error: ModelError, was_estimated: bool, start: str = "its starting values"
) -> Caveat:
    """Say why a copula could not be estimated, and what it goes on with."""
    instead = "keeps its last good parameters" if was_estimated else f"keeps {start}"
    return Caveat("refit_failed", f"the copula {instead}: {error}")
