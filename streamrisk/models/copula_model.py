"""GARCH margins joined by a copula, with VaR and ES by Monte Carlo."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamrisk.arrays import Floats, Integers, Singles
from streamrisk.config.models import CopulaSpec
from streamrisk.market.positions import revalue
from streamrisk.models import sobol, tables
from streamrisk.models.copulas.choice import build_copula
from streamrisk.models.forecast import Forecast, sample_forecast
from streamrisk.models.margins.margins import Margins
from streamrisk.models.moments import average_correlation
from streamrisk.models.protocol import Fit, SharedFits, two_stage
from streamrisk.saved_state import SavedCopulaModel

MAX_LOG_RETURN = math.log(10)
"""No scenario multiplies a price by more than ten. The exponential of a t variable has no mean,
so a short position's ES would otherwise be whatever the wildest scenario happened to be."""
_WIPED_OUT = 20.0
_SMALL_PRODUCT = 1_000_000  # multiplications, up to which BLAS skips packing its operands


class CopulaModel:
    def __init__(
        self,
        spec: CopulaSpec,
        symbols: Sequence[str],
        shared: SharedFits | None = None,
        rates: Integers | None = None,
    ) -> None:
        self._scenarios, self._rates = spec.scenarios, rates
        self._is_parametric = spec.residuals == "parametric"
        self.margins = Margins(spec, symbols, shared)
        self.copula = build_copula(spec, symbols)
        self._residuals = np.empty((0, 0))

    def fit(self, returns: Floats, exposures: Floats | None = None) -> Fit:
        """Margins first, then the copula of their PIT values (Joe and Xu, 1996)."""
        margins, z, of_margins = self.margins.refitted(returns)
        u = margins.cdf(z)
        copula, of_copula = self.copula.refitted(u)
        self.margins, self.copula = margins, copula
        self._tabulate()
        return two_stage(of_margins, "copula", of_copula, u if self._is_parametric else None)

    def _tabulate(self) -> None:
        """Each instrument's standardised residual as a function of its copula score."""
        self._residuals = self.margins.quantiles(self.copula.score_cdf(tables.KNOTS))

    def update(self, returns: Floats) -> None:
        self.copula.update(self.margins.cdf(self.margins.update(returns)))

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        deviations = np.sqrt(self.margins.variances)
        returns = self.margins.means[:, None] + deviations[:, None] * self._residuals
        # Single precision sees weights, so that the size of the book changes no digit.
        gross = np.abs(exposures).sum() or 1.0
        weights = exposures / gross
        simple = np.expm1(np.minimum(returns, MAX_LOG_RETURN))
        scores = self.copula.sample(self._scenarios, weights * deviations)
        table = (-weights[:, None] * simple).astype(np.float32)
        block = min(max(_SMALL_PRODUCT // len(table) ** 2 // 512, 1), 16) * 512
        losses = [
            self._losses(table, simple, scores(slice(start, start + block)))
            for start in range(0, sobol.count(self._scenarios), block)
        ]
        forecast = sample_forecast(
            np.concatenate(losses).reshape(sobol.REPLICATES, -1),
            levels,
            lambda some: tables.look_up(table, scores(some)),
        )
        correlation = average_correlation(self.copula.correlation)
        tails = self.copula.tails if correlation is not None and any(self.copula.tails) else None
        return replace(
            forecast.scaled(gross), volatilities=deviations, correlation=correlation, tails=tails
        )

    def _losses(self, table: Singles, simple: Floats, scores: Singles) -> Singles:
        """As `revalue` has them: each instrument's from its table, converted at the new rate."""
        losses = tables.add_up(table, scores)
        for rate in () if self._rates is None else np.unique(self._rates[self._rates >= 0]):
            abroad = np.flatnonzero(self._rates == rate)
            move = tables.add_up(simple[[rate]].astype(np.float32), scores[[rate]])
            losses += move * tables.add_up(table[abroad], scores[abroad])
        return losses

    def simulate(
        self, exposures: Floats, days: int, count: int, random: np.random.Generator
    ) -> Floats:
        recent, total = self.margins.recent, np.zeros(count)
        table = self._residuals.astype(np.float32)
        for scores in self.copula.paths(days, count, random):
            found = tables.look_up(table, np.ascontiguousarray(scores.T, np.float32))
            z = np.ascontiguousarray(found.T, np.float64)
            returns = self.margins.means_after(recent) + np.sqrt(recent.variances[..., 0]) * z
            returns = np.clip(returns, -_WIPED_OUT, MAX_LOG_RETURN)
            recent = self.margins.advanced(recent, returns)
            total -= revalue(exposures, returns, self._rates).sum(axis=1)
        return total

    def dump(self) -> SavedCopulaModel:
        return {"margins": self.margins.dump(), "copula": self.copula.dump()}

    def load(self, state: SavedCopulaModel) -> None:
        self.margins.load(state["margins"])
        self.copula.load(state["copula"])
        self._tabulate()
