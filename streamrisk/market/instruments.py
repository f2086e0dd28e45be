"""How each kind of quote becomes a return."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.settings import InstrumentSettings
from streamrisk.errors import InputError
from streamrisk.market.prices import PriceTable

_OVERFLOW = 100.0  # a log return beyond this is a broken quote; it must not become infinite


class Instruments:
    """The instruments of a portfolio, in the order of its columns."""

    def __init__(self, symbols: Sequence[str], kinds: Mapping[str, InstrumentSettings]) -> None:
        """`kinds` need not list plain prices."""
        self.symbols = tuple(symbols)
        self._maturities = np.array(
            [(kinds[symbol].maturity or 0.0) if symbol in kinds else 0.0 for symbol in symbols]
        )
        self._plain = self._maturities == 0

    def log_returns(self, previous: Floats, current: Floats) -> Floats:
        """ln(Pₜ / Pₜ₋₁) for a price; −maturity × Δyield for a zero-coupon yield in percent."""
        with np.errstate(all="ignore"):
            of_prices = np.log(current / previous)
            of_yields = self._maturities * (previous - current) / 100
        return np.clip(np.where(self._plain, of_prices, of_yields), -_OVERFLOW, _OVERFLOW)

    def check(self, table: PriceTable) -> None:
        """Refuse a table, with these symbols as its columns, in which a price is not positive."""
        for row, column in np.argwhere((table.prices <= 0) & self._plain)[:1]:
            raise InputError(
                not_positive(
                    self.symbols[column], table.dates[row].item(), table.prices[row, column]
                )
            )


def not_positive(symbol: str, day: dt.date, price: float) -> str:
    return (
        f"{symbol} is {price:g} on {day}, but a price must be above zero; correct it or, for a "
        f'yield, set kind = "yield" and maturity under [instruments."{symbol}"]'
    )
