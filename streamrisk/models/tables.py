"""Functions of a score, tabulated so that a scenario costs a look-up and no special function.

The knots are evenly spaced in s = x / (SCALE + |x|), which maps the whole line onto (−1, 1):
dense where scenarios are, and reaching any tail.
"""

import numpy as np

from streamrisk.arrays import Floats, Integers, Singles, kernel

_CELLS = 512
_SCALE = 4.0
_SQUASHED = np.clip(np.linspace(-1, 1, _CELLS + 1), -1 + 1e-6, 1 - 1e-6)

KNOTS: Floats = _SCALE * _SQUASHED / (1 - np.abs(_SQUASHED))


@kernel
def add_up(tables: Singles, scores: Singles) -> Singles:
    """Σᵢ fᵢ(xᵢ) for each scenario, where tables[i] holds fᵢ at the KNOTS.

    `scores` has shape (replicates, functions, size), and the result (replicates, size).
    """
    replicates, functions, size = scores.shape
    total = np.zeros((replicates, size), np.float32)
    cells, parts = np.empty(size, np.uint32), np.empty(size, np.float32)
    half, scale, last = np.float32(_CELLS / 2), np.float32(_SCALE), np.float32(_CELLS - 0.001)
    for r in range(replicates):
        into = total[r]
        for i in range(functions):
            x, table, following = scores[r, i], tables[i], tables[i, 1:]
            # Two loops, because the arithmetic vectorises only apart from the look-up.
            for s in range(size):
                place = half + half * x[s] / (scale + abs(x[s]))
                place = place if place < last else last
                cell = np.int32(place)
                cells[s], parts[s] = cell, place - np.float32(cell)
            for s in range(size):
                low = table[cells[s]]
                into[s] += low + parts[s] * (following[cells[s]] - low)
    return total


@kernel
def look_up(tables: Singles, scores: Singles, scenarios: Integers) -> Floats:
    """The terms of `add_up` for some scenarios, by flat index: shape (functions, scenarios)."""
    functions, size = scores.shape[1:]
    replicates, columns = scenarios // size, scenarios % size
    terms = np.empty((functions, len(scenarios)))
    for i in range(functions):
        for k in range(len(scenarios)):
            x = scores[replicates[k], i, columns[k]]
            place = min(_CELLS / 2 * (1 + x / (_SCALE + abs(x))), _CELLS - 0.001)
            cell = int(place)
            low = tables[i, cell]
            terms[i, k] = low + (place - cell) * (tables[i, cell + 1] - low)
    return terms
