"""The Gaussian copula of two series, as a family whose one parameter is the correlation ρ."""

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats

MAX_VARIATE = 2.5
"""What one day can count for in Patton's dynamics, in standard deviations."""
MAX_VARIANCE_RATIO = 3.0
"""How far those dynamics can multiply or divide the variance of any book of the two series."""


class NormalPair:
    """A `ParametricFamily` for two series, which Patton's dynamics can move."""

    forcing_slope = 1.0
    """The expectation of the product of two normal variates is ρ."""

    def __init__(self) -> None:
        self.bounds, self.start = {"rho": (-0.9999, 0.9999)}, (0.3,)

    def log_density(self, u: Floats, theta: Floats) -> Floats:
        (x, y), rho = ndtri(u.T), theta[0]
        density = y * y / 2 - (y - rho * x) ** 2 / (2 * (1 - rho**2)) - np.log1p(-(rho**2)) / 2
        return np.asarray(np.nan_to_num(density))

    def draw(self, uniforms: Floats, theta: Floats) -> Floats:
        (common, apart), rho = ndtri(uniforms[:2]), theta[0]
        common, apart = common * np.sqrt((1 + rho) / 2), apart * np.sqrt((1 - rho) / 2)
        return ndtr(np.array([common + apart, common - apart]))

    def tails(self, theta: Floats) -> tuple[float, float]:
        return 0.0, 0.0

    def forcing(self, u: Floats) -> Floats:
        return np.asarray(ndtri(u).clip(-MAX_VARIATE, MAX_VARIATE).prod(axis=-1))

    def limits(self, static: Floats) -> tuple[Floats, Floats]:
        """Bound ρ so that no book's variance changes by more than `MAX_VARIANCE_RATIO`.

        The books that ρ affects most have variances in proportion to 1 + ρ and to 1 − ρ.
        """
        long, hedged, ratio = 1 + static, 1 - static, MAX_VARIANCE_RATIO
        lowest = np.maximum(long / ratio - 1, 1 - hedged * ratio)
        highest = np.minimum(long * ratio - 1, 1 - hedged / ratio)
        return lowest, highest
