"""Prices that a portfolio's models watch, seen only on the portfolio's own days."""

import datetime as dt

import numpy as np

from streamrisk.arrays import Dates, Floats
from streamrisk.engine.portfolio import Recipe
from streamrisk.market.instruments import Instruments
from streamrisk.market.moves import Marks, Moves, moves
from streamrisk.market.prices import PriceSource


class Factors:
    def __init__(self, recipe: Recipe) -> None:
        self.symbols = recipe.factors
        self.instruments = Instruments(self.symbols, recipe.instruments)
        self.marks = Marks.unpriced(len(self.symbols))

    def step(self, prices: Floats) -> Moves:
        move = moves(self.instruments, self.marks, prices[None])
        self.marks = move.marks
        return move

    def history(self, source: PriceSource, dates: Dates) -> Floats:
        """Observed returns on these dates, the first of which has none."""
        table = source.after(self.symbols, dates[0].item() - dt.timedelta(days=1))
        prices = np.full((len(dates), len(self.symbols)), np.nan)
        prices[np.isin(dates, table.dates)] = table.prices[np.isin(table.dates, dates)]
        return moves(self.instruments, Marks.unpriced(len(self.symbols)), prices).observed

    def beside(self, held: Floats, watched: Floats, wanted: tuple[str, ...]) -> Floats:
        """The returns of what is held, followed by those of the `wanted` factors."""
        return np.concatenate(
            [held, watched[..., [self.symbols.index(s) for s in wanted]]], axis=-1
        )
