"""The one rule for a price that cannot be right, and what to tell whoever sent it.

It holds for a risk factor whose quotes must be positive. A message with such a price is rejected
and a file is refused. One that was stored before anything needed it counts as missing.
"""

import datetime as dt
from typing import overload

from streamrisk.arrays import Booleans, Floats


@overload
def is_bad_price(price: float) -> bool: ...
@overload
def is_bad_price(price: Floats) -> Booleans: ...
def is_bad_price(price: float | Floats) -> bool | Booleans:
    """Say whether no return can be taken from a price. A missing one is not bad."""
    return price <= 0


def not_positive(symbol: str, day: dt.date, price: float) -> str:
    return (
        f"{symbol} is {price:g} on {day}, but a price must be above zero; correct it, or under "
        f'[instruments."{symbol}"] set kind = "difference" for a price that can be negative, or '
        'kind = "yield" and its maturity for a yield'
    )
