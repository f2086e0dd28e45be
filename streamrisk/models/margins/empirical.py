"""The empirical distribution of residuals, for canonical maximum likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats
from streamrisk.models.margins import pareto

_KNOTS = 257
_MIN_TAIL = 20
_SURVIVALS = np.geomspace(1e-5, 1, 100)


@dataclass(frozen=True, eq=False)
class Empirical:
    """A distribution that is linear between some residuals, each with its probability.

    The k-th smallest of n residuals has probability k / (n + 1). Make one with `of`.
    """

    residuals: Floats
    probabilities: Floats

    @classmethod
    def of(cls, residuals: Floats, pareto_tails: bool = False) -> "Empirical":
        """Keep the order statistics of the tails, and thin the middle to a bounded size.

        With `pareto_tails`, the outer tenth on each side is a generalised Pareto instead.
        """
        n, ordered = len(residuals), np.sort(residuals)
        edge = ndtri(n / (n + 1))
        ranks = np.unique(np.rint(ndtr(np.linspace(-edge, edge, _KNOTS)) * (n + 1))).astype(np.intp)
        k = max(n // 10, _MIN_TAIL)
        has_tails = n > 4 * k and ordered[0] < ordered[k] and ordered[-1 - k] < ordered[-1]
        if not (pareto_tails and has_tails):
            return cls(ordered[ranks - 1], ranks / (n + 1))
        ranks = ranks[(ranks > k + 1) & (ranks < n - k)]
        low, high = (
            side[k] - pareto.quantile(_SURVIVALS, *pareto.fit(side[k] - side[:k]))
            for side in (ordered, -ordered[::-1])
        )
        tail = _SURVIVALS * (k + 1) / (n + 1)
        values = np.concatenate([low, ordered[ranks - 1], -high[::-1]])
        return cls(values, np.concatenate([tail, ranks / (n + 1), 1 - tail[::-1]]))

    def cdf(self, z: Floats) -> Floats:
        return np.interp(z, self.residuals, self.probabilities)

    def quantile(self, u: Floats) -> Floats:
        return np.interp(u, self.probabilities, self.residuals)
