"""The cash in a book. It has no prices, and is at risk only through an exchange rate."""

from collections.abc import Sequence

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.engine.portfolio import Kinds
from streamrisk.market.positions import Position


class Cash:
    """A position's balances. Each method takes the worth of one unit of each of the `columns`."""

    def __init__(self, position: Position, kinds: Kinds, columns: Sequence[str]) -> None:
        self.symbols = sorted(symbol for symbol in position.symbols if kinds[symbol].is_cash)
        described = [kinds[symbol] for symbol in self.symbols]
        self._value = position.value
        self._sizes = np.array([position.sizes[symbol] for symbol in self.symbols], float)
        self._multipliers = np.array([each.multiplier for each in described])
        self._rates = np.array([columns.index(e.fx) if e.fx else -1 for e in described], np.intp)

    def of_one_each(self, unit_worth: Floats) -> Floats:
        return np.asarray(
            self._multipliers * np.where(self._rates >= 0, unit_worth[self._rates], 1)
        )

    def amounts(self, unit_worth: Floats) -> Floats:
        """In the portfolio's currency, and NaN for want of a rate."""
        return np.asarray(self._sizes * (self._value or self.of_one_each(unit_worth)))

    def exposures(self, unit_worth: Floats) -> Floats:
        """To each of the columns."""
        is_foreign, amounts = self._rates >= 0, np.nan_to_num(self.amounts(unit_worth))
        return np.bincount(self._rates[is_foreign], amounts[is_foreign], len(unit_worth)).astype(
            float
        )
