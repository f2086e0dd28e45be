"""Robust standard errors: H⁻¹ (Σ ggᵀ) H⁻¹ (Bollerslev and Wooldridge, 1992).

H is the Hessian of the log-likelihood, and g is the gradient of one day's terms.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.linalg import null_space

from streamrisk.arrays import Floats
from streamrisk.models.estimation.optimise import Likelihood, Region

_STEP = 1e-5


def standard_errors(
    likelihood: Likelihood,
    region: Region,
    optimum: Floats,
    describe: Callable[[Floats], Mapping[str, float]],
    days: int | None = None,
) -> dict[str, float | None]:
    """Give the standard error of each figure that `describe` names, by the delta method.

    Constraints that bind are held, so a parameter on its bound has none. Where a day has several
    terms, as in a composite likelihood, `days` says how many days there are.
    """
    described = describe(optimum)
    unknown: dict[str, float | None] = dict.fromkeys(described)
    inside = (optimum - _STEP > region.lower) & (optimum + _STEP < region.upper)
    free = np.eye(len(optimum))[inside]
    binding = region.rows[region.rows @ optimum - region.floors < _STEP]
    if len(free) and len(binding):
        free = null_space(binding @ free.T).T @ free
    if not len(free):
        return unknown

    def slopes(function: Callable[[Floats], Floats]) -> Floats:
        differences = [function(optimum + s) - function(optimum - s) for s in _STEP * free]
        return np.array(differences) / (2 * _STEP)

    with np.errstate(all="ignore"):
        gradients = free @ likelihood(optimum)[1]()
        hessian = slopes(lambda at: free @ likelihood(at)[1]().sum(axis=1))
        jacobian = slopes(lambda at: np.array([describe(at)[name] for name in described]))
        if days:
            gradients = gradients.reshape(len(gradients), days, -1).sum(axis=2)
        try:
            influence = jacobian.T @ np.linalg.solve((hessian + hessian.T) / 2, gradients)
        except np.linalg.LinAlgError:
            return unknown
    errors = np.linalg.norm(influence, axis=1).tolist()
    usable = [error if 0 < error < np.inf else None for error in errors]
    return dict(zip(described, usable, strict=True))
