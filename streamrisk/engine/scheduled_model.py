"""A risk model with its refit schedule, and what it has to say when it fails."""

import datetime as dt
import time
from collections.abc import Callable, Collection, Sequence
from copy import copy
from itertools import compress
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.config.models import ModelSpec, PortfolioGarchSpec
from streamrisk.engine import short_history
from streamrisk.engine.forecasting import forecast_horizon, forecast_next_day
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.records import Day, FitRecord, Flag
from streamrisk.engine.reference_book import similarity
from streamrisk.engine.short_history import StandIns, as_modelled
from streamrisk.market.prices import Close, PriceSource
from streamrisk.measures.closed_form import measure_closed_form
from streamrisk.measures.forecast import Forecast
from streamrisk.models.catalogue import build
from streamrisk.models.distributions import ClosedForm
from streamrisk.models.estimation.fit import Caveat, Fit, ModelError, SharedFits
from streamrisk.models.fit_json import parameters_json
from streamrisk.models.protocol import RiskModel
from streamrisk.pricing.at_risk import BookAtRisk
from streamrisk.pricing.book import Book
from streamrisk.saved_state import SavedScheduledModel

_NUMERICAL_FAILURES = (ModelError, np.linalg.LinAlgError, ArithmeticError)
_SIMILAR = 0.8
"""The similarity below which a position is no longer the one whose own return was modelled."""
_NOTHING_MOVES = ClosedForm(np.empty(0), np.empty((0, 0)))

ALL_DAYS = 1_000_000
"""The length of a window that expands."""


class Past(NamedTuple):
    """What a refit may read, up to the latest close."""

    source: PriceSource
    window: Callable[[int, tuple[str, ...]], tuple[Floats, Floats]]
    """Given some days and watched factors, gives the moves of the held factors and of those."""


class ScheduledModel:
    """One risk model of one portfolio, which is refitted when that is due.

    It serves every named model that differs from `spec` in calibration alone. Each day, call
    `read` and `update`; then `follow` and `keep_up`; and then `forecast`.
    """

    def __init__(
        self,
        spec: ModelSpec,
        names: Sequence[str],
        shared: SharedFits,
        watched_absolute: Collection[str],
    ) -> None:
        """Start with no model. `watched_absolute` names watched factors that move by changes."""
        self.spec, self.names, self._shared = spec, names, shared
        self._watched_absolute = watched_absolute
        self.count = 0
        """The returns that it has to go on. Refits fall on this count, so a replay repeats them."""
        self.failures = 0
        self.has_seen_bad_prices = False
        """Whether its state has taken in a return that a fit would now leave out."""
        self.is_modelled: Booleans = np.empty(0, bool)
        """The held risk factors that have enough history for this model."""
        self.fit_as_of: dt.date | None = None
        self._attempted = dt.date.min
        self._symbols: tuple[str, ...] = ()
        self._absolute: set[str] = set()
        self._fitted_to = np.empty(0)
        """The sensitivities at the latest fit."""
        self._returns_in_fit = 0
        self._model: RiskModel[Any] | None = None
        self._caveats: Sequence[Caveat] = ()

    @property
    def returns_needed(self) -> int:
        return max(0, self.spec.min_history - self.count)

    @property
    def model(self) -> RiskModel[Any] | None:
        """The model of the factors that `is_modelled` picks, or None until it has been fitted."""
        return self._model

    def stand_ins(self, held: Holdings) -> StandIns:
        """Say how the held factors that are not modelled follow their proxies, where they do."""
        return short_history.stand_ins(held, self.is_modelled)

    def _sensitivities(self, held: Holdings) -> Floats:
        """Give the book's sensitivities to the modelled factors, and through them to followers."""
        if not (following := self.stand_ins(held)):
            return np.asarray(held.book.sensitivities[self.is_modelled])
        symbols = held.factors.symbols
        return as_modelled(held.book, symbols, self.is_modelled, following).sensitivities

    def follow(self, held: Holdings) -> None:
        """See which factors can be modelled now. If they are others, it needs a new model."""
        self.is_modelled = short_history.can_be_modelled(held.history, self.spec.min_history)
        symbols = tuple(compress(held.factors.symbols, self.is_modelled.tolist()))
        if symbols != self._symbols:
            self._symbols = symbols
            self._absolute = held.factors.absolute_symbols.union(self._watched_absolute)
            self._change_factors(held)

    def _change_factors(self, held: Holdings) -> None:
        self._model, self.fit_as_of, self._caveats = None, None, ()

    def read(self, close: Close) -> None:
        """Take in a day's prices. Most models have no use for them, and wait for the moves."""

    def update(self, of_held: Floats, of_watched: Floats) -> None:
        """Take in a day's moves of all the held factors, and of those that it watches."""
        self.count += 1
        if self._model is not None:
            self._model.update(np.concatenate([of_held[self.is_modelled], of_watched]))

    def keep_up(self, held: Holdings, past: Past, day: Day, phase: int | None) -> None:
        """Refit if that is due today.

        `phase` shifts the schedule. Without one, only a book that its model does not cover is due.
        """
        if self._is_due(held, phase):
            self._refit(held, past, day)

    def _is_due(self, held: Holdings, phase: int | None) -> bool:
        if self._model is None:
            return bool(self._symbols)
        if isinstance(self.spec, PortfolioGarchSpec) and self._book_has_changed(held):
            return True
        if phase is None:
            return False
        if self.has_seen_bad_prices:
            return True
        if self.spec.refit_every is None:
            return False
        since_first = self.count + phase - self.spec.min_history
        return since_first % self.spec.refit_every == 0

    def _book_has_changed(self, held: Holdings) -> bool:
        fitted_to, now = np.zeros((2, len(self.is_modelled)))
        fitted_to[self.is_modelled] = self._fitted_to
        now[self.is_modelled] = self._sensitivities(held)
        was_flat = now.any() and not fitted_to.any()
        return was_flat or similarity(held.past_pnl(now), held.past_pnl(fitted_to)) < _SIMILAR

    def _refit(self, held: Holdings, past: Past, day: Day) -> None:
        """Fit the model again, and put the outcome on the day's record. A failure is flagged."""
        self.has_seen_bad_prices = False
        self._attempted = day.date
        started = time.perf_counter()
        fit = self._attempt(held, past, day.date)
        day.refit_seconds.append(time.perf_counter() - started)
        if fit is not None:
            self.fit_as_of = day.date
        if self.failing:
            self.failures += 1
        day.flags += self.flags()
        outcome: Literal["ok", "failed"] = "failed" if self.failing else "ok"
        parameters = None if fit is None else parameters_json(fit)
        day.fits += [
            FitRecord(name, day.date, outcome, self._returns_in_fit, parameters)
            for name in self.names
        ]

    def _attempt(self, held: Holdings, past: Past, date: dt.date) -> Fit | None:
        """Fit, and keep the caveats. If that fails, the model is as it was."""
        try:
            fit = self._fit(held, past, date)
        except _NUMERICAL_FAILURES as error:
            instead = f"the fit of {self.fit_as_of} carries on" if self._model else "no fit yet"
            self._caveats = [Caveat("refit_failed", f"{error}; {instead}")]
            return None
        self._caveats = fit.caveats
        return fit

    def _fit(self, held: Holdings, past: Past, date: dt.date) -> Fit:
        days = min(window_of(self.spec), self.count)
        of_held, of_watched = past.window(days, self.spec.factor_symbols)
        moves = np.ascontiguousarray(np.hstack([of_held[:, self.is_modelled], of_watched]))
        sensitivities = self._sensitivities(held)
        self._returns_in_fit = len(moves)
        model = self._model or self._build()
        fit = model.fit(moves, sensitivities)
        self._model, self._fitted_to = model, sensitivities
        return fit

    def _build(self) -> RiskModel[Any]:
        return build(self.spec, self._symbols, self._shared, self._absolute)

    def forecast(
        self, held: Holdings, book: Book, levels: Sequence[float], days: int = 1
    ) -> Forecast:
        """Forecast the loss of one of the holdings' books, with an add-on for short histories."""
        following = self.stand_ins(held)
        seen = as_modelled(book, held.factors.symbols, self.is_modelled, following)
        modelled = self._of_modelled(seen, levels, days)
        return short_history.with_unmodelled(
            modelled, book, held.history, self.is_modelled, following, levels, days
        )

    def _of_modelled(self, book: BookAtRisk, levels: Sequence[float], days: int) -> Forecast:
        if not self._symbols:
            return measure_closed_form(_NOTHING_MOVES, np.empty(0), levels, book.first_order_pnl)
        if self._model is None:
            raise ModelError("the model could not be fitted")
        try:
            if days == 1:
                forecast = forecast_next_day(self._model, book, levels)
            else:
                forecast = forecast_horizon(self._model, book, levels, days, self.spec.scenarios)
        except _NUMERICAL_FAILURES as error:
            raise ModelError(str(error)) from error
        if not np.isfinite([forecast.var, forecast.es]).all():
            raise ModelError("the forecast is not finite")
        return forecast

    @property
    def failing(self) -> bool:
        """Whether the latest refit failed, wholly or in part."""
        return any(caveat.kind == "refit_failed" for caveat in self._caveats)

    def flags(self) -> list[Flag]:
        """List the flags of the latest refit."""
        return [
            Flag(self._attempted, caveat.kind, caveat.detail, name, caveat.symbol)
            for name in self.names
            for caveat in self._caveats
        ]

    def twin(self, held: Holdings) -> Self:
        """Make a copy that can be moved on, and leaves this as it is. `held` is what it follows."""
        twin = type(self)(self.spec, self.names, {}, self._watched_absolute)
        twin.follow(held)
        twin.load(self.dump())
        return twin

    def drawing_on(self, model: RiskModel[Any]) -> Self:
        """Make a copy that only forecasts, and does so by another model of the same factors."""
        other = copy(self)
        other._model = model
        return other

    def dump(self) -> SavedScheduledModel:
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

    def load(self, state: SavedScheduledModel) -> None:
        """Carry on from a `dump`, after `follow`. A model of other factors is not taken up."""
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
            self._model = self._build()
            self._model.load(state["model"])


def window_of(spec: ModelSpec) -> int:
    return ALL_DAYS if spec.window == "expanding" else spec.window
