"""Tomorrow's risk as it would be after a trade."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamrisk.engine.engine import Engine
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
        parts = (
            engine.held.position,
            Position(1.0, trade.amounts),
            Position(None, trade.quantities, as_of),
        )
        amounts = np.nansum([engine.held.worth(part).amounts for part in parts], axis=0).tolist()
        engine.held.hold(Position(1.0, dict(zip(columns, amounts, strict=True))))
        engine.forecast(after, source, on_schedule=False)
    return before, after
