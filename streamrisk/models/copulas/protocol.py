"""What a copula model asks of its copula."""

from typing import Protocol, Self

from streamrisk.arrays import Floats, Singles, State
from streamrisk.models.protocol import Fit


class Copula(Protocol):
    """u holds PIT values, strictly between 0 and 1, with NaN where a return was not observed.

    A copula samples scores: variables of about unit scale, in whatever form is cheapest for it,
    which `score_cdf` would turn into uniforms.
    """

    @property
    def correlation(self) -> Floats:
        """Of tomorrow's scores, shape (instruments, instruments)."""

    def refitted(self, u: Floats) -> tuple[Self, Fit]:
        """A new copula from a window, shape (days, instruments), standing at its last day."""

    def update(self, u: Floats) -> None:
        """Take in a day, shape (instruments,)."""

    def score_cdf(self, scores: Floats) -> Floats: ...

    def sample(self, scenarios: int, sensitivities: Floats) -> Singles:
        """Tomorrow's scores, shape (replicates, instruments, scenarios ÷ replicates).

        `sensitivities` is roughly the loss for one unit of each score. It may steer the
        quasi-random points, and does not change the distribution.
        """

    def dump(self) -> State: ...

    def load(self, state: State) -> None: ...
