"""A copula of two series whose parameters each follow Patton's (2006) ARMA(1, 10):

    θₜ = Λ(ω + β θₜ₋₁ + α × the mean of a forcing variable over the last ten days)

Λ is the logistic function, stretched over the parameter's bounds. The forcing variable is
|u₁ − u₂| for tail dependence, and Φ⁻¹(u₁) Φ⁻¹(u₂) for a correlation. θ starts from its static
estimate, and a day on which either series is missing is skipped.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr

from streamrisk.arrays import Floats, State, kernel
from streamrisk.config.models import CopulaSpec
from streamrisk.models.copulas.parametric import Parametric
from streamrisk.models.optimise import Region, maximise, with_numerical_scores
from streamrisk.models.protocol import Fit
from streamrisk.models.sandwich import standard_errors

SPAN = 10
_UNIT = 10.0  # ω, β and α are searched for in this unit, which brings them to order one


class Patton(Parametric):
    def __init__(self, spec: CopulaSpec, symbols: Sequence[str]) -> None:
        super().__init__(spec, symbols)
        family: Any = self._family
        self._forcing_of = family.forcing
        self._bounds = np.array(list(self._family.bounds.values()))
        self._coefficients = self._still(self._theta)
        """A row (ω, β, α) for each parameter."""
        self._tomorrow, self._latest = self._theta, np.empty(0)

    @property
    def theta(self) -> Floats:
        return self._tomorrow

    @property
    def size(self) -> int:
        return self._coefficients.size

    def _still(self, theta: Floats, beta: float = 0.0) -> Floats:
        """Coefficients that hold θ where it is."""
        low, high = self._bounds.T
        level = logit(np.clip((theta - low) / (high - low), 1e-3, 1 - 1e-3))
        return np.column_stack([level - beta * theta, np.full_like(level, beta), 0 * level])

    def _estimate(self, u: Floats, warm: bool) -> Fit:
        super()._estimate(u, warm)
        forcing = self._forcing_of(u)
        sums = np.convolve(forcing, np.ones(SPAN))[: len(u)]
        means = sums / np.minimum(np.arange(1, len(u) + 1), SPAN)

        def path(at: Floats) -> Floats:
            return _path(_UNIT * at.reshape(-1, 3), self._bounds, self._theta, means)

        # Λ's slope is at most a quarter of its range, so a β below 4 ÷ range always forgets
        # the start. Half as much again still does, away from the middle of the range.
        memories = 4 / np.ptp(self._bounds, axis=1) / _UNIT
        region = Region.of(
            [pair for m in memories for pair in ((-2.5, 2.5), (-m, 1.5 * m), (-2.5, 2.5))]
        )
        likelihood = with_numerical_scores(
            lambda at: self._family.log_density(u, path(at)[:, :-1]), region
        )
        optimum = maximise(
            likelihood,
            region,
            self._coefficients.ravel() / _UNIT if warm else None,
            lambda: [self._still(self._theta, beta).ravel() / _UNIT for beta in (0.0, 1.5)],
            lambda _: False,
        )
        self._coefficients = _UNIT * optimum.parameters.reshape(-1, 3)
        self._tomorrow, self._latest = path(optimum.parameters)[:, -1].copy(), forcing[-SPAN:]

        def describe(at: Floats) -> dict[str, float]:
            names = [
                f"{c}_{name}" for name in self._family.bounds for c in ("omega", "beta", "alpha")
            ]
            return dict(zip(names, (_UNIT * at).tolist(), strict=True))

        return Fit(
            describe(optimum.parameters) | {"log_likelihood": optimum.log_likelihood},
            standard_errors=lambda: standard_errors(
                likelihood, region, optimum.parameters, describe
            ),
        )

    def update(self, u: Floats) -> None:
        if np.isfinite(u).all():
            self._latest = np.append(self._latest[1 - SPAN :], self._forcing_of(self._oriented(u)))
            self._tomorrow = self._following(self._tomorrow, self._latest.mean())

    def _following(self, theta: Floats, forcing: Any) -> Floats:
        """θ has the parameters as its last axis, and any leading ones are the forcing's."""
        (omega, beta, alpha), (low, high) = self._coefficients.T, self._bounds.T
        link = expit(omega + beta * theta + alpha * np.asarray(forcing)[..., None])
        return np.asarray(low + (high - low) * link)

    def paths(self, days: int, count: int, random: np.random.Generator) -> Iterator[Floats]:
        theta, latest = self._tomorrow, list(self._latest)
        for _ in range(days):
            scores = self._to_scores(self._random_uniforms(count, random), theta.T).T
            yield scores
            latest = [*latest[1 - SPAN :], self._forcing_of(self._oriented(ndtr(scores)))]
            theta = self._following(theta, sum(latest) / len(latest))

    def dump(self) -> State:
        mine = {
            "coefficients": self._coefficients,
            "tomorrow": self._tomorrow,
            "latest": self._latest,
        }
        return super().dump() | mine

    def load(self, state: State) -> None:
        super().load(state)
        self._coefficients, self._tomorrow = state["coefficients"], state["tomorrow"]
        self._latest = state["latest"]


@kernel
def _path(coefficients: Floats, bounds: Floats, start: Floats, forcing: Floats) -> Floats:
    """θ, shape (parameters, days + 1), where forcing[t] is the mean up to and including day t."""
    theta = np.empty((len(start), len(forcing) + 1))
    for k in range(len(start)):
        omega, beta, alpha = coefficients[k, 0], coefficients[k, 1], coefficients[k, 2]
        theta[k, 0] = start[k]
        for t in range(len(forcing)):
            link = 1 / (1 + math.exp(-omega - beta * theta[k, t] - alpha * forcing[t]))
            theta[k, t + 1] = bounds[k, 0] + (bounds[k, 1] - bounds[k, 0]) * link
    return theta
