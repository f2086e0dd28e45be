"""The daily step. The daemon, the backtest and the Python API all go through here."""

import datetime as dt
from collections import Counter
from dataclasses import astuple, replace
from functools import cache, partial

import numpy as np

from streamrisk.arrays import Floats, State
from streamrisk.config.models import ModelSpec
from streamrisk.engine.desk_pnl import DeskPnl
from streamrisk.engine.estimator import Estimator
from streamrisk.engine.explain import explain
from streamrisk.engine.factors import Factors
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import FLAG_KINDS, Day, Flag
from streamrisk.engine.standing import ModelStanding, Standing
from streamrisk.engine.threads import one_thread
from streamrisk.engine.track import Track
from streamrisk.market.moves import LEAD_IN
from streamrisk.market.positions import Position
from streamrisk.market.prices import Close, PriceSource
from streamrisk.models.forecast import Forecast
from streamrisk.models.protocol import ModelError, SharedFits

_ALL_DAYS = 1_000_000


class Engine:
    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.as_of: dt.date | None = None
        """The latest close."""
        self.count = 0
        """Returns so far. Refits fall on this count, so a replay repeats them."""
        self.holdings: Holdings | None = None
        self.factors = Factors(portfolio.instruments(portfolio.recipe.factors))
        self._desk = DeskPnl(portfolio.desk_pnl)
        self._pnl: float | None = None
        self._flags: list[Flag] = []
        self._flag_totals: Counter[str] = Counter(dict.fromkeys(FLAG_KINDS, 0))

        self._shared: SharedFits = {}
        sharing: dict[ModelSpec, list[str]] = {}
        self._tracks = {}
        for name, spec in portfolio.recipe.models:
            sharing.setdefault(spec.model_copy(update={"calibrate": False}), []).append(name)
            self._tracks[name] = Track(name, portfolio.recipe.levels, spec.calibrate)
        self._estimators = [Estimator(spec, names, self._shared) for spec, names in sharing.items()]

    @property
    def held(self) -> Holdings:
        """From the first close on."""
        assert self.holdings is not None
        return self.holdings

    def step(self, close: Close, source: PriceSource) -> Day:
        """Close a day: score yesterday's forecast, update the state, refit if due, forecast.

        Nothing later than the close is used.
        """
        day = Day(close.date)
        watched = self._watch(close, day)
        if self.as_of is not None:
            move, flags = self.held.tape.step(close.date, close.of(self.held.symbols))
            day.flags += flags + self.held.tape.missed(self.as_of, close.date)
            self.count += 1
            self._score(move.realised[0], self.as_of, day)
            self._update(move.observed[0, self.held.modelled], watched)
        self._trade(day, source)
        self.forecast(day, source)

        day.flags = list({(f.kind, f.model, f.symbol): f for f in reversed(day.flags)}.values())
        day.flags.sort(key=lambda flag: (flag.kind, flag.model, flag.symbol))
        self.as_of, self._pnl, self._flags = close.date, day.pnl, day.flags
        self._flag_totals.update(flag.kind for flag in day.flags)
        return day

    def _watch(self, close: Close, day: Day) -> Floats:
        if not self.factors.symbols:
            return np.empty(0)
        move, flags = self.factors.step(close.date, close.of(self.factors.symbols))
        day.flags += flags
        return np.asarray(move.observed[0])

    def _score(self, returns: Floats, previous: dt.date, day: Day) -> None:
        realised = self.held.realised(returns)
        day.pnl = realised.pnl
        reported = self._desk.take(previous, day)
        for estimator in self._estimators:
            if self.count > estimator.spec.min_history:
                for name in estimator.names:
                    self._tracks[name].score(realised, reported, day)

    def _update(self, returns: Floats, watched: Floats) -> None:
        for estimator in self._estimators:
            estimator.update(self.factors.beside(returns, watched, estimator.spec.factor_symbols))

    def _trade(self, day: Day, source: PriceSource) -> None:
        """Take up the position in force at this close. An empty one keeps the instruments."""
        before = self.holdings
        if position := self.portfolio.new_position(before.position if before else None, day.date):
            columns = self.portfolio.columns(position.symbols) or self.held.symbols
            self.hold(
                replace(position, shares_of=position.shares_of or day.date), columns, day, source
            )
            lacks_history = any(self.count < each.spec.min_history for each in self._estimators)
            if lacks_history and self.holdings is not before and position.since > dt.date.min:
                self.count = max(self.count, len(source.until(columns, day.date, _ALL_DAYS)) - 1)

    def hold(
        self, position: Position, columns: tuple[str, ...], day: Day, source: PriceSource
    ) -> None:
        before = self.holdings
        if before and before.symbols == columns:
            before.hold(position)
            return
        opens_history = before is None and position.since == dt.date.min
        seasoned = columns if opens_history else before.seasoned if before else ()
        self.holdings = Holdings(self.portfolio, position, columns, set(seasoned))
        unseen = (
            set() if opens_history else set(columns).difference(before.symbols if before else ())
        )
        window = self.portfolio.recipe.models[0][1].window
        days = _ALL_DAYS if window == "expanding" else window
        day.flags += self.holdings.tape.wind_to(source, day.date, days if unseen else 0, unseen)

    def forecast(self, day: Day, source: PriceSource, on_schedule: bool = True) -> None:
        """Value the holdings, refit if due or if the instruments have changed, and publish."""
        held, recipe = self.held, self.portfolio.recipe
        day.flags += held.mark_to_market(day.date)
        day.value = held.value
        history, exposures = cache(partial(self.history, source, day.date)), self._exposures()
        for estimator in self._estimators:
            estimator.look_at(held)
            if self.count < estimator.spec.min_history:
                continue
            if estimator.is_due(self.count + recipe.phase if on_schedule else None, exposures):
                estimator.refit(self.count, history, exposures, day)
            try:
                made = held.with_young(estimator.forecast(exposures, recipe.levels), recipe.levels)
            except ModelError as error:
                flag = partial(Flag, day.date, "missing_forecast", str(error))
                day.flags += map(flag, estimator.names)
            else:
                self._publish(estimator, made, day)
        self._shared.clear()

    def _exposures(self) -> Floats:
        return self.held.exposures[self.held.modelled]

    def _publish(self, estimator: Estimator, forecast: Forecast, day: Day) -> None:
        recipe = self.portfolio.recipe
        for name in estimator.names:
            published = self._tracks[name].publish(forecast, estimator.fit_as_of or day.date, day)
            if published.correlation is not None:
                day.dependence[name] = [published.correlation, *(published.tails or ())]
            if name == recipe.models[0][0]:
                explain(day, name, published, self.held.symbols, recipe.levels)

    def history(
        self, source: PriceSource, date: dt.date, days: int, factors: tuple[str, ...]
    ) -> Floats:
        """The returns of the last `days` up to a close: of what is modelled, then of factors."""
        dates, past = self.held.tape.past(source, date, days)
        returns = np.ascontiguousarray(past.observed[-days:, self.held.modelled])
        if not factors:
            return returns
        watched = self.factors.on(source, dates[-days - LEAD_IN :])[-days:]
        return self.factors.beside(returns, watched, factors)

    def _horizon(self, estimator: Estimator, as_of: dt.date, flags: list[Flag]) -> Forecast | None:
        """Paths cost too much to simulate at every past close, so only the standing has them."""
        levels, days = self.portfolio.recipe.levels, self.portfolio.recipe.horizon
        if days == 1:
            return None
        try:
            with one_thread():
                forecast = estimator.forecast(self._exposures(), levels, days)
        except ModelError as error:
            if estimator.fit_as_of:
                flags += [
                    Flag(as_of, "missing_horizon", str(error), name) for name in estimator.names
                ]
            return None
        return self.held.with_young(forecast, levels, days)

    def standing(self) -> Standing | None:
        if self.as_of is None:
            return None
        flags = self._flags + [flag for each in self._estimators for flag in each.flags()]
        horizons = {each: self._horizon(each, self.as_of, flags) for each in self._estimators}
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
        return Standing(
            as_of=self.as_of,
            value=self.held.value,
            pnl=self._pnl,
            models=models,
            flags=list(dict.fromkeys(flags)),
            flag_totals=dict(self._flag_totals),
            calendars=list(dict.fromkeys(self.held.tape.instruments.calendars)),
            attribution=self._desk.attribution(),
        )

    def dump(self) -> State:
        """A snapshot, from the first close on. Later steps leave it as it is."""
        return {
            "as_of": self.as_of,
            "count": self.count,
            "pnl": self._pnl,
            "flags": [astuple(flag) for flag in self._flags],
            "flag_totals": dict(self._flag_totals),
            "holdings": self.held.dump(),
            "factors": self.factors.dump(),
            "desk_pnl": self._desk.dump(),
            "tracks": [[name, track.dump()] for name, track in self._tracks.items()],
            "estimators": [estimator.dump() for estimator in self._estimators],
        }

    def load(self, state: State) -> None:
        self.as_of, self.count, self._pnl = state["as_of"], state["count"], state["pnl"]
        self._flags = [Flag(*flag) for flag in state["flags"]]
        self._flag_totals.update(state["flag_totals"])
        self.holdings = Holdings.load(self.portfolio, state["holdings"], state["as_of"])
        self.factors.load(state["factors"])
        self._desk.load(state["desk_pnl"])
        for name, saved in state["tracks"]:
            self._tracks[name].load(saved)
        for estimator, saved in zip(self._estimators, state["estimators"], strict=True):
            estimator.look_at(self.holdings)
            estimator.load(saved)
