"""Signs that an instrument's terms are in another unit than its quotes."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from streamrisk.meaning.books import Sign
from streamrisk.pricing.bond import Bond
from streamrisk.pricing.fx_forward import FxForward
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.option import Option

_LOWEST_VOLATILITY = 1.5  # percent, below which only a pegged currency goes
_HIGHEST_VOLATILITY = 1000
_FARTHEST_STRIKE, _FARTHEST_FORWARD = 20.0, 3.0  # as multiples of the quote


class Splits(NamedTuple):
    """What one share of a series has become: through all its splits, and while a position stood."""

    ever: float
    while_held: float


def of_terms(
    symbol: str, described: Instrument, quotes: Mapping[str, float], splits: Mapping[str, Splits]
) -> Sign | None:
    """Look at a held instrument's terms beside the latest quotes."""
    detail = ""
    if isinstance(described, Option):
        detail = _of_a_volatility(described, quotes) or _of_a_strike(described, quotes, splits)
    elif isinstance(described, FxForward):
        detail = _of_a_forward(described, quotes[described.underlying])
    elif isinstance(described, Bond) and 0 < described.coupon < 0.1:
        detail = (
            f"a coupon of {described.coupon:g} looks like a fraction; coupons are in percent, "
            f"so write {100 * described.coupon:g}"
        )
    return Sign("wrong_unit", detail, symbol) if detail else None


def _of_a_volatility(option: Option, quotes: Mapping[str, float]) -> str:
    given = option.volatility
    level = quotes[given] if isinstance(given, str) else given
    if level > _HIGHEST_VOLATILITY:
        return f"{given} is quoted at {level:g}, which is too high for a volatility in percent"
    if not level < _LOWEST_VOLATILITY:
        return ""
    return (
        f"a volatility of {level:g} looks like a fraction; volatilities are in percent, "
        f"so one of {100 * level:g}% is {100 * level:g}"
    )


def _of_a_strike(option: Option, quotes: Mapping[str, float], splits: Mapping[str, Splits]) -> str:
    if option.strike_as_of:
        return ""
    quote, split = quotes[option.underlying], splits[option.underlying]
    distance = abs(math.log(option.strike / quote))
    is_near_the_old_price = abs(math.log(option.strike / (quote * split.ever))) < distance / 2
    if split.while_held != 1 or is_near_the_old_price:
        return (
            f"{option.underlying} has split, and a strike of {option.strike:g} is taken in each "
            "day's own shares; set strike_as_of to a date whose shares it counts"
        )
    if distance > math.log(_FARTHEST_STRIKE):
        return (
            f"its strike is {option.strike:g}, and {option.underlying} is quoted at {quote:g}; "
            "a strike is in the unit of the quote"
        )
    return ""


def _of_a_forward(forward: FxForward, quote: float) -> str:
    distance = abs(math.log(forward.strike / quote))
    looks_inverted = abs(math.log(forward.strike * quote)) < distance / 10 and distance > 0.25
    if not (looks_inverted or distance > math.log(_FARTHEST_FORWARD)):
        return ""
    return (
        f"its strike is {forward.strike:g}, and {forward.underlying} is quoted at {quote:g}; "
        "a strike is quoted the same way round as the exchange rate, and in the same unit"
    )
