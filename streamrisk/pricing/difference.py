"""The kind `difference`."""

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.market.quotations import AbsoluteChange, Quotation
from streamrisk.pricing.greeks import Greeks
from streamrisk.pricing.instrument import Levels, LinearInstrument


class Difference(LinearInstrument):
    """A contract on a price that may be zero or negative, such as that of power or of a basis."""

    kind: str = "difference"

    is_funded = False

    @property
    def quotation(self) -> Quotation:
        return AbsoluteChange()

    def value(self, levels: Levels) -> Floats:
        (price,) = levels
        return price

    def amount(self, levels: Levels) -> Floats:
        """Count the size of the price, so that a positive weight stays long below zero."""
        return np.abs(self.value(levels))

    def sensitivity(self, levels: Levels) -> Floats:
        return np.ones_like(levels[0])

    def greeks(self, levels: Levels) -> Greeks:
        return Greeks(delta=1.0)
