"""The form in which a close's holdings are stored: for each symbol, a short list of figures.

The figures are those of a `Holding`, in order. Most lines are shares, whose delta is their amount
over their price and which have no other sensitivity. Such a line ends with its weight, and the
view `holdings` works its delta out. Any other line ends with its last sensitivity.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from streamrisk.market.positions import Holding

Figures: TypeAlias = Sequence[float | None]

_COUNT = len(Holding._fields) - 1
_UP_TO_THE_WEIGHT = 4
_ROUNDING = 1e-12


def shortened(lines: Mapping[str, Figures]) -> dict[str, Figures]:
    """Leave out of each line the figures that `in_full` can put back.

    >>> shortened({"SPX": [2, 50, 100, 1, 2, None, None, None]})
    {'SPX': [2, 50, 100, 1]}
    >>> shortened({"PUT": [1, 5, 5, 1, -0.4, 0.1, 2, None]})
    {'PUT': [1, 5, 5, 1, -0.4, 0.1, 2]}
    """
    return {symbol: _shortened(figures) for symbol, figures in lines.items()}


def _shortened(figures: Figures) -> Figures:
    end = len(figures)
    while end > _UP_TO_THE_WEIGHT + 1 and figures[end - 1] is None:
        end -= 1
    if end == _UP_TO_THE_WEIGHT + 1:
        delta, implied = figures[_UP_TO_THE_WEIGHT], _delta_of_a_share(figures)
        if delta is None or implied is None:
            end -= delta is implied
        elif math.isclose(delta, implied, rel_tol=_ROUNDING):
            end -= 1
    return figures[:end]


def in_full(figures: Figures) -> Figures:
    """Give all the figures of a stored line."""
    if len(figures) == _UP_TO_THE_WEIGHT:
        figures = [*figures, _delta_of_a_share(figures)]
    return [*figures, *[None] * (_COUNT - len(figures))]


def _delta_of_a_share(figures: Figures) -> float | None:
    price, amount = figures[1:3]
    return amount / price if price and amount is not None else None
