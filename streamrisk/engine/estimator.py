"""A risk model with its refit schedule, and what it has to say when it fails."""

import datetime as dt
import time
from collections.abc import Callable, Sequence

import numpy as np

from streamrisk.arrays import Floats, State
from streamrisk.config.models import ModelSpec
from streamrisk.engine.records import Day, FitRecord, Flag
from streamrisk.models.catalogue import build
from streamrisk.models.forecast import Forecast
from streamrisk.models.protocol import Caveat, ModelError

_NUMERICAL_FAILURES = (ModelError, np.linalg.LinAlgError, ArithmeticError)


class Estimator:
    """Serves every named model that differs from `spec` in calibration alone."""

    def __init__(self, spec: ModelSpec, names: Sequence[str], symbols: Sequence[str]) -> None:
        self.spec, self.names = spec, names
        self.fit_as_of: dt.date | None = None
        self.failures = 0
        self._caveats: Sequence[Caveat] = ()
        self._attempted = dt.date.min
        self._model = build(spec, symbols)

    def start_over(self, symbols: Sequence[str]) -> None:
        """The portfolio now holds other instruments."""
        self._model, self.fit_as_of, self._caveats = build(self.spec, symbols), None, ()

    def update(self, returns: Floats) -> None:
        if self.fit_as_of is not None:
            self._model.update(returns)

    def refit_if_due(self, count: int, history: Callable[[int | None], Floats], day: Day) -> None:
        """`count` is the number of returns so far, and `history` gives the latest of them."""
        since_first, every = count - self.spec.min_history, self.spec.refit_every
        on_schedule = every is not None and since_first % every == 0
        if since_first < 0 or not (on_schedule or self.fit_as_of is None):
            return
        returns = history(None if self.spec.window == "expanding" else self.spec.window)
        started, self._attempted = time.perf_counter(), day.date
        try:
            fit = self._model.fit(returns)
            parameters, self._caveats, self.fit_as_of = fit.parameters, fit.caveats, day.date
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

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        if self.fit_as_of is None:
            raise ModelError("the model could not be fitted")
        try:
            forecast = self._model.forecast(exposures, levels)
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
            "failures": self.failures,
            "caveats": [[caveat.kind, caveat.detail, caveat.symbol] for caveat in self._caveats],
            "model": self._model.dump() if self.fit_as_of else None,
        }

    def load(self, state: State) -> None:
        self.fit_as_of, self._attempted = state["fit_as_of"], state["attempted"]
        self.failures = state["failures"]
        self._caveats = [Caveat(*caveat) for caveat in state["caveats"]]
        if self.fit_as_of:
            self._model.load(state["model"])
