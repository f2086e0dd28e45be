"""The margins of all of a portfolio's instruments, moved on a day at a time."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from streamrisk.arrays import Floats, State
from streamrisk.config.models import CopulaSpec
from streamrisk.models.margins import garch, mean
from streamrisk.models.margins.empirical import Empirical
from streamrisk.models.margins.estimate import Margin, estimate
from streamrisk.models.margins.innovations import INNOVATIONS
from streamrisk.models.protocol import Caveat, Fit, ModelError

TAIL = 1e-6
"""Probabilities are kept this far from 0 and 1, so that no score or scenario is infinite."""

_STAND_IN = (0.0, 0.06, 0.94, 0.0)  # RiskMetrics, as GARCH parameters


class Margins:
    """Each array has a row for each instrument."""

    def __init__(self, spec: CopulaSpec, symbols: Sequence[str]) -> None:
        count, lags = len(symbols), mean.most_lags(spec)
        self._spec, self._symbols = spec, symbols
        self._innovations = INNOVATIONS[spec.innovations]
        self._coefficients = np.zeros((count, 1 + lags))
        self._garch = np.tile(_STAND_IN, (count, 1))
        self._shapes = np.tile(self._innovations.start, (count, 1))
        self._empirical: dict[int, Empirical] = {}
        self._estimated = [False] * count
        self._regressors = np.tile(np.eye(1, 1 + lags), (count, 1))
        self.variances = np.zeros(count)
        """Tomorrow's."""

    @property
    def means(self) -> Floats:
        """Tomorrow's."""
        return np.asarray((self._coefficients * self._regressors).sum(axis=1))

    def refitted(self, returns: Floats) -> tuple["Margins", Floats, Fit]:
        """New margins from a window, shape (days, instruments), and that window's PIT values.

        An instrument whose fit fails keeps the parameters and the state that it had.
        """
        new = deepcopy(self)
        z = np.full_like(returns, np.nan)
        parameters: dict[str, Any] = {}
        caveats = []
        for i, symbol in enumerate(self._symbols):
            seen = np.isfinite(returns[:, i])
            series = returns[seen, i]
            last = self._margin(i) if self._estimated[i] else None
            try:
                margin, likelihood = estimate(self._spec, series, last)
            except ModelError as error:
                margin, likelihood = self._margin(i), None
                instead = "keeps its last good parameters" if last else "uses an EWMA variance"
                caveats.append(Caveat("refit_failed", f"{error}; it {instead}", symbol))
            if len(series):
                residuals, variances = margin.filter(series)
                z[seen, i] = _standardise(residuals, variances[:-1])
                if likelihood is not None:
                    new._adopt(i, margin, z[seen, i])
                if likelihood is not None or last is None:
                    new.variances[i] = variances[-1]
                    new._regressors[i] = mean.regressors(series, len(margin.mean) - 1)[:, -1]
            parameters[symbol] = self._describe(margin) | {"log_likelihood": likelihood}
        return new, new._cdf(z), Fit(parameters, tuple(caveats))

    def update(self, returns: Floats) -> Floats:
        """Take in a day, and give each return's PIT value under yesterday's forecast."""
        seen = np.isfinite(returns)
        residuals = returns - self.means
        u = self._cdf(_standardise(residuals, self.variances)[None])[0]
        following = garch.next_variance(self._garch, residuals, self.variances)
        self.variances = np.where(seen, following, self.variances)
        lagged = np.column_stack([np.ones(len(returns)), returns, self._regressors[:, 1:]])
        self._regressors = np.where(seen[:, None], lagged[:, :-1], self._regressors)
        return np.asarray(u)

    def quantiles(self, u: Floats) -> Floats:
        """Standardised residuals at the probabilities u, shape (instruments, len(u))."""
        u = np.clip(u, TAIL, 1 - TAIL)
        z = np.ascontiguousarray(self._innovations.quantile(u[:, None], self._shapes.T).T)
        for i, distribution in self._empirical.items():
            z[i] = distribution.quantile(u)
        return z

    def _cdf(self, z: Floats) -> Floats:
        u = self._innovations.cdf(z, self._shapes.T)
        for i, distribution in self._empirical.items():
            u[:, i] = distribution.cdf(z[:, i])
        return np.clip(u, TAIL, 1 - TAIL)

    def _margin(self, i: int) -> Margin:
        return Margin(self._coefficients[i], self._garch[i], self._shapes[i])

    def _adopt(self, i: int, margin: Margin, z: Floats) -> None:
        self._coefficients[i], self._garch[i] = margin.mean, margin.variance
        self._shapes[i], self._estimated[i] = margin.shape, True
        if self._spec.residuals == "empirical":
            self._empirical[i] = Empirical.of(z)

    def _describe(self, margin: Margin) -> dict[str, Any]:
        described = {"mu": margin.mean[0].item()}
        if self._spec.mean == "ar":
            described["ar"] = np.trim_zeros(margin.mean[1:], "b").tolist()
        variance = dict(zip(garch.NAMES, margin.variance.tolist(), strict=True))
        return described | variance | self._innovations.describe(margin.shape)

    def dump(self) -> State:
        return {
            "coefficients": self._coefficients,
            "garch": self._garch,
            "shapes": self._shapes,
            "empirical": [[i, e.residuals, e.probabilities] for i, e in self._empirical.items()],
            "estimated": self._estimated,
            "regressors": self._regressors,
            "variances": self.variances,
        }

    def load(self, state: State) -> None:
        self._coefficients, self._garch = state["coefficients"], state["garch"]
        self._shapes, self._estimated = state["shapes"], state["estimated"]
        self._empirical = {i: Empirical(*arrays) for i, *arrays in state["empirical"]}
        self._regressors, self.variances = state["regressors"], state["variances"]


def _standardise(residuals: Floats, variances: Floats) -> Floats:
    """NaN for a series that has not moved yet: its residual says nothing of dependence."""
    return np.asarray(residuals / np.sqrt(np.where(variances > 0, variances, np.nan)))
