"""The kind `spread`."""

import numpy as np
from pydantic import Field

from streamrisk.arrays import Floats
from streamrisk.market.quotations import CreditSpread, Quotation
from streamrisk.pricing.instrument import Levels, LinearInstrument
from streamrisk.pricing.terms import Years


class CreditDefaultSwap(LinearInstrument):
    """Protection sold on a notional of one, which is quoted by its spread in basis points."""

    kind: str = "spread"
    duration: Years = Field(examples=[4.5])

    is_funded = False

    @property
    def quotation(self) -> Quotation:
        return CreditSpread(self.duration)

    def value(self, levels: Levels) -> Floats:
        """Value the protection alone. The premium does not change with the spread."""
        (basis_points,) = levels
        return -self.duration / 10_000 * basis_points

    def amount(self, levels: Levels) -> Floats:
        """Count the notional, whatever the spread."""
        return np.ones_like(levels[0])
