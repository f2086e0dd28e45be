"""Two normal models that estimate nothing by likelihood."""

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import EwmaSpec, VarianceCovarianceSpec
from streamrisk.models.distributions import ClosedForm
from streamrisk.models.estimation.fit import Fit
from streamrisk.models.estimation.moments import smooth
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.historical import moments_despite_gaps
from streamrisk.models.simulation.paths import LinearPaths
from streamrisk.saved_state import SavedEwma, SavedVarianceCovariance


class VarianceCovariance:
    """A normal `RiskModel` with the mean and covariance of the window and of the days since."""

    def __init__(self, spec: VarianceCovarianceSpec, factors: FactorSet) -> None:
        self._factors = factors
        # Over the days on which both of a pair have a move r: Σ1, Σrᵢ and Σrᵢrⱼ.
        self._sums = np.zeros((3, len(factors), len(factors)))

    def fit(self, moves: Floats, sensitivities: Floats | None = None) -> Fit:
        self._sums = _sums(self._factors.simple(moves))
        return Fit()

    def update(self, moves: Floats) -> None:
        self._sums = self._sums + _sums(self._factors.simple(moves[None]))

    def _moments(self) -> tuple[Floats, Floats]:
        """Give the means and the covariance Σ.

        Each series is scaled by its own number of days, which keeps Σ positive semidefinite.
        """
        days, totals, products = self._sums
        means = np.diag(totals) / np.maximum(np.diag(days), 1)
        centred = products - totals * means - (totals * means).T + days * np.outer(means, means)
        np.fill_diagonal(centred, np.maximum(np.diag(centred), 0))
        freedom = np.sqrt(np.maximum(np.diag(days) - 1, 1))
        return means, centred / np.outer(freedom, freedom)

    def next_day(self, sensitivities: Floats) -> ClosedForm:
        return ClosedForm(*self._moments())

    def paths(
        self, sensitivities: Floats, days: int, count: int, random: np.random.Generator
    ) -> LinearPaths:
        means, covariance = self._moments()
        deviation = np.sqrt(days * max(float(sensitivities @ covariance @ sensitivities), 0))
        return LinearPaths(days * sensitivities @ means - deviation * random.standard_normal(count))

    def dump(self) -> SavedVarianceCovariance:
        return {"sums": self._sums}

    def load(self, state: SavedVarianceCovariance) -> None:
        self._sums = state["sums"]


def _sums(simple: Floats) -> Floats:
    seen, filled = np.isfinite(simple).astype(float), np.nan_to_num(simple)
    return np.array([seen.T @ seen, filled.T @ seen, filled.T @ filled])


class Ewma:
    """The `RiskModel` of RiskMetrics (1996): moves r have mean zero, and Σ ← λΣ + (1 − λ)rrᵀ."""

    def __init__(self, spec: EwmaSpec, factors: FactorSet) -> None:
        self._decay, self._factors = spec.decay, factors
        self._covariance = np.zeros((len(factors), len(factors)))

    def fit(self, moves: Floats, sensitivities: Floats | None = None) -> Fit:
        self._covariance, caveats = moments_despite_gaps(self._factors.simple(moves))
        self._take_in(moves)
        return Fit(decay=self._decay, caveats=caveats)

    def update(self, moves: Floats) -> None:
        self._take_in(moves[None])

    def _take_in(self, moves: Floats) -> None:
        decay = self._decay
        self._covariance = smooth(
            self._covariance, self._factors.simple(moves), 0.0, 1 - decay, decay
        )

    def next_day(self, sensitivities: Floats) -> ClosedForm:
        return ClosedForm(np.zeros(len(self._factors)), self._covariance)

    def paths(
        self, sensitivities: Floats, days: int, count: int, random: np.random.Generator
    ) -> LinearPaths:
        """Simulate the book's own variance, which follows the same recursion as Σ."""
        variance = np.full(count, max(float(sensitivities @ self._covariance @ sensitivities), 0))
        total = np.zeros(count)
        for _ in range(days):
            loss = np.sqrt(variance) * random.standard_normal(count)
            variance = self._decay * variance + (1 - self._decay) * loss**2
            total -= loss
        return LinearPaths(total)

    def dump(self) -> SavedEwma:
        return {"covariance": self._covariance}

    def load(self, state: SavedEwma) -> None:
        self._covariance = state["covariance"]
