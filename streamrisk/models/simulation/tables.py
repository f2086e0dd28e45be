"""Functions of a variate, tabulated so that a scenario costs a look-up and no special function.

The knots are evenly spaced in s = x / (SCALE + |x|), which maps the whole line onto (−1, 1):
dense where scenarios are, and reaching any tail.
"""

import numpy as np
from numpy.typing import NDArray

from streamrisk.arrays import Floats, Singles, kernel

_CELLS = 512
_SCALE = 4.0
_SQUASHED = np.clip(np.linspace(-1, 1, _CELLS + 1), -1 + 1e-6, 1 - 1e-6)

KNOTS: Floats = _SCALE * _SQUASHED / (1 - np.abs(_SQUASHED))


def add_up(tables: Singles, variates: Singles, terms: Singles | None = None) -> Singles:
    """Give Σᵢ fᵢ(xᵢ) for each scenario, where tables[i] holds fᵢ at the KNOTS.

    `variates` has shape (functions, scenarios). The terms of the sums are written to `terms`.
    """
    return _add_up(tables, variates, np.empty_like(variates) if terms is None else terms)


def look_up(tables: Singles, variates: Singles) -> Singles:
    """Give the terms that `add_up` sums, in the shape of the variates."""
    terms = np.empty(variates.shape, np.float32)
    _add_up(tables, variates, terms)
    return terms


@kernel
def _add_up(tables: Singles, variates: Singles, terms: Singles) -> Singles:
    functions, size = variates.shape
    total = np.zeros(size, np.float32)
    cells, parts = np.empty(size, np.uint32), np.empty(size, np.float32)
    for i in range(functions):
        read_one(tables[i], variates[i], terms[i], cells, parts)
        for s in range(size):
            total[s] += terms[i, s]
    return total


@kernel
def read_one(
    table: Singles, x: Singles, into: Singles, cells: NDArray[np.uint32], parts: Singles
) -> None:
    """Write one function's values at x `into` an array. `cells` and `parts` are room to work in."""
    half, scale, last = np.float32(_CELLS / 2), np.float32(_SCALE), np.float32(_CELLS - 0.001)
    following = table[1:]
    # Two loops, because the arithmetic vectorises only apart from the look-up.
    for s in range(len(x)):
        place = half + half * x[s] / (scale + abs(x[s]))
        place = place if place < last else last
        cell = np.int32(place)
        cells[s], parts[s] = cell, place - np.float32(cell)
    for s in range(len(x)):
        low = table[cells[s]]
        into[s] = low + parts[s] * (following[cells[s]] - low)
