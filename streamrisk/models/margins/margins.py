"""The margins of all of a portfolio's instruments, moved on a day at a time."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS, MarginSpec
from streamrisk.models.estimation.filters import lagged, recurse
from streamrisk.models.estimation.fit import Caveat, Fit, ModelError, SharedFits
from streamrisk.models.margins import mean
from streamrisk.models.margins.empirical import Empirical
from streamrisk.models.margins.estimate import Estimate, Margin, estimate, process_of
from streamrisk.models.margins.innovations import INNOVATIONS
from streamrisk.saved_state import SavedMargins

TAIL = 1e-6
"""Probabilities are kept this far from 0 and 1, so that no score or scenario is infinite."""

_DECAY = 0.94  # of the RiskMetrics variance, for a series that has never been estimated


class Recent(NamedTuple):
    """What tomorrow depends on. Each has shape (…, instruments, lags), with the latest first."""

    returns: Floats
    residuals: Floats
    variances: Floats
    """The first is tomorrow's."""


class Margins:
    """Each array has a row for each instrument."""

    def __init__(
        self, spec: MarginSpec, symbols: Sequence[str], shared: SharedFits | None = None
    ) -> None:
        count, (ar, ma) = len(symbols), mean.most_lags(spec)
        self._spec, self._symbols, self._shared = spec.margins_alone(), symbols, shared
        self._process, self._innovations = process_of(self._spec), INNOVATIONS[spec.innovations]
        self._coefficients = np.zeros((count, 1 + ar + ma))
        self._parameters = np.tile(self._process.starts[0], (count, 1))
        self._shapes = np.tile(self._innovations.start, (count, 1))
        self._empirical: dict[int, Empirical] = {}
        self._estimated = np.zeros(count, bool)
        memory = self._process.memory
        self.recent = Recent(*(np.zeros((count, lags)) for lags in (ar, max(ma, memory), memory)))

    @property
    def means(self) -> Floats:
        """Tomorrow's."""
        return self.means_after(self.recent)

    @property
    def variances(self) -> Floats:
        """Tomorrow's."""
        return self.recent.variances[:, 0]

    def means_after(self, recent: Recent) -> Floats:
        means = self._coefficients[:, 0]
        for k, lags in enumerate(self._coefficients.T[1:]):
            ar = recent.returns.shape[-1]
            means = means + lags * (
                recent.returns[..., k] if k < ar else recent.residuals[..., k - ar]
            )
        return means

    def advanced(self, recent: Recent, returns: Floats) -> Recent:
        """One day on. Any leading axes, such as simulated paths, go side by side."""
        e = returns - self.means_after(recent)
        residuals = _pushed(recent.residuals, e)
        following = self._process.step(self._parameters, residuals, recent.variances)
        if not self._estimated.all():
            stand_in = _DECAY * recent.variances[..., 0] + (1 - _DECAY) * e * e
            following = np.where(self._estimated, following, stand_in)
        return Recent(
            _pushed(recent.returns, returns), residuals, _pushed(recent.variances, following)
        )

    def update(self, returns: Floats) -> Floats:
        """Take in a day, and give its standardised residuals."""
        z = _standardise(returns - self.means, self.variances)
        seen, moved = np.isfinite(returns)[:, None], self.advanced(self.recent, returns)
        self.recent = Recent(
            *(np.where(seen, *pair) for pair in zip(moved, self.recent, strict=True))
        )
        return z

    def refitted(self, returns: Floats) -> tuple["Margins", Floats, Fit]:
        """New margins from a window, shape (days, instruments), and its standardised residuals.

        An instrument whose fit fails keeps the parameters that it had. Its variance is filtered
        afresh all the same, since the window may lack a bad tick that the old one took in.
        """
        new = copy(self)
        new.load(self.dump(), np.copy)
        z = np.full_like(returns, np.nan)
        parameters: dict[str, Any] = {}
        caveats, errors = [], {}
        for i, symbol in enumerate(self._symbols):
            seen = np.isfinite(returns[:, i])
            series, margin, likelihood = returns[seen, i], self._margin(i), None
            try:
                margin, likelihood, errors[symbol] = self._estimate(series, margin)
            except ModelError as error:
                instead = "keeps its last good parameters" if margin else "uses an EWMA variance"
                caveats.append(Caveat("refit_failed", f"{error}; it {instead}", symbol))
            if len(series):
                residuals, variances = margin.filter(series) if margin else _stand_in(series)
                z[seen, i] = _standardise(residuals, variances[:-1])
                if margin and likelihood is not None:
                    new._adopt(i, margin, z[seen, i])
                if margin is None or (len(series) >= MIN_RETURNS and series.any()):
                    for rows, past in zip(new.recent, (series, residuals, variances), strict=True):
                        rows[i] = lagged(past[-20:], rows.shape[1])[:, -1]
            described = margin.describe() if margin else {"decay": _DECAY}
            parameters[symbol] = described | {"log_likelihood": likelihood}
        return new, z, Fit(parameters, tuple(caveats), lambda: {s: f() for s, f in errors.items()})

    def _estimate(self, series: Floats, last: Margin | None) -> Estimate:
        if self._shared is None:
            return estimate(self._spec, series, last)
        start = last and np.concatenate([last.mean, last.variance, last.shape]).tobytes()
        if (key := (self._spec, series.tobytes(), start)) not in self._shared:
            self._shared[key] = estimate(self._spec, series, last)
        found: Estimate = self._shared[key]
        return found

    def cdf(self, z: Floats) -> Floats:
        """The PIT values of standardised residuals, whose last axis is the instruments."""
        u = self._innovations.cdf(z, self._shapes.T)
        for i, distribution in self._empirical.items():
            u[..., i] = distribution.cdf(z[..., i])
        return np.clip(u, TAIL, 1 - TAIL)

    def quantiles(self, u: Floats) -> Floats:
        """Standardised residuals at the probabilities u, shape (instruments, len(u))."""
        u = np.clip(u, TAIL, 1 - TAIL)
        z = np.empty((len(self._symbols), len(u)))
        parametric = [i for i in range(len(z)) if i not in self._empirical]
        z[parametric] = self._innovations.quantile(u[:, None], self._shapes[parametric].T).T
        for i, distribution in self._empirical.items():
            z[i] = distribution.quantile(u)
        return z

    def _margin(self, i: int) -> Margin | None:
        parts = self._coefficients[i], self._parameters[i], self._shapes[i]
        return Margin(self._spec, *parts) if self._estimated[i] else None

    def _adopt(self, i: int, margin: Margin, z: Floats) -> None:
        self._coefficients[i], self._parameters[i] = margin.mean, margin.variance
        self._shapes[i], self._estimated[i] = margin.shape, True
        if self._spec.residuals != "parametric":
            self._empirical[i] = Empirical.of(z, pareto_tails=self._spec.residuals == "pareto")

    def dump(self) -> SavedMargins:
        return {
            "coefficients": self._coefficients,
            "parameters": self._parameters,
            "shapes": self._shapes,
            "empirical": [(i, e.residuals, e.probabilities) for i, e in self._empirical.items()],
            "estimated": self._estimated,
            "returns": self.recent.returns,
            "residuals": self.recent.residuals,
            "variances": self.recent.variances,
        }

    def load(self, state: SavedMargins, take: Callable[[Any], Any] = np.asarray) -> None:
        self._coefficients, self._parameters = (
            take(state["coefficients"]),
            take(state["parameters"]),
        )
        self._shapes, self._estimated = take(state["shapes"]), take(state["estimated"])
        self._empirical = {
            column: Empirical(residuals=residuals, probabilities=probabilities)
            for column, residuals, probabilities in state["empirical"]
        }
        self.recent = Recent(
            returns=take(state["returns"]),
            residuals=take(state["residuals"]),
            variances=take(state["variances"]),
        )


def _pushed(lags: Floats, latest: Floats) -> Floats:
    if lags.shape[-1] <= 1:
        return latest[..., None][..., : lags.shape[-1]]
    return np.concatenate(
        [latest[..., None], np.broadcast_to(lags, latest.shape + lags.shape[-1:])[..., :-1]],
        axis=-1,
    )


def _stand_in(series: Floats) -> tuple[Floats, Floats]:
    start = float(np.mean(series**2))
    return series, np.append(start, recurse(np.array([_DECAY]), (1 - _DECAY) * series**2, start))


def _standardise(residuals: Floats, variances: Floats) -> Floats:
    """NaN for a series that has not moved yet: its residual says nothing of dependence."""
    return np.asarray(residuals / np.sqrt(np.where(variances > 0, variances, np.nan)))
