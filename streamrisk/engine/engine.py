"""The daily step. The daemon, the backtest and the Python API all go through here."""

import datetime as dt
import logging
from collections.abc import Collection
from dataclasses import replace
from functools import cache, partial

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.engine import expiry, misreadings, price_flags, short_history
from streamrisk.engine.breakdown import Breakdown, Market
from streamrisk.engine.desk_pnl import DeskPnl
from streamrisk.engine.factor_history import FactorHistory, dump_memory, load_memory
from streamrisk.engine.flag_log import FlagLog, dump_flags, load_flags
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.lagged_correlation import LagWatch
from streamrisk.engine.leaves import Leaves
from streamrisk.engine.missing_prices import missing_prices
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.portfolio_models import PortfolioModels
from streamrisk.engine.proxies_in_use import with_proxies
from streamrisk.engine.records import BreakdownRecord, Day, Flag, ForecastRecord
from streamrisk.engine.scheduled_model import ALL_DAYS, Past, ScheduledModel, window_of
from streamrisk.engine.second_opinion import second_opinion
from streamrisk.engine.status import PortfolioStatus, alerting_level
from streamrisk.engine.threads import one_thread
from streamrisk.engine.untested import untested_days
from streamrisk.engine.watched_factors import WatchedFactors
from streamrisk.market.events import EventLog
from streamrisk.market.moves import Moves
from streamrisk.market.positions import Position
from streamrisk.market.prices import Close, PriceSource
from streamrisk.market.quotes import QuoteKind, Suspect
from streamrisk.measures.forecast import Forecast
from streamrisk.models.estimation.fit import ModelError
from streamrisk.pricing.kinds import Instruments
from streamrisk.saved_state import SavedEngine

_PADDING_THAT_MATTERS = 5  # days in a year

log = logging.getLogger(__name__)


class Engine:
    """One portfolio, moved on a close at a time.

    Call `step` with each close in date order, as `replay` does, and `status` for where that has
    left it. `dump` and `load` carry it over a restart.

    >>> from streamrisk.config.loading import parse_settings
    >>> from streamrisk.engine.replay import replay
    >>> from streamrisk.market.prices import PriceTable
    >>> settings = parse_settings({"portfolios": {"book": {"quantities": {"SPX": 10}}}}, "example")
    >>> engine = Engine(Portfolio.from_settings(settings, "book"))
    >>> monday, tuesday = dt.date(2018, 12, 17), dt.date(2018, 12, 18)
    >>> prices = PriceTable.from_quotes([("SPX", monday, 2500.0), ("SPX", tuesday, 2450.0)])
    >>> first, second = replay(engine, prices)
    >>> round(second.pnl, 2), engine.status().models[0].returns_needed
    (-500.0, 249)
    """

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.as_of: dt.date | None = None
        """The date of the latest close."""
        self.day_number = 0
        """The number of that close, counting the first as 0."""
        self.holdings: Holdings | None = None
        self._watched = WatchedFactors(portfolio.risk_factors(portfolio.options.watched_factors))
        self._models = PortfolioModels(portfolio.options, self._watched)
        self._desk = DeskPnl(portfolio.desk_pnl)
        self._leaves = Leaves(portfolio)
        self._pnl: float | None = None
        self._flags = FlagLog()
        self._lag_watch = LagWatch(*portfolio.options.models[0])
        self._last_padded_day: dt.date | None = None
        """The latest day of mere repeats that an earlier release scored."""

    @property
    def _held(self) -> Holdings:
        """The holdings, from the first close on."""
        assert self.holdings is not None
        return self.holdings

    @property
    def is_forecasting(self) -> bool:
        """Whether the model that alerts has the history that it needs."""
        return not self.first_model.returns_needed

    @property
    def first_model(self) -> ScheduledModel:
        """The model that alerts, as it stands at the latest close."""
        return self._models.scheduled[0]

    @property
    def first_forecast(self) -> Forecast | None:
        """What that model has published of tomorrow, without any pending loss, if anything."""
        return self._models.alerting.open_forecast

    def open_forecasts(self) -> list[ForecastRecord]:
        """List the forecasts that have yet to be scored."""
        return self._models.open_forecasts()

    def take_events(self, events: EventLog, instruments: Instruments) -> None:
        """Take in positions and P&L without being loaded again. A parent cannot do so.

        `events` are all that are later than the latest close, with the last P&L up to it and all
        splits. The splits of the instruments that it knows must be as they were.
        """
        assert self.as_of is not None
        assert not self.portfolio.options.children
        in_settings = tuple(
            each
            for each in self.portfolio.positions
            if each.shares_of is None and (each.since > self.as_of or each.since == dt.date.min)
        )
        portfolio = replace(self.portfolio, positions=in_settings)
        self.portfolio, desk = portfolio.with_events(events, instruments), self._desk.dump()
        self._desk = DeskPnl(self.portfolio.desk_pnl)
        self._desk.load(desk)

    def step(self, close: Close, source: PriceSource) -> Day:
        """Close a day: score yesterday's forecast, update the state, refit if due, and forecast.

        Nothing later than the close is used.
        """
        day, is_repeated = Day(close.date), False
        if self.as_of is None:
            self._read_watched_prices(close, day)
        else:
            self.day_number += 1
            move = self._read_prices(close, day)
            self._score(move, self.as_of, day)
            self._models.read(close)
            is_repeated = bool(move.repeated[0])
            if not is_repeated:
                self._update(move, self._read_watched_prices(close, day), source)
        self._trade(day, source)
        self._forecast(day, source, on_schedule=not is_repeated)
        self.as_of, self._pnl = close.date, day.pnl
        day.holdings = self._held.lines(day.date)
        day.flags += price_flags.of_padding(self._last_padded_day, day.date)
        day.flags += self._lag_watch.close(self._held, day.date)
        day.flags = self._flags.close(day.flags)
        return day

    def _read_prices(self, close: Close, day: Day) -> Moves:
        history = self._held.history
        before, prices = history.memory, close.of(history.symbols)
        move = history.step(close.date, prices)
        left_behind = (move.kinds[0] == QuoteKind.UNCHANGED.value) & history.recent.implied[-1]
        day.flags += price_flags.of_a_day(
            history.factors, before, prices, move, left_behind, self._held.book.is_volatility
        )
        return move

    def _read_watched_prices(self, close: Close, day: Day) -> Floats:
        watched = self._watched
        if not watched.symbols:
            return np.empty(0)
        before, prices = watched.memory, close.of(watched.symbols)
        move = watched.step(close.date, prices)
        day.flags += price_flags.of_a_day(watched.factors, before, prices, move)
        undone = {watched.symbols[i] for i in np.flatnonzero(_undone(move))}
        self._models.note_watched_bad_ticks(undone)
        return np.asarray(move.daily[0])

    def _score(self, move: Moves, previous: dt.date, day: Day) -> None:
        held = self._held
        realised = held.realised(move.realised[0], day.date)
        day.pnl = realised.pnl
        untested = untested_days(held, previous, day.date, move)
        day.flags += untested.flags
        is_tested = not untested.today
        reported = self._desk.take(previous, day, is_tested)
        on_untested_days = self._desk.on_untested_days(previous, day.date, is_tested, held.factors)
        undoes_a_jump = bool(_undone(move).any())
        self._models.score(realised, reported, untested, on_untested_days, undoes_a_jump, day)
        if day.exceptions:
            flags = self._flags.today + day.flags
            day.missing = missing_prices(held, realised, flags, len(untested.without_pnl))

    def _update(self, move: Moves, of_watched: Floats, source: PriceSource) -> None:
        history, undone = self._held.history, _undone(move)
        self._models.update(history.latest_moves[0], of_watched)
        if undone.any():
            self._models.note_bad_ticks(undone)
            history.read_up_to(source, move.dates[0].item())

    def _trade(self, day: Day, source: PriceSource) -> None:
        """Take up the position in force at this close. An empty one keeps the risk factors."""
        before = self.holdings
        held = before.position if before else None
        position = expiry.next_position(self.portfolio, held, day.date)
        if position is None:
            self._review_proxies(day, source)
            return
        day.flags += expiry.flags(self.portfolio, held, day.date)
        position = self._leaves.settled(position, day.date, source)
        if before and position.shares_of is None:  # only those in the settings have no date
            detail = f"the settings changed it: {position.changes_from(before.position)}"
            day.flags.append(Flag(day.date, "position_edited", detail))
        series = self.portfolio.series_needed(position.symbols) or (
            before.factors.symbols
            if before
            else expiry.series_to_follow(self.portfolio, position, day.date)
        )
        brings_history = position.since > dt.date.min
        series = self._with_proxies(series, day.date, source, brings_history)
        self._hold(replace(position, shares_of=position.shares_of or day.date), series, day, source)

        # Risk factors that a dated position brings in bring their history with them.
        waiting = [model for model in self._models.scheduled if model.returns_needed]
        if waiting and self.holdings is not before and brings_history:
            past = self._held.history.past(source, day.date, ALL_DAYS)
            for model in waiting:
                model.count = max(model.count, int((~past.repeated).sum()) - 1)

    def _review_proxies(self, day: Day, source: PriceSource) -> None:
        """Take up a proxy that can now stand in, and let go of one that no longer does."""
        held = self._held
        if held.proxies and (needed := self.portfolio.series_needed(held.position.symbols)):
            series = self._with_proxies(needed, day.date, source)
            if series != held.factors.symbols:
                self._hold(held.position, series, day, source)

    def _with_proxies(
        self,
        series: tuple[str, ...],
        date: dt.date,
        source: PriceSource,
        brings_history: bool = False,
    ) -> tuple[str, ...]:
        """Add the proxies that stand in, for the models that have a forecast or may get one."""
        models = self._models.scheduled if brings_history else self._models.ready
        min_history = max((model.spec.min_history for model in models), default=0)
        known = self.holdings.history if self.holdings else None
        return with_proxies(series, self.portfolio, known, min_history, source, date)

    def _hold(
        self, position: Position, series: tuple[str, ...], day: Day, source: PriceSource
    ) -> None:
        """Hold a position on the risk factors `series`, and read their history if they are new."""
        before = self.holdings
        if before and before.factors.symbols == series:
            before.hold(position, self.portfolio.options.instruments)
            return
        self.holdings = Holdings(self.portfolio, position, series)
        history = self.holdings.history
        past = history.read_up_to(source, day.date)
        day.flags += price_flags.of_carried_prices(history.factors, day.date, past)
        seen = set(before.factors.symbols if before else ())
        if unseen := [column for column, symbol in enumerate(series) if symbol not in seen]:
            joining = FactorHistory(history.factors.only(unseen))
            past = joining.past(source, day.date, self._models.longest_window)
            # Only the one-market model looks behind the first close of a book in the settings.
            opens_history = before is None and position.since == dt.date.min
            looks_back = self._models.has_one_market or not opens_history
            seen_from = dt.date.min if looks_back else day.date
            day.flags += price_flags.of_history(joining.factors, day.date, past, seen_from)

    def _forecast(self, day: Day, source: PriceSource, on_schedule: bool) -> None:
        """Value the holdings, refit if due or if the risk factors have changed, and publish."""
        held = self._held
        held.mark_to_market(day.date)
        self._models.follow(held)
        day.value = held.value
        min_history = max((model.spec.min_history for model in self._models.ready), default=0)
        day.flags += short_history.flags(held, day.date, min_history)
        if held.book.is_flat:
            instruments = self.portfolio.options.instruments
            day.flags += expiry.of_an_emptied_book(held.position, instruments, day.date)
        day.flags += price_flags.of_habits(held.factors, held.history.memory, day.date)
        read_window = cache(partial(self._watched.window, held.history, source, day.date))
        self._models.forecast(held, Past(source, read_window), day, on_schedule)

    def forecast_instead(
        self, position: Position | None, instruments: Instruments, source: PriceSource
    ) -> Day:
        """Make the latest close's forecasts again, as if `position` had been held at it.

        None is the position that was held. `instruments` describes any that are new to the
        portfolio. This engine is left as it is.
        """
        symbols = position.sizes.keys() if position else ()
        return self._twin(position, symbols, instruments, source)[1]

    def market_with(
        self, symbols: Collection[str], instruments: Instruments, source: PriceSource
    ) -> Market:
        """Give the first model as it would be if it also took in some series that are not held.

        `instruments` describes any that are new to the portfolio. This engine is left as it is.
        """
        twin, _ = self._twin(self._held.position, symbols, instruments, source)
        return Market(twin.first_model, twin._held)

    def _twin(
        self,
        position: Position | None,
        symbols: Collection[str],
        instruments: Instruments,
        source: PriceSource,
    ) -> tuple["Engine", Day]:
        """Close the latest day again in a copy, whose models also take in some symbols."""
        assert self.as_of is not None
        twin, day = Engine(self.portfolio.knowing(symbols, instruments)), Day(self.as_of)
        twin.load(self.dump(), source)
        with one_thread():
            if position is not None:
                series = twin.portfolio.series_needed({*self._held.factors.symbols, *symbols})
                twin._hold(position, twin._with_proxies(series, day.date, source), day, source)
            twin._forecast(day, source, on_schedule=False)
        return twin, day

    def breakdown(self, source: PriceSource) -> list[BreakdownRecord]:
        """Split the first model's latest forecast by child, by tag and by risk factor, in order.

        Like the paths of `status`, this costs too much to do at every past close.
        """
        portfolio, tags = self.portfolio, self.portfolio.tags()
        published = self._models.alerting.open_records()
        if not (published and (tags or portfolio.options.children or not self._held.book.linear)):
            return []

        def market_of(series: tuple[str, ...]) -> Market:
            return self.market_with(series, {}, source)

        with one_thread():
            parts = Breakdown(portfolio, Market(self.first_model, self._held), published)
            records = [*parts.by_tags(tags), *parts.by_risk_factor()]
            if portfolio.options.children:
                children = self._leaves.by_child(published[0].as_of, source)
                try:
                    records += list(parts.by_child(children, market_of))
                except ModelError as error:  # which is no reason to hold back the parent's figures
                    text = "%s: no breakdown by child, since what they offset has no model: %s"
                    log.warning(text, portfolio.name, error)
                    records += parts.not_split_by_child()
        return sorted(records)

    def status(self) -> PortfolioStatus | None:
        """Say where the portfolio stands after its latest close, or None before its first."""
        if self.as_of is None:
            return None
        held, options = self._held, self.portfolio.options
        models, horizon_flags = self._models.status(held, self.as_of)
        opinion = None
        if self.is_forecasting:
            with one_thread():
                opinion = second_opinion(held, alerting_level(options.levels))
        flags = [
            *self._flags.today,
            *self._lag_watch.standing,
            *(flag for model in self._models.scheduled for flag in model.flags()),
            *price_flags.of_calendars(held.factors, self.as_of),
            *expiry.of_an_undated_position(self.portfolio, held.position, self.as_of),
            *horizon_flags,
            *misreadings.of_book(held, options, self.as_of, models[0].headline.var),
            *misreadings.of_desk_pnl(self._models.alerting.recent_desk_pnl(), self.as_of),
        ]
        return PortfolioStatus(
            as_of=self.as_of,
            value=held.value,
            pnl=self._pnl,
            models=models,
            flags=list(dict.fromkeys(flags)),
            flag_totals=dict(self._flags.totals),
            calendars=list(dict.fromkeys(held.factors.calendars)),
            attribution=self._desk.attribution(),
            forecast_for=held.next_day,
            second_opinion=opinion,
            earlier_flags=self._flags.earlier(),
            holdings=held.lines(self.as_of),
        )

    def dump(self) -> SavedEngine:
        """Give its state, from the first close on. Later steps leave that state as it is."""
        assert self.as_of is not None
        return {
            "as_of": self.as_of,
            "day_number": self.day_number,
            "pnl": self._pnl,
            "flags": dump_flags(self._flags.today),
            "latest_flags": dump_flags(self._flags.latest.values()),
            "flag_totals": dict(self._flags.totals),
            "holdings": self._held.dump(),
            "watched_factors": dump_memory(self._watched.memory),
            "last_padded_day": self._last_padded_day,
            "desk_pnl": self._desk.dump(),
            "models": self._models.dump(),
            "lag_watch": self._lag_watch.dump(),
        }

    def load(self, state: SavedEngine, source: PriceSource) -> None:
        """Carry on from a `dump`. `source` is read only for what an old format did not save."""
        self.as_of, self.day_number, self._pnl = state["as_of"], state["day_number"], state["pnl"]
        self._flags.today = load_flags(state["flags"])
        self._flags.latest = {flag.kind: flag for flag in load_flags(state["latest_flags"])}
        self._flags.totals.update(state["flag_totals"])
        self._lag_watch.load(state["lag_watch"])
        self._desk.load(state["desk_pnl"])
        self._last_padded_day = state["last_padded_day"]
        is_parent = bool(self.portfolio.leaves)
        of_leaves = expiry.next_position(self.portfolio, None, self.as_of) if is_parent else None
        position = of_leaves and self._leaves.settled(of_leaves, self.as_of, source)
        self.holdings = Holdings.load(self.portfolio, state["holdings"], position)
        with one_thread():
            if state["holdings"]["history"] and state["watched_factors"]:
                self._watched.memory = load_memory(state["watched_factors"])
            else:
                self._read_prices_again(source, self.as_of)
            self.holdings.mark_to_market(self.as_of)
            self._models.load(state["models"], self.holdings)

    def _read_prices_again(self, source: PriceSource, date: dt.date) -> None:
        """Models that were fed anything but plain daily moves are refitted at the next close."""
        history = self._held.history
        past = history.read_up_to(source, date)
        padded = history.padded_days(source, date)
        if len(padded) >= _PADDING_THAT_MATTERS:
            self._last_padded_day = padded[-1].item()
        if self._watched.symbols:
            self._watched.memory = self._watched.on(source, past.dates).memory
        for model in self._models.scheduled:
            model.has_seen_bad_prices = not history.is_plain(source, date, window_of(model.spec))


def _undone(move: Moves) -> Booleans:
    """Say which factors have a price, on the one day of `move`, that takes back a jump."""
    return np.asarray(move.suspects[0] == Suspect.UNDONE.value)
