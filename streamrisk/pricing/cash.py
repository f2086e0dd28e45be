"""The kind `cash`, and the symbols that are cash without a section to say so."""

import re
from typing import Self

import numpy as np
from pydantic import model_validator

from streamrisk.arrays import Floats
from streamrisk.pricing.instrument import Levels, UndatedInstrument

_CASH_SYMBOL = re.compile(r"\(cash( \w+)?\)")


class Cash(UndatedInstrument):
    """A balance of money. Its only risk is that of its exchange rate, if it has one."""

    kind: str = "cash"

    is_cash = True
    is_curved = False

    @model_validator(mode="after")
    def _has_no_market(self) -> Self:
        if self.calendar:
            raise ValueError("cash has no market, so calendar has no effect")
        return self

    def risk_factors(self, symbol: str) -> tuple[str, ...]:
        return ()

    def value(self, levels: Levels) -> Floats:
        return np.ones(())


def cash_symbol(currency: str = "") -> str:
    """Make a symbol that is cash without a section: `(cash)`, or `(cash EUR)`."""
    return f"(cash {currency})" if currency else "(cash)"


def is_cash_symbol(symbol: str) -> bool:
    return bool(_CASH_SYMBOL.fullmatch(symbol))
