"""GARCH margins joined by a copula, with VaR and ES by Monte Carlo."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamrisk.arrays import Floats, State
from streamrisk.config.models import CopulaSpec
from streamrisk.market.positions import revalue
from streamrisk.models import tables
from streamrisk.models.copulas.dcc import Dcc
from streamrisk.models.copulas.protocol import Copula
from streamrisk.models.forecast import Forecast, sample_forecast
from streamrisk.models.margins.margins import Margins
from streamrisk.models.moments import average_correlation
from streamrisk.models.protocol import Fit

DYNAMICS: Mapping[str, Callable[[CopulaSpec, Sequence[str]], Copula]] = {"dcc": Dcc}

MAX_LOG_RETURN = math.log(10)
"""No scenario multiplies a price by more than ten. The exponential of a t variable has no mean,
so a short position's ES would otherwise be whatever the wildest scenario happened to be."""


class CopulaModel:
    def __init__(self, spec: CopulaSpec, symbols: Sequence[str]) -> None:
        self._scenarios = spec.scenarios
        self.margins = Margins(spec, symbols)
        self.copula = DYNAMICS[spec.dynamics](spec, symbols)
        self._residuals = np.empty((0, 0))

    def fit(self, returns: Floats) -> Fit:
        """Margins first, then the copula of their PIT values (Joe and Xu, 1996)."""
        margins, u, of_margins = self.margins.refitted(returns)
        copula, of_copula = self.copula.refitted(u)
        self.margins, self.copula = margins, copula
        self._tabulate()
        return Fit(
            {"margins": of_margins.parameters, "copula": of_copula.parameters},
            of_margins.caveats + of_copula.caveats,
        )

    def _tabulate(self) -> None:
        """Each instrument's standardised residual as a function of its copula score."""
        self._residuals = self.margins.quantiles(self.copula.score_cdf(tables.KNOTS))

    def update(self, returns: Floats) -> None:
        self.copula.update(self.margins.update(returns))

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        deviations = np.sqrt(self.margins.variances)
        returns = self.margins.means[:, None] + deviations[:, None] * self._residuals
        # Single precision sees weights, so that the size of the book changes no digit.
        gross = np.abs(exposures).sum() or 1.0
        weights = exposures / gross
        losses = -revalue(weights[:, None], np.minimum(returns, MAX_LOG_RETURN))
        scores = self.copula.sample(self._scenarios, weights * deviations)
        table = losses.astype(np.float32)
        forecast = sample_forecast(
            tables.add_up(table, scores), levels, lambda some: tables.look_up(table, scores, some)
        )
        correlation = average_correlation(self.copula.correlation)
        return replace(forecast.scaled(gross), volatilities=deviations, correlation=correlation)

    def dump(self) -> State:
        return {"margins": self.margins.dump(), "copula": self.copula.dump()}

    def load(self, state: State) -> None:
        self.margins.load(state["margins"])
        self.copula.load(state["copula"])
        self._tabulate()
