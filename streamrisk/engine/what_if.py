"""Tomorrow's risk as it would be after a trade."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from streamrisk.engine.engine import Engine
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.portfolio import Kinds
from streamrisk.engine.records import Day
from streamrisk.engine.threads import one_thread
from streamrisk.errors import InputError
from streamrisk.market.positions import Holding, Position
from streamrisk.market.prices import PriceSource
from streamrisk.meaning.names import spellings


@dataclass(frozen=True)
class Trade:
    """What is bought of each symbol; a sale is negative."""

    amounts: Mapping[str, float]
    quantities: Mapping[str, float]

    @property
    def symbols(self) -> set[str]:
        return {*self.amounts, *self.quantities}

    def spelt_as(self, known: Collection[str]) -> "Trade":
        """In the letter case of the known symbols."""
        better = spellings(self.symbols, known)

        def respelt(sizes: Mapping[str, float]) -> dict[str, float]:
            found: dict[str, float] = defaultdict(float)
            for symbol, size in sizes.items():
                found[better.get(symbol, symbol)] += size
            return dict(found)

        return Trade(respelt(self.amounts), respelt(self.quantities))


def what_if(engine: Engine, trade: Trade, kinds: Kinds, source: PriceSource) -> tuple[Day, Day]:
    """The latest close's forecasts, as they are and after the trade. The engine is spent."""
    as_of = engine.as_of or dt.date.min
    before, after = Day(as_of), Day(as_of)
    engine.portfolio = portfolio = engine.portfolio.knowing(trade.symbols, kinds)
    for symbol in portfolio.columns(trade.symbols):
        if not len(source.until([symbol], as_of, 1)):
            raise InputError(f"the store has no price of {symbol!r} up to {as_of}")
    with one_thread():
        engine.forecast(before, source, on_schedule=False)
        columns = portfolio.columns({*engine.held.symbols, *trade.symbols})
        engine.hold(engine.held.position, columns, after, source)
        kinds = portfolio.recipe.instruments
        engine.held.hold(_traded(engine.held, trade, kinds, as_of), kinds)
        engine.forecast(after, source, on_schedule=False)
    return before, after


def _traded(held: Holdings, trade: Trade, kinds: Kinds, as_of: dt.date) -> Position:
    """In the terms of the position itself: amounts for weights, and otherwise quantities."""
    symbols = sorted({*held.position.symbols, *trade.symbols})
    position = held.position

    def lines_of(position: Position) -> list[Holding]:
        held.hold(position, kinds)
        held.mark_to_market(as_of)
        return held.lines(as_of)

    one_each = Position(None, dict.fromkeys(symbols, 1.0), as_of)
    unit = {line.symbol: line.amount for line in lines_of(one_each)}
    now = {
        line.symbol: line.amount if position.value else line.quantity for line in lines_of(position)
    }
    worth, before, amounts, quantities = (
        np.array([sizes.get(symbol, 0.0) for symbol in symbols], float)
        for sizes in (unit, now, trade.amounts, trade.quantities)
    )
    with np.errstate(all="ignore"):
        added = [amounts, quantities * worth] if position.value else [amounts / worth, quantities]
    sizes = np.nansum([before, *added], axis=0).tolist()
    return Position(position.value and 1.0, dict(zip(symbols, sizes, strict=True)), as_of)
