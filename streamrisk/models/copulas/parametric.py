"""A copula from one of the `families`, whose parameters stand still between fits."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats, Singles
from streamrisk.config.models import MIN_RETURNS, CopulaSpec
from streamrisk.models.copulas.families import EXTRA_DRAWS, FAMILIES
from streamrisk.models.copulas.protocol import kept_instead
from streamrisk.models.estimation.fit import Fit, ModelError
from streamrisk.models.estimation.moments import second_moments
from streamrisk.models.estimation.optimise import Region, maximise, with_numerical_scores
from streamrisk.models.estimation.sandwich import standard_errors
from streamrisk.models.simulation import sobol
from streamrisk.models.simulation.scenarios import Variates
from streamrisk.saved_state import SavedParametric

_EDGE = 1e-9
_TIE = 1e-3  # a family that treats both tails alike is the same with either flipped
_FOR_CORRELATION = 4096


class Parametric:
    """These families know only positive dependence, so of two series that move against each
    other one is flipped, to 1 − u, and flipped back in the scenarios. The likelihood says which."""

    def __init__(self, spec: CopulaSpec, symbols: Sequence[str]) -> None:
        if spec.is_for_two_series and len(symbols) > 2:
            raise ModelError(f"this copula joins two series, not {len(symbols)}")
        self._family, self._count = FAMILIES[spec.copula], len(symbols)
        self._can_flip = len(symbols) == 2 and spec.copula != "gaussian"
        self._theta = np.array(self._family.start)
        self._symbols, self._estimated = symbols, False
        self._flipped: int | None = None
        self._scores: tuple[tuple[int, bytes, int | None], Singles] | None = None

    @property
    def theta(self) -> Floats:
        """Tomorrow's."""
        return self._theta

    @property
    def size(self) -> int:
        return len(self._theta)

    @property
    def correlation(self) -> Floats:
        scores = self._to_scores(self._uniforms(_FOR_CORRELATION), self.theta)
        return np.asarray(np.corrcoef(scores))

    @property
    def tails(self) -> tuple[float, float]:
        return self._family.tails(self.theta)

    def refitted(self, u: Floats) -> tuple[Self, Fit]:
        new, sample = copy(self), u[np.isfinite(u).sum(axis=1) > 1]
        try:
            if len(sample) < MIN_RETURNS:
                raise ModelError(f"only {len(sample)} days in the window have two returns")
            new._flipped = self._which_to_flip(sample)
            is_warm = self._estimated and new._flipped == self._flipped
            fit = new._estimate(new._oriented(sample), is_warm)
        except ModelError as error:
            caveat = kept_instead(error, self._estimated)
            return self, Fit(self._describe(self._theta) | {"log_likelihood": None}, (caveat,))
        new._estimated = True
        fit.parameters["flipped"] = None if new._flipped is None else self._symbols[new._flipped]
        return new, fit

    def _which_to_flip(self, u: Floats) -> int | None:
        if not (self._can_flip and second_moments(ndtri(u))[0, 1] < 0):
            return None
        first, second = (
            Parametric._estimate(copy(self), _flip(u, i), False).parameters["log_likelihood"]
            for i in (0, 1)
        )
        return 0 if first > second + _TIE else 1

    def _estimate(self, u: Floats, warm: bool) -> Fit:
        region = Region.of(list(self._family.bounds.values()))
        likelihood = with_numerical_scores(lambda at: self._family.log_density(u, at), region)
        start, last = np.array(self._family.start), self._theta if warm else None
        optimum = maximise(likelihood, region, last, lambda: [start], lambda _: False)
        self._theta = optimum.parameters
        return Fit(
            self._describe(self._theta) | {"log_likelihood": optimum.log_likelihood},
            standard_errors=lambda: standard_errors(
                likelihood, region, optimum.parameters, self._describe
            ),
        )

    def _describe(self, theta: Floats) -> dict[str, float]:
        return dict(zip(self._family.bounds, theta.tolist(), strict=True))

    def _oriented(self, u: Floats) -> Floats:
        """Its own inverse. The series are the last axis."""
        return u if self._flipped is None else _flip(u, self._flipped)

    def update(self, u: Floats) -> None:
        pass

    def log_density(self, u: Floats) -> Floats:
        return self._family.log_density(self._oriented(u), self.theta)

    def score_cdf(self, scores: Floats) -> Floats:
        return ndtr(scores)

    def sample(self, scenarios: int, sensitivities: Floats) -> Variates:
        key = scenarios, self.theta.tobytes(), self._flipped
        if self._scores is None or self._scores[0] != key:
            drawn = self._to_scores(self._uniforms(scenarios), self.theta)
            self._scores = key, np.ascontiguousarray(drawn, np.float32)
        scores = self._scores[1]
        return lambda some: np.ascontiguousarray(scores[:, some])

    def paths(self, days: int, count: int, random: np.random.Generator) -> Iterator[Floats]:
        for _ in range(days):
            yield self._to_scores(self._random_uniforms(count, random), self.theta).T

    def _uniforms(self, scenarios: int) -> Floats:
        return sobol.uniform_points(EXTRA_DRAWS + self._count, scenarios)

    def _random_uniforms(self, count: int, random: np.random.Generator) -> Floats:
        return random.uniform(_EDGE, 1 - _EDGE, (EXTRA_DRAWS + self._count, count))

    def _to_scores(self, uniforms: Floats, theta: Floats) -> Floats:
        u = self._oriented(self._family.draw(uniforms, theta).T).T
        return ndtri(np.clip(u, _EDGE, 1 - _EDGE))

    def dump(self) -> SavedParametric:
        return {"theta": self._theta, "flipped": self._flipped, "estimated": self._estimated}

    def load(self, state: Any) -> None:
        self._theta, self._flipped = state["theta"], state["flipped"]
        self._estimated = state["estimated"]


def _flip(u: Floats, series: int) -> Floats:
    return np.where(np.arange(2) == series, 1 - u, u)
