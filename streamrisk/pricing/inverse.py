"""The kind `inverse`."""

from streamrisk.arrays import Floats
from streamrisk.market.quotations import InverseRatio, Quotation
from streamrisk.pricing.greeks import Greeks
from streamrisk.pricing.instrument import Levels, LinearInstrument


class Inverse(LinearInstrument):
    """A currency that is quoted by how much of it the portfolio's currency buys, as USDJPY is."""

    kind: str = "inverse"

    @property
    def quotation(self) -> Quotation:
        return InverseRatio()

    def value(self, levels: Levels) -> Floats:
        (quote,) = levels
        return 1 / quote

    def greeks(self, levels: Levels) -> Greeks:
        (quote,) = levels
        return Greeks(delta=-1 / quote**2)
