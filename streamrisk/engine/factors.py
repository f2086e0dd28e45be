"""Prices that a portfolio's models watch, seen only on the portfolio's own days."""

import datetime as dt

import numpy as np

from streamrisk.arrays import Dates, Floats
from streamrisk.market.instruments import Instruments
from streamrisk.market.moves import Moves, moves
from streamrisk.market.prices import PriceSource, as_dates
from streamrisk.market.quotes import no_memory


class Factors:
    """Each is read by itself, so that one model's factors change nothing for another's."""

    def __init__(self, instruments: Instruments) -> None:
        self.instruments, self.symbols = instruments, instruments.symbols
        self.memory = no_memory(len(self.symbols))

    def step(self, date: dt.date, prices: Floats) -> Moves:
        move = moves(self.instruments, self.memory, as_dates([date]), prices[None], is_book=False)
        self.memory = move.memory
        return move

    def on(self, source: PriceSource, dates: Dates) -> Moves:
        """Their moves on these dates, the first of which has none."""
        table = source.after(self.symbols, dates[0].item() - dt.timedelta(days=1))
        prices = np.full((len(dates), len(self.symbols)), np.nan)
        prices[np.isin(dates, table.dates)] = table.prices[np.isin(table.dates, dates)]
        return moves(self.instruments, no_memory(len(self.symbols)), dates, prices, is_book=False)

    def beside(self, held: Floats, watched: Floats, wanted: tuple[str, ...]) -> Floats:
        """The returns of what is held, followed by those of the `wanted` factors."""
        if not wanted:
            return held
        columns = [self.symbols.index(symbol) for symbol in wanted]
        return np.concatenate([held, watched[..., columns]], axis=-1)
