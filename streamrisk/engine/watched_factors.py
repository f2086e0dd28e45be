"""Risk factors that a portfolio's models watch, whether or not it holds them."""

import datetime as dt

import numpy as np

from streamrisk.arrays import Dates, Floats
from streamrisk.engine.factor_history import FactorHistory
from streamrisk.market.moves import LEAD_IN, Moves, moves
from streamrisk.market.prices import PriceSource, as_dates
from streamrisk.market.quotes import no_memory
from streamrisk.market.risk_factors import RiskFactors


class WatchedFactors:
    """The factors that funds are mapped onto, seen only on the portfolio's own days.

    Each is read by itself, so that one model's factors change nothing for another's.
    Call `step` with each close.
    """

    def __init__(self, factors: RiskFactors) -> None:
        self.factors, self.symbols = factors, factors.symbols
        self.memory = no_memory(len(self.symbols))

    def step(self, date: dt.date, prices: Floats) -> Moves:
        move = moves(self.factors, self.memory, as_dates([date]), prices[None], is_book=False)
        self.memory = move.memory
        return move

    def on(self, source: PriceSource, dates: Dates) -> Moves:
        """Read their moves on some dates, the first of which has none."""
        table = source.after(self.symbols, dates[0].item() - dt.timedelta(days=1))
        prices = np.full((len(dates), len(self.symbols)), np.nan)
        prices[np.isin(dates, table.dates)] = table.prices[np.isin(table.dates, dates)]
        return moves(self.factors, no_memory(len(self.symbols)), dates, prices, is_book=False)

    def pick(self, moves_of_all: Floats, wanted: tuple[str, ...]) -> Floats:
        """Keep the columns of the `wanted` factors."""
        return moves_of_all[..., [self.symbols.index(symbol) for symbol in wanted]]

    def window(
        self,
        held: FactorHistory,
        source: PriceSource,
        date: dt.date,
        days: int,
        wanted: tuple[str, ...],
    ) -> tuple[Floats, Floats]:
        """Read the last `days` up to a close for a fit: the held moves, and the wanted ones."""
        dates, of_held = held.window(source, date, days)
        if not wanted:
            return of_held, np.empty((len(dates), 0))
        with_lead_in = held.past(source, date, days).last(days + LEAD_IN).dates
        return of_held, self.pick(self.on(source, with_lead_in).last(days).daily, wanted)
