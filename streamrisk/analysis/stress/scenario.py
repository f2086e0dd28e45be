"""A scenario as it falls on one book: a move for each risk factor, and where each came from."""

import datetime as dt
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamrisk.analysis.stress.records import Kind, Origin, StressMoveRecord, StressRecord, Unit
from streamrisk.analysis.stress.stressed_book import StressedBook
from streamrisk.arrays import Floats
from streamrisk.errors import some_of
from streamrisk.market.quotations import CreditSpread, InverseRatio, ZeroYield

_JUMPS_NAMED = 5


class NoFigureError(Exception):
    """A scenario has no P&L for this book at this close. The message says why."""


class FactorMove(NamedTuple):
    """One risk factor's move, as models see it, and how it was come by."""

    move: float
    origin: Origin
    proxy: str | None = None


LEFT_OUT = FactorMove(0.0, "left_out")


@dataclass
class Scenario:
    """Some moves for one book. A factor that has none stands still."""

    name: str
    kind: Kind
    from_date: dt.date | None = None
    to_date: dt.date | None = None
    moves: dict[str, FactorMove] = field(default_factory=dict)
    """By symbol. A shocked factor is among them even if the book does not hold it."""
    notes: list[str] = field(default_factory=list)
    pnl_by_line: Floats | None = None
    """None until it is valued, and if it has no figure."""

    def value(self, stressed: StressedBook) -> None:
        """Revalue the book in full, as if the moves came at once."""
        moves = [self.moves.get(symbol, LEFT_OUT).move for symbol in stressed.factors.symbols]
        pnl = stressed.book.pnl(np.array(moves))
        if not np.isfinite(pnl).all():
            line = stressed.book.symbols[int(np.argmin(np.isfinite(pnl)))]
            raise NoFigureError(f"{line} has no value after these moves")
        self.pnl_by_line = pnl
        for column in np.flatnonzero(stressed.factors.is_absolute).tolist():
            symbol, level = stressed.factors.symbols[column], stressed.held.history.levels[column]
            if level + moves[column] <= 0 and symbol in stressed.volatilities:
                self.notes.append(f"{symbol} would fall below zero, and is taken as no volatility")

    def record(self, stressed: StressedBook) -> StressRecord:
        pnl = None if self.pnl_by_line is None else float(self.pnl_by_line.sum()) + 0.0
        return StressRecord(
            stressed.as_of,
            self.name,
            pnl,
            self.kind,
            self.from_date,
            self.to_date,
            proxied=listed(self.symbols_of("proxied")),
            left_out=listed([*self.symbols_of("left_out"), *stressed.unvalued]),
            detail="; ".join(self.notes) or None,
        )

    def lines(self, stressed: StressedBook) -> dict[str, float] | None:
        """Give the P&L of each line that is held, and of each currency that anything is held in."""
        if self.pnl_by_line is None:
            return None
        book = stressed.book
        by_line = zip(book.symbols, self.pnl_by_line.tolist(), book.units, strict=False)
        return {symbol: pnl + 0.0 for symbol, pnl, units in by_line if units}

    def symbols_of(self, origin: Origin) -> list[str]:
        return [symbol for symbol, each in self.moves.items() if each.origin == origin]

    def move_records(self, stressed: StressedBook) -> list[StressMoveRecord]:
        records = []
        for symbol, (move, origin, proxy) in sorted(self.moves.items()):
            size, unit = _as_quoted(move, symbol, stressed)
            if origin == "given":
                size = float(f"{size:.12g}")  # as it was written, without the round trip's error
            shown = None if origin == "left_out" else size + 0.0
            records.append(
                StressMoveRecord(stressed.as_of, self.name, symbol, shown, unit, origin, proxy)
            )
        return records


def listed(symbols: Iterable[str]) -> str | None:
    """Name every one of some symbols, for a column of a record."""
    return ", ".join(sorted(set(symbols))) or None


def closed_note(symbols: Sequence[str]) -> str | None:
    """Say which factors stand still because their markets were closed, if any do."""
    return f"no new price of {some_of(symbols)}, as on a holiday" if symbols else None


def some_jumps(notes: Iterable[str]) -> list[str]:
    """Keep the first few notes of jumps, and count the rest."""
    found = list(dict.fromkeys(notes))
    rest = len(found) - _JUMPS_NAMED
    return found[:_JUMPS_NAMED] + ([f"it rests on {rest} more like those"] if rest > 0 else [])


def _as_quoted(move: float, symbol: str, stressed: StressedBook) -> tuple[float, Unit]:
    """Turn a move into the change of the quote, in the unit in which traders speak of it."""
    quotation = stressed.instrument(symbol).quotation
    if quotation is None or quotation.is_positive:
        return 100 * math.expm1(-move if isinstance(quotation, InverseRatio) else move), "%"
    change = float(quotation.moved(np.zeros(()), np.array(move)))
    if isinstance(quotation, ZeroYield):
        return 100 * change, "bp"
    if isinstance(quotation, CreditSpread):
        return change, "bp"
    return change / stressed.shares(symbol), "points"
