"""Follows some risk factors from close to close."""

import datetime as dt
from collections.abc import Sequence
from typing import cast

import numpy as np

from streamrisk.arrays import Booleans, Dates, Floats, Singles
from streamrisk.market.gaps import LONGEST_GAP, Paired, pair
from streamrisk.market.moves import LEAD_IN, Moves, moves, real_prices
from streamrisk.market.prices import PriceSource, PriceTable, as_dates
from streamrisk.market.quotes import QuoteKind, QuoteMemory, no_memory
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.saved_state import SavedFactorHistory, SavedMemory

RECENT_DAYS = 250


class FactorHistory:
    """A book's risk factors as of one close: what is remembered of each, and a year of returns.

    Call `read_up_to` to stand at a close, and then `step` with each later one.
    """

    def __init__(self, factors: RiskFactors) -> None:
        self.factors, self.symbols = factors, factors.symbols
        self.memory = no_memory(len(self.symbols))
        self.dates: Dates = as_dates([])
        self.recent = Paired.empty(len(self.symbols))
        """The returns that models have seen on those dates, in single precision."""
        self.latest_moves = self.recent.returns
        """The last of them in full precision, after a step. Shape (1, factors)."""
        self._year_just_read: Floats | None = None
        """The recent returns in full precision, until a fit or the next step takes them."""

    @property
    def levels(self) -> Floats:
        """The latest quotes, restated in the shares that there were before any split."""
        return cast(Floats, self.memory["price"])

    @property
    def observed(self) -> Booleans:
        """Where there is a recent return."""
        return np.isfinite(self.recent.returns)

    @property
    def filled(self) -> Floats:
        """The recent returns, with zero where there is none."""
        filled = self.recent.returns.astype(np.float64)
        filled[np.isnan(filled)] = 0.0
        return filled

    def past(self, source: PriceSource, date: dt.date, days: int) -> Moves:
        """Read the moves of at least the last `days` up to a close, and some that lead in.

        Padding and repeated days are not counted, so more is read until there is enough.
        """
        wanted = count = days + LEAD_IN
        while True:
            quoted = source.until(self.symbols, date, count).latest(count)
            table = self._without_padding(quoted)
            found = moves(self.factors, no_memory(len(self.symbols)), table.dates, table.prices)
            has_more = np.isfinite(quoted.prices).sum(axis=0) >= count
            is_short = np.isfinite(table.prices[~found.repeated]).sum(axis=0) < wanted
            if not (has_more & is_short).any():
                return found
            count += count // 2

    def _without_padding(self, table: PriceTable) -> PriceTable:
        unpriced = np.full(len(self.symbols), np.nan)
        prices = real_prices(self.factors, unpriced, table.dates, table.prices)
        is_a_day = np.isfinite(prices).any(axis=1)
        return PriceTable(table.dates[is_a_day], table.symbols, prices[is_a_day])

    def window(self, source: PriceSource, date: dt.date, days: int) -> tuple[Dates, Floats]:
        """Read the last `days` up to a close, and the returns that a fit is to see on them."""
        if days == RECENT_DAYS and self._year_just_read is not None:
            returns, self._year_just_read = self._year_just_read, None
            return self.dates, returns
        past = self.past(source, date, days).last(days)
        return past.dates, pair(Paired.empty(len(self.symbols)), past).returns

    def is_plain(self, source: PriceSource, date: dt.date, days: int) -> bool:
        """Say whether the last `days` up to a close hold nothing but ordinary one-day returns."""
        past = self.past(source, date, days).last(days)
        quoted = source.until(self.symbols, date, days).dates[-days:]
        is_plain = past.ordinary | (past.kinds == QuoteKind.FIRST.value)
        return bool(is_plain.all()) and np.array_equal(past.dates, quoted)

    def padded_days(self, source: PriceSource, date: dt.date) -> Dates:
        """List those of the last year's dates with a price that only repeat an earlier one."""
        past = self.past(source, date, RECENT_DAYS)
        quoted = source.until(self.symbols, date, RECENT_DAYS).dates[-RECENT_DAYS:]
        return np.setdiff1d(quoted, past.dates[~past.repeated])

    def pending_moves(self) -> Floats:
        """Say what each factor is implied to have moved by since its market closed."""
        pending = np.zeros(len(self.symbols))
        if self.recent.implied[-1:].any():
            latest = self.recent.last(LONGEST_GAP)
            since_last_price = np.logical_and.accumulate(latest.implied[::-1], axis=0)[::-1]
            closed = self.factors.closed(self.dates[-LONGEST_GAP:], at_weekends=True)
            pending += np.where(since_last_price & closed, latest.returns, 0.0).sum(
                axis=0, dtype=float
            )
        return pending

    def read_up_to(self, source: PriceSource, date: dt.date) -> Moves:
        """Stand at a close by reading the prices before it, and return what was read."""
        past = self.past(source, date, RECENT_DAYS)
        year = past.last(RECENT_DAYS)
        self.memory, self.dates = past.memory, year.dates
        paired = pair(Paired.empty(len(self.symbols)), year)
        self._year_just_read = paired.returns
        self._keep(paired)
        return past

    def step(self, date: dt.date, prices: Floats) -> Moves:
        """Take in one day. Unless it is a repeated one, it becomes the last of `recent`."""
        move = moves(self.factors, self.memory, as_dates([date]), prices[None])
        self.memory, self._year_just_read = move.memory, None
        if not move.repeated[0]:
            self.dates = np.append(self.dates[1 - RECENT_DAYS :], move.dates)
            self._keep(pair(self.recent, move))
        return move

    def _keep(self, paired: Paired) -> None:
        """Keep the returns in single precision, as they are saved, so a restart changes nothing."""
        year = paired.last(RECENT_DAYS)
        self.latest_moves = year.returns[-1:].astype(np.float64)
        self.recent = year._replace(returns=cast(Floats, year.returns.astype(np.float32)))

    def dump(self) -> SavedFactorHistory:
        return {
            "memory": dump_memory(self.memory),
            "days": self.dates.astype(np.intp),
            "returns": cast(Singles, self.recent.returns),
            "ordinary": self.recent.ordinary,
            "implied": self.recent.implied,
        }

    def load(self, state: SavedFactorHistory) -> None:
        self.memory, self.dates = load_memory(state["memory"]), state["days"].astype("M8[D]")
        self._keep(Paired(state["returns"].astype(float), state["ordinary"], state["implied"]))


_SAVED_FIELDS: Sequence[str] = tuple(SavedMemory.__annotations__)


def dump_memory(memory: QuoteMemory) -> SavedMemory:
    """Save the fields that the form names. Each of those must stay in the memory."""
    return cast(SavedMemory, {name: memory[name] for name in _SAVED_FIELDS})


def load_memory(saved: SavedMemory) -> QuoteMemory:
    memory = no_memory(len(saved["price"]))
    for name, column in saved.items():
        memory[name] = column
    return memory
