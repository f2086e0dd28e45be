"""The kind `yield`."""

import numpy as np
from pydantic import Field

from streamrisk.arrays import Floats
from streamrisk.market.quotations import Quotation, ZeroYield
from streamrisk.pricing.greeks import BASIS_POINT, Greeks
from streamrisk.pricing.instrument import Levels, LinearInstrument
from streamrisk.pricing.terms import Years


class ZeroCouponBond(LinearInstrument):
    """A bond that pays one at a constant maturity, and is quoted by its yield in percent."""

    kind: str = "yield"
    maturity: Years = Field(examples=[10])

    @property
    def quotation(self) -> Quotation:
        return ZeroYield(self.maturity)

    def value(self, levels: Levels) -> Floats:
        (percent,) = levels
        return np.exp(-self.maturity / 100 * percent)

    def greeks(self, levels: Levels) -> Greeks:
        return Greeks(dv01=BASIS_POINT * self.maturity * self.value(levels))
