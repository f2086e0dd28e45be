"""A skew-t GARCH(1,1) of the portfolio's own return.

With weights w, hₜ₊₁ = ω + α(wᵀeₜ)² + βhₜ is wᵀHw for the matrix H ← kΣ + α eeᵀ + βH, where Σ is
the window's covariance and k = ω / wᵀΣw. Keeping H gives each factor's contribution, and a
forecast for a position that changes between fits. GJR adds γ to α on a day when wᵀe < 0.
"""

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MarginSpec, PortfolioGarchSpec
from streamrisk.models.distributions import ClosedForm, quantiles_of
from streamrisk.models.estimation.fit import Fit
from streamrisk.models.estimation.moments import informative_days, mean_and_covariance, smooth
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.historical import filled_in
from streamrisk.models.margins.empirical import Empirical
from streamrisk.models.margins.estimate import Margin, estimate
from streamrisk.models.margins.margins import TAIL
from streamrisk.models.simulation.paths import LinearPaths
from streamrisk.saved_state import SavedEmpirical, SavedPortfolioGarch


class PortfolioGarch:
    """A `RiskModel` of one book's own return, which it sees through the sensitivities of `fit`."""

    def __init__(self, spec: PortfolioGarchSpec, factors: FactorSet) -> None:
        self._spec = MarginSpec(variance=spec.variance, residuals=spec.residuals)
        self._factors = factors
        self._margin: Margin | None = None
        self._innovations: str | Empirical = "skew-t"
        self._means = self._weights = np.zeros(len(factors))
        self._intercept = self._covariance = np.zeros((len(factors), len(factors)))

    @property
    def _coefficients(self) -> tuple[float, float, float]:
        """The margin's α, β and γ, where γ is zero for a plain GARCH."""
        assert self._margin is not None
        _, alpha, beta, *gamma = self._margin.variance.tolist()
        return alpha, beta, sum(gamma)

    @property
    def _shape(self) -> list[float]:
        assert self._margin is not None
        return list(self._margin.shape.tolist())

    def fit(self, moves: Floats, sensitivities: Floats | None = None) -> Fit:
        if sensitivities is None or not sensitivities.any():
            sensitivities = np.ones(moves.shape[1])
        # The unit of the book's return must outlast a change in prices, for a warm start to fit.
        sizes = np.abs(sensitivities)
        weights = sensitivities / (sizes[self._factors.is_absolute].sum() or sizes.sum())
        simple, caveats = filled_in(self._factors.simple(moves))
        observed = np.isfinite(moves[np.isfinite(moves).any(axis=1)])
        if not observed.all():
            simple = simple[informative_days(simple, observed, weights)]
        fitted = estimate(self._spec, simple @ weights, self._margin)
        margin = fitted.margin
        self._margin, self._weights = margin, weights
        if self._spec.residuals == "pareto":
            e, h = margin.filter(simple @ weights)
            self._innovations = Empirical.of(e / np.sqrt(h[:-1]), pareto_tails=True)
        means, moments = mean_and_covariance(simple)
        shift = self._shift(margin.mean[0] - weights @ means)
        self._means = means + shift
        moments = moments + np.outer(shift, shift)
        self._intercept = moments * margin.variance[0] / (weights @ moments @ weights)
        alpha, beta, gamma = self._coefficients
        self._covariance = self._intercept + (alpha + gamma / 2 + beta) * moments
        self._take_in(moves)
        return Fit(portfolio=fitted.as_estimate(), caveats=caveats)

    def _shift(self, gap: float) -> Floats:
        """Find the smallest shift in the factors' means that moves the book's mean by `gap`.

        Weights on changes count units, and cannot be compared with weights on returns, which
        count money. Where a book has both, the changes take the whole shift.
        """
        on_changes = np.where(self._factors.is_absolute, self._weights, 0.0)
        direction = on_changes if on_changes.any() else self._weights
        return np.asarray(gap * direction / (direction @ direction))

    def update(self, moves: Floats) -> None:
        self._take_in(moves[None])

    def _take_in(self, moves: Floats) -> None:
        alpha, beta, gamma = self._coefficients
        residuals = self._factors.simple(moves) - self._means
        book_fell = np.nan_to_num(residuals) @ self._weights < 0
        weights_of_shocks = np.maximum(alpha + gamma * book_fell, 0)
        self._covariance = smooth(
            self._covariance, residuals, self._intercept, weights_of_shocks, beta
        )

    def next_day(self, sensitivities: Floats) -> ClosedForm:
        return ClosedForm(self._means, self._covariance, self._innovations, self._shape)

    def paths(
        self, sensitivities: Floats, days: int, count: int, random: np.random.Generator
    ) -> LinearPaths:
        omega = max(float(sensitivities @ self._intercept @ sensitivities), 0.0)
        variance = np.full(count, max(float(sensitivities @ self._covariance @ sensitivities), 0.0))
        alpha, beta, gamma = self._coefficients
        total = np.zeros(count)
        quantile = quantiles_of(self._innovations, self._shape)
        for z in quantile(random.uniform(TAIL, 1 - TAIL, (days, count))):
            shock = np.sqrt(variance) * z
            total += shock
            variance = omega + np.maximum(alpha + gamma * (z < 0), 0) * shock**2 + beta * variance
        return LinearPaths(total + days * sensitivities @ self._means)

    def dump(self) -> SavedPortfolioGarch:
        assert self._margin is not None
        empirical: SavedEmpirical | None = None
        if isinstance(own := self._innovations, Empirical):
            empirical = {"residuals": own.residuals, "probabilities": own.probabilities}
        return {
            "margin": (self._margin.mean, self._margin.variance, self._margin.shape),
            "empirical": empirical,
            "weights": self._weights,
            "means": self._means,
            "intercept": self._intercept,
            "covariance": self._covariance,
        }

    def load(self, state: SavedPortfolioGarch) -> None:
        mean, variance, shape = state["margin"]
        self._margin = Margin(self._spec, mean=mean, variance=variance, shape=shape)
        self._means, self._innovations = state["means"], "skew-t"
        if own := state["empirical"]:
            self._innovations = Empirical(own["residuals"], own["probabilities"])
        self._intercept, self._covariance = state["intercept"], state["covariance"]
        self._weights = state["weights"]
