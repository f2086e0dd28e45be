"""H = DRD: GARCH variances, and a correlation of their residuals that is constant (Bollerslev,
1990) or dynamic (Engle, 2002). The residuals are jointly normal or t."""

from collections.abc import Sequence

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import CopulaSpec, CorrelationSpec
from streamrisk.models.copulas.dcc import Dcc
from streamrisk.models.copulas.elliptical import FAMILIES, Residuals
from streamrisk.models.covariance.closed_form import linear_forecast
from streamrisk.models.forecast import Forecast
from streamrisk.models.margins.margins import Margins
from streamrisk.models.protocol import Fit, SharedFits, two_stage
from streamrisk.saved_state import SavedConditionalCorrelation

MAX_RESIDUAL = 20.0
"""What one day can count for in the correlation, in standard deviations."""


class ConditionalCorrelation:
    def __init__(
        self, spec: CorrelationSpec, symbols: Sequence[str], shared: SharedFits | None = None
    ) -> None:
        self._distribution = spec.distribution
        self.margins = Margins(spec, symbols, shared)
        family = Residuals(FAMILIES["t" if spec.distribution == "t" else "gaussian"])
        options = CopulaSpec(dynamics=spec.dynamics, estimator=spec.estimator)
        self.dependence = Dcc(options, symbols, family)

    def fit(self, returns: Floats, exposures: Floats | None = None) -> Fit:
        margins, z, of_margins = self.margins.refitted(np.expm1(returns))
        dependence, of_dependence = self.dependence.refitted_to(z.clip(-MAX_RESIDUAL, MAX_RESIDUAL))
        self.margins, self.dependence = margins, dependence
        return two_stage(of_margins, "correlation", of_dependence, dependence.score_cdf(z))

    def update(self, returns: Floats) -> None:
        z = self.margins.update(np.expm1(returns))
        self.dependence.take_in(z.clip(-MAX_RESIDUAL, MAX_RESIDUAL)[None])

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        deviations = np.sqrt(self.margins.variances)
        covariance = self.dependence.correlation * np.outer(deviations, deviations)
        shape = self.dependence.shape.tolist()
        return linear_forecast(
            exposures, self.margins.means, covariance, levels, self._distribution, shape
        )

    def simulate(
        self, exposures: Floats, days: int, count: int, random: np.random.Generator
    ) -> Floats:
        recent, total = self.margins.recent, np.zeros(count)
        for z in self.dependence.paths(days, count, random):
            returns = self.margins.means_after(recent) + np.sqrt(recent.variances[..., 0]) * z
            recent, total = self.margins.advanced(recent, returns), total - returns @ exposures
        return total

    def dump(self) -> SavedConditionalCorrelation:
        return {"margins": self.margins.dump(), "dependence": self.dependence.dump()}

    def load(self, state: SavedConditionalCorrelation) -> None:
        self.margins.load(state["margins"])
        self.dependence.load(state["dependence"])
