"""Quasi-random points, drawn once from a fixed seed and used every day."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats, Singles

SEED = 1996
REPLICATES = 16
"""Independent scramblings of the sequence. Their spread is the simulation's standard error."""


@lru_cache(maxsize=8)
def normal_points(dimension: int, scenarios: int) -> tuple[Singles, Singles]:
    """Standard normal Sobol points: one coordinate to mix with, and `dimension` more.

    Their shapes are (replicates, size) and (replicates, dimension, size), where size is
    scenarios ÷ replicates, rounded up.
    """
    from scipy.stats import qmc

    size = math.ceil(scenarios / REPLICATES)
    extra = np.empty((REPLICATES, size), np.float32)
    normals = np.empty((REPLICATES, dimension, size), np.float32)
    for replicate in range(REPLICATES):
        sequence = qmc.Sobol(1 + dimension, rng=np.random.default_rng([SEED, replicate]))
        uniforms = sequence.random_base2(math.ceil(math.log2(size)))[:size]
        points = ndtri(uniforms.T + 2.0**-31)  # to the middle of its cell, and off zero
        extra[replicate], normals[replicate] = points[0], points[1:]
    return extra, normals


@lru_cache(maxsize=4)
def uniform_points(dimension: int, scenarios: int) -> Floats:
    """The same points as uniforms, shape (dimension, scenarios), one replicate after another."""
    extra, normals = normal_points(dimension - 1, scenarios)
    points = np.concatenate([extra[None], normals.swapaxes(0, 1)], dtype=np.float64)
    return ndtr(points.reshape(dimension, -1))


def aim(factor: Floats, sensitivities: Floats) -> Floats:
    """Turn a factor A of a correlation matrix so that its first column carries the linear loss.

    Sobol points are most even in their first coordinates (Imai and Tan, 2006). A Householder
    reflection H leaves AAᵀ alone, and makes sᵀAH zero in every column but the first.
    """
    direction = sensitivities @ factor
    length = np.linalg.norm(direction)
    if length == 0:
        return factor
    mirror = direction / length
    sign = math.copysign(1.0, mirror[0])
    mirror[0] += sign
    return np.asarray(-sign * (factor - np.outer(factor @ mirror, mirror / abs(mirror[0]))))
