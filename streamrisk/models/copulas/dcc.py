"""An elliptical copula with the dynamic conditional correlation of Engle (2002):

    Qₜ₊₁ = (1 − a − b) Q̄ + a xₜxₜᵀ + b Qₜ,   Rₜ = diag(Qₜ)^(−½) Qₜ diag(Qₜ)^(−½)

x holds the copula's scores, Q̄ is their second moment over the window, and Q starts from Q̄.
"""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np
from scipy.special import ndtri

from streamrisk.arrays import Floats, Singles, State
from streamrisk.config.models import MIN_RETURNS, CopulaSpec
from streamrisk.models import sobol
from streamrisk.models.copulas.dcc_likelihood import ESTIMATORS
from streamrisk.models.copulas.elliptical import FAMILIES
from streamrisk.models.moments import repair, second_moments, smooth, to_correlation
from streamrisk.models.optimise import Optimum, Region, maximise, with_numerical_scores
from streamrisk.models.protocol import Caveat, Fit, ModelError

_REGION = Region.of([(0.0, 0.5), (0.0, 0.999)], [[-1, -1]], [-0.999])
_STARTS = ((0.005, 0.99), (0.02, 0.95), (0.05, 0.8))
_AS_ONE = 0.9999  # a correlation beyond which two series are the same one


class Dcc:
    def __init__(self, spec: CopulaSpec, symbols: Sequence[str]) -> None:
        self._symbols = symbols
        self._family = FAMILIES[spec.copula]
        self._estimator = ESTIMATORS[spec.estimator]
        self._parameters = np.array([0.0, 0.0, *self._family.start])
        self._estimated = False
        self._target = self._q = np.eye(len(symbols))

    @property
    def correlation(self) -> Floats:
        """Tomorrow's."""
        return to_correlation(self._q)

    def refitted(self, u: Floats) -> tuple[Self, Fit]:
        new = copy(self)
        if len(self._symbols) == 1:
            return new, Fit()
        normal_scores = ndtri(u)
        caveats, likelihood = [], None
        try:
            if optimum := self._estimate(normal_scores):
                new._parameters, new._estimated = optimum.parameters, True
                likelihood = optimum.log_likelihood
        except ModelError as error:
            instead = "keeps its last good parameters" if self._estimated else "stays constant"
            caveats.append(Caveat("refit_failed", f"the copula {instead}: {error}"))

        x = self._family.scores(normal_scores, new._parameters[2:])
        moments = second_moments(x)
        # A series that the window says nothing of keeps the dependence that it had.
        silent = np.diag(moments) == 0
        new._target, repaired = repair(np.where(silent | silent[:, None], self._target, moments))
        if repaired:
            caveats.append(Caveat("repaired_matrix", self._explain_repair(moments, len(x))))
        new._q = new._target
        new._take_in(x)
        a, b = new._parameters[:2].tolist()
        described = {"a": a, "b": b, **self._family.describe(new._parameters[2:])}
        return new, Fit(described | {"log_likelihood": likelihood}, tuple(caveats))

    def _estimate(self, normal_scores: Floats) -> Optimum | None:
        """None if all the series move as one, which leaves nothing to estimate."""
        region = _REGION + self._family.region
        moving = normal_scores[:, np.isfinite(normal_scores).any(axis=0)]
        if moving.shape[1] < 2:
            raise ModelError("fewer than two instruments moved in the window")
        distinct = _distinct(moving)
        if distinct.shape[1] == 1:
            return None
        return maximise(
            with_numerical_scores(self._estimator(self._family, distinct), region),
            region,
            self._parameters if self._estimated else None,
            lambda: [np.array([*start, *self._family.start]) for start in _STARTS],
            lambda found: bool(found[0] < 1e-4 or found[1] < 0.5),
        )

    def _explain_repair(self, moments: Floats, days: int) -> str:
        apart = np.abs(to_correlation(moments) - np.eye(len(moments)))
        i, j = divmod(int(np.argmax(apart)), len(apart))
        if apart[i, j] > _AS_ONE:
            cause = f"{self._symbols[i]} and {self._symbols[j]} move as one"
        elif days <= len(moments):
            cause = f"there are {len(moments)} instruments and only {days} days"
        else:
            cause = "some series have gaps, or are combinations of others"
        return f"the correlation matrix was made positive definite: {cause}"

    def update(self, u: Floats) -> None:
        self._take_in(self._family.scores(ndtri(u), self._parameters[2:])[None])

    def _take_in(self, x: Floats) -> None:
        a, b = self._parameters[:2]
        self._q = smooth(self._q, x, (1 - a - b) * self._target, a, b)

    def score_cdf(self, scores: Floats) -> Floats:
        return self._family.cdf(scores, self._parameters[2:])

    def sample(self, scenarios: int, sensitivities: Floats) -> Singles:
        factor = sobol.aim(np.asarray(np.linalg.cholesky(self.correlation), float), sensitivities)
        extra, normals = sobol.normal_points(len(factor), scenarios)
        scores = np.matmul(factor.astype(np.float32), normals)
        radii = self._family.radii(extra, self._parameters[2:])
        if radii is not None:
            scores *= radii[:, None, :]
        return np.asarray(scores)

    def dump(self) -> State:
        return {
            "parameters": self._parameters,
            "estimated": self._estimated,
            "target": self._target,
            "q": self._q,
        }

    def load(self, state: State) -> None:
        self._parameters, self._estimated = state["parameters"], state["estimated"]
        self._target, self._q = state["target"], state["q"]


def _distinct(scores: Floats) -> Floats:
    """Leave out each series that repeats an earlier one.

    The density of such twins is unbounded, and would decide the estimates for all the others.
    """
    seen = np.isfinite(scores).astype(np.float64)
    as_one = np.abs(to_correlation(second_moments(scores))) > _AS_ONE
    repeats = np.triu(as_one & (seen.T @ seen >= MIN_RETURNS), 1).any(axis=0)
    return scores[:, ~repeats]
