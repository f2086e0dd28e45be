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


class ParametricFamily(Protocol):
    """A copula's density and sampler, as functions of θ. It keeps no state.

    θ has shape (parameters,). A family for Patton's dynamics also takes (parameters, days).
    """

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """The lowest and the highest value of each parameter, by name."""

    @property
    def start(self) -> tuple[float, ...]:
        """The θ from which a first search starts."""

    def log_density(self, u: Floats, theta: Floats) -> Floats:
        """Give the log density of the series observed on each day of u, shape (days, series)."""

    def draw(self, uniforms: Floats, theta: Floats) -> Floats:
        """Turn independent uniforms, shape (EXTRA_DRAWS + series, size), into (series, size)."""

    def tails(self, theta: Floats) -> tuple[float, float]:
        """Give a pair's lower and upper tail dependence."""


FAMILIES: Mapping[str, ParametricFamily] = {
    "clayton": Clayton(),
    "gumbel": Gumbel(),
    "rotated-gumbel": RotatedGumbel(),
    "frank": Frank(),
    "sjc": Sjc(),
    "gaussian": NormalPair(),
}
