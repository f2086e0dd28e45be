"""Why the first model's VaR has changed since the previous close."""

import datetime as dt
from typing import Literal, NamedTuple, TypeAlias, get_args

ChangeCause: TypeAlias = Literal[
    "positions", "prices", "volatility", "dependence", "refit", "calibration"
]
CAUSES: tuple[ChangeCause, ...] = get_args(ChangeCause)
"""In the order in which they are taken."""


class VarChangeRecord(NamedTuple):
    """One cause's part of the change in VaR, from the previous close to the close `as_of`."""

    as_of: dt.date
    level: float
    cause: ChangeCause
    amount: float
    model: str
