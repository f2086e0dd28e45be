"""A skew-t GARCH(1,1) of the portfolio's own return.

With weights w, hₜ₊₁ = ω + α(wᵀeₜ)² + βhₜ is wᵀHw for the matrix H ← kΣ + α eeᵀ + βH, where Σ is
the window's covariance and k = ω / wᵀΣw. Keeping H gives each instrument's contribution, and a
forecast for a position that changes between fits.
"""

from collections.abc import Sequence

import numpy as np

from streamrisk.arrays import Floats, State
from streamrisk.config.models import MarginSpec, PortfolioGarchSpec
from streamrisk.models.covariance.closed_form import linear_forecast, quantiles_of
from streamrisk.models.forecast import Forecast
from streamrisk.models.historical import filled_in
from streamrisk.models.margins.estimate import Margin, estimate
from streamrisk.models.margins.margins import TAIL
from streamrisk.models.moments import mean_and_covariance, smooth
from streamrisk.models.protocol import Fit

_SPEC = MarginSpec(variance="garch", innovations="skew-t")


class PortfolioGarch:
    def __init__(self, spec: PortfolioGarchSpec, symbols: Sequence[str]) -> None:
        self._margin: Margin | None = None
        self._means = np.zeros(len(symbols))
        self._intercept = self._covariance = np.zeros((len(symbols), len(symbols)))

    def fit(self, returns: Floats, exposures: Floats | None = None) -> Fit:
        weights = (
            np.ones(returns.shape[1]) if exposures is None or not exposures.any() else exposures
        )
        weights = weights / np.abs(weights).sum()
        simple, caveats = filled_in(np.expm1(returns))
        margin, likelihood, errors = estimate(_SPEC, simple @ weights, self._margin)
        self._margin, (omega, alpha, beta) = margin, margin.variance
        means, moments = mean_and_covariance(simple)
        shift = (margin.mean[0] - weights @ means) * weights / (weights @ weights)
        self._means, moments = means + shift, moments + np.outer(shift, shift)
        self._intercept = moments * omega / (weights @ moments @ weights)
        self._covariance = self._intercept + (alpha + beta) * moments
        self._take_in(returns)
        described = margin.describe() | {"log_likelihood": likelihood}
        return Fit({"portfolio": described}, caveats, lambda: {"portfolio": errors()})

    def update(self, returns: Floats) -> None:
        self._take_in(returns[None])

    def _take_in(self, returns: Floats) -> None:
        assert self._margin is not None
        residuals, (_, alpha, beta) = np.expm1(returns) - self._means, self._margin.variance
        self._covariance = smooth(self._covariance, residuals, self._intercept, alpha, beta)

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        assert self._margin is not None
        shape = self._margin.shape.tolist()
        return linear_forecast(exposures, self._means, self._covariance, levels, "skew-t", shape)

    def simulate(
        self, exposures: Floats, days: int, count: int, random: np.random.Generator
    ) -> Floats:
        assert self._margin is not None
        omega = max(float(exposures @ self._intercept @ exposures), 0.0)
        variance = np.full(count, max(float(exposures @ self._covariance @ exposures), 0.0))
        (_, alpha, beta), total = self._margin.variance, np.zeros(count)
        quantile = quantiles_of("skew-t", self._margin.shape.tolist())
        for z in quantile(random.uniform(TAIL, 1 - TAIL, (days, count))):
            shock = np.sqrt(variance) * z
            total, variance = total - shock, omega + alpha * shock**2 + beta * variance
        return np.asarray(total - days * exposures @ self._means)

    def dump(self) -> State:
        assert self._margin is not None
        return {
            "margin": [self._margin.mean, self._margin.variance, self._margin.shape],
            "means": self._means,
            "intercept": self._intercept,
            "covariance": self._covariance,
        }

    def load(self, state: State) -> None:
        self._margin, self._means = Margin(_SPEC, *state["margin"]), state["means"]
        self._intercept, self._covariance = state["intercept"], state["covariance"]
