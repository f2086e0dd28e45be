"""Paths of an elliptical copula's variates under Engle's DCC, drawn mostly where a book loses.

On day d of a path, Q = S + Σⱼ a bᵈ⁻¹⁻ʲ xⱼxⱼᵀ. All paths share S, and the xⱼ are the path's own
earlier variates. A sum of independent normals, one for each part, has covariance Q. Its component
along the book's loss is then replaced by a tilted draw.
"""

import math
from collections.abc import Iterator

import numpy as np

from streamrisk.arrays import Floats, Singles, kernel
from streamrisk.models.copulas.dynamics import CorrelationState
from streamrisk.models.copulas.elliptical import EllipticalFamily
from streamrisk.models.simulation import roots, sobol, tilt

_BATCH = 256  # paths, so that all the days of a usual book stay in the processor's cache
_MOST_KEPT = 2**23  # normal draws, for one shape of book


def tilted_paths(
    family: EllipticalFamily,
    shape: Floats,
    now: CorrelationState,
    a_and_b: tuple[float, float],
    losses: Floats,
    days: int,
    count: int,
) -> tuple[Iterator[Singles], Floats]:
    """Give batches of variates, each of shape (days, factors, paths), and all paths' weights.

    `losses` are the book's for one unit of each variate.
    """
    (a, b), dimension = a_and_b, len(losses)
    along_loss, radii, weights = _tilted_days(family, tuple(shape.tolist()), days, count)
    aim = losses / np.sqrt(np.diag(now.q)) if losses.any() else np.ones(dimension)
    aim = aim / np.abs(aim).max()

    day_roots = np.empty((days, dimension, dimension), np.float32)
    diagonals, pulls = np.empty((2, days, dimension), np.float32)
    variances = np.empty(days, np.float32)
    shared, intercept = now.q, (1 - a - b) * now.target
    for day in range(days):
        pull = shared @ aim
        day_roots[day], diagonals[day] = roots.root_of(shared), shared.diagonal()
        pulls[day], variances[day] = pull, pull @ aim
        shared = intercept + b * shared
    of_days = diagonals, pulls, variances, aim.astype(np.float32), np.float32(a), np.float32(b)

    def batches() -> Iterator[Singles]:
        for start, normals in zip(
            range(0, count, _BATCH), _normals(dimension, days, count), strict=True
        ):
            some, mixers, others = slice(start, start + _BATCH), normals[:days], normals[days:]
            x = _times_each(day_roots, others[:dimension].swapaxes(0, 1))
            _to_variates(x, mixers, along_loss[:, some].copy(), radii[:, some].copy(), *of_days)
            yield x

    return batches(), weights


def _times_each(day_roots: Singles, points: Singles) -> Singles:
    if day_roots.shape[1] < roots.LARGE:
        return np.ascontiguousarray(day_roots @ points)
    return np.array([roots.times(*pair) for pair in zip(day_roots, points, strict=True)])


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


def _normals(dimension: int, days: int, count: int) -> Iterator[Singles]:
    """Give each batch's plain draws, with shape (days + at least the dimension, days, paths)."""
    rows = days + sobol.shared_dimension(dimension)
    if rows * days * count <= _MOST_KEPT:
        return iter(_kept(rows, days, count))
    return _drawn(days + dimension, days, count)


@sobol.cached(maxsize=8)
def _kept(rows: int, days: int, count: int) -> list[Singles]:
    return list(_drawn(rows, days, count))


def _drawn(rows: int, days: int, count: int) -> Iterator[Singles]:
    for start in range(0, count, _BATCH):
        random = np.random.default_rng([sobol.SEED, days, start])
        yield random.standard_normal((rows, days, min(_BATCH, count - start)), np.float32)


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

    `mixers[j, d]` is the normal draw that multiplies xⱼ on day d. Each day has its `diagonals` of
    S, its `pulls` S·aim and its `variances` aimᵀ·S·aim. A vector v with covariance Q keeps its
    distribution in v + Q·aim × (σz − aimᵀv) / σ², where σ² = aimᵀ·Q·aim and z is standard normal.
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
