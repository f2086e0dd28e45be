"""Splits the published VaR and ES by child, tag and risk factor, and measures parts on their own.

A part's share is the sum of its Euler contributions in the portfolio's own scenarios. A line
that several children hold is shared out in proportion to their signed holdings of it.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from streamrisk.arrays import Booleans, Floats
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import BreakdownRecord, ForecastRecord
from streamrisk.engine.scheduled_model import ScheduledModel
from streamrisk.market.moves import next_session
from streamrisk.market.positions import NetPosition
from streamrisk.market.prices import as_dates
from streamrisk.measures import calibration
from streamrisk.measures.forecast import Forecast, summing_to
from streamrisk.models.estimation.fit import ModelError
from streamrisk.pricing.book import Book
from streamrisk.pricing.by_factor import ByRiskFactor
from streamrisk.pricing.instrument import CHILD, RISK_FACTOR
from streamrisk.pricing.pricer import Pricer

UNTAGGED = "(untagged)"
NOT_SPLIT = "(not split: what the children offset has no model)"
_OFFSET = 1e-9
"""A line is offset if its net size is below this share of its gross size."""
_TRACE = 1e-12
"""The share of its gross size that is held of such a line, to measure its marginal risk."""


class Market(NamedTuple):
    """The first model at the latest close, with the holdings whose risk factors it moves."""

    model: ScheduledModel
    held: Holdings


class Breakdown:
    """The parts of one published forecast. Ask for them `by_tags`, `by_child` and so on.

    Arrays of figures have VaR and ES on their first axis, and the levels on their second.
    """

    def __init__(
        self, portfolio: Portfolio, market: Market, published: Sequence[ForecastRecord]
    ) -> None:
        self._portfolio, self._market, self._published = portfolio, market, published
        self._totals = np.array([[each.var, each.es] for each in published]).T
        held = market.held
        forecast = self._forecast(market, held.book)
        pending_loss = max(-float(held.pending.sum()), 0.0)
        self._has_pending_loss = pending_loss > 0
        es, ones = self._totals[1] - pending_loss, np.ones(len(published))
        of_var = [each.calibration_factor for each in published]
        of_es = np.divide(es, forecast.es, out=ones, where=forecast.es > 0)
        self._calibration = np.array([of_var, of_es])
        self._by_line = self._summing_up(self._contributions(forecast, held, held.book))

    def _forecast(self, market: Market, book: Book) -> Forecast:
        """Forecast a book's loss tomorrow, before calibration."""
        return self._measure(market, market.held.as_at_risk(book))

    def _measure(self, market: Market, at_risk: Book) -> Forecast:
        levels = self._portfolio.options.levels
        every = calibration.with_steered(levels)  # the scenarios may depend on the levels
        forecast = market.model.forecast(market.held, at_risk, every)
        return forecast.at([every.index(level) for level in levels])

    def _contributions(self, forecast: Forecast, held: Holdings, book: Book) -> Floats:
        """Give each line's contributions as they are published: calibrated, with pending loss."""
        parts = self._calibration[:, :, None] * np.array([forecast.var_parts, forecast.es_parts])
        return np.asarray(parts - self._has_pending_loss * held.catch_up(held.opens, book))

    def _summing_up(self, parts: Floats) -> Floats:
        return np.array([summing_to(*pair) for pair in zip(self._totals, parts, strict=True)])

    def _standalone(self, market: Market, book: Book) -> Floats | None:
        """Measure a part on its own, by the portfolio's model and with its calibration."""
        if book.is_flat:
            return np.zeros_like(self._totals)
        try:
            forecast = self._forecast(market, book)
        except ModelError:
            return None
        pending_loss = max(-float(market.held.catch_up(market.held.opens, book).sum()), 0.0)
        return np.asarray(self._calibration * [forecast.var, forecast.es] + pending_loss)

    def _records(
        self, dimension: str, member: str, part: Floats, standalone: Floats | None
    ) -> Iterator[BreakdownRecord]:
        alone = (
            [(None, None)] * len(self._published) if standalone is None else standalone.T.tolist()
        )
        for each, share, own in zip(self._published, part.T.tolist(), alone, strict=True):
            key = each.as_of, each.level, dimension, member
            yield BreakdownRecord._make((*key, *share, *own, each.model))

    def by_tags(self, tags: Mapping[str, Mapping[str, str]]) -> Iterator[BreakdownRecord]:
        """Split by each tag that a line has. `tags` are those of each symbol."""
        book = self._market.held.book
        is_held = book.units[: len(book.symbols)] != 0
        lines = {
            line: tags.get(book.symbols[line], {}) for line in np.flatnonzero(is_held).tolist()
        }
        alone: dict[tuple[int, ...], Floats | None] = {tuple(lines): self._totals}
        for dimension in sorted({name for its_tags in lines.values() for name in its_tags}):
            members = defaultdict(list)
            for line, its_tags in lines.items():
                members[its_tags.get(dimension, UNTAGGED)].append(line)
            for member, its_lines in members.items():
                if (key := tuple(its_lines)) not in alone:
                    units = np.zeros(len(book.units))
                    units[its_lines] = book.units[its_lines]
                    alone[key] = self._standalone(self._market, book.with_units(units))
                part = self._by_line[:, :, its_lines].sum(axis=2)
                yield from self._records(dimension, member, part, alone[key])

    def by_risk_factor(self) -> Iterator[BreakdownRecord]:
        """Split a book that is not linear. In a linear one, each line is its own risk factor."""
        held = self._market.held
        if held.book.linear:
            return
        forecast = self._measure(self._market, ByRiskFactor.of(held.at_risk))
        book = ByRiskFactor.of(held.book)
        parts = self._summing_up(self._contributions(forecast, held, book))
        for k, member in enumerate(book.symbols):
            yield from self._records(RISK_FACTOR, member, parts[:, :, k], None)

    def by_child(
        self,
        children: Mapping[str, NetPosition],
        market_of: Callable[[tuple[str, ...]], Market],
    ) -> Iterator[BreakdownRecord]:
        """Split by child. `market_of` gives the same model on more risk factors.

        It is needed where children offset each other, since the parent then lacks that factor.
        """
        portfolio, market = self._portfolio, self._market
        symbols = {symbol for each in children.values() for symbol in each.symbols}
        series = portfolio.series_needed({*symbols, *market.held.factors.symbols})
        if series != market.held.factors.symbols:
            market = market_of(series)
        as_of, next_day = self._published[0].as_of, self._market.held.next_day
        book_of = _book_maker(portfolio, market.held, symbols, as_of)
        opens_sooner = _symbols_where(market.held, market.held.opens)
        if market.held.next_day < next_day:  # what is offset trades while the rest is closed
            market = Market(market.model, _looking_to(market.held, next_day))
        else:
            opens_sooner = set()
        was_open = _symbols_where(market.held, ~market.held.factors.closed(as_dates([as_of]))[0])
        opens = _symbols_where(market.held, market.held.opens)

        def has_the_same_day(position: NetPosition) -> bool:
            """Say whether a child forecasts at this close, and for the parent's next day."""
            own = set(portfolio.series_needed(position.symbols))
            return bool(own & was_open and own & opens and not own & opens_sooner)

        rows, alone = [], []
        for name, position in children.items():
            book = book_of(position)
            lines = np.flatnonzero(book.units)
            rows.append((book.units[lines], lines))
            is_published = portfolio.options.children[name].publishes_alike and not book.is_flat
            is_comparable = is_published and has_the_same_day(position)
            alone.append(None if is_comparable else self._standalone(market, book))
        values, columns = map(np.concatenate, zip(*rows, strict=True))
        starts = np.cumsum([0, *(len(lines) for _, lines in rows)])
        units = sparse.csr_array((values, columns, starts), shape=(len(rows), len(book.units)))

        marginal = self._marginal(market, book, units.sum(axis=0), abs(units).sum(axis=0))
        parts = self._summing_up(np.array([(units @ each.T).T for each in marginal]))
        for k, name in enumerate(children):
            yield from self._records(CHILD, name, parts[:, :, k], alone[k])

    def not_split_by_child(self) -> Iterator[BreakdownRecord]:
        """Give the whole forecast to one member, whose name says why `by_child` has failed."""
        return self._records(CHILD, NOT_SPLIT, self._totals, self._totals)

    def _marginal(self, market: Market, like: Book, net: Floats, gross: Floats) -> Floats:
        """Give the contribution of one unit of each line of books that are `like` one."""
        marginal = np.zeros((*self._totals.shape, len(net)))
        own = self._market.held.book
        if own.is_flat:  # with no risk to share, no direction is the adverse one
            return marginal
        is_offset = np.abs(net) <= _OFFSET * gross
        own_lines = {symbol: line for line, symbol in enumerate(own.symbols)}
        for line, symbol in enumerate(like.symbols):
            if not is_offset[line] and symbol in own_lines:
                marginal[:, :, line] = self._by_line[:, :, own_lines[symbol]] / net[line]
        offset = np.flatnonzero((is_offset & (gross > 0))[: len(like.symbols)])
        if len(offset):
            traced = like.with_units(np.where(is_offset, _TRACE * gross, net))
            parts = self._contributions(self._forecast(market, traced), market.held, traced)
            marginal[:, :, offset] = parts[:, :, offset] / traced.units[offset]
        return marginal


def _symbols_where(held: Holdings, chosen: Booleans) -> set[str]:
    return {held.factors.symbols[factor] for factor in np.flatnonzero(chosen).tolist()}


def _looking_to(held: Holdings, day: dt.date) -> Holdings:
    """Give the same holdings, with a later session as their next."""
    later, eve = copy(held), day - dt.timedelta(1)
    later.next_day, later.opens = next_session(held.factors, held.history.memory, eve)
    later.at_risk, later.pending = later.as_at_risk(held.book), later.catch_up(later.opens)
    return later


def _book_maker(
    portfolio: Portfolio, held: Holdings, symbols: set[str], date: dt.date
) -> Callable[[NetPosition], Book]:
    """Give a way to mark positions in some symbols, as books that all have the same lines."""
    pricer = Pricer(held.factors, symbols, portfolio.options.instruments).on(date)
    line_of = {symbol: line for line, symbol in enumerate(pricer.symbols)}

    def in_order(sizes: Mapping[str, float]) -> Floats:
        found = np.zeros(len(line_of))
        for symbol, size in sizes.items():
            if size:
                found[line_of[symbol]] = size
        return found

    def book_of(position: NetPosition) -> Book:
        quantities, amounts = in_order(position.sizes), in_order(position.amounts)
        return Book.of_both(pricer, held.history.levels, quantities, amounts)

    return book_of
