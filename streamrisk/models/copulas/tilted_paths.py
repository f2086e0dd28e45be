"""Paths of an elliptical copula's variates under Engle's DCC, drawn mostly where a book loses.

On day d of a path, counting from 0, the recursion has come to

    bᵈ Q + c_d Q̄ + Σⱼ a bᵈ⁻¹⁻ʲ xⱼxⱼᵀ

where the xⱼ are the path's own earlier variates. A sum of independent normals, one for each part,
has that covariance. Its component along the book's loss is then replaced by a tilted draw.

Vectors with covariance Q or Q̄ cost a matrix product, so a batch of paths draws only one of each
for each path. Every day deals them out to other paths, with random signs. No path meets a vector
twice, so each has the exact distribution. No batch spans two replicates, so those stay independent.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats, Integers, Singles, kernel
from streamrisk.models.copulas.dynamics import CorrelationState
from streamrisk.models.copulas.elliptical import EllipticalFamily
from streamrisk.models.simulation import roots, sobol, tilt

_BATCH = 256  # paths at most, so that all the days of a usual book stay in the processor's cache


class _Deal(NamedTuple):
    """The plain draws of one batch that are the same for every book."""

    paths: slice
    shifts: Integers
    """On day d, path p takes vector p + shifts[k, d] of kind k, round the batch."""
    signs: Singles
    """Shape (2, days, paths)."""
    mixers: Singles
    """On day d, mixers[j, d] is the normal draw that multiplies xⱼ."""


def tilted_paths(
    family: EllipticalFamily,
    shape: Floats,
    now: CorrelationState,
    a_and_b: tuple[float, float],
    losses: Floats,
    days: int,
    count: int,
) -> tuple[Iterator[Singles], Floats] | None:
    """Give batches of variates, each of shape (days, factors, paths), and all paths' weights.

    `losses` are the book's for one unit of each variate. It gives None if there are more days
    than a batch is sure to have vectors.
    """
    if days > min(count // sobol.REPLICATES, _BATCH // 2):
        return None
    (a, b), dimension = a_and_b, len(losses)
    along_loss, radii, weights = _tilted_days(family, tuple(shape.tolist()), days, count)
    aim = losses / np.sqrt(now.q.diagonal()) if losses.any() else np.ones(dimension)
    aim = aim / np.abs(aim).max()

    matrices, decay = (now.q, now.target), b ** np.arange(days)
    shares = np.array([decay, max(1 - a - b, 0) * (np.cumsum(decay) - decay)])  # bᵈ and c_d
    diagonals = shares.T @ [matrix.diagonal() for matrix in matrices]
    pulls = shares.T @ [matrix @ aim for matrix in matrices]
    of_days = _single(diagonals), _single(pulls), _single(pulls @ aim), _single(aim)
    of_q, of_target = (_single(roots.root_of(matrix)) for matrix in matrices)
    deviations = _single(np.sqrt(shares))
    normals = _normals(sobol.shared_dimension(dimension), count)[:, :dimension]

    def batch(deal: _Deal) -> Singles:
        some = deal.paths
        vectors = (
            roots.times(of_q, normals[0, :, some]),
            roots.times(of_target, normals[1, :, some]),
        )
        x = _dealt(*vectors, deviations, deal.shifts, deal.signs)
        tilted = along_loss[:, some].copy(), radii[:, some].copy()
        _to_variates(x, deal.mixers, *tilted, *of_days, np.float32(a), np.float32(b))
        return x

    return map(batch, _deals(days, count)), weights


def _single(array: Floats) -> Singles:
    return array.astype(np.float32)


@sobol.cached(maxsize=8)
def _tilted_days(
    family: EllipticalFamily, shape: tuple[float, ...], days: int, count: int
) -> tuple[Singles, Singles, Floats]:
    """Give each day's normal draw along the loss, each day's radius, and the weights.

    Given the radii r, the first-order loss of a path is Σ rₜzₜ. So the tilted draw is made the
    component of z along r.
    """
    draws = tilt.of_paths(days, count, bool(shape))
    radii = family.radii(draws.size.ravel(), np.array(shape))
    radii = np.ones_like(draws.size) if radii is None else radii.reshape(days, count)
    unit = radii / np.linalg.norm(radii, axis=0)
    along_loss = draws.timing + unit * (draws.loss - (unit * draws.timing).sum(axis=0))
    return along_loss, radii, draws.weights


@sobol.cached(maxsize=8)
def _normals(dimension: int, count: int) -> Singles:
    random = np.random.default_rng([sobol.SEED, dimension, count, 0])
    return random.standard_normal((2, dimension, count), np.float32)


@sobol.cached(maxsize=8)
def _deals(days: int, count: int) -> list[_Deal]:
    random = np.random.default_rng([sobol.SEED, days, count, 1])
    batches = sobol.REPLICATES * math.ceil(count / sobol.REPLICATES / _BATCH)
    return [
        _Deal(
            paths=slice(start, stop),
            shifts=np.array([random.permutation(stop - start)[:days] for _ in range(2)]),
            signs=random.choice(np.array([-1, 1], np.float32), (2, days, stop - start)),
            mixers=random.standard_normal((days, days, stop - start), np.float32),
        )
        for start, stop in pairwise(count * k // batches for k in range(batches + 1))
    ]


@kernel
def _dealt(
    of_q: Singles, of_target: Singles, deviations: Singles, shifts: Integers, signs: Singles
) -> Singles:
    """Give vectors with covariance S = bᵈ Q + c_d Q̄, of shape (days, factors, paths)."""
    (factors, paths), days = of_q.shape, shifts.shape[1]
    x = np.empty((days, factors, paths), np.float32)
    twice = np.empty((2, 2 * paths), np.float32)
    for i in range(factors):
        for p in range(paths):
            twice[0, p] = twice[0, np.uint64(paths + p)] = of_q[i, p]
            twice[1, p] = twice[1, np.uint64(paths + p)] = of_target[i, p]
        for d in range(days):
            first, second = twice[0, shifts[0, d] :], twice[1, shifts[1, d] :]
            of_first, of_second = deviations[0, d], deviations[1, d]
            for p in range(paths):
                x[d, i, p] = (
                    of_first * signs[0, d, p] * first[p] + of_second * signs[1, d, p] * second[p]
                )
    return x


@kernel
def _to_variates(
    x: Singles,
    mixers: Singles,
    along_loss: Singles,
    radii: Singles,
    diagonals: Singles,
    pulls: Singles,
    variances: Singles,
    aim: Singles,
    a: np.float32,
    b: np.float32,
) -> None:
    """Turn normal vectors with covariance S into the copula's variates, in place.

    Each day has its `diagonals` of S, its `pulls` S·aim and its `variances` aimᵀ·S·aim. A normal
    vector v with covariance M keeps its distribution in v + M·aim × (σz − aimᵀv) / σ², where
    σ² = aimᵀ·M·aim and z is standard normal. The draws `along_loss` are those z.
    """
    days, factors, paths = x.shape
    own_diagonal = np.zeros((factors, paths), np.float32)
    aimed = np.zeros((days, paths), np.float32)  # aimᵀxⱼ
    multiples = np.empty((days, paths), np.float32)
    drawn, variance = np.empty(paths, np.float32), np.empty(paths, np.float32)
    gap = np.empty(paths, np.float32)
    for d in range(days):
        drawn[:], variance[:] = 0, variances[d]
        for i in range(factors):
            share = aim[i]
            for p in range(paths):
                drawn[p] += share * x[d, i, p]
        for j in range(d):
            weight = np.float32(a * b ** (d - 1 - j))
            root = np.float32(math.sqrt(weight))
            for p in range(paths):
                multiples[j, p] = root * mixers[j, d, p]
                drawn[p] += multiples[j, p] * aimed[j, p]
                variance[p] += weight * aimed[j, p] * aimed[j, p]
        for p in range(paths):
            gap[p] = (np.sqrt(variance[p]) * along_loss[d, p] - drawn[p]) / variance[p]
        for j in range(d):
            weight = np.float32(a * b ** (d - 1 - j))
            for p in range(paths):
                multiples[j, p] += weight * aimed[j, p] * gap[p]

        for i in range(factors):
            pull, diagonal, share = pulls[d, i], diagonals[d, i], aim[i]
            for p in range(paths):
                drawn[p] = x[d, i, p] + pull * gap[p]
            for j in range(d):
                for p in range(paths):
                    drawn[p] += multiples[j, p] * x[j, i, p]
            for p in range(paths):
                variate = drawn[p] * radii[d, p] / np.sqrt(diagonal + own_diagonal[i, p])
                own_diagonal[i, p] = b * own_diagonal[i, p] + a * variate * variate
                aimed[d, p] += share * variate
                x[d, i, p] = variate
