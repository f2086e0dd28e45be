"""A toy kind of instrument. This file and one line in the table of kinds are all that it takes."""

import numpy as np

from streamrisk.pricing.instrument import UndatedInstrument
from streamrisk.section import Name, Number


class Straddle(UndatedInstrument):
    """A call and a put at their expiry."""

    underlying: Name
    strike: Number

    def risk_factors(self, symbol):
        return (self.underlying,)

    def value(self, levels):
        (price,) = levels
        return np.abs(price - self.strike)
