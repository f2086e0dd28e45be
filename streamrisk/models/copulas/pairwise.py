"""The DCC of Engle (2002), run for each pair of risk factors by itself.

A pair keeps three sums: of the squares of each of its two variates, and of their product. Each is

    q ← (1 − a − b) q̄ + a·(the day's square or product) + b·q

and the pair's correlation is the third over the root of the other two. Without gaps this is the
usual recursion on a matrix. With them, a pair learns only from moves that span the same days, so
no third factor can change its correlation.
"""

from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats, Integers, kernel
from streamrisk.config.models import MIN_RETURNS

FEWEST_SPANS = 5
"""A pair with fewer moves over the same days is taken as uncorrelated."""


class PairSums(NamedTuple):
    """The three sums of every pair. Both arrays have shape (factors, factors)."""

    squares: Floats
    """Row i has the squares of factor i, on the days that it shares with each other factor."""
    products: Floats

    @property
    def correlation(self) -> Floats:
        """Each pair's own correlation. Together they need not be positive definite."""
        return np.asarray(self.products / np.sqrt(self.squares * self.squares.T))

    def with_correlation(self, correlation: Floats) -> Floats:
        """Give DCC's matrix Q, from each factor's own sum of squares and a correlation."""
        deviations = np.sqrt(self.squares.diagonal())
        return np.asarray(correlation * np.outer(deviations, deviations))


class Variates(NamedTuple):
    """Some days of the copula's variates. Both arrays have shape (days, factors)."""

    x: Floats
    """NaN where a factor has none."""
    since: Floats
    """The day from which each move runs. Two are paired if these are equal, so never with NaN."""


def long_run(days: Variates, ends: Integers) -> tuple[PairSums, list[tuple[int, int]]]:
    """Give each pair's q̄, and list the pairs of which too little is known.

    A factor's window is the rows before its entry in `ends`, and a pair's ends with the later one.
    """
    squares, products, counts = _add_up(*_masked(days), ends)
    is_known = (counts >= MIN_RETURNS) & (squares > 0) & (squares.T > 0)
    identity = np.eye(len(ends))
    target = PairSums(
        np.divide(squares, counts, out=np.ones_like(identity), where=is_known),
        np.divide(products, counts, out=identity, where=is_known),
    )
    unknown = []
    if not is_known.all():
        has_moved = np.count_nonzero(np.nan_to_num(days.x), axis=0) >= FEWEST_SPANS
        for i, j in np.argwhere(np.triu(~is_known & has_moved & has_moved[:, None], 1)).tolist():
            correlation = _over_common_spans(days.x[: max(ends[i], ends[j]), [i, j]])
            target.products[i, j] = target.products[j, i] = correlation or 0.0
            if correlation is None:
                unknown.append((i, j))
    return target, unknown


def _over_common_spans(pair: Floats) -> float | None:
    """Correlate two factors that seldom move over the same days, such as a weekly and a daily one.

    The variates of each are added up between the dates on which both have one.
    """
    both = np.isfinite(pair).all(axis=1)
    spans = np.diff(np.nancumsum(pair, axis=0)[both], axis=0)
    scale = np.sqrt(np.prod((spans**2).sum(axis=0)))
    if len(spans) < FEWEST_SPANS or scale == 0:
        return None
    return float(spans[:, 0] @ spans[:, 1] / scale)


def take_in(now: PairSums, target: PairSums, a: float, b: float, days: Variates) -> PairSums:
    """Give the sums after some more days."""
    moved = PairSums(now.squares.copy(), now.products.copy())
    _recurse(*_masked(days), a, b, *target, *moved)
    return moved


def _masked(days: Variates) -> tuple[Floats, Floats]:
    is_seen = np.isfinite(days.x)
    return np.where(is_seen, days.x, 0.0), np.where(is_seen, days.since, np.nan)


@kernel
def _add_up(x: Floats, since: Floats, ends: Integers) -> tuple[Floats, Floats, Floats]:
    """Give each pair's sum of squares, its sum of products, and its number of days."""
    days, factors = x.shape
    squares, products = np.zeros((factors, factors)), np.zeros((factors, factors))
    counts = np.zeros((factors, factors))
    for i in range(factors):
        for t in range(days):
            own, start, is_within = x[t, i], since[t, i], t < ends[i]
            for j in range(factors):
                weight = 1.0 if (since[t, j] == start) & (is_within | (t < ends[j])) else 0.0
                squares[i, j] += weight * (own * own)
                products[i, j] += weight * (own * x[t, j])
                counts[i, j] += weight
    return squares, products, counts


@kernel
def _recurse(
    x: Floats,
    since: Floats,
    a: float,
    b: float,
    target_squares: Floats,
    target_products: Floats,
    squares: Floats,
    products: Floats,
) -> None:
    days, factors = x.shape
    rest = 1 - a - b
    for i in range(factors):
        for t in range(days):
            own, start = x[t, i], since[t, i]
            for j in range(factors):
                square = rest * target_squares[i, j] + a * (own * own) + b * squares[i, j]
                product = rest * target_products[i, j] + a * (own * x[t, j]) + b * products[i, j]
                is_paired = since[t, j] == start
                squares[i, j] = square if is_paired else squares[i, j]
                products[i, j] = product if is_paired else products[i, j]
