"""A risk model with its refit schedule, and what it has to say when it fails."""

import datetime as dt
import time
from collections.abc import Callable, Sequence

import numpy as np

from streamrisk.arrays import Floats, Integers, State
from streamrisk.config.models import ModelSpec, PortfolioGarchSpec
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.records import Day, FitRecord, Flag
from streamrisk.models.catalogue import build
from streamrisk.models.covariance.closed_form import linear_forecast
from streamrisk.models.forecast import Forecast
from streamrisk.models.horizon import horizon_forecast
from streamrisk.models.protocol import Caveat, ModelError, RiskModel, SharedFits

_NUMERICAL_FAILURES = (ModelError, np.linalg.LinAlgError, ArithmeticError)
_ALIKE = 0.8
"""The cosine below which a position is no longer the one whose own return was modelled."""


class Estimator:
    """Serves every named model that differs from `spec` in calibration alone."""

    def __init__(self, spec: ModelSpec, names: Sequence[str], shared: SharedFits) -> None:
        self.spec, self.names, self._shared = spec, names, shared
        self.failures = 0
        self._attempted = dt.date.min
        self._symbols: tuple[str, ...] = ()
        self._fitted_to = np.empty(0)
        self._rates: Integers | None = None
        self._model: RiskModel | None = None
        self.fit_as_of: dt.date | None = None
        self._caveats: Sequence[Caveat] = ()

    def look_at(self, holdings: Holdings) -> None:
        """Other instruments need a new model."""
        if (symbols := holdings.seasoned) != self._symbols:
            self._symbols, self._rates = symbols, holdings.modelled_rates
            self._model, self.fit_as_of, self._caveats = None, None, ()

    def update(self, returns: Floats) -> None:
        if self._model is not None:
            self._model.update(returns)

    def is_due(self, count: int | None, exposures: Floats) -> bool:
        """After `count` returns. Without a count, only if there is no model of this book."""
        if self._model and isinstance(self.spec, PortfolioGarchSpec):
            lengths = np.linalg.norm(exposures) * np.linalg.norm(self._fitted_to)
            if exposures @ self._fitted_to < _ALIKE * lengths:
                return True
        if count is None or self._model is None or self.spec.refit_every is None:
            return self._model is None and bool(self._symbols)
        return (count - self.spec.min_history) % self.spec.refit_every == 0

    def refit(
        self,
        count: int,
        history: Callable[[int, tuple[str, ...]], Floats],
        exposures: Floats,
        day: Day,
    ) -> None:
        """`count` is the number of returns so far, and `history` gives the latest of them."""
        days = count if self.spec.window == "expanding" else min(self.spec.window, count)
        returns = history(days, self.spec.factor_symbols)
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

    def forecast(self, exposures: Floats, levels: Sequence[float], days: int = 1) -> Forecast:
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

    def dump(self) -> State:
        return {
            "fit_as_of": self.fit_as_of,
            "attempted": self._attempted,
            "fitted_to": self._fitted_to,
            "failures": self.failures,
            "caveats": [[caveat.kind, caveat.detail, caveat.symbol] for caveat in self._caveats],
            "model": self._model and self._model.dump(),
        }

    def load(self, state: State) -> None:
        self.fit_as_of, self._attempted = state["fit_as_of"], state["attempted"]
        self.failures, self._fitted_to = state["failures"], state["fitted_to"]
        self._caveats = [Caveat(*caveat) for caveat in state["caveats"]]
        if self.fit_as_of:
            self._model = build(self.spec, self._symbols, self._shared, self._rates)
            self._model.load(state["model"])
