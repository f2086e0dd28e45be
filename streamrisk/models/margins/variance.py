"""What a margin asks of its variance process."""

from collections.abc import Callable, Mapping
from typing import Protocol

from streamrisk.arrays import Floats
from streamrisk.config.models import MarginSpec
from streamrisk.models.estimation.optimise import Region
from streamrisk.models.margins.egarch import Egarch
from streamrisk.models.margins.garch import Garch


class Process(Protocol):
    """A recursion for the variance h. It keeps no state, and each method is given the parameters.

    A fit calls `path`, and each later day calls `step`. The region and the starts are for moves of
    unit variance.
    """

    names: list[str]
    region: Region
    starts: Floats
    memory: int
    """How many residuals and variances the next variance depends on."""

    def path(self, parameters: Floats, e: Floats, de: Floats) -> tuple[Floats, Floats]:
        """Give h, shape (days + 1,), and its derivatives, shape (mean terms + parameters, days).

        `de`, shape (mean terms, days), is the derivative of the residuals e by each mean term.
        """

    def step(self, parameters: Floats, e: Floats, h: Floats) -> Floats:
        """Give the next variance of many factors, whose parameters are the rows.

        e and h have shape (…, factors, memory), with the latest first.
        """

    def rescaled(self, parameters: Floats, scale: float) -> Floats:
        """Give the parameters of the same process for moves that are multiplied by `scale`."""

    def is_doubtful(self, parameters: Floats) -> bool:
        """Say whether shocks have no effect, or no lasting one. There are then other peaks."""


PROCESSES: Mapping[str, Callable[[MarginSpec], Process]] = {
    "garch": lambda spec: Garch(*spec.garch_order, asymmetric=False),
    "gjr": lambda spec: Garch(*spec.garch_order, asymmetric=True),
    "egarch": lambda spec: Egarch(),
}
