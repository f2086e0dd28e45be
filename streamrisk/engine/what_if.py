"""Tomorrow's risk as it would be after a trade."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamrisk.engine.engine import Engine
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.portfolio import Kinds
from streamrisk.engine.records import Day
from streamrisk.engine.threads import one_thread
from streamrisk.errors import InputError
from streamrisk.market.positions import Position
from streamrisk.market.prices import PriceSource


@dataclass(frozen=True)
class Trade:
    """What is bought of each symbol; a sale is negative."""

    amounts: Mapping[str, float]
    quantities: Mapping[str, float]

    @property
    def symbols(self) -> set[str]:
        return {*self.amounts, *self.quantities}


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
        engine.held.hold(_traded(engine.held, trade, as_of))
        engine.forecast(after, source, on_schedule=False)
    return before, after


def _traded(held: Holdings, trade: Trade, as_of: dt.date) -> Position:
    """In the terms of the position itself: amounts for weights, and otherwise quantities."""
    unit = held.worth(Position(None, dict.fromkeys(held.symbols, 1.0), as_of))
    amounts, quantities = (
        np.array([sizes.get(symbol, 0.0) for symbol in held.symbols])
        for sizes in (trade.amounts, trade.quantities)
    )
    now, value = held.worth(held.position), held.position.value and 1.0
    with np.errstate(all="ignore"):
        if value:
            parts = [now.amounts, amounts, quantities * unit.amounts]
        else:
            parts = [now.exposures / unit.exposures, amounts / unit.amounts, quantities]
    sizes = np.nansum(parts, axis=0).tolist()
    return Position(value, dict(zip(held.symbols, sizes, strict=True)), as_of)
