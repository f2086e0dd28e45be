"""Tells a series that is still by nature, as a peg or a policy rate is, from one that froze.

To the models a run of repeats is no price. To a stress test, it is one if this finds it so.
"""

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.market.quotations import Quotation, ZeroYield

_YEAR = 250  # quotes
_NEGLIGIBLE = 1 / 50  # of a big move: 0.1% for a price, and 0.3 basis points for a yield
_STEPS = 0.1  # the share of its quotes at which a rate that is set, and not traded, may change
_FEWEST_MOVES = 5


def are_true_repeats(
    simple: Floats, is_repeat: Booleans, quotation: Quotation, is_a_currency: bool
) -> Booleans:
    """Say which of a series' quotes are repeats of a price that really stood still.

    `simple` has the move of each quote. A run is judged by the year of quotes before it. A yield
    or a currency must have moved seldom in that year, and any other price only by next to nothing.

    >>> steps, repeats = np.array([0, 0, 0, 0.01, 0, 0]), np.array([0, 1, 1, 0, 1, 1], bool)
    >>> int(are_true_repeats(steps, repeats, ZeroYield(1), is_a_currency=False).sum())
    4
    """
    is_a_yield = isinstance(quotation, ZeroYield)
    if not (is_a_yield or quotation.is_positive):
        return np.zeros_like(is_repeat)
    big_move = float(quotation.big_move(np.ones(1))[0])
    last = np.maximum.accumulate(np.where(is_repeat, 0, np.arange(len(simple))))
    first = np.maximum(last - _YEAR, 0)
    if not is_a_currency:
        # A first price that repeats may have been filled in backwards, which the next year shows.
        run = int(np.count_nonzero(last == 0))
        first[:run], last[:run] = run - 1, min(run + _YEAR, len(simple)) - 1

    def in_the_year(is_counted: Booleans) -> Floats:
        so_far = np.cumsum(is_counted)
        return np.asarray(so_far[last] - so_far[first], np.float64)

    steps = in_the_year(np.abs(simple) > _NEGLIGIBLE * big_move)
    if not (is_a_yield or is_a_currency):
        return np.asarray(is_repeat & (steps == 0) & (in_the_year(simple != 0) >= _FEWEST_MOVES))
    return np.asarray(is_repeat & (steps <= 1 + _STEPS * (last - first)))
