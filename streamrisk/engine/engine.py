"""The daily step. The daemon, the backtest and the Python API all go through here."""

import datetime as dt
from collections import Counter
from dataclasses import astuple
from functools import cache

import numpy as np

from streamrisk.arrays import Booleans, Floats, State
from streamrisk.config.models import ModelSpec
from streamrisk.engine.estimator import Estimator
from streamrisk.engine.explain import Realised, explain
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import FLAG_KINDS, Day, Flag
from streamrisk.engine.standing import ModelStanding, Standing
from streamrisk.engine.track import Track
from streamrisk.market.instruments import Instruments
from streamrisk.market.moves import LEAD_IN, Marks, Moves, moves
from streamrisk.market.positions import Position, held_at, revalue
from streamrisk.market.prices import PriceSource
from streamrisk.models.protocol import ModelError


class Engine:
    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.as_of: dt.date | None = None
        """The latest close."""
        self.count = 0
        """Returns so far. Refits fall on this count, so a replay repeats them."""
        self._pnl: float | None = None
        self._flags: list[Flag] = []
        self._flag_totals: Counter[str] = Counter(dict.fromkeys(FLAG_KINDS, 0))
        self._hold(portfolio.positions[0])
        self._marks = Marks.unpriced(len(self.symbols))

        sharing: dict[ModelSpec, list[str]] = {}
        self._tracks = {}
        for name, spec in portfolio.recipe.models:
            sharing.setdefault(spec.model_copy(update={"calibrate": False}), []).append(name)
            self._tracks[name] = Track(name, portfolio.recipe.levels, spec.calibrate)
        self._estimators = [Estimator(spec, names, self.symbols) for spec, names in sharing.items()]

    @property
    def symbols(self) -> tuple[str, ...]:
        """Those of the position that the next close will be valued on."""
        return self._position.symbols

    @property
    def positions_ahead(self) -> list[Position]:
        return [each for each in self.portfolio.positions if each.since > self._position.since]

    def step(self, date: dt.date, prices: Floats, source: PriceSource) -> Day:
        """Close a day: score yesterday's forecast, update the state, refit if due, forecast.

        `prices` follows `symbols`. Nothing later than `date` is asked of `source`.
        """
        day = Day(date)
        if self.as_of is None:
            self._mark(date, source)
            day.flags += self._price_flags(date, np.isnan(prices), np.zeros(len(prices), bool))
        else:
            move = moves(self.instruments, self._marks, prices[None])
            self._marks, self.count = move.marks, self.count + 1
            day.flags += self._price_flags(date, move.carried[0], move.frozen[0])
            returns = move.realised[0]
            realised = Realised(self.symbols, returns, revalue(self._position.exposures, returns))
            day.pnl = realised.pnl
            for estimator in self._estimators:
                if self.count > estimator.spec.min_history:
                    for name in estimator.names:
                        self._tracks[name].score(realised, day)
                estimator.update(move.observed[0])

        self._trade(day, source)
        history = cache(lambda window: self._history(date, source, window))
        for estimator in self._estimators:
            estimator.refit_if_due(self.count, history, day)
            if self.count >= estimator.spec.min_history:
                self._forecast(estimator, day)

        self.as_of, self._pnl, self._flags = date, day.pnl, day.flags
        self._flag_totals.update(flag.kind for flag in day.flags)
        return day

    def _forecast(self, estimator: Estimator, day: Day) -> None:
        recipe = self.portfolio.recipe
        try:
            forecast = estimator.forecast(self._position.exposures, recipe.levels)
        except ModelError as error:
            day.flags += [
                Flag(day.date, "missing_forecast", str(error), name) for name in estimator.names
            ]
            return
        assert estimator.fit_as_of is not None
        for name in estimator.names:
            published = self._tracks[name].publish(forecast, estimator.fit_as_of, day)
            if name == recipe.models[0][0]:
                explain(day, name, published, self.symbols, recipe.levels)

    def _trade(self, day: Day, source: PriceSource) -> None:
        """Take up the position in force at this close. Other instruments need new models."""
        position = held_at(self.portfolio.positions, day.date)
        if position is self._position:
            return
        if position.symbols == self.symbols:
            self._hold(position)
            return
        priced = np.isfinite(source.until(position.symbols, day.date, 1).prices).any(axis=0)
        if unpriced := np.array(position.symbols)[~priced].tolist():
            detail = "it has no price yet, so the figures are still those of the earlier position"
            day.flags += [Flag(day.date, "position_waiting", detail, symbol=s) for s in unpriced]
            return
        self._hold(position)
        self._mark(day.date, source)
        for estimator in self._estimators:
            estimator.start_over(self.symbols)

    def _hold(self, position: Position) -> None:
        self._position = position
        self.instruments = Instruments(position.symbols, self.portfolio.recipe.instruments)

    def _mark(self, date: dt.date, source: PriceSource) -> None:
        self._marks = self._past_moves(date, source, LEAD_IN).marks

    def _history(self, date: dt.date, source: PriceSource, window: int | None) -> Floats:
        """The portfolio's last `window` returns, or all of them."""
        past = self._past_moves(date, source, window and window + LEAD_IN)
        return past.observed[-min(window or self.count, self.count) :]

    def _past_moves(self, date: dt.date, source: PriceSource, count: int | None) -> Moves:
        table = source.until(self.symbols, date, count)
        self.instruments.check(table)
        unpriced = Marks.unpriced(len(self.symbols))
        return moves(self.instruments, unpriced, np.vstack([unpriced.prices, table.prices]))

    def _price_flags(self, date: dt.date, carried: Booleans, frozen: Booleans) -> list[Flag]:
        flags = []
        for i in np.flatnonzero(carried | frozen):
            symbol, price = self.symbols[i], self._marks.prices[i]
            if frozen[i]:
                detail = f"the price has stood at {price:g} for days; models skip it until it moves"
                flags.append(Flag(date, "frozen_price", detail, symbol=symbol))
            else:
                detail = f"no price came; {price:g} is carried forward"
                flags.append(Flag(date, "carried_price", detail, symbol=symbol))
        return flags

    def standing(self) -> Standing | None:
        if self.as_of is None:
            return None
        estimator_of = {name: each for each in self._estimators for name in each.names}
        models = [
            ModelStanding(
                model=name,
                returns_needed=max(0, estimator_of[name].spec.min_history - self.count),
                fit_as_of=estimator_of[name].fit_as_of,
                refit_failing=estimator_of[name].failing,
                refit_failures=estimator_of[name].failures,
                levels=track.standing(self.as_of),
            )
            for name, track in self._tracks.items()
        ]
        of_fits = [flag for estimator in self._estimators for flag in estimator.flags()]
        flags = list(dict.fromkeys(self._flags + of_fits))
        totals = dict(self._flag_totals)
        return Standing(self.as_of, self._position.value, self._pnl, models, flags, totals)

    def dump(self) -> State:
        """A snapshot. Later steps leave it as it is."""
        return {
            "as_of": self.as_of,
            "count": self.count,
            "pnl": self._pnl,
            "flags": [astuple(flag) for flag in self._flags],
            "flag_totals": dict(self._flag_totals),
            "position": self._position.since,
            "marks": vars(self._marks),
            "tracks": [[name, track.dump()] for name, track in self._tracks.items()],
            "estimators": [estimator.dump() for estimator in self._estimators],
        }

    def load(self, state: State) -> None:
        self.as_of, self.count, self._pnl = state["as_of"], state["count"], state["pnl"]
        self._flags = [Flag(*flag) for flag in state["flags"]]
        self._flag_totals.update(state["flag_totals"])
        self._hold(held_at(self.portfolio.positions, state["position"]))
        self._marks = Marks(**state["marks"])
        for name, saved in state["tracks"]:
            self._tracks[name].load(saved)
        for estimator, saved in zip(self._estimators, state["estimators"], strict=True):
            estimator.start_over(self.symbols)
            estimator.load(saved)
