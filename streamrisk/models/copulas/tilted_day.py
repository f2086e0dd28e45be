"""Tomorrow's variates of an elliptical copula, drawn mostly where a book loses.

The variates are Ay, where AAᵀ is the correlation and y is spherical. A is turned so that the
first coordinate of y carries the book's first-order loss. The others are a length, which depends
on the first, times a direction, which is uniform.
"""

import numpy as np

from streamrisk.arrays import Floats, Singles, kernel
from streamrisk.models.copulas.elliptical import EllipticalFamily
from streamrisk.models.simulation import roots, sobol, tilt
from streamrisk.models.simulation.scenarios import Variates, Which


def tilted_variates(
    family: EllipticalFamily, shape: Floats, correlation: Floats, scenarios: int, losses: Floats
) -> tuple[Variates, Floats]:
    """Give the variates and their weights. `losses` are the book's for one unit of each variate."""
    dimension, root = len(correlation), roots.root_of(correlation)
    first, scales, weights = _spherical(family, tuple(shape.tolist()), dimension, scenarios)
    normals = sobol.normal_points(dimension, scenarios)[1]

    if dimension < roots.LARGE:
        turned = sobol.rotate_towards(root, losses).astype(np.float32)
        to_others, to_first = turned[:, 1:].copy(), turned[:, 0].copy()

        def variates(some: Which) -> Singles:
            found: Singles = to_others @ normals[1:, some]
            _scale_and_add(found, scales[some], to_first, first[some])
            return found

        return variates, weights

    # Turning the points, and not the root, leaves the root triangular.
    mirror, sign = sobol.mirror_towards(losses @ root)
    single_root, single_mirror = root.astype(np.float32), mirror.astype(np.float32)

    def variates_of_many(some: Which) -> Singles:
        points = np.ascontiguousarray(normals[:, some] * scales[some])
        points[0] = first[some]
        signs = np.full(points.shape[1], sign, np.float32)
        _scale_and_add(points, signs, -sign * single_mirror, single_mirror @ points)
        return roots.times(single_root, points)

    return variates_of_many, weights


@sobol.cached(maxsize=128)
def _spherical(
    family: EllipticalFamily, shape: tuple[float, ...], dimension: int, scenarios: int
) -> tuple[Singles, Singles, Floats]:
    """Give y's first coordinate, what scales the normal points to its others, and the weights."""
    draws = tilt.of_a_day(sobol.shared_dimension(dimension), scenarios)
    first = family.variates(draws.loss, np.array(shape)).astype(np.float32)
    if dimension == 1:
        return first, np.zeros_like(first), draws.weights
    lengths = family.lengths(first, draws.size, dimension - 1, np.array(shape))
    directions = sobol.normal_points(dimension, scenarios)[1][1:]
    return first, lengths / np.sqrt(np.einsum("is,is->s", directions, directions)), draws.weights


@kernel
def _scale_and_add(rows: Singles, scales: Singles, left: Singles, right: Singles) -> None:
    """Do rows ← rows × scales + outer(left, right)."""
    for i in range(len(rows)):
        row, multiple = rows[i], left[i]
        for s in range(len(row)):
            row[s] = row[s] * scales[s] + multiple * right[s]
