"""The section that says what a symbol's quotes are."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from streamrisk.config.section import Name, Number, Section
from streamrisk.errors import suggest

_Years = Annotated[Number, Field(gt=0, le=100)]


def check_calendar(name: str) -> str:
    """Returns the name as the library exchange-calendars spells it."""
    from exchange_calendars import get_calendar_names

    known = {each.upper(): each for each in get_calendar_names()}
    if name.upper() not in known:
        raise ValueError(f"unknown calendar {name!r}; {suggest(name, known.values())}")
    return str(known[name.upper()])


class InstrumentSettings(Section):
    kind: Literal["price", "inverse", "yield", "spread", "difference", "cash"] = "price"
    maturity: _Years | None = None
    duration: _Years | None = None
    fx: Name | None = None
    calendar: str | None = None
    multiplier: Annotated[Number, Field(ge=1e-12, le=1e12)] = 1.0
    """The money for one unit of the quote: a contract's size, or 0.01 for pence."""

    @model_validator(mode="after")
    def _has_what_its_kind_needs(self) -> Self:
        for kind, key, example in (("yield", "maturity", 10), ("spread", "duration", 4.5)):
            if self.kind == kind and getattr(self, key) is None:
                raise ValueError(f"a {kind} needs its {key} in years, such as {key} = {example}")
            if self.kind != kind and getattr(self, key) is not None:
                raise ValueError(f'{key} has no effect unless kind = "{kind}"')
        if self.is_cash and self.calendar:
            raise ValueError("cash has no market, so calendar has no effect")
        return self

    @field_validator("calendar")
    @classmethod
    def _is_an_exchange(cls, name: str | None) -> str | None:
        return None if name is None else check_calendar(name)

    @property
    def is_positive(self) -> bool:
        """Whether its returns are ratios, so that a quote must be above zero."""
        return self.kind in ("price", "inverse")

    @property
    def is_cash(self) -> bool:
        """Cash has no quotes. Its only risk is that of its exchange rate, if it has one."""
        return self.kind == "cash"


PLAIN_PRICE = InstrumentSettings()
CASH = InstrumentSettings(kind="cash")
_CASH_SYMBOL = re.compile(r"\(cash( \w+)?\)")


def cash_symbol(currency: str = "") -> str:
    """A symbol that is cash without a section that says so: `(cash)`, or `(cash EUR)`."""
    return f"(cash {currency})" if currency else "(cash)"


def describe(symbol: str, sections: Mapping[str, InstrumentSettings]) -> InstrumentSettings:
    """A symbol's own section, or else what it is without one."""
    return sections.get(symbol) or (CASH if _CASH_SYMBOL.fullmatch(symbol) else PLAIN_PRICE)
