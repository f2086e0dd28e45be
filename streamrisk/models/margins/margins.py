"""The margins of all of a model's risk factors, moved on a day at a time."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS, MarginSpec
from streamrisk.models.estimation.filters import lagged, recurse
from streamrisk.models.estimation.fit import (
    Caveat,
    Estimate,
    Fit,
    MarginInputs,
    ModelError,
    SharedFits,
)
from streamrisk.models.margins import garch, mean
from streamrisk.models.margins.empirical import Empirical
from streamrisk.models.margins.estimate import FittedMargin, Margin, estimate, process_of
from streamrisk.models.margins.innovations import INNOVATIONS
from streamrisk.saved_state import SavedMargins

TAIL = 1e-6
"""Probabilities are kept this far from 0 and 1, so that no variate or scenario is infinite."""

_DECAY = 0.94  # of the RiskMetrics variance, for a series that has never been estimated


class Recent(NamedTuple):
    """What tomorrow depends on. Each has shape (…, factors, lags), with the latest first."""

    moves: Floats
    residuals: Floats
    variances: Floats
    """The first variance is tomorrow's."""


class Margins:
    """A margin for each risk factor, held in arrays that have a row for each.

    Call `refitted` with a window, and `update` on what it gives with each later day. A simulation
    starts from `recent`, and moves it on with `means_after` and `advanced`.
    """

    def __init__(
        self, spec: MarginSpec, symbols: Sequence[str], shared: SharedFits | None = None
    ) -> None:
        count = len(symbols)
        ar, ma = mean.most_lags(spec)
        self.spec, self._symbols, self._shared = spec.margins_alone(), symbols, shared
        self._process, self._innovations = process_of(self.spec), INNOVATIONS[spec.innovations]
        self._coefficients = np.zeros((count, 1 + ar + ma))
        self._parameters = np.tile(self._process.starts[0], (count, 1))
        self._shapes = np.tile(self._innovations.start, (count, 1))
        self._empirical: dict[int, Empirical] = {}
        self._estimated = np.zeros(count, bool)
        memory = self._process.memory
        self.recent = Recent(*(np.zeros((count, lags)) for lags in (ar, max(ma, memory), memory)))

    @property
    def means(self) -> Floats:
        """Tomorrow's expected moves."""
        return self.means_after(self.recent)

    @property
    def variances(self) -> Floats:
        """The variances of tomorrow's moves."""
        return self.recent.variances[:, 0]

    def means_after(self, recent: Recent) -> Floats:
        """Give the expected moves on the day that follows `recent`."""
        means = self._coefficients[:, 0]
        ar = recent.moves.shape[-1]
        for k, coefficients in enumerate(self._coefficients.T[1:]):
            past = recent.moves[..., k] if k < ar else recent.residuals[..., k - ar]
            means = means + coefficients * past
        return means

    def advanced(self, recent: Recent, moves: Floats) -> Recent:
        """Move `recent` on by one day. Leading axes, such as simulated paths, go side by side."""
        e = moves - self.means_after(recent)
        residuals = _pushed(recent.residuals, e)
        following = self._process.step(self._parameters, residuals, recent.variances)
        if not self._estimated.all():
            stand_in = _DECAY * recent.variances[..., 0] + (1 - _DECAY) * e * e
            following = np.where(self._estimated, following, stand_in)
        return Recent(_pushed(recent.moves, moves), residuals, _pushed(recent.variances, following))

    def update(self, moves: Floats) -> Floats:
        """Take in a day, and give its standardised residuals."""
        return np.asarray(self.take_in(moves[None])[0])

    def take_in(self, moves: Floats) -> Floats:
        """Do the same for some days, with shape (days, factors)."""
        if not self.spec.is_plain_garch:
            return np.array([self._step(day) for day in moves]).reshape(moves.shape)
        terms = np.zeros((len(self._symbols), 4))
        terms[:, : self._parameters.shape[1]] = self._parameters
        terms[~self._estimated] = 0.0, 1 - _DECAY, _DECAY, 0.0
        latest, variances = self.recent.residuals.copy(), self.recent.variances.copy()
        e = np.ascontiguousarray(moves - self._coefficients[:, 0])
        z = garch.follow(terms, e, latest.reshape(-1), variances.reshape(-1))
        self.recent = Recent(self.recent.moves, latest, variances)
        return z

    def _step(self, moves: Floats) -> Floats:
        z = _standardise(moves - self.means, self.variances)
        seen = np.isfinite(moves)[:, None]
        moved = self.advanced(self.recent, moves)
        self.recent = Recent(
            *(np.where(seen, *pair) for pair in zip(moved, self.recent, strict=True))
        )
        return z

    def refitted(
        self,
        moves: Floats,
        estimator: Callable[[MarginSpec, Floats, Margin | None], FittedMargin] | None = None,
    ) -> tuple["Margins", Floats, Fit]:
        """Give new margins from a window, shape (days, factors), its residuals z, and the fit.

        A factor whose fit fails keeps the parameters that it had. Its variance is filtered afresh
        all the same, since the window may lack a bad tick that the old one took in.
        """
        new = self._copy()
        z = np.full_like(moves, np.nan)
        estimates, caveats = {}, []
        for i, symbol in enumerate(self._symbols):
            seen = np.isfinite(moves[:, i])
            series = moves[seen, i]
            margin = self._margin(i)
            try:
                fitted = (estimator or self._estimate)(self.spec, series, margin)
            except ModelError as error:
                instead = "keeps its last good parameters" if margin else "uses an EWMA variance"
                caveats.append(Caveat("refit_failed", f"{error}; it {instead}", symbol))
                estimates[symbol] = Estimate(margin.describe() if margin else {"decay": _DECAY})
                z[seen, i] = new._filter(i, margin, series)
            else:
                estimates[symbol] = fitted.as_estimate()
                z[seen, i] = new._filter(i, fitted.margin, series)
                new._adopt(i, fitted.margin, z[seen, i])
        return new, z, Fit(margins=estimates, caveats=tuple(caveats))

    def joining(self, each_alone: Sequence["Margins"]) -> "Margins":
        """Give the margins of these factors, from a `Margins` of each by itself."""
        new = copy(self)
        new._coefficients = np.concatenate([each._coefficients for each in each_alone])
        new._parameters = np.concatenate([each._parameters for each in each_alone])
        new._shapes = np.concatenate([each._shapes for each in each_alone])
        new._estimated = np.concatenate([each._estimated for each in each_alone])
        new._empirical = {
            i: each._empirical[0] for i, each in enumerate(each_alone) if each._empirical
        }
        lags = zip(*(each.recent for each in each_alone), strict=True)
        new.recent = Recent(*map(np.concatenate, lags))
        return new

    def _copy(self) -> "Margins":
        """Give margins that can be changed in place without changing these."""
        new = copy(self)
        new._coefficients, new._parameters = np.copy(self._coefficients), np.copy(self._parameters)
        new._shapes, new._estimated = np.copy(self._shapes), np.copy(self._estimated)
        new._empirical = dict(self._empirical)
        new.recent = Recent(*map(np.copy, self.recent))
        return new

    def _filter(self, i: int, margin: Margin | None, series: Floats) -> Floats:
        """Bring factor i to the end of its series, and give the standardised residuals.

        A series that is too short or still leaves an estimated margin where it was.
        """
        if not len(series):
            return series
        residuals, variances = margin.filter(series) if margin else _stand_in(series)
        if margin is None or (len(series) >= MIN_RETURNS and series.any()):
            for rows, past in zip(self.recent, (series, residuals, variances), strict=True):
                rows[i] = lagged(past[-20:], rows.shape[1])[:, -1]
        return _standardise(residuals, variances[:-1])

    def _estimate(self, spec: MarginSpec, series: Floats, last: Margin | None) -> FittedMargin:
        if self._shared is None:
            return estimate(spec, series, last)
        start = np.concatenate([last.mean, last.variance, last.shape]).tobytes() if last else None
        inputs = MarginInputs(spec, series.tobytes(), start)
        if inputs not in self._shared:
            self._shared[inputs] = estimate(spec, series, last)
        return self._shared[inputs]

    def cdf(self, z: Floats) -> Floats:
        """Give the PIT values of standardised residuals, whose last axis is the factors."""
        u = self._innovations.cdf(z, self._shapes.T)
        for i, distribution in self._empirical.items():
            u[..., i] = distribution.cdf(z[..., i])
        return np.clip(u, TAIL, 1 - TAIL)

    def quantiles(self, u: Floats) -> Floats:
        """Give the standardised residuals at the probabilities u, with shape (factors, len(u))."""
        return np.array([self.quantiles_of(i, u) for i in range(len(self._symbols))])

    def quantiles_of(self, i: int, u: Floats) -> Floats:
        """Give those of factor i alone."""
        u = np.clip(u, TAIL, 1 - TAIL)
        if i in self._empirical:
            return self._empirical[i].quantile(u)
        return self._innovations.quantile(u[:, None], self._shapes[[i]].T)[:, 0]

    def distribution_of(self, i: int) -> bytes:
        """Give all that decides the quantiles of factor i, to compare with another's."""
        if empirical := self._empirical.get(i):
            return empirical.residuals.tobytes() + empirical.probabilities.tobytes()
        return bytes(self._shapes[i].tobytes())

    def _margin(self, i: int) -> Margin | None:
        parts = self._coefficients[i], self._parameters[i], self._shapes[i]
        return Margin(self.spec, *parts) if self._estimated[i] else None

    def _adopt(self, i: int, margin: Margin, z: Floats) -> None:
        self._coefficients[i], self._parameters[i] = margin.mean, margin.variance
        self._shapes[i], self._estimated[i] = margin.shape, True
        if self.spec.residuals != "parametric":
            self._empirical[i] = Empirical.of(z, pareto_tails=self.spec.residuals == "pareto")

    def dump(self) -> SavedMargins:
        return {
            "coefficients": self._coefficients,
            "parameters": self._parameters,
            "shapes": self._shapes,
            "empirical": [(i, e.residuals, e.probabilities) for i, e in self._empirical.items()],
            "estimated": self._estimated,
            "returns": self.recent.moves,
            "residuals": self.recent.residuals,
            "variances": self.recent.variances,
        }

    def load(self, state: SavedMargins) -> None:
        self._coefficients, self._parameters = state["coefficients"], state["parameters"]
        self._shapes, self._estimated = state["shapes"], state["estimated"]
        self._empirical = {
            column: Empirical(residuals=residuals, probabilities=probabilities)
            for column, residuals, probabilities in state["empirical"]
        }
        self.recent = Recent(
            moves=state["returns"], residuals=state["residuals"], variances=state["variances"]
        )


def _pushed(lags: Floats, latest: Floats) -> Floats:
    """Put the latest value first among some lags, and drop the oldest."""
    if lags.shape[-1] <= 1:
        return latest[..., None][..., : lags.shape[-1]]
    return np.concatenate(
        [latest[..., None], np.broadcast_to(lags, latest.shape + lags.shape[-1:])[..., :-1]],
        axis=-1,
    )


def _stand_in(series: Floats) -> tuple[Floats, Floats]:
    """Give the residuals and the EWMA variances of a series that has no estimate."""
    start = float(np.mean(series**2))
    return series, np.append(start, recurse(np.array([_DECAY]), (1 - _DECAY) * series**2, start))


def _standardise(residuals: Floats, variances: Floats) -> Floats:
    """Divide by the deviations. A series that has not moved yet says nothing, and gets NaN."""
    return np.asarray(residuals / np.sqrt(np.where(variances > 0, variances, np.nan)))
