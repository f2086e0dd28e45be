"""The models that every other has to beat."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamrisk.arrays import Floats, State
from streamrisk.config.models import EwmaSpec, HistoricalSpec
from streamrisk.market.positions import revalue
from streamrisk.models.forecast import Forecast, normal_forecast, sample_forecast
from streamrisk.models.moments import average_correlation, fill_in, repair, second_moments, smooth
from streamrisk.models.protocol import Caveat, Fit


class Historical:
    """Historical simulation: today's position, revalued on each of the last `window` days.

    A return that was not observed is replaced by its regression on that day's other returns.
    """

    def __init__(self, spec: HistoricalSpec, symbols: Sequence[str]) -> None:
        self._window = spec.window
        self._returns = np.empty((0, len(symbols)))

    def fit(self, returns: Floats) -> Fit:
        days = returns[np.isfinite(returns).any(axis=1)][-self._window :]
        if not len(days):
            days = np.zeros((1, returns.shape[1]))
        moments, caveats = _moments_despite_gaps(days)
        self._returns = np.array(
            [fill_in(day, moments)[0] if np.isnan(day).any() else day for day in days]
        )
        return Fit(caveats=caveats)

    def update(self, returns: Floats) -> None:
        if np.isnan(returns).all():
            return
        if np.isnan(returns).any():
            returns = fill_in(returns, self._returns.T @ self._returns)[0]
        self._returns = np.vstack([self._returns, returns])[-self._window :]

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        losses = -revalue(exposures, self._returns)
        forecast = sample_forecast(losses.sum(axis=1)[None], levels, lambda days: losses[days].T)
        return _with_moments(forecast, self._returns.T @ self._returns / len(losses))

    def dump(self) -> State:
        return {"returns": self._returns}

    def load(self, state: State) -> None:
        self._returns = state["returns"]


class Ewma:
    """RiskMetrics (1996): simple returns r are normal, with mean zero and Σ ← λΣ + (1 − λ)rrᵀ."""

    def __init__(self, spec: EwmaSpec, symbols: Sequence[str]) -> None:
        self._decay = spec.decay
        self._covariance = np.zeros((len(symbols), len(symbols)))

    def fit(self, returns: Floats) -> Fit:
        self._covariance, caveats = _moments_despite_gaps(np.expm1(returns))
        self._take_in(returns)
        return Fit({"decay": self._decay}, caveats)

    def update(self, returns: Floats) -> None:
        self._take_in(returns[None])

    def _take_in(self, returns: Floats) -> None:
        self._covariance = smooth(
            self._covariance, np.expm1(returns), 0.0, 1 - self._decay, self._decay
        )

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        parts = exposures * (self._covariance @ exposures)
        variance = max(float(parts.sum()), 0.0)
        forecast = normal_forecast(math.sqrt(variance), levels, parts / (variance or 1))
        return _with_moments(forecast, self._covariance)

    def dump(self) -> State:
        return {"covariance": self._covariance}

    def load(self, state: State) -> None:
        self._covariance = state["covariance"]


def _with_moments(forecast: Forecast, moments: Floats) -> Forecast:
    volatilities = np.sqrt(np.diag(moments))
    return replace(forecast, volatilities=volatilities, correlation=average_correlation(moments))


def _moments_despite_gaps(returns: Floats) -> tuple[Floats, tuple[Caveat, ...]]:
    moments = second_moments(returns)
    if np.isfinite(returns).all():
        return moments, ()
    moments, repaired = repair(moments)
    caveat = Caveat(
        "repaired_matrix", "the covariance of series with gaps was made positive definite"
    )
    return moments, (caveat,) if repaired else ()
