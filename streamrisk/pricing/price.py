"""The kind `price`, which is what a symbol is unless its section says otherwise."""

from streamrisk.arrays import Floats
from streamrisk.market.quotations import Quotation, Ratio
from streamrisk.pricing.greeks import Greeks
from streamrisk.pricing.instrument import Levels, LinearInstrument


class Price(LinearInstrument):
    """A share, an index, a commodity or a currency, which is worth what it is quoted at."""

    kind: str = "price"

    @property
    def quotation(self) -> Quotation:
        return Ratio()

    def value(self, levels: Levels) -> Floats:
        (price,) = levels
        return price

    def greeks(self, levels: Levels) -> Greeks:
        return Greeks(delta=1.0)
