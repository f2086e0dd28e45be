"""The empirical distribution of residuals, for canonical maximum likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats

_KNOTS = 257


@dataclass(frozen=True, eq=False)
class Empirical:
    """The k-th smallest of n residuals has probability k / (n + 1); in between it is linear."""

    residuals: Floats
    probabilities: Floats

    @classmethod
    def of(cls, residuals: Floats) -> "Empirical":
        """Keeps the order statistics of the tails and thins the middle, to a bounded size."""
        n = len(residuals)
        edge = ndtri(n / (n + 1))
        ranks = np.unique(np.rint(ndtr(np.linspace(-edge, edge, _KNOTS)) * (n + 1)))
        return cls(np.sort(residuals)[ranks.astype(np.intp) - 1], ranks / (n + 1))

    def cdf(self, z: Floats) -> Floats:
        return np.interp(z, self.residuals, self.probabilities)

    def quantile(self, u: Floats) -> Floats:
        return np.interp(u, self.probabilities, self.residuals)
