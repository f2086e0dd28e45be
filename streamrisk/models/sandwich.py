"""Robust standard errors: H⁻¹ (Σ ssᵀ) H⁻¹ (Bollerslev and Wooldridge, 1992)."""

from collections.abc import Callable, Mapping

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.models.optimise import Likelihood, Region

_STEP = 1e-5


def standard_errors(
    likelihood: Likelihood,
    region: Region,
    optimum: Floats,
    describe: Callable[[Floats], Mapping[str, float]],
    days: int | None = None,
) -> dict[str, float | None]:
    """Of each figure that `describe` names, by the delta method.

    A parameter on its bound is held there, and has none. Where a day has several terms, as in a
    composite likelihood, `days` says how many days there are.
    """
    described = describe(optimum)
    unknown: dict[str, float | None] = dict.fromkeys(described)
    free = (optimum - _STEP > region.lower) & (optimum + _STEP < region.upper)
    if not free.any():
        return unknown

    def slopes(function: Callable[[Floats], Floats]) -> Floats:
        shifts = _STEP * np.eye(len(optimum))[free]
        return np.array([function(optimum + s) - function(optimum - s) for s in shifts]) / (
            2 * _STEP
        )

    with np.errstate(all="ignore"):
        scores = likelihood(optimum)[1]()[free]
        hessian = slopes(lambda at: likelihood(at)[1]().sum(axis=1)[free])
        jacobian = slopes(lambda at: np.array([describe(at)[name] for name in described]))
        if days:
            scores = scores.reshape(len(scores), days, -1).sum(axis=2)
        try:
            influence = jacobian.T @ np.linalg.solve((hessian + hessian.T) / 2, scores)
        except np.linalg.LinAlgError:
            return unknown
    errors = np.linalg.norm(influence, axis=1).tolist()
    return {name: e if 0 < e < np.inf else None for name, e in zip(described, errors, strict=True)}
