"""Quasi-random points, drawn once from a fixed seed and used every day."""

import math
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import TypeVar, TypeVarTuple

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats, Singles

SEED = 1996
REPLICATES = 16
"""Independent scramblings of the sequence. Their spread is the simulation's standard error."""
_MOST_DIMENSIONS = 128
"""Later coordinates are plain random draws. Sobol's are no more even there, and slow to make."""

Key = TypeVarTuple("Key")
Drawn = TypeVar("Drawn")


def cached(maxsize: int) -> Callable[[Callable[[*Key], Drawn]], Callable[[*Key], Drawn]]:
    """Keep what a function draws, for all books. Under another `SEED`, it draws again."""

    def decorate(draw: Callable[[*Key], Drawn]) -> Callable[[*Key], Drawn]:
        @lru_cache(maxsize)
        def under(seed: int, key: tuple[*Key]) -> Drawn:
            return draw(*key)

        @wraps(draw)
        def kept(*key: *Key) -> Drawn:
            return under(SEED, key)

        return kept

    return decorate


def count(scenarios: int) -> int:
    """Round a number of scenarios up to whole replicates."""
    return REPLICATES * math.ceil(scenarios / REPLICATES)


def normal_points(dimension: int, scenarios: int) -> tuple[Singles, Singles]:
    """Give standard normal Sobol points: one coordinate to mix with, and `dimension` more.

    Their shapes are (scenarios,) and (dimension, scenarios), one replicate after another.
    """
    points = _drawn(shared_dimension(dimension), scenarios)
    return points[0], points[1 : 1 + dimension]


def shared_dimension(dimension: int) -> int:
    """Round up to a power of two, so that books of every size share a few sets of points."""
    return 1 << (dimension - 1).bit_length()


@cached(maxsize=16)
def _drawn(dimension: int, scenarios: int) -> Singles:
    from scipy.stats import qmc

    size, even = count(scenarios) // REPLICATES, 1 + min(dimension, _MOST_DIMENSIONS)
    points = np.empty((1 + dimension, REPLICATES, size), np.float32)
    for replicate in range(REPLICATES):
        random = np.random.default_rng([SEED, replicate])
        uniforms = qmc.Sobol(even, rng=random).random_base2(math.ceil(math.log2(size)))[:size]
        points[:even, replicate] = ndtri(uniforms.T + 2.0**-31)  # the middle of a cell, off zero
        points[even:, replicate] = random.standard_normal((1 + dimension - even, size), np.float32)
    return points.reshape(1 + dimension, -1)


@cached(maxsize=4)
def uniform_points(dimension: int, scenarios: int) -> Floats:
    """Give the same points as uniforms, with shape (dimension, scenarios)."""
    return ndtr(np.vstack(normal_points(dimension - 1, scenarios), dtype=np.float64))


def rotate_towards(root: Floats, sensitivities: Floats) -> Floats:
    """Turn a root A of a correlation matrix so that its first column carries the linear loss.

    Sobol points are most even in their first coordinates (Imai and Tan, 2006). A Householder
    reflection H leaves AAᵀ alone, and makes sᵀAH zero in every column but the first.
    """
    mirror, sign = mirror_towards(sensitivities @ root)
    return np.asarray(sign * (root - np.outer(root @ mirror, mirror)))


def mirror_towards(direction: Floats) -> tuple[Floats, float]:
    """Give m and a sign for which H = sign × (I − mmᵀ) turns the first axis to a direction."""
    length = np.linalg.norm(direction)
    if length == 0:
        return direction, 1.0
    mirror = direction / length
    sign = math.copysign(1.0, mirror[0])
    mirror[0] += sign
    return mirror / math.sqrt(abs(mirror[0])), -sign
