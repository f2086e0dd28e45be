"""A curve of zero yields, and the present value of many cash flows on it."""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from pydantic import AfterValidator, Field

from streamrisk.arrays import Floats, Integers
from streamrisk.section import Name, Number, Section

_LONGEST_PIECE = 5.0  # years
_NODES = chebyshev.chebpts1(14)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))


def _in_order(pillars: dict[str, float]) -> dict[str, float]:
    at: dict[float, str] = {}
    for symbol, years in pillars.items():
        if at.setdefault(years, symbol) != symbol:
            raise ValueError(f"{at[years]!r} and {symbol!r} are both at {years:g} years")
    return {at[years]: years for years in sorted(at)}


Pillars: TypeAlias = Annotated[
    dict[Name, Annotated[Number, Field(ge=0, le=100)]],
    Field(min_length=1),
    AfterValidator(_in_order),
]
"""The series that quote a curve's zero yields in percent, each with its maturity in years."""


class Curve(Section):
    """A `[curves.NAME]` section. Zero yields are linear between pillars, and flat beyond them."""

    pillars: Pillars


def interpolation(pillars: Sequence[float], years: Floats) -> Floats:
    """Give each pillar's share in the yield at some maturities. Shape (pillars, maturities).

    >>> interpolation([2, 10], np.array([1.0, 4.0, 30.0]))
    array([[1.  , 0.75, 0.  ],
           [0.  , 0.25, 1.  ]])
    """
    return np.array([np.interp(years, pillars, one) for one in np.eye(len(pillars))])


def condensed(
    pillars: Sequence[float], years: Floats, amounts: Floats, owners: Integers, count: int
) -> tuple[Floats, Floats]:
    """Replace the cash flows of `count` owners by fewer, which are worth the same on any curve.

    Returns the new times in years, and the amounts then due, with shape (times, owners).

    Between two pillars the discount factor is a smooth function of time. So its values at 14
    Chebyshev nodes give all the others, to twelve digits at yields of up to 30%. A scenario then
    takes some 140 exponentials, however many bonds there are.
    """
    edges = np.union1d(pillars, np.arange(0, years.max(initial=0) + _LONGEST_PIECE, _LONGEST_PIECE))
    pieces, piece = np.unique(np.searchsorted(edges, years) - 1, return_inverse=True)
    times, row = np.unique(years, return_inverse=True)
    if len(times) > len(pieces) * len(_NODES):
        middles, radii = (edges[pieces + 1] + edges[pieces]) / 2, np.diff(edges)[pieces] / 2
        within = (years - middles[piece]) / radii[piece]
        shares = chebyshev.chebvander(within, len(_NODES) - 1) @ _TO_COEFFICIENTS
        times = (middles[:, None] + radii[:, None] * _NODES).ravel()
        row = piece[:, None] * len(_NODES) + np.arange(len(_NODES))
        amounts, owners = amounts[:, None] * shares, owners[:, None]
    due = np.bincount((row * count + owners).ravel(), amounts.ravel(), len(times) * count)
    return times, due.reshape(len(times), count).astype(np.float64)
