"""Factor mapping (Kvašňáková, 2009): a fund known only by its unit price, seen through markets.

The fund's simple return is regressed on the factors', dropping the least significant while any
is insignificant. Each group of what is left becomes its first principal component, and

    fund = c + Σ βₖ componentₖ + ε

Another model forecasts the components. ε is independent of them, with its empirical distribution.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy.special import ndtr, stdtr

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS, ModelSpec
from streamrisk.models import sobol
from streamrisk.models.forecast import Forecast, sample_forecast
from streamrisk.models.margins.empirical import Empirical
from streamrisk.models.moments import fill_in
from streamrisk.models.protocol import Caveat, Fit, ModelError, RiskModel
from streamrisk.saved_state import SavedDirectModel, SavedFactorMapping

SIGNIFICANCE = 0.05
_LATELY = 20


class Regression(NamedTuple):
    groups: list[str]
    loadings: Floats
    """Shape (factors, groups)."""
    betas: Floats
    constant: float
    explained: float
    residuals: Floats
    probabilities: Floats
    moments: Floats
    """Of the factors' returns. Zero for those that were left out."""

    def components(self, log_returns: Floats) -> Floats:
        """Their log returns. A member without one follows the other factors, if any in its
        group has one."""
        factors = np.expm1(log_returns)
        seen = np.isfinite(factors) @ (self.loadings != 0)
        for t in np.flatnonzero(np.isnan(factors).any(axis=1) & seen.any(axis=1)):
            factors[t] = fill_in(factors[t], self.moments)[0]
        simple = np.maximum(np.nan_to_num(factors) @ self.loadings, -0.999)
        return np.asarray(np.where(seen, np.log1p(simple), np.nan))

    def rest(self, u: Floats) -> Floats:
        """The quantiles of c + ε."""
        return self.constant + np.interp(u, self.probabilities, self.residuals)


class FactorMapping:
    """Its returns are the fund's, then those of `spec.factor_symbols`."""

    def __init__(self, spec: ModelSpec, build: Callable[[Sequence[str]], RiskModel]) -> None:
        self._spec, self._build = spec, build
        self._fitted: tuple[Regression, RiskModel] | None = None

    @property
    def _parts(self) -> tuple[Regression, RiskModel]:
        assert self._fitted is not None
        return self._fitted

    def fit(self, returns: Floats, exposures: Floats | None = None) -> Fit:
        symbols = self._spec.factor_symbols
        if returns.shape[1] != 1 + len(symbols):
            raise ModelError("factors explain one instrument, and the portfolio holds more")
        simple = np.expm1(returns[np.isfinite(returns[:, 0])])
        seen = np.isfinite(simple[:, 1:])
        absent = np.flatnonzero((2 * seen.sum(axis=0) < len(seen)) | ~seen[-_LATELY:].any(axis=0))
        simple[:, 1 + absent] = 0
        detail = f"it lacks half of the window's returns, or the last {_LATELY}"
        dropped = tuple(Caveat("factor_dropped", detail, symbols[i]) for i in absent)
        mapping = map_onto_factors(self._spec, simple[np.isfinite(simple).all(axis=1)])
        same = self._fitted is not None and self._parts[0].groups == mapping.groups
        inner = self._parts[1] if same else self._build(mapping.groups)
        sign = 1.0 if exposures is None else np.sign(exposures[0])
        fit = inner.fit(mapping.components(returns[:, 1:]), sign * mapping.betas)
        self._fitted = mapping, inner
        groups = {
            group: {
                "beta": beta,
                "loadings": {s: w for s, w in zip(symbols, column, strict=True) if w},
            }
            for group, beta, column in zip(
                mapping.groups, mapping.betas.tolist(), mapping.loadings.T.tolist(), strict=True
            )
        }
        regression = {"constant": mapping.constant, "r_squared": mapping.explained}
        about = {"factors": groups, "regression": regression}
        return replace(
            fit, parameters=about | fit.parameters, caveats=dropped + fit.caveats, pit=None
        )

    def update(self, returns: Floats) -> None:
        mapping, inner = self._parts
        inner.update(mapping.components(returns[None, 1:])[0])

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        """The components' loss is drawn from its quantiles, and the residual's added to it."""
        (mapping, inner), size = self._parts, abs(float(exposures[0]))
        sign = np.sign(exposures[0])
        mapped = inner.forecast(sign * mapping.betas, levels)
        scores, others = sobol.normal_points(1, self._spec.scenarios)
        losses = np.interp(scores, mapped.knot_scores, mapped.knot_losses)
        losses -= sign * mapping.rest(ndtr(others[0].astype(float)))
        forecast = sample_forecast(losses.reshape(sobol.REPLICATES, -1), levels)
        return replace(
            forecast,
            var_error=np.hypot(forecast.var_error, mapped.var_error),
            es_error=np.hypot(forecast.es_error, mapped.es_error),
            volatilities=np.array([forecast.deviation]),
            correlation=mapped.correlation,
            tails=mapped.tails,
        ).scaled(size)

    def simulate(
        self, exposures: Floats, days: int, count: int, random: np.random.Generator
    ) -> Floats:
        mapping, inner = self._parts
        mapped = inner.simulate(exposures[0] * mapping.betas, days, count, random)
        return np.asarray(
            mapped - exposures[0] * mapping.rest(random.random((days, count))).sum(axis=0)
        )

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
        mapping = Regression(
            groups=saved["groups"],
            loadings=saved["loadings"],
            betas=saved["betas"],
            constant=saved["constant"],
            explained=saved["explained"],
            residuals=saved["residuals"],
            probabilities=saved["probabilities"],
            moments=saved["moments"],
        )
        self._fitted = mapping, self._build(mapping.groups)
        self._fitted[1].load(state["inner"])


def map_onto_factors(spec: ModelSpec, simple: Floats) -> Regression:
    """From simple returns without gaps: the fund's, then the factors'."""
    symbols, fund, factors = spec.factor_symbols, simple[:, 0], simple[:, 1:]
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
    for k, columns in enumerate(members.values()):
        loadings[columns, k] = first_component(factors[:, columns])
    design = np.column_stack([np.ones(len(fund)), factors @ loadings])
    coefficients = np.linalg.lstsq(design, fund)[0]
    residuals = fund - design @ coefficients
    explained = float(1 - residuals.var() / fund.var())
    rest = Empirical.of(residuals * spec.factor_residual)
    betas, constant = coefficients[1:], float(coefficients[0])
    return Regression(
        [*members],
        loadings,
        betas,
        constant,
        explained,
        rest.residuals,
        rest.probabilities,
        factors.T @ factors,
    )


def significant(fund: Floats, factors: Floats) -> list[int]:
    """The columns that survive backward elimination by their t statistics."""
    kept = np.flatnonzero(factors.std(axis=0) > 0).tolist()
    while kept:
        design = np.column_stack(
            [np.ones(len(fund)), factors[:, kept] / factors[:, kept].std(axis=0)]
        )
        inverse = np.linalg.inv(design.T @ design + 1e-9 * np.eye(1 + len(kept)))
        coefficients, freedom = inverse @ design.T @ fund, len(fund) - 1 - len(kept)
        variance = ((fund - design @ coefficients) ** 2).sum() / freedom
        t = np.abs(coefficients / np.sqrt(variance * np.diag(inverse) + 1e-300))[1:]
        if 2 * stdtr(freedom, -t.min()) <= SIGNIFICANCE:
            break
        del kept[int(np.argmin(t))]
    return list(kept)


def first_component(factors: Floats) -> Floats:
    """As the weights of a portfolio: their sizes sum to one, and the largest is positive."""
    vector = np.linalg.eigh(np.atleast_2d(np.cov(factors.T)))[1][:, -1]
    return np.asarray(vector / np.abs(vector).sum() * np.sign(vector[np.argmax(np.abs(vector))]))
