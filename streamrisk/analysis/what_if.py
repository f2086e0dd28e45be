"""Tomorrow's risk as it would be after a trade."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.engine.engine import Engine
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import Day
from streamrisk.errors import InputError
from streamrisk.market.positions import Holding, NetPosition, Position, Quantities, Weights
from streamrisk.market.prices import PriceSource
from streamrisk.meaning.names import spellings
from streamrisk.pricing.kinds import Instruments


@dataclass(frozen=True)
class Trade:
    """What is bought of each symbol; a sale is negative."""

    amounts: Mapping[str, float]
    quantities: Mapping[str, float]

    @property
    def symbols(self) -> set[str]:
        return {*self.amounts, *self.quantities}

    def spelt_as(self, known: Collection[str]) -> "Trade":
        """Give the same trade in the letter case of the known symbols."""
        better = spellings(self.symbols, known)

        def respelt(sizes: Mapping[str, float]) -> dict[str, float]:
            found: dict[str, float] = defaultdict(float)
            for symbol, size in sizes.items():
                found[better.get(symbol, symbol)] += size
            return dict(found)

        return Trade(respelt(self.amounts), respelt(self.quantities))


def what_if(
    engine: Engine, trade: Trade, instruments: Instruments, source: PriceSource
) -> tuple[Day, Day]:
    """Give the latest close's forecasts, as they are and after a trade."""
    assert engine.holdings is not None
    as_of = engine.as_of or dt.date.min
    portfolio = engine.portfolio.knowing(trade.symbols, instruments)
    for symbol in portfolio.series_needed(trade.symbols):
        if not len(source.until([symbol], as_of, 1)):
            raise InputError(f"the store has no price of {symbol!r} up to {as_of}")
    _check_instruments(trade, portfolio.options.instruments, as_of)
    traded = _after(trade, engine.holdings.position, portfolio, as_of, source)
    return (
        engine.forecast_instead(None, instruments, source),
        engine.forecast_instead(traded, instruments, source),
    )


def _check_instruments(trade: Trade, instruments: Instruments, as_of: dt.date) -> None:
    for symbol in sorted(trade.symbols):
        described = instruments[symbol]
        if described.last_day and described.last_day <= as_of:
            raise InputError(f"{symbol!r} expired on {described.last_day}, so it cannot be traded")
        if symbol in trade.amounts and not described.can_be_weighted:
            raise InputError(
                f"{symbol!r} costs next to nothing, so an amount cannot say how much of it is "
                "traded; give a quantity"
            )


def _after(
    trade: Trade, position: Position, portfolio: Portfolio, as_of: dt.date, source: PriceSource
) -> Position:
    """Add a trade to a position, in its own terms: amounts for weights, or else quantities."""
    symbols = sorted({*position.symbols, *trade.symbols})

    def lines_of(position: Position) -> list[Holding]:
        held = Holdings(portfolio, position, portfolio.series_needed(symbols))
        held.history.read_up_to(source, as_of)
        held.mark_to_market(as_of)
        return held.lines(as_of)

    def in_order(sizes: Mapping[str, float | None]) -> Floats:
        return np.array([sizes.get(symbol, 0.0) for symbol in symbols], float)

    one_each = Quantities(dict.fromkeys(symbols, 1.0), as_of)
    worth = in_order({line.symbol: line.amount for line in lines_of(one_each)})
    amounts, quantities = in_order(trade.amounts), in_order(trade.quantities)
    lines = lines_of(position)
    with np.errstate(all="ignore"):
        if isinstance(position, Weights):
            before = in_order({line.symbol: line.amount for line in lines})
            after = np.nansum([before, amounts, quantities * worth], axis=0).tolist()
            weights = dict(zip(symbols, after, strict=True))
            instruments = portfolio.options.instruments
            counted = {
                symbol: quantity
                for symbol, quantity in trade.quantities.items()
                if not instruments[symbol].can_be_weighted
            }
            if not counted:
                return Weights(weights, as_of, value=1.0)
            weights |= dict.fromkeys(counted, 0.0)
            return NetPosition(counted, as_of, as_of, amounts=weights, value=1.0)
        before = in_order({line.symbol: line.quantity for line in lines})
        after = np.nansum([before, amounts / worth, quantities], axis=0).tolist()
        return Quantities(dict(zip(symbols, after, strict=True)), as_of)
