"""Copula families that have a few parameters θ, whatever the number of series."""

from collections.abc import Mapping
from typing import Protocol

from streamrisk.arrays import Floats
from streamrisk.models.copulas.clayton import Clayton
from streamrisk.models.copulas.frank import Frank
from streamrisk.models.copulas.gumbel import Gumbel, RotatedGumbel
from streamrisk.models.copulas.normal_pair import NormalPair
from streamrisk.models.copulas.sjc import Sjc

EXTRA_DRAWS = 2


class Family(Protocol):
    """θ has shape (parameters,). A family for Patton's dynamics also takes (parameters, days)."""

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """Of each parameter, by name."""

    @property
    def start(self) -> tuple[float, ...]: ...

    def log_density(self, u: Floats, theta: Floats) -> Floats:
        """For each day of u, shape (days, series), of the series observed that day."""

    def draw(self, uniforms: Floats, theta: Floats) -> Floats:
        """Shape (series, size), from independent uniforms of shape (EXTRA_DRAWS + series, size)."""

    def tails(self, theta: Floats) -> tuple[float, float]:
        """A pair's lower and upper tail dependence."""


FAMILIES: Mapping[str, Family] = {
    "clayton": Clayton(),
    "gumbel": Gumbel(),
    "rotated-gumbel": RotatedGumbel(),
    "frank": Frank(),
    "sjc": Sjc(),
    "gaussian": NormalPair(),
}
