"""The covariance H = DRD, of GARCH deviations D and a correlation R of their residuals.

R is constant (Bollerslev, 1990) or dynamic (Engle, 2002). The residuals are jointly normal or t.
"""

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import CopulaSpec, CorrelationSpec
from streamrisk.models.copulas.dcc import Dcc
from streamrisk.models.copulas.elliptical import FAMILIES, Residuals
from streamrisk.models.distributions import ClosedForm
from streamrisk.models.estimation.fit import Fit, SharedFits
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.lags import LaggedMean
from streamrisk.models.margins.margins import Margins
from streamrisk.models.simulation.paths import LinearPaths
from streamrisk.saved_state import SavedConditionalCorrelation

MAX_RESIDUAL = 20.0
"""What one day can count for in the correlation, in standard deviations."""


class ConditionalCorrelation:
    """A `RiskModel` with a margin for each factor's simple move, and a correlation between them."""

    def __init__(
        self, spec: CorrelationSpec, factors: FactorSet, shared: SharedFits | None = None
    ) -> None:
        self._distribution, self._factors = spec.distribution, factors
        self.margins = Margins(spec, factors.symbols, shared)
        family = Residuals(FAMILIES["t" if spec.distribution == "t" else "gaussian"])
        options = CopulaSpec(dynamics=spec.dynamics, estimator=spec.estimator)
        self.dependence = Dcc(options, factors.symbols, family)
        self.lags = LaggedMean.unfitted(len(factors)) if spec.mean == "var" else None

    def fit(self, moves: Floats, sensitivities: Floats | None = None) -> Fit:
        simple = self._factors.simple(moves)
        lags, surprises = self.lags.fitted(simple) if self.lags else (None, simple)
        margins, z, of_margins = self.margins.refitted(surprises)
        dependence, of_dependence = self.dependence.refitted_to(z.clip(-MAX_RESIDUAL, MAX_RESIDUAL))
        self.lags, self.margins, self.dependence = lags, margins, dependence
        return Fit(
            margins=of_margins.margins,
            correlation=of_dependence,
            lags=lags.describe(self._factors.symbols) if lags else None,
            caveats=of_margins.caveats + of_dependence.caveats,
            pit=dependence.variate_cdf(z),
        )

    def update(self, moves: Floats) -> None:
        surprises = self._factors.simple(moves)
        if self.lags:
            self.lags, (surprises,) = self.lags.after(surprises[None])
        z = self.margins.update(surprises)
        self.dependence.take_in(z.clip(-MAX_RESIDUAL, MAX_RESIDUAL)[None])

    def next_day(self, sensitivities: Floats) -> ClosedForm:
        deviations = np.sqrt(self.margins.variances)
        covariance = self.dependence.correlation * np.outer(deviations, deviations)
        shape = self.dependence.shape.tolist()
        means = self.lags.means if self.lags else self.margins.means
        return ClosedForm(means, covariance, self._distribution, shape)

    def paths(
        self, sensitivities: Floats, days: int, count: int, random: np.random.Generator
    ) -> LinearPaths:
        recent, total = self.margins.recent, np.zeros(count)
        foretold = self.lags.means if self.lags else np.zeros(0)
        for z in self.dependence.paths(days, count, random):
            moves = self.margins.means_after(recent) + np.sqrt(recent.variances[..., 0]) * z
            recent = self.margins.advanced(recent, moves)
            if self.lags:
                moves = moves + foretold
                foretold = self.lags.means_after(moves)
            total += moves @ sensitivities
        return LinearPaths(total)

    def dump(self) -> SavedConditionalCorrelation:
        state: SavedConditionalCorrelation = {
            "margins": self.margins.dump(),
            "dependence": self.dependence.dump(),
        }
        if self.lags:
            state["lags"] = self.lags.dump()
        return state

    def load(self, state: SavedConditionalCorrelation) -> None:
        self.margins.load(state["margins"])
        self.dependence.load(state["dependence"])
        if self.lags:
            self.lags = LaggedMean.load(state["lags"])
