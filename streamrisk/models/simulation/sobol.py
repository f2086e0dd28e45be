"""Quasi-random points, drawn once from a fixed seed and used every day."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats, Singles

SEED = 1996
REPLICATES = 16
"""Independent scramblings of the sequence. Their spread is the simulation's standard error."""


def count(scenarios: int) -> int:
    """Round a number of scenarios up to whole replicates."""
    return REPLICATES * math.ceil(scenarios / REPLICATES)


def normal_points(dimension: int, scenarios: int) -> tuple[Singles, Singles]:
    """Give standard normal Sobol points: one coordinate to mix with, and `dimension` more.

    Their shapes are (scenarios,) and (dimension, scenarios), one replicate after another.
    """
    points = _drawn(2 ** (dimension - 1).bit_length(), scenarios)
    return points[0], points[1 : 1 + dimension]


@lru_cache(maxsize=16)
def _drawn(dimension: int, scenarios: int) -> Singles:
    """Draw the points. `dimension` is a power of two, so books of every size share a few sets."""
    from scipy.stats import qmc

    size = count(scenarios) // REPLICATES
    points = np.empty((1 + dimension, REPLICATES, size), np.float32)
    for replicate in range(REPLICATES):
        sequence = qmc.Sobol(1 + dimension, rng=np.random.default_rng([SEED, replicate]))
        uniforms = sequence.random_base2(math.ceil(math.log2(size)))[:size]
        points[:, replicate] = ndtri(uniforms.T + 2.0**-31)  # to the middle of its cell, off zero
    return points.reshape(1 + dimension, -1)


@lru_cache(maxsize=4)
def uniform_points(dimension: int, scenarios: int) -> Floats:
    """Give the same points as uniforms, with shape (dimension, scenarios)."""
    return ndtr(np.vstack(normal_points(dimension - 1, scenarios), dtype=np.float64))


def rotate_towards(root: Floats, sensitivities: Floats) -> Floats:
    """Turn a root A of a correlation matrix so that its first column carries the linear loss.

    Sobol points are most even in their first coordinates (Imai and Tan, 2006). A Householder
    reflection H leaves AAᵀ alone, and makes sᵀAH zero in every column but the first.
    """
    direction = sensitivities @ root
    length = np.linalg.norm(direction)
    if length == 0:
        return root
    mirror = direction / length
    sign = math.copysign(1.0, mirror[0])
    mirror[0] += sign
    return np.asarray(-sign * (root - np.outer(root @ mirror, mirror / abs(mirror[0]))))
