"""Maximum likelihood under linear constraints, in few evaluations."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from streamrisk.arrays import Floats
from streamrisk.models.estimation.fit import ModelError

MAX_ITERATIONS = 100
_TOLERANCE = 1e-7  # of the log-likelihood
_RESTARTS = 3
_DIFFERENCE = 5e-8
_LONGEST_STEP = 0.2  # parameters are scaled to be of order one, or less

Gradients: TypeAlias = Callable[[], Floats]
"""Gives the gradient of each term of a log-likelihood, with shape (parameters, terms)."""
Likelihood: TypeAlias = Callable[[Floats], tuple[float, Gradients]]
"""Given parameters, gives the log-likelihood and a way to work out its gradients."""


@dataclass(frozen=True, eq=False)
class Region:
    """The parameters θ for which lower ≤ θ ≤ upper and rows · θ ≥ floors."""

    lower: Floats
    upper: Floats
    rows: Floats
    floors: Floats

    @classmethod
    def of(
        cls,
        bounds: Sequence[tuple[float, float]],
        rows: Sequence[Sequence[float]] = (),
        floors: Sequence[float] = (),
    ) -> "Region":
        lower, upper = np.reshape(np.array(bounds, float), (-1, 2)).T
        matrix = np.reshape(np.array(rows, float), (len(floors), len(bounds)))
        return cls(lower, upper, matrix, np.array(floors, float))

    def __add__(self, other: "Region") -> "Region":
        """Give the region of both sets of parameters, one after the other."""
        rows = np.zeros(np.add(self.rows.shape, other.rows.shape))
        rows[: len(self.floors), : len(self.lower)] = self.rows
        rows[len(self.floors) :, len(self.lower) :] = other.rows
        return Region(
            np.append(self.lower, other.lower),
            np.append(self.upper, other.upper),
            rows,
            np.append(self.floors, other.floors),
        )


@dataclass(frozen=True, eq=False)
class Optimum:
    """The parameters at a peak of a likelihood, and the log-likelihood there."""

    parameters: Floats
    log_likelihood: float


def maximise(
    likelihood: Likelihood,
    region: Region,
    warm: Floats | None,
    cold: Callable[[], Iterable[Floats]],
    is_doubtful: Callable[[Floats], bool],
) -> Optimum:
    """Climb from the last optimum if there is one, and otherwise from the likeliest cold start.

    An optimum that `is_doubtful`, such as a corner where another parameter has no effect, is a
    place where climbs get stuck. It is accepted only when no other start does better.
    """

    def starts() -> Iterable[Floats]:
        if warm is not None:
            yield warm
        yield from sorted(
            cold(), key=lambda start: -np.nan_to_num(likelihood(start)[0], nan=-1e300)
        )

    best, reason = None, ""
    with np.errstate(all="ignore"):
        for start in starts():
            try:
                found = _climb(likelihood, region, start)
            except ModelError as error:
                reason = str(error)
                continue
            if best is None or found.log_likelihood > best.log_likelihood + 100 * _TOLERANCE:
                best = found
            if not is_doubtful(best.parameters):
                break
    if best is None:
        raise ModelError(reason)
    return best


def _climb(likelihood: Likelihood, region: Region, start: Floats) -> Optimum:
    for _ in range(_RESTARTS):
        optimum, failure = _slsqp(likelihood, region, start)
        if not failure:
            return optimum
        start = optimum.parameters
    raise ModelError(f"the optimiser did not converge ({failure.lower()})")


def _slsqp(likelihood: Likelihood, region: Region, start: Floats) -> tuple[Optimum, str]:
    """Run SLSQP in coordinates x where θ = start + Px and PPᵀ is the inverse information.

    The curvature there is near the identity that SLSQP begins with, so its first step is
    already that of Berndt, Hall, Hall and Hausman (1974). The text that comes with the result
    says why it failed, and is empty if it did not.
    """
    start = np.clip(start, region.lower, region.upper)
    size = len(start)
    initial, gradients = likelihood(start)
    first = gradients()
    try:
        information = first @ first.T + np.eye(size) / _LONGEST_STEP**2
        if not (np.isfinite(initial) and np.isfinite(information).all()):
            raise np.linalg.LinAlgError
        basis = np.linalg.inv(np.linalg.cholesky(information)).T
    except np.linalg.LinAlgError:
        raise ModelError("the likelihood is not finite") from None

    rows = np.vstack([np.eye(size), -np.eye(size), region.rows])
    floors = np.concatenate([region.lower, -region.upper, region.floors])
    normals = rows @ basis
    lengths = np.linalg.norm(normals, axis=1)
    normals = normals / lengths[:, None]
    slack = (rows @ start - floors) / lengths

    def at(x: Floats) -> Floats:
        return np.minimum(np.maximum(start + basis @ x, region.lower), region.upper)

    latest = {np.zeros(size).tobytes(): (initial, lambda: first)}

    def evaluate(x: Floats) -> tuple[float, Gradients]:
        if (key := x.tobytes()) not in latest:
            latest.clear()
            latest[key] = likelihood(at(x))
        return latest[key]

    def objective(x: Floats) -> float:
        loss = initial - evaluate(x)[0]
        return loss if np.isfinite(loss) else 1e10

    result = minimize(  # type: ignore[call-overload]  # the stubs want arrays of known rank
        objective,
        np.zeros(size),
        jac=lambda x: -evaluate(x)[1]().sum(axis=1) @ basis,
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda x: slack + normals @ x,
            "jac": lambda x: normals,
        },
        options={"maxiter": MAX_ITERATIONS, "ftol": _TOLERANCE},
    )
    if not (np.isfinite(result.x).all() and result.fun <= 1e-3):
        return Optimum(start, initial), "it moved to a lower likelihood"
    found = at(result.x)
    found = np.where(found - region.lower < 1e-12, region.lower, found)
    failure = "" if result.success else result.message
    return Optimum(found, initial - result.fun), failure


def with_numerical_gradients(terms: Callable[[Floats], Floats], region: Region) -> Likelihood:
    """Make a likelihood from its terms alone, with gradients by one-sided differences."""

    def likelihood(parameters: Floats) -> tuple[float, Gradients]:
        here = terms(parameters)

        def gradients() -> Floats:
            steps = np.where(parameters + _DIFFERENCE > region.upper, -_DIFFERENCE, _DIFFERENCE)
            found = np.empty((len(parameters), here.size))
            for k, shift in enumerate(np.diag(steps)):
                found[k] = (terms(parameters + shift) - here).ravel() / steps[k]
            return found

        return float(here.sum()), gradients

    return likelihood
