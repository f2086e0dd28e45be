"""All of one portfolio's models: their refits, their forecasts and their track records."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.config.models import ModelSpec, is_one_market
from streamrisk.engine import curvature, price_flags
from streamrisk.engine.explain import Realised, explain
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.market_schedule import MarketSchedule
from streamrisk.engine.portfolio import PortfolioOptions
from streamrisk.engine.records import Day, Flag, ForecastRecord
from streamrisk.engine.reference_book import ReferenceBook
from streamrisk.engine.scheduled_model import Past, ScheduledModel, window_of
from streamrisk.engine.second_opinion import objection
from streamrisk.engine.status import ModelStatus, alerting_level
from streamrisk.engine.threads import one_thread
from streamrisk.engine.track_record import HorizonForecasts, TrackRecord
from streamrisk.engine.untested import Untested
from streamrisk.engine.watched_factors import WatchedFactors
from streamrisk.market.events import PnlKind
from streamrisk.market.prices import Close
from streamrisk.measures import calibration
from streamrisk.measures.forecast import Forecast
from streamrisk.models.estimation.fit import ModelError, SharedFits
from streamrisk.models.lags import foretold_pnl
from streamrisk.saved_state import SavedModels


class PortfolioModels:
    """A track record for each named model, and a scheduled model for each that needs its own.

    Each day, call `score` with the P&L, `read` with the prices and `update` with the moves. Then,
    once the holdings are marked at the close, call `follow` and `forecast`.
    """

    def __init__(self, options: PortfolioOptions, watched: WatchedFactors) -> None:
        self._options, self._watched = options, watched
        # Every model forecasts the levels that calibration steers, listed or not.
        self._levels = calibration.with_steered(options.levels)
        self._shared: SharedFits = {}
        self._reference = ReferenceBook()
        self._track_records = {
            name: TrackRecord(name, options.levels, spec.calibrate) for name, spec in options.models
        }
        names_of: dict[ModelSpec, list[str]] = {}
        for name, spec in options.models:
            names_of.setdefault(spec.model_copy(update={"calibrate": False}), []).append(name)
        self.scheduled = [
            (MarketSchedule if is_one_market(spec) else ScheduledModel)(
                spec, names, self._shared, watched.factors.absolute_symbols
            )
            for spec, names in names_of.items()
        ]
        """The first is the one that alerts."""

    @property
    def alerting(self) -> TrackRecord:
        return self._track_records[self._options.models[0][0]]

    @property
    def ready(self) -> list[ScheduledModel]:
        """Those that have the history that they need."""
        return [model for model in self.scheduled if not model.returns_needed]

    @property
    def has_one_market(self) -> bool:
        return any(is_one_market(model.spec) for model in self.scheduled)

    @property
    def longest_window(self) -> int:
        return max(window_of(model.spec) for model in self.scheduled)

    def open_forecasts(self) -> list[ForecastRecord]:
        return [each for record in self._track_records.values() for each in record.open_records()]

    def score(
        self,
        realised: Realised,
        reported: Mapping[PnlKind, float],
        untested: Untested,
        desk_pnl_on_untested_days: Mapping[dt.date, Mapping[PnlKind, float]],
        undoes_a_jump: bool,
        day: Day,
    ) -> None:
        """Hold each open forecast against the day's P&L, and any that the desk has reported."""
        days_without_pnl = len(untested.without_pnl | desk_pnl_on_untested_days.keys())
        # A bad tick can make a book look changed, until the next price shows that it was not.
        kept = 1.0 if undoes_a_jump else self._reference.follow()
        for record in self._track_records.values():
            record.fade(kept)
        for record in (self._track_records[name] for model in self.ready for name in model.names):
            record.count_days_without_pnl(0 if realised.book.is_flat else days_without_pnl)
            record.count_desk_losses(desk_pnl_on_untested_days.values())
            if untested.today:
                record.leave_untested(realised.pnl, reported, day)
            else:
                record.score(realised, reported, day)

    def read(self, close: Close) -> None:
        """Take in a day's prices, even if the book as a whole only repeats itself."""
        for model in self.scheduled:
            model.read(close)

    def update(self, of_held: Floats, of_watched: Floats) -> None:
        """Take in a day's moves of all the held factors, and of all the watched ones."""
        for model in self.scheduled:
            model.update(of_held, self._watched.pick(of_watched, model.spec.factor_symbols))

    def note_bad_ticks(self, among_held: Booleans) -> None:
        """Have the models that took in a jump refitted, now that it has been undone."""
        for model in self.scheduled:
            model.has_seen_bad_prices |= bool(among_held[model.is_modelled].any())

    def note_watched_bad_ticks(self, symbols: set[str]) -> None:
        """Do the same for the models that watch any of some factors."""
        for model in self.scheduled:
            model.has_seen_bad_prices |= not symbols.isdisjoint(model.spec.factor_symbols)

    def follow(self, held: Holdings) -> None:
        """See how the book has changed, and which of its factors each model can take."""
        self._reference.compare(held.history.dates, held.past_pnl_of_book())
        for model in self.scheduled:
            model.follow(held)

    def forecast(self, held: Holdings, past: Past, day: Day, on_schedule: bool) -> None:
        """Refit what is due, and publish tomorrow's forecasts.

        Unless the day is `on_schedule`, only a model that cannot forecast this book is refitted.
        """
        for model in self.ready:
            model.keep_up(held, past, day, self._options.phase if on_schedule else None)
            try:
                forecast = model.forecast(held, held.at_risk, self._levels)
            except ModelError as error:
                day.flags += [
                    Flag(day.date, "missing_forecast", str(error), n) for n in model.names
                ]
            else:
                self._publish(model, forecast, held, day)
        self._shared.clear()

    def _publish(self, model: ScheduledModel, forecast: Forecast, held: Holdings, day: Day) -> None:
        levels, fit_as_of = self._options.levels, model.fit_as_of or day.date
        if curvature.goes_by_sensitivities(model.spec):
            day.flags += curvature.flags(held, forecast.volatilities, model.names, day.date)
        for name in model.names:
            record = self._track_records[name]
            published = record.publish(forecast, self._reference.kept, held.pending, fit_as_of, day)
            if published.correlation is not None:
                day.dependence[name] = [published.correlation, *(published.tails or ())]
            if record is self.alerting:
                explain(day, name, published, held.book, levels)
                var = float(published.var[levels.index(alerting_level(levels))])
                day.flags += self._doubts(var, model, held, day.date)

    def _doubts(
        self, var: float, model: ScheduledModel, held: Holdings, date: dt.date
    ) -> Iterator[Flag]:
        """Flag what makes the VaR that alerts look wrong."""
        level, has_add_on = alerting_level(self._options.levels), not model.is_modelled.all()
        # A VAR(1) mean rightly shifts VaR by what it foretells, which neither check knows of.
        at_risk = held.at_risk.sensitivities[model.is_modelled]
        of_surprises = var + foretold_pnl(model.model, at_risk)
        doubt = partial(objection, held, level, has_add_on=has_add_on, model=self.alerting.name)
        if (flag := doubt(var, date=date)) and doubt(of_surprises, date=date):
            yield flag
        sensitivities = np.where(model.is_modelled, held.book.sensitivities, 0)
        memory = held.history.memory
        yield from price_flags.of_pegs(held.factors, memory, sensitivities, of_surprises, date)

    def status(self, held: Holdings, as_of: dt.date) -> tuple[list[ModelStatus], Sequence[Flag]]:
        """Say where each named model stands, and flag any whose paths could not be simulated."""
        statuses, flags = {}, []
        for model in self.scheduled:
            try:
                horizon = self._over_the_horizon(model, held)
            except ModelError as error:
                horizon = None
                if model.fit_as_of:
                    flags += [Flag(as_of, "missing_horizon", str(error), n) for n in model.names]
            for name in model.names:
                statuses[name] = ModelStatus(
                    model=name,
                    returns_needed=model.returns_needed,
                    fit_as_of=model.fit_as_of,
                    refit_failing=model.failing,
                    refit_failures=model.failures,
                    levels=self._track_records[name].status(as_of, horizon),
                )
        return [statuses[name] for name in self._track_records], flags

    def _over_the_horizon(self, model: ScheduledModel, held: Holdings) -> HorizonForecasts | None:
        """Paths cost too much to simulate at every past close, so only the status has them.

        Over several days every market opens, whichever of them do on the next.
        """
        days = self._options.horizon
        if days == 1 or model.returns_needed:
            return None
        with one_thread():
            paths = model.forecast(held, held.over_days(days), self._options.levels, days)
            full_day = None
            if not held.is_next_day_full:
                full_day = model.forecast(held, held.over_days(1), self._levels)
        pending_pnl = float(held.catch_up(np.ones_like(held.opens)).sum())
        return HorizonForecasts(days, paths, full_day, self._reference.kept, pending_pnl)

    def dump(self) -> SavedModels:
        return {
            "reference_book": self._reference.dump(),
            "track_records": [record.dump() for record in self._track_records.values()],
            "scheduled": [model.dump() for model in self.scheduled],
        }

    def load(self, state: SavedModels, held: Holdings) -> None:
        """Carry on from a `dump`. The holdings must be marked at the close of that dump."""
        if state["reference_book"]:
            self._reference.load(state["reference_book"])
        self.follow(held)
        for record in state["track_records"]:
            self._track_records[record["model"]].load(record)
        for model, saved in zip(self.scheduled, state["scheduled"], strict=True):
            model.load(saved)
