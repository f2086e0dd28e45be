"""What a margin asks of its variance process."""

from collections.abc import Callable, Mapping
from typing import Protocol

from streamrisk.arrays import Floats
from streamrisk.config.models import MarginSpec
from streamrisk.models.estimation.optimise import Region
from streamrisk.models.margins.egarch import Egarch
from streamrisk.models.margins.garch import Garch


class Process(Protocol):
    """The region and the starts are for returns of unit variance."""

    names: list[str]
    region: Region
    starts: Floats
    memory: int
    """How many residuals and variances the next variance depends on."""

    def path(self, parameters: Floats, e: Floats, de: Floats) -> tuple[Floats, Floats]:
        """h, shape (days + 1,), and its derivatives, shape (mean terms + parameters, days).

        `de`, shape (mean terms, days), is the derivative of the residuals e by each mean term.
        """

    def step(self, parameters: Floats, e: Floats, h: Floats) -> Floats:
        """The next variance of many instruments, whose parameters are the rows.

        e and h have shape (…, instruments, memory), with the latest first.
        """

    def rescaled(self, parameters: Floats, factor: float) -> Floats:
        """The same process for returns multiplied by `factor`."""

    def is_doubtful(self, parameters: Floats) -> bool:
        """Whether shocks have no effect, or no lasting one: there are then other peaks."""


PROCESSES: Mapping[str, Callable[[MarginSpec], Process]] = {
    "garch": lambda spec: Garch(*spec.garch_order, asymmetric=False),
    "gjr": lambda spec: Garch(*spec.garch_order, asymmetric=True),
    "egarch": lambda spec: Egarch(),
}
