"""The default model: some risk factors' part of one model of the market, which is never built.

A margin depends on its own factor's moves alone, and a correlation on those of its own pair.
The dynamics and the copula's shape are constants. So two books that share some factors say the
same of them, whatever else they hold. `mean = "var"` gives that up: the margins are then fitted to
what the book's other factors did not foretell.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamrisk.arrays import Floats, Integers
from streamrisk.config.models import CopulaSpec
from streamrisk.errors import some_of
from streamrisk.latest import Latest
from streamrisk.market.own_moves import OwnMoves
from streamrisk.models.copula_model import CopulaModel
from streamrisk.models.copulas import dcc_likelihood, pairwise
from streamrisk.models.copulas.dcc import Dcc
from streamrisk.models.copulas.elliptical import FAMILIES
from streamrisk.models.copulas.pairwise import PairSums, Variates
from streamrisk.models.distributions import Distribution
from streamrisk.models.estimation import repair
from streamrisk.models.estimation.fit import Caveat, EllipticalEstimate, Fit, ModelError
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.lags import LaggedMean
from streamrisk.models.margins.margins import Margins
from streamrisk.models.margins.shared import estimate_once
from streamrisk.models.simulation import tables
from streamrisk.models.simulation.paths import Paths, PathSample
from streamrisk.saved_state import SavedOneMarket


class _FittedFactor(NamedTuple):
    """One factor at the end of its window."""

    margin: Margins
    fit: Fit
    pit: Floats
    variates: Floats


_fitted: Latest[_FittedFactor] = Latest()
_residual_tables: Latest[Floats] = Latest()


class OneMarket:
    """A `RiskModel` of GARCH margins, joined by a copula whose DCC runs a pair at a time.

    The engine calls `stand_on` in place of `fit`, since each factor has dates of its own.
    """

    def __init__(self, spec: CopulaSpec, factors: FactorSet) -> None:
        self._spec, self._factors = spec, factors
        self._family = FAMILIES[spec.copula]
        self._shape = np.array([1 / spec.nu] if self._family.start else [])
        self._margins = Margins(spec, factors.symbols)
        self._kind_of_margin = (*vars(self._margins.spec).values(), spec.copula, spec.nu)
        self._tables: list[Floats] = []
        self._target = self._now = PairSums(np.ones((0, 0)), np.ones((0, 0)))
        self.lags = LaggedMean.unfitted(len(factors)) if spec.mean == "var" else None

    def fit(self, moves: Floats, sensitivities: Floats | None = None) -> Fit:
        days = np.arange(len(moves))
        since = (days - 1).astype(np.float64)
        windows = [OwnMoves(days, column, column, since, len(days)) for column in moves.T]
        lags, windows = self._surprises(windows)
        fit = self._stand_on_surprises(lags, windows)
        u = np.array([self._fit_factor(*each).pit for each in enumerate(windows)]).T
        return replace(
            fit,
            copula=fit.copula and replace(fit.copula, log_likelihood=self._log_likelihood(u)),
            caveats=fit.caveats + self.repairs(),
            pit=u if self._spec.residuals == "parametric" else None,
        )

    def _log_likelihood(self, u: Floats) -> float | None:
        """Give the composite likelihood of the constants, to hold against that of an estimate."""
        parameters = np.array([self._spec.a, self._spec.b, *self._shape])
        try:
            with np.errstate(all="ignore"):
                found = dcc_likelihood.composite(self._family, ndtri(u))(parameters).sum()
        except ModelError:
            return None
        return float(found) if np.isfinite(found) else None

    def stand_on(self, histories: Sequence[OwnMoves]) -> Fit:
        """Take each factor's margin from its window, and stand at the last of the later moves."""
        return self._stand_on_surprises(*self._surprises(histories))

    def _surprises(self, histories: Sequence[OwnMoves]) -> tuple[LaggedMean | None, list[OwnMoves]]:
        """Fit the VAR(1) mean, if there is one, and take what it foretold out of the moves."""
        if not self.lags:
            return None, list(histories)
        rows_of, days = _rows_of_a_common_calendar(histories)
        moves = np.full((days, len(histories)), np.nan)
        in_window = np.zeros(moves.shape, bool)
        for i, (own, rows) in enumerate(zip(histories, rows_of, strict=True)):
            moves[rows, i], in_window[rows[: own.in_window], i] = own.moves, True
        lags, surprises = LaggedMean.fitted(moves, in_window)
        return lags, [
            own._replace(moves=surprises[rows_of[i], i]) for i, own in enumerate(histories)
        ]

    def _stand_on_surprises(self, lags: LaggedMean | None, histories: Sequence[OwnMoves]) -> Fit:
        fitted = [self._fit_factor(*each) for each in enumerate(histories)]
        margins = self._margins.joining([each.margin for each in fitted])

        rows_of, days = _rows_of_a_common_calendar(histories)
        x, since, later = np.full((3, days, len(histories)), np.nan)
        ends = np.zeros(len(histories), np.intp)
        for i, (own, rows) in enumerate(zip(histories, rows_of, strict=True)):
            in_window, after = rows[: own.in_window], rows[own.in_window :]
            x[in_window, i], later[after, i] = fitted[i].variates, own.moves[own.in_window :]
            since[rows, i] = own.since
            ends[i] = in_window[-1] + 1 if own.in_window else 0
        rows = np.flatnonzero(np.isfinite(later).any(axis=1))
        if len(rows):
            z = margins.take_in(later[rows])
            x[rows] = np.where(np.isnan(later[rows]), x[rows], self._variates(margins.cdf(z)))

        variates = Variates(x, since)
        target, unknown = pairwise.long_run(variates, ends)
        self._now = pairwise.take_in(target, target, self._spec.a, self._spec.b, variates)
        self.lags, self._margins, self._target = lags, margins, target
        self._tabulate()
        return self._describe([each.fit for each in fitted], unknown)

    def _fit_factor(self, column: int, own: OwnMoves) -> _FittedFactor:
        symbol, window = self._factors.symbols[column], own.moves[: own.in_window]

        def fit() -> _FittedFactor:
            unfitted = Margins(self._spec, [symbol])
            margin, z, found = unfitted.refitted(window[:, None], estimate_once)
            u = margin.cdf(z)[:, 0]
            return _FittedFactor(margin, found, u, self._variates(u))

        return _fitted.get((symbol, self._kind_of_margin), window.tobytes(), fit)

    def _variates(self, u: Floats) -> Floats:
        return self._family.variates(ndtri(u), self._shape)

    def _tabulate(self) -> None:
        """Tabulate each residual as a function of its variate. All books share these tables."""

        def table(column: int) -> Floats:
            return self._margins.quantiles_of(column, self._family.cdf(tables.KNOTS, self._shape))

        self._tables = [
            _residual_tables.get(
                (symbol, self._kind_of_margin), self._margins.distribution_of(i), partial(table, i)
            )
            for i, symbol in enumerate(self._factors.symbols)
        ]

    def _describe(self, fits: Sequence[Fit], unknown: Sequence[tuple[int, int]]) -> Fit:
        caveats = [caveat for fit in fits for caveat in fit.caveats]
        symbols = self._factors.symbols
        if unknown:
            pairs = some_of(f"{symbols[i]} with {symbols[j]}" for i, j in unknown)
            detail = f"too few prices fall on the same dates, so no correlation is known of {pairs}"
            caveats.append(Caveat("refit_failed", f"{detail}; it is taken as zero"))
        constants = {"a": self._spec.a, "b": self._spec.b} | self._family.describe(self._shape)
        copula = EllipticalEstimate(
            constants,
            standard_errors=lambda: dict.fromkeys(constants),
            is_composite=len(symbols) > 2,
            correlation=float(self._target.correlation[0, 1]) if len(symbols) == 2 else None,
        )
        return Fit(
            margins={symbol: each for fit in fits for symbol, each in fit.margins.items()},
            copula=copula if len(symbols) > 1 else None,
            lags=self.lags.describe(symbols) if self.lags else None,
            caveats=tuple(caveats),
        )

    def update(self, moves: Floats, since: Floats | None = None) -> None:
        """Take in a day. `since` has the day from which each move runs, if that may differ."""
        if self.lags:
            self.lags, (moves,) = self.lags.after(moves[None])
        x = self._variates(self._margins.cdf(self._margins.update(moves)))
        day = Variates(x[None], (np.zeros(len(x)) if since is None else since)[None])
        self._now = pairwise.take_in(self._now, self._target, self._spec.a, self._spec.b, day)

    @property
    def correlation(self) -> Floats:
        """Tomorrow's correlation of each pair's variates, before any repair."""
        return self._now.correlation

    @property
    def long_run_correlation(self) -> Floats:
        return self._target.correlation

    def repairs(self) -> tuple[Caveat, ...]:
        """Say why tomorrow's correlations need repair, if they do."""
        correlation = self.correlation
        if not repair.needs_repair(correlation):
            return ()
        cause = repair.cause_of_repair(correlation, self._factors.symbols)
        detail = f"the correlation matrix was made positive definite: {cause}"
        return (Caveat("repaired_matrix", detail),)

    def next_day(self, sensitivities: Floats) -> Distribution:
        return self._simulator(sensitivities, for_paths=False).next_day(sensitivities)

    def paths(
        self, sensitivities: Floats, days: int, count: int, random: np.random.Generator
    ) -> Paths:
        simulator = self._simulator(sensitivities, for_paths=True)
        return simulator.paths(sensitivities, days, count, random)

    def quick_paths(self, sensitivities: Floats, days: int, count: int) -> PathSample | None:
        simulator = self._simulator(sensitivities, for_paths=True)
        return simulator.quick_paths(sensitivities, days, count)

    def _simulator(self, sensitivities: Floats, for_paths: bool) -> CopulaModel:
        """A simulated day has no gaps, so from here on the pairs are one ordinary DCC."""
        risks = sensitivities * np.sqrt(self._margins.variances)

        def matrix_of(sums: PairSums) -> Floats:
            return sums.with_correlation(repair.repaired(sums.correlation, risks))

        q = matrix_of(self._now)
        copula = Dcc(self._spec, self._factors.symbols)
        copula.load(
            {
                "parameters": np.array([self._spec.a, self._spec.b, *self._shape]),
                "estimated": True,
                "target": matrix_of(self._target) if for_paths else q,
                "q": q,
                "memory": np.empty((0, 0)),
            }
        )
        residuals = np.array(self._tables)
        model = CopulaModel.of_parts(self._spec, self._factors, self._margins, copula, residuals)
        model.lags = self.lags
        return model

    def dump(self) -> SavedOneMarket:
        state: SavedOneMarket = {
            "margins": self._margins.dump(),
            "target_squares": self._target.squares,
            "target_products": self._target.products,
            "squares": self._now.squares,
            "products": self._now.products,
        }
        if self.lags:
            state["lags"] = self.lags.dump()
        return state

    def load(self, state: SavedOneMarket) -> None:
        self._margins.load(state["margins"])
        self._target = PairSums(state["target_squares"], state["target_products"])
        self._now = PairSums(state["squares"], state["products"])
        if self.lags:
            self.lags = LaggedMean.load(state["lags"])
        self._tabulate()


def _rows_of_a_common_calendar(histories: Sequence[OwnMoves]) -> tuple[list[Integers], int]:
    """Place each factor's days among those on which any has a price, and count those."""
    days = np.concatenate([own.days for own in histories])
    if not len(days):
        return [days] * len(histories), 0
    first = days.min()
    row_of = np.cumsum(np.bincount(days - first) > 0) - 1
    return [row_of[own.days - first] for own in histories], int(row_of[-1]) + 1
