"""The log-likelihood of an elliptical copula whose correlation moves.

    ln cₜ = ln g(xₜᵀRₜ⁻¹xₜ) − ½ ln |Rₜ| − Σᵢ ln g(x²ᵢₜ)

g is the family's density generator. The full likelihood takes all factors at once, at
O(n³) a day. The composite one (Pakel, Shephard, Sheppard and Engle, 2021) adds up the
likelihoods of neighbouring pairs, at O(n). Both are compiled for Engle's DCC; `general` serves
any dynamics.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from streamrisk.arrays import Floats, kernel
from streamrisk.config.models import MIN_RETURNS
from streamrisk.models.copulas.elliptical import EllipticalFamily
from streamrisk.models.estimation.fit import ModelError
from streamrisk.models.estimation.moments import repair, to_correlation

Terms = Callable[[Floats], Floats]
"""Given the parameters (a, b, shape…), gives the terms of the log-likelihood."""


def full(
    family: EllipticalFamily,
    normal_variates: Floats,
    target_of: Callable[[Floats, Floats], Floats] = lambda x, _: x.T @ x / len(x),
) -> Terms:
    """Make the full likelihood, with a term for each day on which every factor was observed.

    `target_of` gives Q̄ from the variates and the shape.
    """
    complete = normal_variates[np.isfinite(normal_variates).all(axis=1)]
    if len(complete) < max(MIN_RETURNS, complete.shape[1] + 1):
        raise ModelError(f"only {len(complete)} days in the window have every return")

    @lru_cache(maxsize=4)
    def given_shape(*shape: float) -> tuple[Floats, Floats, Floats]:
        x = family.variates(complete, np.array(shape))
        margins = family.log_margin(x, np.array(shape)).sum(axis=1)
        return x, repair(target_of(x, np.array(shape)))[0], margins

    def terms(parameters: Floats) -> Floats:
        x, target, margins = given_shape(*parameters[2:])
        log_determinant, distance = joint_path(x, target, parameters[0], parameters[1])
        joint = family.log_generator(distance, x.shape[1], parameters[2:])
        return joint - log_determinant / 2 - margins

    return terms


def composite(family: EllipticalFamily, normal_variates: Floats) -> Terms:
    """Make the composite likelihood, with a term for each day and pair.

    A term is zero where either of the pair was not observed.
    """
    count = normal_variates.shape[1]
    # A ring of neighbours, so that every factor counts the same.
    ring = np.arange(count + 1 if count > 2 else 2) % count
    around = np.ascontiguousarray(normal_variates[:, ring])
    seen = np.isfinite(around)
    both = (seen[:, :-1] & seen[:, 1:]).astype(np.float64)
    both *= both.sum(axis=0) >= MIN_RETURNS
    if not both.any():
        raise ModelError(f"no two neighbours share {MIN_RETURNS} returns in the window")
    around[~seen] = 0.0

    @lru_cache(maxsize=4)
    def given_shape(*shape: float) -> tuple[Floats, Floats]:
        x = family.variates(around, np.array(shape))
        margins = family.log_margin(x, np.array(shape))
        return x, margins[:, :-1] + margins[:, 1:]

    def terms(parameters: Floats) -> Floats:
        x, margins = given_shape(*parameters[2:])
        determinant, distance = pair_paths(x, both, parameters[0], parameters[1])
        joint = family.log_generator(distance, 2, parameters[2:])
        return np.asarray(both * (joint - 0.5 * np.log(determinant) - margins))

    return terms


def general(
    family: EllipticalFamily,
    normal_variates: Floats,
    path: Callable[[Floats, Floats], Floats],
    in_pairs: bool,
) -> Terms:
    """Make a likelihood for any dynamics, with terms of shape (days, groups).

    The groups are the ring's pairs, or all the series at once. `path` gives Q on each day from all
    the parameters and a group's variates.
    """
    count, shapes = normal_variates.shape[1], len(family.start)
    groups = (
        [[i, (i + 1) % count] for i in range(count)]
        if in_pairs and count > 2
        else [[*range(count)]]
    )
    complete = [np.isfinite(normal_variates[:, group]).all(axis=1) for group in groups]
    usable = [
        k for k, days in enumerate(complete) if days.sum() >= max(MIN_RETURNS, len(groups[k]) + 1)
    ]
    if not usable:
        raise ModelError(f"only {max(map(np.sum, complete))} days in the window have the returns")

    def terms(parameters: Floats) -> Floats:
        shape = parameters[len(parameters) - shapes :]
        found = np.zeros((len(normal_variates), len(groups)))
        variates = family.variates(normal_variates, shape)
        for k in usable:
            x = variates[:, groups[k]][complete[k]]
            found[complete[k], k] = log_density(
                family, x, to_correlation(path(parameters, x)), shape
            )
        return found

    return terms


def log_density(family: EllipticalFamily, x: Floats, correlation: Floats, shape: Floats) -> Floats:
    """Give the log density of each day of x, which has no gaps.

    `correlation` holds one matrix, or one for each day.
    """
    if x.shape[1] == 2:
        rho = correlation[:, 0, 1]
        gap = np.maximum(1 - rho * rho, _MIN_DETERMINANT)
        log_determinant = np.log(gap)
        distance = x[:, 0] ** 2 + (x[:, 1] - rho * x[:, 0]) ** 2 / gap
    else:
        log_determinant = np.linalg.slogdet(correlation)[1]
        if len(correlation) == 1:
            weighted = np.linalg.solve(correlation[0], x.T).T
        else:
            weighted = np.linalg.solve(correlation, x[:, :, None])[:, :, 0]
        distance = (weighted * x).sum(axis=1)
    joint = family.log_generator(distance, x.shape[1], shape) - log_determinant / 2
    return np.asarray(joint - family.log_margin(x, shape).sum(axis=1))


_MIN_DETERMINANT = 1e-8  # keeps a pair of identical series finite


@kernel
def pair_paths(x: Floats, both: Floats, a: float, b: float) -> tuple[Floats, Floats]:
    """Give |Rₜ| and xₜᵀRₜ⁻¹xₜ for columns p and p + 1 of x, each of shape (days, pairs).

    `both` is 1 where the pair was observed and 0 where its recursion stands still.
    """
    days, pairs = both.shape
    t11, t22, t12, seen = np.zeros(pairs), np.zeros(pairs), np.zeros(pairs), np.zeros(pairs)
    for t in range(days):
        for p in range(pairs):
            t11[p] += both[t, p] * x[t, p] * x[t, p]
            t22[p] += both[t, p] * x[t, p + 1] * x[t, p + 1]
            t12[p] += both[t, p] * x[t, p] * x[t, p + 1]
            seen[p] += both[t, p]
    for p in range(pairs):
        if seen[p]:
            t11[p], t22[p], t12[p] = t11[p] / seen[p], t22[p] / seen[p], t12[p] / seen[p]
        else:
            t11[p] = t22[p] = 1.0

    q11, q22, q12 = t11.copy(), t22.copy(), t12.copy()
    determinant, distance = np.empty((days, pairs)), np.empty((days, pairs))
    c = 1 - a - b
    for t in range(days):
        for p in range(pairs):
            u, v = x[t, p], x[t, p + 1]
            rho = q12[p] / math.sqrt(q11[p] * q22[p])
            gap = max(1 - rho * rho, _MIN_DETERMINANT)
            determinant[t, p] = gap
            distance[t, p] = u * u + (v - rho * u) ** 2 / gap
            q11[p] += both[t, p] * (c * t11[p] + a * u * u + (b - 1) * q11[p])
            q22[p] += both[t, p] * (c * t22[p] + a * v * v + (b - 1) * q22[p])
            q12[p] += both[t, p] * (c * t12[p] + a * u * v + (b - 1) * q12[p])
    return determinant, distance


@kernel
def joint_path(x: Floats, target: Floats, a: float, b: float) -> tuple[Floats, Floats]:
    """Give ln |Rₜ| and xₜᵀRₜ⁻¹xₜ, each of shape (days,), by Gaussian elimination on Qₜ."""
    days, n = x.shape
    q, work, y = target.copy(), np.empty((n, n)), np.empty(n)
    log_determinant, distance = np.zeros(days), np.zeros(days)
    for t in range(days):
        for i in range(n):
            y[i] = x[t, i] * math.sqrt(q[i, i])
            for j in range(n):
                work[i, j] = q[i, j]
        for i in range(n):
            pivot = work[i, i]
            log_determinant[t] += math.log(pivot / q[i, i])
            distance[t] += y[i] * y[i] / pivot
            for j in range(i + 1, n):
                ratio = work[i, j] / pivot
                y[j] -= ratio * y[i]
                into, source = work[j, j:], work[i, j:]
                for k in range(n - j):
                    into[k] -= ratio * source[k]
        for i in range(n):
            for j in range(n):
                q[i, j] = (1 - a - b) * target[i, j] + a * x[t, i] * x[t, j] + b * q[i, j]
    return log_determinant, distance
