"""Why the first model's VaR has changed since the previous close.

Yesterday's forecast is turned into today's a step at a time, in the order of `CAUSES`, and VaR is
measured after each. A cause's amount is what its step has added.
"""

import datetime as dt
from dataclasses import replace
from functools import cache, partial
from typing import Literal, NamedTuple, TypeAlias, cast, get_args

import numpy as np

from streamrisk.analysis.old_dependence import OldDependence
from streamrisk.arrays import Floats
from streamrisk.engine import expiry
from streamrisk.engine.engine import Engine
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.proxies_in_use import with_proxies
from streamrisk.engine.records import Day, ForecastRecord
from streamrisk.engine.scheduled_model import Past, ScheduledModel
from streamrisk.engine.threads import one_thread
from streamrisk.engine.watched_factors import WatchedFactors
from streamrisk.market.moves import real_prices
from streamrisk.market.positions import NetPosition, Position
from streamrisk.market.prices import Close, PriceSource, as_dates
from streamrisk.measures import calibration
from streamrisk.models.protocol import RiskModel
from streamrisk.pricing.book import Book

ChangeCause: TypeAlias = Literal[
    "positions", "prices", "volatility", "dependence", "refit", "calibration"
]
CAUSES: tuple[ChangeCause, ...] = get_args(ChangeCause)
"""In the order in which they are taken."""

_ROUNDING = 1e-12  # of VaR


class VarChangeRecord(NamedTuple):
    """One cause's part of the change in VaR, from the previous close to the close `as_of`."""

    as_of: dt.date
    level: float
    cause: ChangeCause
    amount: float
    model: str


def var_changes(before: Engine, after: Engine, source: PriceSource) -> list[VarChangeRecord]:
    """Split the change in published VaR at each level, between two closes that follow each other.

    There are no records unless the same first model has a forecast at both. The engines are left
    as they are. It raises ModelError if the new position has no model at the earlier close.
    """
    old, new = _published(before), _published(after)
    is_comparable = before.portfolio.options.models[0] == after.portfolio.options.models[0]
    if not (new and is_comparable and [f.level for f in old] == [f.level for f in new]):
        return []
    with one_thread():
        steps = _Steps(before, after, source).var_after_each()
    amounts = np.diff(steps, axis=0)
    amounts[np.abs(amounts) <= _ROUNDING * np.abs(steps).max(axis=0)] = 0.0
    return [
        VarChangeRecord(forecast.as_of, forecast.level, cause, amount, forecast.model)
        for forecast, of_level in zip(new, amounts.T.tolist(), strict=True)
        for cause, amount in zip(CAUSES, of_level, strict=True)
    ]


def _published(engine: Engine) -> list[ForecastRecord]:
    first, _ = engine.portfolio.options.models[0]
    return [forecast for forecast in engine.open_forecasts() if forecast.model == first]


class _Stage(NamedTuple):
    """A model, with the holdings whose risk factors it moves."""

    model: ScheduledModel
    held: Holdings

    @classmethod
    def of(cls, engine: Engine) -> "_Stage":
        assert engine.holdings is not None
        return cls(engine.first_model, engine.holdings)

    @property
    def modelled(self) -> set[str]:
        symbols = self.held.factors.symbols
        return {symbols[column] for column in np.flatnonzero(self.model.is_modelled).tolist()}

    def has_the_factors_of(self, other: "_Stage") -> bool:
        is_alike = self.held.factors.symbols == other.held.factors.symbols
        return is_alike and self.modelled == other.modelled


class _Steps:
    """The way from one close's forecast to the next one's.

    Until the last step, every VaR has the calibration factors of the earlier close.
    """

    def __init__(self, before: Engine, after: Engine, source: PriceSource) -> None:
        self._before, self._after, self._source = _Stage.of(before), _Stage.of(after), source
        self._old, self._new = _published(before), _published(after)
        self._old_factors = np.array([each.calibration_factor for each in self._old])
        self._portfolio = portfolio = after.portfolio
        self._watched = WatchedFactors(portfolio.risk_factors(portfolio.options.watched_factors))

    def var_after_each(self) -> Floats:
        """Give the earlier VaR, and that after each cause. The shape is (1 + causes, levels)."""
        before, after = self._before, self._after
        old_var, new_var = (np.array([f.var for f in each]) for each in (self._old, self._new))
        new_factors = np.array([each.calibration_factor for each in self._new])
        calibrated = new_var - _pending_loss(after.held.pending)
        after_refit = new_var + (self._old_factors / new_factors - 1) * calibrated

        traded, after_positions = before, old_var
        if after.held.position.since != before.held.position.since:
            traded = self._at_the_earlier_close(self._new_position())
            after_positions = self._var(traded)

        has_new_fit = after.model.fit_as_of == after.held.as_of
        has_refitted = has_new_fit or not after.modelled <= traded.modelled
        is_unchanged = not has_refitted and after.has_the_factors_of(traded)
        moved = after if is_unchanged else self._moved_on(traded)
        after_prices = self._with_new_prices(traded, moved.held, after_positions)
        after_dependence = self._var(moved) if has_refitted else after_refit
        after_volatility = after_dependence
        if len(moved.modelled) > 1 or moved.model.spec.factors:
            after_volatility = self._var(_with_old_dependence(traded, moved))
        between = after_positions, after_prices, after_volatility, after_dependence, after_refit
        return np.array([old_var, *between, new_var])

    def _var(self, stage: _Stage, book: Book | None = None, at_risk: Book | None = None) -> Floats:
        """Measure the VaR of a stage's own book, or of another, given also as it is `at_risk`."""
        model, held = stage
        levels = self._portfolio.options.levels
        every = calibration.with_steered(levels)  # the scenarios may depend on the levels
        var = model.forecast(held, at_risk or held.at_risk, every).var
        pending = _pending_loss(held.catch_up(held.opens, book))
        return np.asarray(self._old_factors * var[[every.index(k) for k in levels]] + pending)

    def _with_new_prices(self, traded: _Stage, marked: Holdings, unchanged: Floats) -> Floats:
        """Measure the book at the new levels and age, in the earlier close's view of the market."""
        old, new = traded.held.book, marked.book
        if old.linear and new.linear and np.array_equal(old.sensitivities, new.sensitivities):
            return unchanged
        return self._var(traded, new, traded.held.as_at_risk(new).held_through([marked.next_day]))

    def _new_position(self) -> Position:
        """Give the position as it was sent. What expires at the later close is still in it."""
        later, portfolio = self._after.held, self._portfolio
        sent = portfolio.new_position(None, later.as_of)
        if sent is None or (isinstance(sent, NetPosition) and sent.is_provisional):
            return later.position
        sent = replace(sent, shares_of=later.position.shares_of)
        return expiry.unexpired(sent, portfolio.options.instruments, self._before.held.as_of)

    def _at_the_earlier_close(self, position: Position) -> _Stage:
        """Hold a position at the earlier close, with the model that it would have had."""
        earlier, portfolio, date = self._before.held, self._portfolio, self._before.held.as_of
        series = portfolio.series_needed(position.symbols) or earlier.factors.symbols
        min_history = self._before.model.spec.min_history
        series = with_proxies(series, portfolio, earlier.history, min_history, self._source, date)
        held = Holdings(portfolio, position, series)
        if series == earlier.factors.symbols:
            held.history.load(earlier.history.dump())
        else:
            held.history.read_up_to(self._source, date)
        self._mark_with_first_prices(held, date)
        model = self._before.model.twin(earlier)
        model.follow(held)
        model.keep_up(held, self._past(held, date), Day(date), phase=None)
        return _Stage(model, held)

    def _mark_with_first_prices(self, held: Holdings, date: dt.date) -> None:
        """Mark at a close. What has its first price only at the next is bought at that price."""
        later, levels = self._after.held, held.history.levels
        later_levels = dict(zip(later.factors.symbols, later.history.levels.tolist(), strict=True))
        unpriced = np.flatnonzero(np.isnan(levels)).tolist()
        for column in unpriced:
            levels[column] = later_levels.get(held.factors.symbols[column], np.nan)
        held.mark_to_market(date)
        levels[unpriced] = np.nan

    def _past(self, held: Holdings, date: dt.date) -> Past:
        read_window = cache(partial(self._watched.window, held.history, self._source, date))
        return Past(self._source, read_window)

    def _moved_on(self, stage: _Stage) -> _Stage:
        """Take a copy of a stage to the later close, with no refit and no change of factors."""
        symbols, end = stage.held.factors.symbols, self._after.held.as_of
        model = stage.model.twin(stage.held)
        held = Holdings(self._portfolio, self._after.held.position, symbols)
        history = held.history
        history.load(stage.held.history.dump())
        columns = {symbol: column for column, symbol in enumerate(symbols)}
        for date, prices in self._source.after(symbols, stage.held.as_of).days():
            if date > end:
                break
            real = real_prices(held.factors, history.levels, as_dates([date]), prices[None])
            if np.isfinite(real).any():
                is_repeated = history.step(date, prices).repeated[0]
                model.read(Close(date, prices, columns, ()))
                if not is_repeated:
                    model.update(history.latest_moves[0], self._watched_moves(held, date))
        held.mark_to_market(end)
        return _Stage(model, held)

    def _watched_moves(self, held: Holdings, date: dt.date) -> Floats:
        if not (watched := self._after.model.spec.factor_symbols):
            return np.empty(0)
        return np.asarray(self._past(held, date).window(1, watched)[1][-1])


def _with_old_dependence(old: _Stage, new: _Stage) -> _Stage:
    if old.model.model is None or new.model.model is None:  # no factor is modelled
        return new
    between = cast(RiskModel, OldDependence(old.model.model, new.model.model))
    return _Stage(new.model.drawing_on(between), new.held)


def _pending_loss(pending: Floats) -> float:
    return max(-float(pending.sum()), 0.0)
