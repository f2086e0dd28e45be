"""Signs that a book, or the quotes that value it, were misread."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from streamrisk.amounts import written
from streamrisk.arrays import Floats
from streamrisk.market.positions import Position, Weights
from streamrisk.meaning import series
from streamrisk.pricing.bond import Bond
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.spread import CreditDefaultSwap
from streamrisk.pricing.zero_coupon import ZeroCouponBond

Misreading: TypeAlias = Literal[
    "high_leverage", "var_above_worth", "not_prices", "wrong_unit", "mixed_units"
]

_HIGH_LEVERAGE = 10
_RATES = (ZeroCouponBond, CreditDefaultSwap, Bond)
_RATES_ARE_CALMER = 5
"""A book of yields and spreads may be levered this much more than one of prices."""

_FRACTION, _FRACTION_MOVE = 0.25, 0.002
"""The level and the daily move below which a yield looks like a fraction.

As a fraction, a yield is below 25% and moves by under 20 basis points a day. In percent it may be
as low, as in Japan, but then it moves by more than a fifth of a basis point.
"""
_HIGHEST_YIELD, _WILDEST_YIELD, _LOWEST_SPREAD = 100, 0.5, 4
_DAYS_TO_BE_SURE = 60
"""The days needed to tell returns from prices. For a month a price may scatter around a level."""


class Sign(NamedTuple):
    """One sign of a misreading, with the words that tell the user what to check."""

    kind: Misreading
    detail: str
    symbol: str = ""
    """The symbol whose quotes show it, or the empty string if it is of the whole book."""


def of_leverage(position: Position, instruments: Mapping[str, Instrument]) -> Sign | None:
    """Look for weights that add up to far more than the value.

    Without a value, weights are amounts of money, and may be of any size.
    """
    if not isinstance(position, Weights) or position.value == 1:
        return None
    sizes = {symbol: abs(position.sizes[symbol]) for symbol in position.symbols}
    gross = sum(sorted(sizes.values()))
    in_rates = sum(size for s, size in sizes.items() if isinstance(instruments[s], _RATES))
    if gross - in_rates + in_rates / _RATES_ARE_CALMER <= _HIGH_LEVERAGE:
        return None
    return Sign(
        "high_leverage",
        f"the weights add up to {gross:,.6g} times the value; if they are percent, write 0.6 for "
        "60%, and if they are amounts of money, leave the value out",
    )


def of_var(var: float | None, gross_worth: float) -> Sign | None:
    """Look for a VaR that is more than all that is held is worth."""
    if var is None or var <= gross_worth:
        return None
    return Sign(
        "var_above_worth",
        f"VaR is {written(var)}, and all that is held is worth {written(gross_worth)}; check that "
        "the quotes are prices, and each instrument's kind",
    )


def of_quotes(symbol: str, described: Instrument, quote: float, returns: Floats) -> Sign | None:
    """Look for quotes that are in the wrong unit, or that are no prices.

    `quote` is the latest, and `returns` are the recent ones as the models see them.
    """
    if len(returns) < series.LEAST_DAYS or not returns.any():
        return None
    if isinstance(described, ZeroCouponBond):
        daily_move = float(returns.std()) * 100 / described.maturity
        detail = _yield_in_another_unit(quote, daily_move)
        return Sign("wrong_unit", detail, symbol) if detail else None
    if isinstance(described, CreditDefaultSwap):
        detail = (
            f"a spread of {quote:g} basis points is too low to be one; "
            "send 125 for a spread of 1.25%"
        )
        return Sign("wrong_unit", detail, symbol) if abs(quote) < _LOWEST_SPREAD else None
    detail = _not_a_price(described, quote, returns)
    return Sign("not_prices", detail, symbol) if detail else None


def _yield_in_another_unit(quote: float, daily_move: float) -> str:
    if abs(quote) < _FRACTION and daily_move < _FRACTION_MOVE:
        return (
            f"a yield of {quote:g} that hardly moves looks like a fraction, which makes its risk "
            f"100 times too small; yields are in percent, so send {100 * quote:g}"
        )
    if abs(quote) > _HIGHEST_YIELD or daily_move > _WILDEST_YIELD:
        return (
            f"a yield of {quote:g} that moves by {daily_move:.2g} a day looks like basis points, "
            "or a price; one of 4.5% is sent as 4.5"
        )
    return ""


def _not_a_price(described: Instrument, quote: float, returns: Floats) -> str:
    """Say what the quotes look like if it is not a price, and otherwise give the empty string."""

    def is_memoryless() -> bool:
        return len(returns) >= _DAYS_TO_BE_SURE and series.is_memoryless(np.cumsum(returns))

    if not described.is_positive:
        if not is_memoryless():
            return ""
        return (
            "each quote is unrelated to the one before, as returns are; if they are returns, "
            "remove its kind and read the file with --returns"
        )
    if series.could_be_gross_returns(quote, returns) and is_memoryless():
        return (
            "its quotes scatter around 1 with no memory of the day before, as gross returns do; "
            "if they are, read the file with --returns gross"
        )
    if series.could_be_gross_returns(quote / 100, returns) and is_memoryless():
        return (
            "its quotes scatter around 100 with no memory of the day before; if they are 100 plus "
            "a return, subtract 100 and read the file with --returns percent"
        )
    if series.is_too_wild_for_a_price(returns):
        return (
            f"it typically changes by {np.expm1(np.median(np.abs(returns))):.0%} a day, as a "
            "volume does; if it is no price, do not hold it, or leave its column out with "
            "--column ignore=HEADER"
        )
    return ""
