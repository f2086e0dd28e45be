"""A copula from one of the `families`, whose parameters stand still between fits."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats, Singles
from streamrisk.config.models import MIN_RETURNS, CopulaSpec
from streamrisk.models.copulas.families import EXTRA_DRAWS, FAMILIES
from streamrisk.models.copulas.protocol import kept_instead
from streamrisk.models.estimation.fit import (
    DependenceEstimate,
    Estimate,
    ModelError,
    ParametricEstimate,
)
from streamrisk.models.estimation.moments import second_moments
from streamrisk.models.estimation.optimise import (
    Likelihood,
    Optimum,
    Region,
    maximise,
    with_numerical_gradients,
)
from streamrisk.models.estimation.sandwich import standard_errors
from streamrisk.models.simulation import sobol
from streamrisk.models.simulation.scenarios import Variates
from streamrisk.saved_state import SavedParametric

_EDGE = 1e-9
_TIE = 1e-3  # a family that treats both tails alike is the same with either flipped
_FOR_CORRELATION = 4096


class _Sample(NamedTuple):
    """Variates that were drawn, and what decided them: their number, θ and the flipped series."""

    key: tuple[int, bytes, int | None]
    variates: Singles


class Parametric:
    """A `Copula` whose parameters θ change only at a fit.

    These families know only positive dependence. Of two series that move against each other, one
    is flipped to 1 − u, and flipped back in the scenarios. The likelihood says which.
    """

    def __init__(self, spec: CopulaSpec, symbols: Sequence[str]) -> None:
        if spec.is_for_two_series and len(symbols) > 2:
            raise ModelError(f"this copula joins two series, not {len(symbols)}")
        self._family, self._count = FAMILIES[spec.copula], len(symbols)
        self._can_flip = len(symbols) == 2 and spec.copula != "gaussian"
        self._region = Region.of(list(self._family.bounds.values()))
        self._theta = np.array(self._family.start)
        self._symbols, self._estimated = symbols, False
        self._flipped: int | None = None
        self._sample: _Sample | None = None

    @property
    def theta(self) -> Floats:
        """Tomorrow's parameters."""
        return self._theta

    @property
    def size(self) -> int:
        return len(self._theta)

    @property
    def correlation(self) -> Floats:
        variates = self._to_variates(self._uniforms(_FOR_CORRELATION), self.theta)
        return np.asarray(np.corrcoef(variates))

    @property
    def tails(self) -> tuple[float, float]:
        return self._family.tails(self.theta)

    def refitted(self, u: Floats) -> tuple[Self, DependenceEstimate]:
        new = copy(self)
        sample = u[np.isfinite(u).sum(axis=1) > 1]
        try:
            if len(sample) < MIN_RETURNS:
                raise ModelError(f"only {len(sample)} days in the window have two returns")
            new._flipped = self._which_to_flip(sample)
            is_warm = self._estimated and new._flipped == self._flipped
            estimate = new._estimate(new._oriented(sample), is_warm)
        except ModelError as error:
            caveat = kept_instead(error, self._estimated)
            return self, DependenceEstimate(self._describe(self._theta), caveats=(caveat,))
        new._estimated = True
        return new, ParametricEstimate(
            estimate.parameters,
            estimate.log_likelihood,
            estimate.standard_errors,
            flipped=None if new._flipped is None else self._symbols[new._flipped],
        )

    def _which_to_flip(self, u: Floats) -> int | None:
        if not (self._can_flip and second_moments(ndtri(u))[0, 1] < 0):
            return None
        first, second = (self._maximise(self._likelihood(_flip(u, i)), None) for i in (0, 1))
        return 0 if first.log_likelihood > second.log_likelihood + _TIE else 1

    def _likelihood(self, u: Floats) -> Likelihood:
        return with_numerical_gradients(lambda at: self._family.log_density(u, at), self._region)

    def _maximise(self, likelihood: Likelihood, last: Floats | None) -> Optimum:
        start = np.array(self._family.start)
        return maximise(likelihood, self._region, last, lambda: [start], lambda _: False)

    def _estimate(self, u: Floats, warm: bool) -> Estimate:
        """Set θ by maximum likelihood. A `warm` search starts from the θ that it had."""
        likelihood = self._likelihood(u)
        optimum = self._maximise(likelihood, self._theta if warm else None)
        self._theta = optimum.parameters
        return Estimate(
            self._describe(optimum.parameters),
            optimum.log_likelihood,
            lambda: standard_errors(likelihood, self._region, optimum.parameters, self._describe),
        )

    def _describe(self, theta: Floats) -> dict[str, float]:
        return dict(zip(self._family.bounds, theta.tolist(), strict=True))

    def _oriented(self, u: Floats) -> Floats:
        """Flip the series that is to be flipped, or flip it back. The series are the last axis."""
        return u if self._flipped is None else _flip(u, self._flipped)

    def update(self, u: Floats) -> None:
        pass

    def log_density(self, u: Floats) -> Floats:
        return self._family.log_density(self._oriented(u), self.theta)

    def variate_cdf(self, variates: Floats) -> Floats:
        return ndtr(variates)

    def sample(self, scenarios: int, sensitivities: Floats) -> Variates:
        key = scenarios, self.theta.tobytes(), self._flipped
        if self._sample is None or self._sample.key != key:
            drawn = self._to_variates(self._uniforms(scenarios), self.theta)
            self._sample = _Sample(key, np.ascontiguousarray(drawn, np.float32))
        variates = self._sample.variates
        return lambda some: np.ascontiguousarray(variates[:, some])

    def paths(self, days: int, count: int, random: np.random.Generator) -> Iterator[Floats]:
        for _ in range(days):
            yield self._to_variates(self._random_uniforms(count, random), self.theta).T

    def _uniforms(self, scenarios: int) -> Floats:
        return sobol.uniform_points(EXTRA_DRAWS + self._count, scenarios)

    def _random_uniforms(self, count: int, random: np.random.Generator) -> Floats:
        return random.uniform(_EDGE, 1 - _EDGE, (EXTRA_DRAWS + self._count, count))

    def _to_variates(self, uniforms: Floats, theta: Floats) -> Floats:
        u = self._oriented(self._family.draw(uniforms, theta).T).T
        return ndtri(np.clip(u, _EDGE, 1 - _EDGE))

    def dump(self) -> SavedParametric:
        return {"theta": self._theta, "flipped": self._flipped, "estimated": self._estimated}

    def load(self, state: SavedParametric) -> None:
        self._theta, self._flipped = state["theta"], state["flipped"]
        self._estimated = state["estimated"]


def _flip(u: Floats, series: int) -> Floats:
    return np.where(np.arange(2) == series, 1 - u, u)
