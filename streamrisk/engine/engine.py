"""The daily step. The daemon, the backtest and the Python API all go through here."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.config.models import ModelSpec
from streamrisk.engine import misreadings, price_flags
from streamrisk.engine.desk_pnl import DeskPnl
from streamrisk.engine.estimator import Estimator
from streamrisk.engine.explain import explain
from streamrisk.engine.factors import Factors
from streamrisk.engine.flag_log import FlagLog, dump_flags, load_flags
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.missing_prices import missing_prices
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import Day, Flag, ForecastRecord
from streamrisk.engine.second_opinion import SecondOpinion, objection, second_opinion
from streamrisk.engine.standing import ModelStanding, Standing, alerting_level
from streamrisk.engine.tape import dump_memory, load_memory
from streamrisk.engine.threads import one_thread
from streamrisk.engine.track import SeveralDays, Track
from streamrisk.engine.turning import Anchor
from streamrisk.engine.untested import untested_days
from streamrisk.market.moves import LEAD_IN, Moves
from streamrisk.market.positions import Position
from streamrisk.market.prices import Close, PriceSource
from streamrisk.market.quotes import Kind, Suspect
from streamrisk.models import calibration
from streamrisk.models.forecast import Forecast
from streamrisk.models.protocol import ModelError, SharedFits
from streamrisk.saved_state import SavedEngine

_ALL_DAYS = 1_000_000
_PADDING_THAT_MATTERS = 5  # days in a year


class Engine:
    """One portfolio, moved on a close at a time.

    Call `step` with each close in date order, and `standing` for where that has left it.
    `dump` and `load` carry it over a restart.
    """

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.as_of: dt.date | None = None
        """The latest close."""
        self.day_number = 0
        """Of that close, counting the first as 0."""
        self.holdings: Holdings | None = None
        self.factors = Factors(portfolio.instruments(portfolio.recipe.factors))
        self._desk, self._anchor = DeskPnl(portfolio.desk_pnl), Anchor()
        self._pnl: float | None = None
        self._flags = FlagLog()
        self._last_padded_day: dt.date | None = None
        """The latest day of mere repeats that an earlier release scored."""

        # Every model forecasts the levels that calibration steers, listed or not.
        self._levels = calibration.with_steered(portfolio.recipe.levels)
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

    @property
    def is_forecasting(self) -> bool:
        """Whether the model that alerts has the history that it needs."""
        return not self._estimators[0].returns_needed

    def open_forecasts(self) -> list[ForecastRecord]:
        return [record for track in self._tracks.values() for record in track.open_records()]

    def step(self, close: Close, source: PriceSource) -> Day:
        """Close a day: score yesterday's forecast, update the state, refit if due, forecast.

        Nothing later than the close is used.
        """
        day, is_news = Day(close.date), True
        if self.as_of is None:
            self._watch_factors(close, day)
        else:
            self.day_number += 1
            move = self._read_prices(close, day)
            self._score(move, self.as_of, day)
            if is_news := not move.repeated[0]:
                self._update(move, self._watch_factors(close, day), source)
        self._trade(day, source)
        self.forecast(day, source, on_schedule=is_news)
        self.as_of, self._pnl = close.date, day.pnl
        day.holdings = self.held.lines(day.date)
        day.flags += price_flags.of_padding(self._last_padded_day, day.date)
        day.flags = self._flags.close(day.flags)
        return day

    def _read_prices(self, close: Close, day: Day) -> Moves:
        tape = self.held.tape
        before, prices = tape.memory, close.of(tape.symbols)
        move = tape.step(close.date, prices)
        belied = (move.kinds[0] == Kind.UNCHANGED.value) & tape.recent.implied[-1]
        day.flags += price_flags.of_a_day(tape.instruments, before, prices, move, belied)
        return move

    def _watch_factors(self, close: Close, day: Day) -> Floats:
        factors = self.factors
        if not factors.symbols:
            return np.empty(0)
        before, prices = factors.memory, close.of(factors.symbols)
        move = factors.step(close.date, prices)
        day.flags += price_flags.of_a_day(factors.instruments, before, prices, move)
        undone = {factors.symbols[i] for i in np.flatnonzero(_undone(move))}
        for estimator in self._estimators:
            estimator.has_seen_bad_prices |= bool(undone & {*estimator.spec.factor_symbols})
        return np.asarray(move.daily[0])

    def _score(self, move: Moves, previous: dt.date, day: Day) -> None:
        realised = self.held.realised(move.realised[0])
        day.pnl = realised.pnl
        untested = untested_days(self.held, previous, day.date, move)
        day.flags += untested.flags
        reported = self._desk.take(previous, day, is_tested=not untested.today)
        instruments = self.held.tape.instruments
        traded = self._desk.on_untested_days(previous, day.date, not untested.today, instruments)
        without_pnl = untested.without_pnl | traded.keys()

        # A bad tick can make a book look turned, until the next price shows that it was not.
        kept = 1.0 if _undone(move).any() else self._anchor.follow()
        for estimator in self._estimators:
            for track in (self._tracks[name] for name in estimator.names):
                track.fade(kept)
                if estimator.returns_needed:
                    continue
                track.count_days_without_pnl(0 if realised.was_flat else len(without_pnl))
                track.count_desk_losses(traded.values())
                if untested.today:
                    track.leave_untested(realised.pnl, reported, day)
                else:
                    track.score(realised, reported, day)
        if day.exceptions:
            flags = self._flags.today + day.flags
            day.missing = missing_prices(self.held, realised, flags, len(untested.without_pnl))

    def _update(self, move: Moves, watched: Floats, source: PriceSource) -> None:
        tape, undone = self.held.tape, _undone(move)
        for estimator in self._estimators:
            estimator.has_seen_bad_prices |= bool(undone[~estimator.young].any())
            returns = tape.latest_returns[0, ~estimator.young]
            estimator.update(self.factors.beside(returns, watched, estimator.spec.factor_symbols))
        if undone.any():
            tape.wind_to(source, move.dates[0].item())

    def _trade(self, day: Day, source: PriceSource) -> None:
        """Take up the position in force at this close. An empty one keeps the instruments."""
        before = self.holdings
        position = self.portfolio.new_position(before.position if before else None, day.date)
        if position is None:
            return
        if before and position.shares_of is None:  # only those in the settings have no date
            detail = f"the settings changed it: {position.changes_from(before.position)}"
            day.flags.append(Flag(day.date, "position_edited", detail))
        columns = self.portfolio.columns(position.symbols) or self.held.symbols
        self.hold(replace(position, shares_of=position.shares_of or day.date), columns, day, source)

        # Instruments that a dated position brings in bring their history with them.
        waiting = [each for each in self._estimators if each.returns_needed]
        if waiting and self.holdings is not before and position.since > dt.date.min:
            history = self.held.tape.past(source, day.date, _ALL_DAYS)
            for estimator in waiting:
                estimator.count = max(estimator.count, int((~history.repeated).sum()) - 1)

    def hold(
        self, position: Position, columns: tuple[str, ...], day: Day, source: PriceSource
    ) -> None:
        before = self.holdings
        if before and before.symbols == columns:
            before.hold(position, self.portfolio.recipe.instruments)
            return
        self.holdings = Holdings(self.portfolio, position, columns)
        tape = self.holdings.tape
        past = tape.wind_to(source, day.date)
        unseen = set(columns).difference(before.symbols if before else ())
        opens_history = before is None and position.since == dt.date.min
        if unseen and not opens_history:
            past = tape.past(source, day.date, self._longest_window())
        # The models of a book that is in the settings see no move before its first close.
        seen_from = day.date if opens_history else dt.date.min
        day.flags += price_flags.of_history(tape.instruments, day.date, past, unseen, seen_from)

    def _longest_window(self) -> int:
        windows = (each.spec.window for each in self._estimators)
        return max(_ALL_DAYS if window == "expanding" else window for window in windows)

    def forecast(self, day: Day, source: PriceSource, on_schedule: bool = True) -> None:
        """Value the holdings, refit if due or if the instruments have changed, and publish."""
        held = self.held
        self._mark_to_market(day.date)
        day.value = held.value
        ready = [each for each in self._estimators if not each.returns_needed]
        day.flags += held.flags(day.date, max((e.spec.min_history for e in ready), default=None))
        day.flags += price_flags.of_habits(held.tape.instruments, held.tape.memory, day.date)
        history = cache(partial(self.history, source, day.date))
        for estimator in ready:
            if estimator.is_due(held, self.portfolio.recipe.phase if on_schedule else None):
                estimator.refit(held, history, day)
            try:
                made = estimator.forecast(held, held.at_risk, self._levels)
            except ModelError as error:
                flag = partial(Flag, day.date, "missing_forecast", str(error))
                day.flags += map(flag, estimator.names)
            else:
                self._publish(estimator, made, day)
        self._shared.clear()

    def _mark_to_market(self, date: dt.date) -> None:
        held = self.held
        held.mark_to_market(date)
        self._anchor.compare(held.tape.dates, held.past_pnl(held.exposures))
        for estimator in self._estimators:
            estimator.look_at(held)

    def _publish(self, estimator: Estimator, forecast: Forecast, day: Day) -> None:
        recipe, fit_as_of = self.portfolio.recipe, estimator.fit_as_of or day.date
        kept, pending = self._anchor.kept, self.held.pending
        for name in estimator.names:
            published = self._tracks[name].publish(forecast, kept, pending, fit_as_of, day)
            if published.correlation is not None:
                day.dependence[name] = [published.correlation, *(published.tails or ())]
            if name == recipe.models[0][0]:
                explain(day, name, published, self.held.symbols, recipe.levels)
                var = published.var[recipe.levels.index(alerting_level(recipe.levels))]
                day.flags += self._doubts(name, float(var), estimator, day.date)

    def _doubts(
        self, model: str, var: float, estimator: Estimator, date: dt.date
    ) -> Iterator[Flag]:
        """About the VaR that alerts."""
        held, opinion = self.held, self._second_opinion()
        if opinion and (flag := objection(opinion, var, bool(estimator.young.any()), model, date)):
            yield flag
        exposures = np.where(estimator.young, 0, held.exposures)
        yield from price_flags.of_pegs(
            held.tape.instruments, held.tape.memory, exposures, var, date
        )

    def _second_opinion(self) -> SecondOpinion | None:
        held, level = self.held, alerting_level(self.portfolio.recipe.levels)
        tape, pending_loss = held.tape, max(-float(held.pending.sum()), 0.0)
        opinion = second_opinion(tape.filled, tape.observed, held.at_risk, held.rates, level)
        return opinion and opinion.with_loss(pending_loss)

    def history(
        self, source: PriceSource, date: dt.date, days: int, factors: tuple[str, ...]
    ) -> tuple[Floats, Floats]:
        """The returns of the last `days` up to a close: of what is held, and of some factors."""
        dates, returns = self.held.tape.window(source, date, days)
        if not factors:
            return returns, np.empty((len(dates), 0))
        lead_in = self.held.tape.past(source, date, days).last(days + LEAD_IN).dates
        watched = self.factors.on(source, lead_in).last(days).daily
        return returns, self.factors.beside(returns[:, :0], watched, factors)

    def _several_days(self, estimator: Estimator, flags: list[Flag]) -> SeveralDays | None:
        """Paths cost too much to simulate at every past close, so only the standing has them.

        Over several days every market opens, whichever of them do on the next.
        """
        held, levels, days = self.held, self.portfolio.recipe.levels, self.portfolio.recipe.horizon
        if days == 1 or estimator.returns_needed:
            return None
        is_a_full_day = np.array_equal(held.at_risk, held.exposures)
        try:
            with one_thread():
                paths = estimator.forecast(held, held.exposures, levels, days)
                day = (
                    None
                    if is_a_full_day
                    else estimator.forecast(held, held.exposures, self._levels)
                )
        except ModelError as error:
            if estimator.fit_as_of and self.as_of:
                flags += [
                    Flag(self.as_of, "missing_horizon", str(error), n) for n in estimator.names
                ]
            return None
        pending = held.catch_up(np.ones_like(held.opens))
        return SeveralDays(days, paths, day, self._anchor.kept, float(pending.sum()))

    def standing(self) -> Standing | None:
        if self.as_of is None:
            return None
        instruments = self.held.tape.instruments
        flags = self._flags.today + [flag for each in self._estimators for flag in each.flags()]
        flags += price_flags.of_calendars(instruments, self.as_of)
        horizons = {each: self._several_days(each, flags) for each in self._estimators}
        estimator_of = {name: each for each in self._estimators for name in each.names}
        models = [
            ModelStanding(
                model=name,
                returns_needed=estimator_of[name].returns_needed,
                fit_as_of=estimator_of[name].fit_as_of,
                refit_failing=estimator_of[name].failing,
                refit_failures=estimator_of[name].failures,
                levels=track.standing(self.as_of, horizons[estimator_of[name]]),
            )
            for name, track in self._tracks.items()
        ]
        with one_thread():
            opinion = self._second_opinion() if self.is_forecasting else None
        alerting = self._tracks[models[0].model]
        flags += misreadings.of_book(
            self.held, self.portfolio.recipe, self.as_of, models[0].headline.var
        )
        flags += misreadings.of_desk_pnl(alerting.recent_desk_pnl(), self.as_of)
        return Standing(
            as_of=self.as_of,
            value=self.held.value,
            pnl=self._pnl,
            models=models,
            flags=list(dict.fromkeys(flags)),
            flag_totals=dict(self._flags.totals),
            calendars=list(dict.fromkeys(instruments.calendars)),
            attribution=self._desk.attribution(),
            forecast_for=self.held.next_day,
            second_opinion=opinion,
            earlier_flags=self._flags.earlier(),
            holdings=self.held.lines(self.as_of),
        )

    def dump(self) -> SavedEngine:
        """A snapshot, from the first close on. Later steps leave it as it is."""
        assert self.as_of is not None
        return {
            "as_of": self.as_of,
            "day_number": self.day_number,
            "pnl": self._pnl,
            "flags": dump_flags(self._flags.today),
            "latest_flags": dump_flags(self._flags.latest.values()),
            "flag_totals": dict(self._flags.totals),
            "holdings": self.held.dump(),
            "factors": dump_memory(self.factors.memory),
            "anchor": self._anchor.dump(),
            "last_padded_day": self._last_padded_day,
            "desk_pnl": self._desk.dump(),
            "tracks": [track.dump() for track in self._tracks.values()],
            "estimators": [estimator.dump() for estimator in self._estimators],
        }

    def load(self, state: SavedEngine, source: PriceSource) -> None:
        """`source` is read only for what an earlier release did not save."""
        self.as_of, self.day_number, self._pnl = state["as_of"], state["day_number"], state["pnl"]
        self._flags.today = load_flags(state["flags"])
        self._flags.latest = {flag.kind: flag for flag in load_flags(state["latest_flags"])}
        self._flags.totals.update(state["flag_totals"])
        self._desk.load(state["desk_pnl"])
        self._last_padded_day = state["last_padded_day"]
        self.holdings = Holdings.load(self.portfolio, state["holdings"])
        if state["anchor"]:
            self._anchor.load(state["anchor"])
        with one_thread():
            if state["holdings"]["tape"] and state["factors"]:
                self.factors.memory = load_memory(state["factors"])
            else:
                self._read_prices_again(source, self.as_of)
            self._mark_to_market(self.as_of)
        for track in state["tracks"]:
            self._tracks[track["model"]].load(track)
        for estimator, saved in zip(self._estimators, state["estimators"], strict=True):
            estimator.load(saved)

    def _read_prices_again(self, source: PriceSource, date: dt.date) -> None:
        """Models that were fed anything but plain daily moves are refitted at the next close."""
        tape = self.held.tape
        past = tape.wind_to(source, date)
        if len(padded := tape.padded_days(source, date)) >= _PADDING_THAT_MATTERS:
            self._last_padded_day = padded[-1].item()
        if self.factors.symbols:
            self.factors.memory = self.factors.on(source, past.dates).memory
        for estimator in self._estimators:
            window = estimator.spec.window
            days = _ALL_DAYS if window == "expanding" else window
            estimator.has_seen_bad_prices = not tape.is_plain(source, date, days)


def _undone(move: Moves) -> Booleans:
    """The instruments whose price, on the one day of `move`, takes back a jump."""
    return np.asarray(move.suspects[0] == Suspect.UNDONE.value)
