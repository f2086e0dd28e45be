"""Factor mapping (Kvašňáková, 2009): a fund known only by its unit price, seen through markets.

The fund's simple return is regressed on the factors', dropping the least significant while any
is insignificant. Each group of what is left becomes its first principal component, and

    fund = c + Σ βₖ componentₖ + ε

Another model forecasts the components. ε is independent of them, with its empirical distribution.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple, cast

import numpy as np
from scipy.special import stdtr

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS, ModelSpec
from streamrisk.models.distributions import MappedFund
from streamrisk.models.estimation.fit import (
    Caveat,
    ComponentEstimate,
    Fit,
    MappingEstimate,
    ModelError,
)
from streamrisk.models.estimation.moments import fill_in
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.margins.empirical import Empirical
from streamrisk.models.protocol import RiskModel
from streamrisk.models.simulation.paths import LinearPaths, total_pnl
from streamrisk.saved_state import SavedDirectModel, SavedFactorMapping

SIGNIFICANCE = 0.05
_LATELY = 20


class FactorRegression(NamedTuple):
    """A fund's regression on the first principal component of each group of factors."""

    groups: list[str]
    loadings: Floats
    """Shape (factors, groups)."""
    betas: Floats
    constant: float
    explained: float
    """R²."""
    residuals: Floats
    probabilities: Floats
    """With `residuals`, the empirical distribution of ε."""
    moments: Floats
    """The factors' second moments, which are zero for those that were left out."""

    def components(self, factors: FactorSet) -> FactorSet:
        """Name the components. One that is made of absolute factors alone is absolute too."""
        has_returns = np.asarray(self.loadings[~factors.is_absolute].any(axis=0))
        return FactorSet.of(self.groups, list(compress(self.groups, ~has_returns)))

    def moves_of_components(self, factors: FactorSet, moves: Floats) -> Floats:
        """Turn the factors' moves, shape (days, factors), into those of the components.

        A factor without a move follows the others, if any in its group has one.
        """
        simple = factors.simple(moves)
        seen = np.isfinite(simple) @ (self.loadings != 0)
        for t in np.flatnonzero(np.isnan(simple).any(axis=1) & seen.any(axis=1)):
            simple[t] = fill_in(simple[t], self.moments)[0]
        combined = np.nan_to_num(simple) @ self.loadings
        log_returns = np.log1p(np.maximum(combined, -0.999))
        found = np.where(self.components(factors).is_absolute, combined, log_returns)
        return np.where(seen, found, np.nan)

    def residual_quantiles(self, u: Floats) -> Floats:
        """Give the quantiles of c + ε."""
        return self.constant + np.interp(u, self.probabilities, self.residuals)

    def as_estimate(self, symbols: Sequence[str]) -> MappingEstimate:
        """Name the coefficients, given the symbols of the factors."""
        components = {}
        for k, group in enumerate(self.groups):
            weights = zip(symbols, self.loadings[:, k].tolist(), strict=True)
            loadings = {symbol: weight for symbol, weight in weights if weight}
            components[group] = ComponentEstimate(float(self.betas[k]), loadings)
        return MappingEstimate(components, self.constant, self.explained)


class FactorMapping:
    """A `RiskModel` of one fund. Its moves are the fund's, then those of the factors it watches."""

    def __init__(
        self,
        spec: ModelSpec,
        fund: FactorSet,
        watched: FactorSet,
        build: Callable[[FactorSet], RiskModel],
    ) -> None:
        self._spec, self._fund, self._watched, self._build = spec, fund, watched, build
        self._fitted: tuple[FactorRegression, RiskModel] | None = None

    @property
    def _parts(self) -> tuple[FactorRegression, RiskModel]:
        assert self._fitted is not None
        return self._fitted

    def fit(self, moves: Floats, sensitivities: Floats | None = None) -> Fit:
        symbols = self._spec.factor_symbols
        if moves.shape[1] != 1 + len(symbols):
            raise ModelError("factors explain one instrument, and the portfolio holds more")
        days = moves[np.isfinite(moves[:, 0])]
        simple = np.hstack([self._fund.simple(days[:, :1]), self._watched.simple(days[:, 1:])])
        seen = np.isfinite(simple[:, 1:])
        is_sparse = 2 * seen.sum(axis=0) < len(seen)
        has_stopped = ~seen[-_LATELY:].any(axis=0)
        absent = np.flatnonzero(is_sparse | has_stopped)
        simple[:, 1 + absent] = 0
        detail = f"it lacks half of the window's returns, or the last {_LATELY}"
        dropped = tuple(Caveat("factor_dropped", detail, symbols[i]) for i in absent)
        complete = simple[np.isfinite(simple).all(axis=1)]
        mapping = map_onto_factors(self._spec, self._watched, complete)
        components = mapping.components(self._watched)
        is_same = self._fitted and self._fitted[0].components(self._watched) == components
        inner = self._parts[1] if is_same else self._build(components)
        sign = 1.0 if sensitivities is None else np.sign(sensitivities[0])
        of_components = mapping.moves_of_components(self._watched, moves[:, 1:])
        fit = inner.fit(of_components, sign * mapping.betas)
        self._fitted = mapping, inner
        return replace(
            fit, mapping=mapping.as_estimate(symbols), caveats=dropped + fit.caveats, pit=None
        )

    def update(self, moves: Floats) -> None:
        mapping, inner = self._parts
        inner.update(mapping.moves_of_components(self._watched, moves[None, 1:])[0])

    def next_day(self, sensitivities: Floats) -> MappedFund:
        mapping, inner = self._parts
        return MappedFund(
            components=inner.next_day(np.sign(sensitivities[0]) * mapping.betas),
            is_absolute=mapping.components(self._watched).is_absolute,
            betas=mapping.betas,
            residual_quantiles=mapping.residual_quantiles,
            scenarios=self._spec.scenarios,
        )

    def paths(
        self, sensitivities: Floats, days: int, count: int, random: np.random.Generator
    ) -> LinearPaths:
        mapping, inner = self._parts
        components = mapping.components(self._watched)
        to_components = sensitivities[0] * mapping.betas
        paths = inner.paths(to_components, days, count, random)
        mapped = total_pnl(paths, lambda moves: to_components * components.simple(moves))
        residuals = mapping.residual_quantiles(random.random((days, count))).sum(axis=0)
        return LinearPaths(mapped + sensitivities[0] * residuals)

    def dump(self) -> SavedFactorMapping:
        mapping, inner = self._parts
        return {
            "mapping": {
                "groups": mapping.groups,
                "loadings": mapping.loadings,
                "betas": mapping.betas,
                "constant": mapping.constant,
                "explained": mapping.explained,
                "residuals": mapping.residuals,
                "probabilities": mapping.probabilities,
                "moments": mapping.moments,
            },
            "inner": cast(SavedDirectModel, inner.dump()),
        }

    def load(self, state: SavedFactorMapping) -> None:
        saved = state["mapping"]
        mapping = FactorRegression(
            groups=saved["groups"],
            loadings=saved["loadings"],
            betas=saved["betas"],
            constant=saved["constant"],
            explained=saved["explained"],
            residuals=saved["residuals"],
            probabilities=saved["probabilities"],
            moments=saved["moments"],
        )
        self._fitted = mapping, self._build(mapping.components(self._watched))
        self._fitted[1].load(state["inner"])


def map_onto_factors(spec: ModelSpec, watched: FactorSet, simple: Floats) -> FactorRegression:
    """Estimate the regression from simple moves without gaps: the fund's, then the factors'."""
    symbols = spec.factor_symbols
    fund, factors = simple[:, 0], simple[:, 1:]
    if len(simple) < MIN_RETURNS + len(symbols):
        raise ModelError(f"only {len(simple)} days in the window have every factor's return")
    kept = significant(fund, factors)
    members = {
        group: columns
        for group, named in spec.factors
        if (columns := [i for i in kept if symbols[i] in named])
    }
    if not members:
        raise ModelError("no factor explains the fund's returns")
    loadings = np.zeros((len(symbols), len(members)))
    for k, group in enumerate(members.values()):
        # Changes have units of their own, and cannot share a component with returns.
        columns = [i for i in group if not watched.is_absolute[i]] or group
        loadings[columns, k] = first_component(factors[:, columns])
    design = np.column_stack([np.ones(len(fund)), factors @ loadings])
    coefficients = np.linalg.lstsq(design, fund)[0]
    residuals = fund - design @ coefficients
    explained = float(1 - residuals.var() / fund.var())
    empirical = Empirical.of(residuals * spec.factor_residual)
    return FactorRegression(
        groups=list(members),
        loadings=loadings,
        betas=coefficients[1:],
        constant=float(coefficients[0]),
        explained=explained,
        residuals=empirical.residuals,
        probabilities=empirical.probabilities,
        moments=factors.T @ factors,
    )


def significant(fund: Floats, factors: Floats) -> list[int]:
    """List the columns that survive backward elimination by their t statistics."""
    kept = np.flatnonzero(factors.std(axis=0) > 0).tolist()
    while kept:
        design = np.column_stack(
            [np.ones(len(fund)), factors[:, kept] / factors[:, kept].std(axis=0)]
        )
        inverse = np.linalg.inv(design.T @ design + 1e-9 * np.eye(1 + len(kept)))
        coefficients = inverse @ design.T @ fund
        freedom = len(fund) - 1 - len(kept)
        variance = ((fund - design @ coefficients) ** 2).sum() / freedom
        t = np.abs(coefficients / np.sqrt(variance * np.diag(inverse) + 1e-300))[1:]
        if 2 * stdtr(freedom, -t.min()) <= SIGNIFICANCE:
            break
        del kept[int(np.argmin(t))]
    return list(kept)


def first_component(factors: Floats) -> Floats:
    """Give the first principal component, as weights whose sizes sum to one.

    The largest weight is positive.
    """
    vector = np.linalg.eigh(np.atleast_2d(np.cov(factors.T)))[1][:, -1]
    sign_of_largest = np.sign(vector[np.argmax(np.abs(vector))])
    return np.asarray(vector / np.abs(vector).sum() * sign_of_largest)
