"""Decides when a readjustment is opened and resolved, and what it means while it is open.

A readjustment is a step in a symbol's stored prices that no market made. `market.readjustment`
finds the steps.
"""

import datetime as dt
from collections.abc import Iterable, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from streamrisk.engine.records import Flag
from streamrisk.engine.status import PortfolioStatus
from streamrisk.market.readjustment import PriceStep, StoredPrice, steps

RESENDING_TAKES = dt.timedelta(days=1)
"""For this long after a readjustment is found, the rest of its history may still be coming."""
_NEIGHBOURHOOD = dt.timedelta(days=14)


class SymbolDate(NamedTuple):
    """Where a readjustment is: its symbol, and the date of its false move."""

    symbol: str
    date: dt.date


class Span(NamedTuple):
    """One symbol's dates from `first` to `last`, both included."""

    symbol: str
    first: dt.date
    last: dt.date


class ReadjustmentChanges(NamedTuple):
    """What is to be written after some prices have been examined."""

    opened: dict[SymbolDate, PriceStep]
    """The new readjustments, in order of symbol and date."""
    resolved: Set[SymbolDate]


def spans_to_examine(changed: Iterable[Span], unresolved: Iterable[SymbolDate]) -> list[Span]:
    """Give the dates around changed prices, and around the readjustments that they may resolve."""
    spans = [*changed, *(Span(symbol, date, date) for symbol, date in unresolved)]
    return [
        Span(symbol, first - _NEIGHBOURHOOD, last + _NEIGHBOURHOOD) for symbol, first, last in spans
    ]


def examine(
    histories: Iterable[tuple[str, Sequence[StoredPrice]]], unresolved: Set[SymbolDate]
) -> ReadjustmentChanges:
    """Compare the steps in the prices of each span, given with its symbol, with those on record.

    | A step is | Its readjustment is | Then                |
    |-----------|---------------------|---------------------|
    | found     | not on record       | It is opened        |
    | found     | unresolved          | It stays as it is   |
    | not found | unresolved          | It is resolved      |
    """
    found = {}
    for symbol, prices in histories:
        known = {each.date for each in unresolved if each.symbol == symbol}
        for step in steps(prices, known):
            found[SymbolDate(symbol, step.date)] = step
    opened = {where: found[where] for where in sorted(found) if where not in unresolved}
    return ReadjustmentChanges(opened, resolved=unresolved - found.keys())


def size_of_false_move(ratio: float | None) -> float:
    """Give the most that a rescaling can have moved a price, as a share of it.

    An earlier release kept no ratio, and then the whole price is in doubt.
    """
    return max(ratio, 1 / ratio) - 1 if ratio else 1.0


def with_readjustments(status: PortfolioStatus, readjustments: list[Flag]) -> PortfolioStatus:
    """Add unresolved readjustments to the flags of a status, which the engine made without them."""
    totals = status.flag_totals | {"readjusted_prices": len(readjustments)}
    return replace(status, flags=status.flags + readjustments, flag_totals=totals)
