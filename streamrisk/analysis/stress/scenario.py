"""A scenario as it falls on one book: a move for each risk factor, and where each came from."""

import datetime as dt
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamrisk.analysis.stress.records import Kind, Origin, StressMoveRecord, StressRecord, Unit
from streamrisk.arrays import Floats
from streamrisk.engine.engine import Engine
from streamrisk.market.prices import PriceSource
from streamrisk.market.quotations import CreditSpread, InverseRatio, Quotation, ZeroYield
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments, describe


class NoFigureError(Exception):
    """A scenario has no P&L for this book at this close. The message says why."""


class StressedBook:
    """An engine at its latest close, with the rest of the market that a scenario may name.

    `instruments` describes the series that the portfolio has never needed.
    """

    def __init__(self, engine: Engine, source: PriceSource, instruments: Instruments) -> None:
        assert engine.holdings is not None
        assert engine.as_of is not None
        self.engine, self.source, self.instruments = engine, source, instruments
        self.as_of, self.held = engine.as_of, engine.holdings
        self.book, self.factors = self.held.book, self.held.factors
        self.symbols = self.factors.symbols
        self.columns = {symbol: column for column, symbol in enumerate(self.symbols)}

    def instrument(self, symbol: str) -> Instrument:
        known = self.engine.portfolio.options.instruments
        return known.get(symbol) or describe(symbol, self.instruments)

    def risk_factors(self, symbols: Iterable[str]) -> RiskFactors:
        """Describe some quoted series, whether or not the book holds them."""
        listed = list(symbols)
        return self.engine.portfolio.knowing(listed, self.instruments).risk_factors(listed)

    @cached_property
    def unvalued(self) -> list[str]:
        """The lines that have no price or rate to be valued at, and so count in no scenario."""
        amounts = self.book.amounts[: len(self.book.symbols)]
        return [self.book.symbols[line] for line in np.flatnonzero(np.isnan(amounts))]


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
        moves = [self.moves.get(symbol, LEFT_OUT).move for symbol in stressed.symbols]
        pnl = stressed.book.pnl(np.array(moves))
        if not np.isfinite(pnl).all():
            line = stressed.book.symbols[int(np.argmin(np.isfinite(pnl)))]
            raise NoFigureError(f"{line} has no value after these moves")
        self.pnl_by_line = pnl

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

    def symbols_of(self, origin: Origin) -> list[str]:
        return [symbol for symbol, each in self.moves.items() if each.origin == origin]

    def move_records(self, stressed: StressedBook) -> list[StressMoveRecord]:
        records = []
        for symbol, (move, origin, proxy) in sorted(self.moves.items()):
            size, unit = _as_quoted(move, symbol, stressed)
            shown = None if origin == "left_out" else size + 0.0
            records.append(
                StressMoveRecord(stressed.as_of, self.name, symbol, shown, unit, origin, proxy)
            )
        return records


def listed(symbols: Iterable[str]) -> str | None:
    """Name every one of some symbols, for a column of a record."""
    return ", ".join(sorted(set(symbols))) or None


def shares_today(factor: RiskFactors, date: dt.date) -> float:
    """Say what a level of one factor is divided by, to give its quote on a date."""
    return float(factor.shares(np.array([date], "datetime64[D]"))[0, 0])


def _as_quoted(move: float, symbol: str, stressed: StressedBook) -> tuple[float, Unit]:
    """Turn a move into the change of the quote, in the unit in which traders speak of it."""
    column = stressed.columns.get(symbol)
    quotation: Quotation | None = (
        stressed.instrument(symbol).quotation
        if column is None
        else stressed.factors.quotations[column]
    )
    if quotation is None or quotation.is_positive:
        return 100 * math.expm1(-move if isinstance(quotation, InverseRatio) else move), "%"
    change = float(quotation.moved(np.zeros(()), np.array(move)))
    if isinstance(quotation, ZeroYield):
        return 100 * change, "bp"
    if isinstance(quotation, CreditSpread):
        return change, "bp"
    return change / shares_today(stressed.risk_factors([symbol]), stressed.as_of), "points"
