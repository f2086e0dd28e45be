"""A copula of two series whose parameters each follow Patton's (2006) ARMA(1, 10):

    θₜ = Λ(ω + β θₜ₋₁ + α × the mean of a forcing variable over the last ten days)

Λ is the logistic function, stretched over the parameter's bounds. The forcing variable is
|u₁ − u₂| for tail dependence, and Φ⁻¹(u₁) Φ⁻¹(u₂) for a correlation. θ starts from its static
estimate, and a day on which either series is missing is skipped.

Patton restricts nothing. A fit to a calm window can then answer a joint crash by turning a
correlation of 0.8 into one of −0.9. These restrictions are added to his model:

- The forcing variable is bounded, so that one day has a limited effect.
- α has the sign with which days that move together raise the dependence.
- The recursion is a contraction: see `_stable_region`.
- θ stays within the family's `limits` around its static estimate, whatever the data.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol, cast

import numpy as np
from scipy.special import logit, ndtr

from streamrisk.arrays import Floats, kernel
from streamrisk.config.models import CopulaSpec
from streamrisk.models.copulas.parametric import Parametric
from streamrisk.models.estimation.fit import Estimate
from streamrisk.models.estimation.optimise import Region, maximise, with_numerical_gradients
from streamrisk.models.estimation.sandwich import standard_errors
from streamrisk.saved_state import SavedParametric, SavedPatton

SPAN = 10
MAX_PERSISTENCE = 0.99
_FREE = 0.75  # θ follows Patton's formula exactly for this share of the way to a limit
_UNIT = 10.0  # ω, β and α are searched for in this unit, which brings them to order one


class ForcedFamily(Protocol):
    """What Patton's dynamics ask of a copula family, beyond what every family has."""

    forcing_slope: float
    """How far the forcing variable's expectation moves when a parameter rises by one."""

    def forcing(self, u: Floats) -> Floats:
        """Give each day's bounded forcing variable. The two series are the last axis of u."""

    def limits(self, static: Floats) -> tuple[Floats, Floats]:
        """Give the lowest and the highest θ that the dynamics may reach from a static estimate."""


class Patton(Parametric):
    """A `Copula` of two series whose parameters move each day, around their static estimate."""

    def __init__(self, spec: CopulaSpec, symbols: Sequence[str]) -> None:
        super().__init__(spec, symbols)
        self._forced = cast(ForcedFamily, self._family)
        self._bounds = np.array(list(self._family.bounds.values()))
        self._coefficients = self._still(self._theta)
        """A row (ω, β, α) for each parameter."""
        self._tomorrow = self._theta
        self._latest = np.empty(0)
        """The forcing variable on each of the last SPAN days."""

    @property
    def theta(self) -> Floats:
        return self._tomorrow

    @property
    def size(self) -> int:
        return self._coefficients.size

    def _frames(self) -> Floats:
        """Give a row for each parameter: Λ's bounds, then its lowest, static and highest values."""
        lowest, highest = self._forced.limits(self._theta)
        return np.column_stack([self._bounds, lowest, self._theta, highest])

    def _still(self, theta: Floats, beta: float = 0.0) -> Floats:
        """Give coefficients that hold θ where it is."""
        low, high = self._bounds.T
        level = logit(np.clip((theta - low) / (high - low), 1e-3, 1 - 1e-3))
        return np.column_stack([level - beta * theta, np.full_like(level, beta), 0 * level])

    def _estimate(self, u: Floats, warm: bool) -> Estimate:
        super()._estimate(u, warm)
        forcing = self._forced.forcing(u)
        sums = np.convolve(forcing, np.ones(SPAN))[: len(u)]
        means = sums / np.minimum(np.arange(1, len(u) + 1), SPAN)

        frames = self._frames()

        def path(at: Floats) -> Floats:
            return _path(_UNIT * at.reshape(-1, 3), frames, means)

        region = _stable_region(self._bounds, self._forced.forcing_slope)
        likelihood = with_numerical_gradients(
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
        self._tomorrow = path(optimum.parameters)[:, -1].copy()
        self._latest = forcing[-SPAN:]

        def describe(at: Floats) -> dict[str, float]:
            names = [
                f"{c}_{name}" for name in self._family.bounds for c in ("omega", "beta", "alpha")
            ]
            return dict(zip(names, (_UNIT * at).tolist(), strict=True))

        return Estimate(
            describe(optimum.parameters),
            optimum.log_likelihood,
            lambda: standard_errors(likelihood, region, optimum.parameters, describe),
        )

    def update(self, u: Floats) -> None:
        if np.isfinite(u).all():
            forcing = self._forced.forcing(self._oriented(u))
            self._latest = np.append(self._latest[1 - SPAN :], forcing)
            theta, mean = self._tomorrow[:, None].copy(), self._latest.mean(keepdims=True)
            self._tomorrow = _following(self._coefficients, self._frames(), theta, mean)[:, 0]

    def paths(self, days: int, count: int, random: np.random.Generator) -> Iterator[Floats]:
        theta = self._tomorrow
        latest: list[Floats] = [np.asarray(forcing) for forcing in self._latest]
        for _ in range(days):
            variates = self._to_variates(self._random_uniforms(count, random), theta).T
            yield variates
            forcing = self._forced.forcing(self._oriented(ndtr(variates)))
            latest = [*latest[1 - SPAN :], forcing]
            if theta.ndim == 1:  # until now, every path had the same
                theta = np.repeat(theta[:, None], count, axis=1)
            mean = np.asarray(sum(latest) / len(latest))
            theta = _following(self._coefficients, self._frames(), theta, mean)

    def dump(self) -> SavedPatton:
        return {
            **super().dump(),
            "coefficients": self._coefficients,
            "tomorrow": self._tomorrow,
            "latest": self._latest,
        }

    def load(self, state: SavedParametric) -> None:
        super().load(state)
        saved = cast(SavedPatton, state)
        self._coefficients = saved["coefficients"]
        self._tomorrow, self._latest = saved["tomorrow"], saved["latest"]


def _stable_region(bounds: Floats, forcing_slope: float) -> Region:
    """Give the (ω, β, α) of each parameter, in `_UNIT`, with which a disturbance of θ dies away.

    Λ's slope is at most a quarter of its range. θ feeds back on itself directly, with a weight of
    up to b = β × range / 4. It also feeds back through the days that it generates, with a weight
    of up to a = α × `forcing_slope` × range / 4. As in DCC, a ≥ 0 and a + |b| < 1.
    """
    region = Region.of([])
    for low, high in bounds:
        most = MAX_PERSISTENCE * 4 / (high - low) / _UNIT
        omegas, betas = (-2.5, 2.5), (-most, most)
        alphas = min(0.0, most / forcing_slope), max(0.0, most / forcing_slope)
        rows = [[0, -1, -forcing_slope], [0, 1, -forcing_slope]]
        region += Region.of([omegas, betas, alphas], rows, [-most, -most])
    return region


@kernel
def _step(coefficients: Floats, frame: Floats, theta: float, forcing: float) -> float:
    """Give one parameter's next value, from its (ω, β, α) and its row of `Patton._frames`."""
    low, high, lowest, static, highest = frame[0], frame[1], frame[2], frame[3], frame[4]
    index = coefficients[0] + coefficients[1] * theta + coefficients[2] * forcing
    following = low + (high - low) / (1 + math.exp(-index))
    # The way to a limit ends in a smooth bend. A kink would trap the optimiser, and would make
    # the standard errors far too small.
    room = (highest if following > static else lowest) - static
    share = (following - static) / room
    if share > _FREE:
        bent = _FREE + (1 - _FREE) * math.tanh((share - _FREE) / (1 - _FREE))
        following = static + room * bent
    return float(following)


@kernel
def _path(coefficients: Floats, frames: Floats, forcing: Floats) -> Floats:
    """Give θ, shape (parameters, days + 1). forcing[t] is the mean up to and including day t."""
    theta = np.empty((len(frames), len(forcing) + 1))
    for k in range(len(frames)):
        mine, frame = coefficients[k], frames[k]
        theta[k, 0] = frame[3]
        for t in range(len(forcing)):
            theta[k, t + 1] = _step(mine, frame, theta[k, t], forcing[t])
    return theta


@kernel
def _following(coefficients: Floats, frames: Floats, theta: Floats, forcing: Floats) -> Floats:
    """Move θ, shape (parameters, paths), on by one day. `forcing` has each path's mean."""
    following = np.empty_like(theta)
    for k in range(len(frames)):
        for i in range(len(forcing)):
            following[k, i] = _step(coefficients[k], frames[k], theta[k, i], forcing[i])
    return following
