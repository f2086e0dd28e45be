"""Follows some instruments' prices from close to close, and says what is wrong with them."""

import datetime as dt
from collections.abc import Container, Iterator

import numpy as np

from streamrisk.arrays import Booleans, Dates, Floats, State
from streamrisk.engine.records import Flag
from streamrisk.errors import some_of
from streamrisk.market.instruments import Instruments
from streamrisk.market.moves import LEAD_IN, Marks, Moves, moves
from streamrisk.market.prices import PriceSource, as_dates
from streamrisk.market.suspects import MEMORY, Watch, past_jumps, split_ratio


class Tape:
    def __init__(self, instruments: Instruments) -> None:
        self.instruments, self.symbols = instruments, instruments.symbols
        self.marks = Marks.unpriced(len(self.symbols))
        self.watch = Watch.of(np.empty((0, len(self.symbols))))

    def past(self, source: PriceSource, date: dt.date, days: int) -> tuple[Dates, Moves]:
        """Up to a close: each instrument's last `days` moves, after those that lead in to them."""
        table = source.until(self.symbols, date, days + LEAD_IN).latest(days + LEAD_IN)
        self.instruments.check(table)
        return table.dates, self.moves_of(table.dates, table.prices)

    def moves_of(self, dates: Dates, prices: Floats) -> Moves:
        return moves(self.instruments, Marks.unpriced(len(self.symbols)), dates, prices)

    def wind_to(
        self, source: PriceSource, date: dt.date, window: int, unseen: Container[str]
    ) -> list[Flag]:
        """Stand at a close that it has not followed the way to.

        Models will be fitted to a `window` of moves, which for the `unseen` nobody has checked.
        """
        # Twice MEMORY, because a vendor may repeat a price over every holiday and weekend.
        dates, past = self.past(source, date, max(window, 2 * MEMORY))
        self.marks, self.watch = past.marks, Watch.of(past.quoted)
        today = as_dates([date])
        is_quoted = len(dates) and dates[-1] == today[0]
        carried = past.carried[-1] if is_quoted else ~self.instruments.closed(today)[0]
        flags = list(self._gaps(date, carried))
        big_moves = self.instruments.big_moves(self.marks.prices)
        jumps = past_jumps(past.quoted, big_moves, self.instruments.is_difference)
        for i in np.flatnonzero(jumps.any(axis=0)).tolist():
            if self.symbols[i] in unseen:
                days = some_of(map(str, dates[jumps[:, i]][::-1]))
                detail = f"before it joined it jumped on {days}, which the models take as real"
                flags.append(Flag(date, "price_jump", detail, symbol=self.symbols[i]))
        return flags

    def step(self, date: dt.date, prices: Floats) -> tuple[Moves, list[Flag]]:
        instruments, before = self.instruments, self.marks.prices
        move = moves(instruments, self.marks, as_dates([date]), prices[None])
        self.marks, returns = move.marks, move.quoted[0]
        self.watch, jumped, undone = self.watch.after(
            returns, instruments.big_moves(before), instruments.is_difference
        )
        flags = list(self._gaps(date, move.carried[0]))
        for i in np.flatnonzero(move.frozen[0] | jumped | undone).tolist():
            was, symbol = self._as_quoted(before, date)[i], self.symbols[i]
            change = f"from {was:g} to {prices[i]:g}"
            if undone[i]:
                detail = f"it came straight back, {change}; if {was:g} was wrong, correct it"
                flags.append(Flag(date, "suspected_bad_tick", detail, symbol=symbol))
            elif not jumped[i]:
                detail = f"the price has stood at {was:g} for days; models skip it until it moves"
                flags.append(Flag(date, "frozen_price", detail, symbol=symbol))
            elif instruments.is_price[i] and (ratio := split_ratio(returns[i])):
                detail = f"it went {change}; if it split, send a split with ratio {ratio:.6g}"
                flags.append(Flag(date, "suspected_split", detail, symbol=symbol))
            else:
                detail = f"it went {change}, which counts as a real move unless it is corrected"
                flags.append(Flag(date, "price_jump", detail, symbol=symbol))
        return move, flags

    def missed(self, previous: dt.date, date: dt.date) -> list[Flag]:
        """A day without any price is no day of the portfolio's, and only a calendar can tell."""
        if not (days := self.instruments.sessions_between(previous, date)):
            return []
        listed = some_of(map(str, days))
        detail = f"a market was open on {listed}, but no price came; this day's P&L spans the gap"
        return [Flag(date, "missing_day", detail)]

    def _gaps(self, date: dt.date, carried: Booleans) -> Iterator[Flag]:
        for i in np.flatnonzero(carried).tolist():
            price = self._as_quoted(self.marks.prices, date)[i]
            detail = "no price came" + (f"; {price:g} is carried forward" if price == price else "")
            yield Flag(date, "carried_price", detail, symbol=self.symbols[i])

    def _as_quoted(self, marks: Floats, date: dt.date) -> Floats:
        return np.asarray(marks / self.instruments.shares(as_dates([date]))[0])

    def dump(self) -> State:
        return {"marks": vars(self.marks), "watch": self.watch._asdict()}

    def load(self, state: State) -> None:
        self.marks, self.watch = Marks(**state["marks"]), Watch(**state["watch"])
