"""Two normal models that estimate nothing by likelihood."""

from collections.abc import Sequence

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import EwmaSpec, VarianceCovarianceSpec
from streamrisk.models.covariance.closed_form import linear_forecast
from streamrisk.models.forecast import Forecast
from streamrisk.models.historical import moments_despite_gaps
from streamrisk.models.moments import smooth
from streamrisk.models.protocol import Fit
from streamrisk.saved_state import SavedEwma, SavedVarianceCovariance


class VarianceCovariance:
    """The sample mean and covariance of the window, and of the days since it was last read."""

    def __init__(self, spec: VarianceCovarianceSpec, symbols: Sequence[str]) -> None:
        # Over the days on which both of a pair have a return: Σ1, Σrᵢ and Σrᵢrⱼ.
        self._sums = np.zeros((3, len(symbols), len(symbols)))

    def fit(self, returns: Floats, exposures: Floats | None = None) -> Fit:
        self._sums = _sums(returns)
        return Fit()

    def update(self, returns: Floats) -> None:
        self._sums = self._sums + _sums(returns[None])

    def _moments(self) -> tuple[Floats, Floats]:
        """Each series is scaled by its own number of days, which keeps Σ positive semidefinite."""
        days, totals, products = self._sums
        means = np.diag(totals) / np.maximum(np.diag(days), 1)
        centred = products - totals * means - (totals * means).T + days * np.outer(means, means)
        np.fill_diagonal(centred, np.maximum(np.diag(centred), 0))
        freedom = np.sqrt(np.maximum(np.diag(days) - 1, 1))
        return means, centred / np.outer(freedom, freedom)

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        return linear_forecast(exposures, *self._moments(), levels)

    def simulate(
        self, exposures: Floats, days: int, count: int, random: np.random.Generator
    ) -> Floats:
        means, covariance = self._moments()
        deviation = np.sqrt(days * max(float(exposures @ covariance @ exposures), 0))
        return np.asarray(deviation * random.standard_normal(count) - days * exposures @ means)

    def dump(self) -> SavedVarianceCovariance:
        return {"sums": self._sums}

    def load(self, state: SavedVarianceCovariance) -> None:
        self._sums = state["sums"]


def _sums(returns: Floats) -> Floats:
    seen, simple = np.isfinite(returns).astype(float), np.nan_to_num(np.expm1(returns))
    return np.array([seen.T @ seen, simple.T @ seen, simple.T @ simple])


class Ewma:
    """RiskMetrics (1996): returns r have mean zero, and Σ ← λΣ + (1 − λ)rrᵀ."""

    def __init__(self, spec: EwmaSpec, symbols: Sequence[str]) -> None:
        self._decay = spec.decay
        self._covariance = np.zeros((len(symbols), len(symbols)))

    def fit(self, returns: Floats, exposures: Floats | None = None) -> Fit:
        self._covariance, caveats = moments_despite_gaps(np.expm1(returns))
        self._take_in(returns)
        return Fit({"decay": self._decay}, caveats)

    def update(self, returns: Floats) -> None:
        self._take_in(returns[None])

    def _take_in(self, returns: Floats) -> None:
        decay = self._decay
        self._covariance = smooth(self._covariance, np.expm1(returns), 0.0, 1 - decay, decay)

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        return linear_forecast(exposures, np.zeros(len(exposures)), self._covariance, levels)

    def simulate(
        self, exposures: Floats, days: int, count: int, random: np.random.Generator
    ) -> Floats:
        """The book's own variance follows the same recursion as Σ."""
        variance = np.full(count, max(float(exposures @ self._covariance @ exposures), 0))
        total = np.zeros(count)
        for _ in range(days):
            loss = np.sqrt(variance) * random.standard_normal(count)
            total, variance = total + loss, self._decay * variance + (1 - self._decay) * loss**2
        return total

    def dump(self) -> SavedEwma:
        return {"covariance": self._covariance}

    def load(self, state: SavedEwma) -> None:
        self._covariance = state["covariance"]
