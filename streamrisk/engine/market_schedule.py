"""The schedule of the one-market model, which belongs to the market and not to any book."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import CopulaSpec
from streamrisk.engine.factor_history import dump_memory, load_memory
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.records import Day
from streamrisk.engine.scheduled_model import Past, ScheduledModel, window_of
from streamrisk.market import own_moves, twins
from streamrisk.market.own_moves import OwnQuotes, Window
from streamrisk.market.prices import Close
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.market.twins import Twin
from streamrisk.models.estimation.fit import Fit
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.one_market import OneMarket
from streamrisk.saved_state import SavedScheduledModel

_A_MONDAY = dt.date(2001, 1, 1)


def fit_date(date: dt.date, every: int) -> dt.date:
    """Give the latest of the dates, `every` weekdays apart, on which all margins are fitted.

    >>> fit_date(dt.date(2018, 12, 31), every=20)
    datetime.date(2018, 12, 10)
    """
    weeks, weekday = divmod((date - _A_MONDAY).days, 7)
    weekdays = 5 * weeks + min(weekday, 4)
    weeks, weekday = divmod(weekdays - weekdays % every, 5)
    return dt.date.fromordinal(max(_A_MONDAY.toordinal() + 7 * weeks + weekday, 1))


class MarketSchedule(ScheduledModel):
    """A `ScheduledModel` whose state is a function of its factors' prices and the date alone.

    It reads each factor's own prices, and takes up new margins on the dates that all books share.
    After a trade it is put together from the margins that the market already has.
    """

    spec: CopulaSpec
    _model: OneMarket | None
    _factors: RiskFactors
    _quotes: OwnQuotes
    _fit_date: dt.date | None = None
    """The shared date on which the margins' windows end."""
    _twins: Sequence[Twin] = ()
    _hedges: Sequence[Twin] = ()
    """The twins whose gaps are bridged, since the book offsets one with the other."""
    _is_outdated = False
    """Whether the latest prices have changed a window, or how an earlier move is read."""

    def _change_factors(self, held: Holdings) -> None:
        self._factors = held.factors.only(np.flatnonzero(self.is_modelled).tolist())
        self._model = None
        if not self._symbols:
            self._fit_date, self.fit_as_of, self._caveats = None, None, ()

    def read(self, close: Close) -> None:
        if self._model is not None:
            day = own_moves.step(self._factors, self._quotes, close.date, close.of(self._symbols))
            self._model.update(day.moves, day.since)
            self._quotes = day.quotes
            self._is_outdated = day.changes_the_past or twins.are_out_of_step(self._hedges, day)

    def update(self, of_held: Floats, of_watched: Floats) -> None:
        """Only count the day, which it has `read` for itself."""
        self.count += 1

    def keep_up(self, held: Holdings, past: Past, day: Day, phase: int | None) -> None:
        """Only new margins go on record as a fit. On other days, only a new caveat is flagged."""
        if not self._symbols:
            return
        if self._fit_date != fit_date(day.date, self.spec.refit_every) or self.has_seen_bad_prices:
            self._refit(held, past, day)
            return
        before = self._caveats
        if self._model is None or self._is_outdated or self._hedges != self._hedges_of(held):
            self._attempt(held, past, day.date)
        else:
            others = (caveat for caveat in before if caveat.kind != "repaired_matrix")
            self._caveats = (*others, *self._model.repairs())
        known = {(caveat.kind, caveat.symbol) for caveat in before}
        if any((caveat.kind, caveat.symbol) not in known for caveat in self._caveats):
            self._attempted = day.date
            day.flags += [flag for flag in self.flags() if (flag.kind, flag.symbol) not in known]

    def _fit(self, held: Holdings, past: Past, date: dt.date) -> Fit:
        size = window_of(self.spec)
        last_date = fit_date(date, self.spec.refit_every)
        window = Window(last_date, size, least=min(self.spec.min_history, size))
        histories, quotes = own_moves.read(self._factors, past.source, date, window)
        self._returns_in_fit = max(own.in_window for own in histories)
        model = self._build()
        fit = model.stand_on(histories)
        self._twins = twins.find(histories, model.long_run_correlation)
        self._hedges = self._hedges_of(held)
        bridged = list(histories)
        for column, leader, slope in self._hedges:
            bridged[column] = twins.bridged(histories[column], histories[leader], slope)
        if any(new is not old for new, old in zip(bridged, histories, strict=True)):
            fit = model.stand_on(bridged)
        self._model, self._quotes = model, quotes
        self._fit_date, self._is_outdated = last_date, False
        return replace(fit, caveats=fit.caveats + model.repairs())

    def _hedges_of(self, held: Holdings) -> list[Twin]:
        return twins.in_a_hedge(self._twins, self._sensitivities(held))

    def _build(self) -> OneMarket:
        return OneMarket(self.spec, FactorSet.of(self._symbols, self._absolute))

    def dump(self) -> SavedScheduledModel:
        state = super().dump()
        if self._model is not None and self._fit_date is not None:
            state["own_quotes"] = {
                "fit_date": self._fit_date,
                "memory": dump_memory(self._quotes.memory),
                "fresh_on": self._quotes.fresh_on,
                "skips_repeats": self._quotes.skips_repeats,
                "is_young": self._quotes.is_young,
                "twins": list(self._twins),
                "hedges": list(self._hedges),
            }
        return state

    def load(self, state: SavedScheduledModel) -> None:
        super().load(state)
        if self._model is not None:
            saved = state["own_quotes"]
            self._fit_date = saved["fit_date"]
            self._twins = [Twin(*each) for each in saved["twins"]]
            self._hedges = [Twin(*each) for each in saved["hedges"]]
            self._quotes = OwnQuotes(
                memory=load_memory(saved["memory"]),
                fresh_on=saved["fresh_on"],
                skips_repeats=saved["skips_repeats"],
                is_young=saved["is_young"],
            )
