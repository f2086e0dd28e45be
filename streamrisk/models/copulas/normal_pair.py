"""The Gaussian copula of two series, as a family whose one parameter is the correlation ρ."""

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats


class NormalPair:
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
        return np.asarray(ndtri(u).prod(axis=-1))
