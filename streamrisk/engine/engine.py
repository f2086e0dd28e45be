"""The daily step. The daemon, the backtest and the Python API all go through here."""

import datetime as dt
from collections import Counter
from dataclasses import astuple
from functools import cache, partial

import numpy as np

from streamrisk.arrays import Dates, Floats, State
from streamrisk.config.models import ModelSpec
from streamrisk.engine.estimator import Estimator
from streamrisk.engine.explain import Realised, explain, price_flags
from streamrisk.engine.factors import Factors
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import FLAG_KINDS, Day, Flag
from streamrisk.engine.standing import ModelStanding, Standing
from streamrisk.engine.threads import one_thread
from streamrisk.engine.track import Track
from streamrisk.market.instruments import Instruments
from streamrisk.market.moves import LEAD_IN, Marks, Moves, moves
from streamrisk.market.positions import Position, held_at, revalue
from streamrisk.market.prices import PriceSource
from streamrisk.models.forecast import Forecast
from streamrisk.models.protocol import ModelError, SharedFits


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

        self.factors = Factors(portfolio.recipe)

        self._shared: SharedFits = {}
        sharing: dict[ModelSpec, list[str]] = {}
        self._tracks = {}
        for name, spec in portfolio.recipe.models:
            sharing.setdefault(spec.model_copy(update={"calibrate": False}), []).append(name)
            self._tracks[name] = Track(name, portfolio.recipe.levels, spec.calibrate)
        self._estimators = [
            Estimator(spec, names, self.symbols, self._shared) for spec, names in sharing.items()
        ]

    @property
    def symbols(self) -> tuple[str, ...]:
        """Those of the position that the next close will be valued on."""
        return self._position.symbols

    @property
    def positions_ahead(self) -> list[Position]:
        return [each for each in self.portfolio.positions if each.since > self._position.since]

    def step(self, date: dt.date, prices: Floats, source: PriceSource) -> Day:
        """Close a day: score yesterday's forecast, update the state, refit if due, forecast.

        `prices` follows `symbols`, and then the factors. Nothing later than `date` is used.
        """
        day = Day(date)
        prices, factor_prices = prices[: len(self.symbols)], prices[len(self.symbols) :]
        watched = self._watch(factor_prices, day)
        if self.as_of is None:
            self._mark(date, source)
            day.flags += price_flags(date, self.symbols, self._marks, np.isnan(prices))
        else:
            move = moves(self.instruments, self._marks, prices[None])
            self._marks, self.count = move.marks, self.count + 1
            day.flags += price_flags(
                date, self.symbols, move.marks, move.carried[0], move.frozen[0]
            )
            self._score(move.realised[0], day)
            for estimator in self._estimators:
                wanted = estimator.spec.factor_symbols
                estimator.update(self.factors.beside(move.observed[0], watched, wanted))

        self._trade(day, source)
        history = cache(partial(self.history, source, date))
        for estimator in self._estimators:
            estimator.refit_if_due(self.count, history, self._position.exposures, day)
            if self.count >= estimator.spec.min_history:
                self._forecast(estimator, day)
        self._shared.clear()

        self.as_of, self._pnl, self._flags = date, day.pnl, day.flags
        self._flag_totals.update(flag.kind for flag in day.flags)
        return day

    def _watch(self, prices: Floats, day: Day) -> Floats:
        if not len(prices):
            return prices
        move = self.factors.step(prices)
        flags = price_flags(
            day.date, self.factors.symbols, move.marks, move.carried[0], move.frozen[0]
        )
        day.flags += [flag for flag in flags if flag.symbol not in self.symbols]
        return np.asarray(move.observed[0])

    def _score(self, returns: Floats, day: Day) -> None:
        realised = Realised(self.symbols, returns, revalue(self._position.exposures, returns))
        day.pnl = realised.pnl
        for estimator in self._estimators:
            if self.count > estimator.spec.min_history:
                for name in estimator.names:
                    self._tracks[name].score(realised, day)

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
            if published.correlation is not None:
                day.dependence[name] = [published.correlation, *(published.tails or ())]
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
        self._marks = self._past_moves(date, source, LEAD_IN)[1].marks

    def history(
        self, source: PriceSource, date: dt.date, days: int, factors: tuple[str, ...]
    ) -> Floats:
        """The returns of the last `days` up to a close: of what is held, then of some factors."""
        dates, past = self._past_moves(date, source, days + LEAD_IN)
        if not factors:
            return past.observed[-days:]
        watched = self.factors.history(source, dates[-days - LEAD_IN :])[-days:]
        return self.factors.beside(past.observed[-len(watched) :], watched, factors)

    def _past_moves(self, date: dt.date, source: PriceSource, count: int) -> tuple[Dates, Moves]:
        table = source.until(self.symbols, date, count)
        self.instruments.check(table)
        unpriced = Marks.unpriced(len(self.symbols))
        return table.dates, moves(self.instruments, unpriced, table.prices)

    def _horizon(self, estimator: Estimator) -> Forecast | None:
        """Paths cost too much to simulate at every past close, so only the standing has them."""
        recipe = self.portfolio.recipe
        if recipe.horizon == 1:
            return None
        try:
            with one_thread():
                return estimator.forecast(self._position.exposures, recipe.levels, recipe.horizon)
        except ModelError:
            return None

    def standing(self) -> Standing | None:
        if self.as_of is None:
            return None
        horizons = {estimator: self._horizon(estimator) for estimator in self._estimators}
        estimator_of = {name: each for each in self._estimators for name in each.names}
        models = [
            ModelStanding(
                model=name,
                returns_needed=max(0, estimator_of[name].spec.min_history - self.count),
                fit_as_of=estimator_of[name].fit_as_of,
                refit_failing=estimator_of[name].failing,
                refit_failures=estimator_of[name].failures,
                levels=track.standing(
                    self.as_of, self.portfolio.recipe.horizon, horizons[estimator_of[name]]
                ),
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
            "factor_marks": vars(self.factors.marks),
            "tracks": [[name, track.dump()] for name, track in self._tracks.items()],
            "estimators": [estimator.dump() for estimator in self._estimators],
        }

    def load(self, state: State) -> None:
        self.as_of, self.count, self._pnl = state["as_of"], state["count"], state["pnl"]
        self._flags = [Flag(*flag) for flag in state["flags"]]
        self._flag_totals.update(state["flag_totals"])
        self._hold(held_at(self.portfolio.positions, state["position"]))
        self._marks = Marks(**state["marks"])
        self.factors.marks = Marks(**state["factor_marks"])
        for name, saved in state["tracks"]:
            self._tracks[name].load(saved)
        for estimator, saved in zip(self._estimators, state["estimators"], strict=True):
            estimator.start_over(self.symbols)
            estimator.load(saved)
