"""A risk model with its refit schedule, and what it has to say when it fails."""

import datetime as dt
import time
from collections.abc import Callable, Sequence
from itertools import compress
from typing import TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.config.models import ModelSpec, PortfolioGarchSpec
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.records import Day, FitRecord, Flag
from streamrisk.engine.turning import likeness
from streamrisk.models.catalogue import build
from streamrisk.models.covariance.closed_form import linear_forecast
from streamrisk.models.forecast import Forecast
from streamrisk.models.horizon import horizon_forecast
from streamrisk.models.protocol import Caveat, ModelError, RiskModel, SharedFits
from streamrisk.saved_state import SavedEstimator

_NUMERICAL_FAILURES = (ModelError, np.linalg.LinAlgError, ArithmeticError)
_ALIKE = 0.8
"""The likeness below which a position is no longer the one whose own return was modelled."""

History: TypeAlias = Callable[[int, tuple[str, ...]], tuple[Floats, Floats]]
"""From a number of days and some factors to the latest returns of the holdings, and of those."""


class Estimator:
    """Serves every named model that differs from `spec` in calibration alone."""

    def __init__(self, spec: ModelSpec, names: Sequence[str], shared: SharedFits) -> None:
        self.spec, self.names, self._shared = spec, names, shared
        self.count = 0
        """The returns that it has to go on. Refits fall on this count, so a replay repeats them."""
        self.failures = 0
        self.has_seen_bad_prices = False
        """Whether its state has taken in a return that a fit would now leave out."""
        self.young: Booleans = np.empty(0, bool)
        """The instruments that have too short a history for this model."""
        self._attempted = dt.date.min
        self._symbols: tuple[str, ...] = ()
        self._fitted_to = np.empty(0)
        self._rates: Integers | None = None
        self._model: RiskModel | None = None
        self.fit_as_of: dt.date | None = None
        self._caveats: Sequence[Caveat] = ()

    @property
    def returns_needed(self) -> int:
        return max(0, self.spec.min_history - self.count)

    def look_at(self, held: Holdings) -> None:
        """Other instruments need a new model."""
        self.young = held.young(self.spec.min_history)
        symbols = tuple(compress(held.symbols, (~self.young).tolist()))
        if symbols != self._symbols:
            self._symbols, self._rates = symbols, held.rates_among(self.young)
            self._model, self.fit_as_of, self._caveats = None, None, ()

    def update(self, returns: Floats) -> None:
        self.count += 1
        if self._model is not None:
            self._model.update(returns)

    def is_due(self, held: Holdings, phase: int | None) -> bool:
        """`phase` shifts the schedule. Without one, only if there is no model of this book."""
        if self._model is None:
            return bool(self._symbols)
        if isinstance(self.spec, PortfolioGarchSpec) and self._has_turned(held):
            return True
        if phase is None:
            return False
        every, since_first = self.spec.refit_every, self.count + phase - self.spec.min_history
        return self.has_seen_bad_prices or (every is not None and since_first % every == 0)

    def _has_turned(self, held: Holdings) -> bool:
        fitted_to = np.zeros(len(self.young))
        fitted_to[~self.young] = self._fitted_to
        now = np.where(self.young, 0, held.exposures)
        was_flat = now.any() and not fitted_to.any()
        return was_flat or likeness(held.past_pnl(now), held.past_pnl(fitted_to)) < _ALIKE

    def refit(self, held: Holdings, history: History, day: Day) -> None:
        days = self.count if self.spec.window == "expanding" else min(self.spec.window, self.count)
        of_holdings, of_factors = history(days, self.spec.factor_symbols)
        returns = np.hstack([of_holdings[:, ~self.young], of_factors])
        returns, exposures = np.ascontiguousarray(returns), held.exposures[~self.young]
        self.has_seen_bad_prices = False
        started, self._attempted = time.perf_counter(), day.date
        try:
            model = self._model or build(self.spec, self._symbols, self._shared, self._rates)
            fit, self._model = model.fit(returns, exposures), model
            parameters, self._caveats, self.fit_as_of = fit.parameters, fit.caveats, day.date
            self._fitted_to = exposures
        except _NUMERICAL_FAILURES as error:
            instead = f"the fit of {self.fit_as_of} carries on" if self.fit_as_of else "no fit yet"
            parameters, self._caveats = None, [Caveat("refit_failed", f"{error}; {instead}")]
        day.refit_seconds.append(time.perf_counter() - started)
        self.failures += self.failing
        day.flags += self.flags()
        day.fits += [
            FitRecord(name, day.date, "failed" if self.failing else "ok", len(returns), parameters)
            for name in self.names
        ]

    def forecast(
        self, held: Holdings, exposures: Floats, levels: Sequence[float], days: int = 1
    ) -> Forecast:
        """Of exposures to all that is held, with an add-on for what is too young to model."""
        modelled = self._of_modelled(exposures[~self.young], levels, days)
        return held.with_young(modelled, self.young, exposures, levels, days)

    def _of_modelled(self, exposures: Floats, levels: Sequence[float], days: int) -> Forecast:
        if not self._symbols:
            return linear_forecast(exposures, exposures, np.empty((0, 0)), levels)
        if self._model is None:
            raise ModelError("the model could not be fitted")
        try:
            if days == 1:
                forecast = self._model.forecast(exposures, levels)
            else:
                forecast = horizon_forecast(
                    self._model, exposures, levels, days, self.spec.scenarios
                )
        except _NUMERICAL_FAILURES as error:
            raise ModelError(str(error)) from error
        if not np.isfinite([forecast.var, forecast.es]).all():
            raise ModelError("the forecast is not finite")
        return forecast

    @property
    def failing(self) -> bool:
        return any(caveat.kind == "refit_failed" for caveat in self._caveats)

    def flags(self) -> list[Flag]:
        """Those of the latest refit."""
        return [
            Flag(self._attempted, caveat.kind, caveat.detail, name, caveat.symbol)
            for name in self.names
            for caveat in self._caveats
        ]

    def dump(self) -> SavedEstimator:
        return {
            "count": self.count,
            "symbols": list(self._symbols),
            "fit_as_of": self.fit_as_of,
            "attempted": self._attempted,
            "fitted_to": self._fitted_to,
            "failures": self.failures,
            "has_seen_bad_prices": self.has_seen_bad_prices,
            "caveats": [(caveat.kind, caveat.detail, caveat.symbol) for caveat in self._caveats],
            "model": None if self._model is None else self._model.dump(),
        }

    def load(self, state: SavedEstimator) -> None:
        """Call `look_at` first. A model that was saved for other instruments is not taken up."""
        self.count, self._attempted = state["count"], state["attempted"]
        self.failures, self._fitted_to = state["failures"], state["fitted_to"]
        self.has_seen_bad_prices |= state["has_seen_bad_prices"]
        if tuple(state["symbols"]) != self._symbols:
            return
        self._caveats = [
            Caveat(kind=kind, detail=detail, symbol=symbol)
            for kind, detail, symbol in state["caveats"]
        ]
        if state["model"] is not None:
            self.fit_as_of = state["fit_as_of"]
            self._model = build(self.spec, self._symbols, self._shared, self._rates)
            self._model.load(state["model"])
