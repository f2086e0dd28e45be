"""Prices that a portfolio's models watch, seen only on the portfolio's own days."""

import datetime as dt

import numpy as np

from streamrisk.arrays import Dates, Floats
from streamrisk.engine.tape import Tape
from streamrisk.market.prices import PriceSource


class Factors(Tape):
    def on(self, source: PriceSource, dates: Dates) -> Floats:
        """Observed returns on these dates, the first of which has none."""
        table = source.after(self.symbols, dates[0].item() - dt.timedelta(days=1))
        prices = np.full((len(dates), len(self.symbols)), np.nan)
        prices[np.isin(dates, table.dates)] = table.prices[np.isin(table.dates, dates)]
        return self.moves_of(dates, prices).observed

    def beside(self, held: Floats, watched: Floats, wanted: tuple[str, ...]) -> Floats:
        """The returns of what is held, followed by those of the `wanted` factors."""
        if not wanted:
            return held
        columns = [self.symbols.index(symbol) for symbol in wanted]
        return np.concatenate([held, watched[..., columns]], axis=-1)
