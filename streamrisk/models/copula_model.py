"""GARCH margins joined by a copula, from which tomorrow's scenarios are drawn."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from streamrisk.arrays import Floats, Singles
from streamrisk.config.models import CopulaSpec
from streamrisk.models.copulas.choice import build_copula
from streamrisk.models.copulas.dcc import Dcc
from streamrisk.models.copulas.protocol import Copula
from streamrisk.models.estimation.fit import Fit, SharedFits
from streamrisk.models.estimation.moments import average_correlation
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.lags import LaggedMean
from streamrisk.models.margins.margins import Margins
from streamrisk.models.simulation import garch_paths, sobol, tables
from streamrisk.models.simulation.paths import PathBlock, PathDay, PathSample
from streamrisk.models.simulation.scenarios import (
    MarketSummary,
    TabulatedScenarios,
)
from streamrisk.saved_state import SavedCopulaModel

MAX_LOG_RETURN = math.log(10)
"""No scenario multiplies a price by more than ten. The exponential of a t variable has no mean,
so a short position's ES would otherwise be whatever the wildest scenario happened to be."""
_WIPED_OUT = 20.0  # a fall in the log price that leaves nothing
_DIVERSIFIED = 0.04
"""In a diversified book, no factor alone has more than this share of the book's variance."""


class CopulaModel:
    """A `RiskModel` with a margin for each risk factor, and a copula of their PIT values."""

    def __init__(
        self,
        spec: CopulaSpec,
        factors: FactorSet,
        shared: SharedFits | None = None,
        parts: tuple[Margins, Copula[Any]] | None = None,
    ) -> None:
        self._scenarios = spec.scenarios
        self._has_plain_garch, self._is_tilted = spec.is_plain_garch, spec.sampling == "tail"
        self._is_parametric = spec.residuals == "parametric"
        self._is_absolute = factors.is_absolute
        self._highest_moves = np.where(factors.is_absolute, np.inf, MAX_LOG_RETURN)
        self.margins, self.copula = parts or (
            Margins(spec, factors.symbols, shared),
            build_copula(spec, factors.symbols),
        )
        self.lags = LaggedMean.unfitted(len(factors)) if spec.mean == "var" else None
        self._symbols = factors.symbols
        self._residuals = np.empty((0, 0))

    @classmethod
    def of_parts(
        cls, spec: CopulaSpec, factors: FactorSet, margins: Margins, copula: Dcc, residuals: Floats
    ) -> Self:
        """Make one to draw from, whose margins and copula were estimated elsewhere."""
        model = cls(spec, factors, parts=(margins, copula))
        model._residuals = residuals
        return model

    def fit(self, moves: Floats, sensitivities: Floats | None = None) -> Fit:
        """Estimate the margins first, then the copula of their PIT values (Joe and Xu, 1996)."""
        lags, surprises = self.lags.fitted(moves) if self.lags else (None, moves)
        margins, z, of_margins = self.margins.refitted(surprises)
        u = margins.cdf(z)
        copula, of_copula = self.copula.refitted(u)
        self.lags, self.margins, self.copula = lags, margins, copula
        self._tabulate()
        return Fit(
            margins=of_margins.margins,
            copula=of_copula if len(of_margins.margins) > 1 else None,
            lags=lags.describe(self._symbols) if lags else None,
            caveats=of_margins.caveats + of_copula.caveats,
            pit=u if self._is_parametric else None,
        )

    def _tabulate(self) -> None:
        """Tabulate each factor's standardised residual as a function of its copula variate."""
        self._residuals = self.margins.quantiles(self.copula.variate_cdf(tables.KNOTS))

    def update(self, moves: Floats) -> None:
        if self.lags:
            self.lags, (moves,) = self.lags.after(moves[None])
        z = self.margins.update(moves)
        self.copula.update(self.margins.cdf(z))

    def next_day(self, sensitivities: Floats) -> TabulatedScenarios:
        deviations = np.sqrt(self.margins.variances)
        means = self.lags.means if self.lags else self.margins.means
        knot_moves = means[:, None] + deviations[:, None] * self._residuals
        losses, weights = self._losses_per_variate(sensitivities), None
        if self._is_tilted and isinstance(self.copula, Dcc):
            variates, weights = self.copula.tilted_sample(self._scenarios, losses)
        else:
            variates = self.copula.sample(self._scenarios, -losses)
        correlation = average_correlation(self.copula.correlation)
        tails = self.copula.tails
        has_tails = correlation is not None and any(tails)
        return TabulatedScenarios(
            knot_moves=np.minimum(knot_moves, self._highest_moves[:, None]),
            variates=variates,
            count=sobol.count(self._scenarios),
            summary=MarketSummary(deviations, correlation, tails if has_tails else None),
            weights=weights,
        )

    def _losses_per_variate(self, sensitivities: Floats) -> Floats:
        """Give them as shares of the book, so that its size changes no digit."""
        shares = sensitivities / (np.abs(sensitivities).sum() or 1.0)
        return np.asarray(-shares * np.sqrt(self.margins.variances))

    def quick_paths(self, sensitivities: Floats, days: int, count: int) -> PathSample | None:
        """Tilt the paths of GJR or GARCH(1,1) margins with a constant mean, under a DCC copula.

        Half as many tilted paths are at least as precise as plain ones. A quarter are enough for a
        diversified book, in which one factor's wild path counts for less.
        """
        if not (self._is_tilted and self._has_plain_garch and isinstance(self.copula, Dcc)):
            return None
        if self.lags:
            sensitivities = self.lags.sensitivities_over(sensitivities, days)
        losses = self._losses_per_variate(sensitivities)
        variance = losses @ self.copula.correlation @ losses
        fewer = 4 if (losses * losses).max() <= _DIVERSIFIED * variance else 2
        tilted = self.copula.tilted_paths(days, sobol.count(count // fewer), losses)
        if tilted is None:
            return None
        batches, weights = tilted
        table, terms = self._residuals.astype(np.float32), garch_paths.GarchTerms.of(self.margins)
        lowest_moves = np.where(self._is_absolute, -np.inf, -_WIPED_OUT)
        bounds = np.array([lowest_moves, self._highest_moves], np.float32)

        def block_of(variates: Singles) -> PathBlock:
            garch_paths.to_moves(variates, table, terms, bounds)
            if self.lags:
                self.lags.add_to_paths(variates)
            return PathBlock(variates)

        return PathSample(map(block_of, batches), weights)

    def paths(
        self, sensitivities: Floats, days: int, count: int, random: np.random.Generator
    ) -> Iterator[PathDay]:
        recent, foretold = self.margins.recent, self.lags.means if self.lags else np.zeros(0)
        table = self._residuals.astype(np.float32)
        for variates in self.copula.paths(days, count, random):
            found = tables.look_up(table, np.ascontiguousarray(variates.T, np.float32))
            z = np.ascontiguousarray(found.T, np.float64)
            moves = self.margins.means_after(recent) + np.sqrt(recent.variances[..., 0]) * z
            moves = self._bounded(moves)
            recent = self.margins.advanced(recent, moves)
            if self.lags:
                moves = moves + foretold
                foretold = self.lags.means_after(moves)
            yield PathDay(moves)

    def _bounded(self, moves: Floats) -> Floats:
        """Keep the log returns within their bounds. An absolute change has none."""
        # Clipping at one number is three times as fast as clipping at one for each factor.
        bounded = np.clip(moves, -_WIPED_OUT, MAX_LOG_RETURN)
        bounded[:, self._is_absolute] = moves[:, self._is_absolute]
        return bounded

    def dump(self) -> SavedCopulaModel:
        state: SavedCopulaModel = {"margins": self.margins.dump(), "copula": self.copula.dump()}
        if self.lags:
            state["lags"] = self.lags.dump()
        return state

    def load(self, state: SavedCopulaModel) -> None:
        self.margins.load(state["margins"])
        self.copula.load(state["copula"])
        if self.lags:
            self.lags = LaggedMean.load(state["lags"])
        self._tabulate()
