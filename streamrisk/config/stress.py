"""Defines `[stress.NAME]`: a period of history, or some shocks to risk factors."""

import datetime as dt
import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from streamrisk.errors import suggest
from streamrisk.market.prices import EARLIEST_DATE
from streamrisk.market.quotations import CreditSpread, Quotation, ZeroYield
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments, describe
from streamrisk.section import Name, Section, bare

WORST_DAYS = tuple(f"worst_day_{rank}" for rank in range(1, 6))
"""The names of the scenarios that are a book's worst days in history, the worst first."""
BEYOND_VAR = "beyond_var"
"""The name of the scenario that is the typical move behind a loss beyond VaR."""
FOUND = (*WORST_DAYS, BEYOND_VAR)
"""The scenarios that every book has. No section may take their names."""

_SHOCK = re.compile(r"([+-]?) *([0-9]{1,12}(?:\.[0-9]+)?|\.[0-9]+) *(%|bps?|)")
_FORMS = '"-20%", "-50bp", or "+15" in the quote\'s own unit'
_MOST_BARE_POINTS = 5  # of a yield. A larger bare number was surely meant in basis points.


class Shock(NamedTuple):
    """A change in one quote: in percent of it, in basis points, or in its own unit.

    >>> Shock.read("-50bp")
    Shock(size=-50.0, unit='bp')
    >>> Shock.read("-50bp").applied(4.25, ZeroYield(maturity=10))
    3.75
    """

    size: float
    unit: Literal["%", "bp", ""]

    @classmethod
    def read(cls, text: str) -> Self:
        """Read a shock as users write it, or raise a ValueError."""
        found = _SHOCK.fullmatch(text.strip().lower().replace("\N{MINUS SIGN}", "-"))
        if not found:
            raise ValueError(f"{text!r} is not a shock; write {_FORMS}")
        sign, number, unit = found.groups()
        if not (sign or unit) and float(number):
            raise ValueError(
                f'{text!r} could be a level or a change; give a change its sign, as in "+{number}"'
            )
        return cls(float(sign + number), "%" if unit == "%" else "bp" if unit else "")

    def __str__(self) -> str:
        return f"{self.size:+.12g}{self.unit}"

    def check(self, instrument: Instrument) -> None:
        """Raise a ValueError unless it has one meaning for an instrument, whatever its level."""
        quotation = instrument.quotation
        if quotation is None:
            raise ValueError("it has no quotes of its own; shock the series that it is valued from")
        if isinstance(quotation, ZeroYield):
            if self.unit == "%" and self.size:
                raise ValueError(
                    f"{self} of a yield could be points or a share of it; "
                    f'write basis points, as in "{100 * self.size:+g}bp"'
                )
            if not self.unit and abs(self.size) > _MOST_BARE_POINTS:
                raise ValueError(
                    f"{self} would move a yield by that many percentage points; "
                    f'write "{self}bp", or "{100 * self.size:+g}bp" if that is meant'
                )
        elif self.unit == "bp" and not isinstance(quotation, CreditSpread):
            raise ValueError(
                f'basis points are for the kinds "yield" and "spread", and its kind is '
                f'"{instrument.kind}"; write "{self.size / 100:+g}%", or give it its kind'
            )
        if self.unit == "%" and self.size <= -100 and quotation.is_positive:
            raise ValueError(f'{self} takes it to zero or below; for a wipe-out write "-99.99%"')

    def applied(self, quote: float, quotation: Quotation) -> float:
        """Give the quote after the shock."""
        if self.unit == "%":
            return quote * (1 + self.size / 100)
        is_in_hundredths = self.unit == "bp" and isinstance(quotation, ZeroYield)
        return quote + (self.size / 100 if is_in_hundredths else self.size)


def _is_a_shock(given: Any) -> Any:
    if not isinstance(given, str):
        raise ValueError(f"a bare number has no unit; write it in quotes, as {_FORMS}")
    Shock.read(given)
    return given


def _is_no_number(given: Any) -> Any:
    """Pydantic would take a number, such as 20080912, for seconds since 1970."""
    if isinstance(given, int | float) or (isinstance(given, str) and "-" not in given):
        raise ValueError("should be a date, such as 2008-09-12")
    return given


def _is_no_placeholder(date: dt.date) -> dt.date:
    if date < EARLIEST_DATE:
        raise ValueError(f"should be a date from {EARLIEST_DATE.year} on")
    return date


_Date = Annotated[dt.date, BeforeValidator(_is_no_number), AfterValidator(_is_no_placeholder)]


class StressSettings(Section):
    """One named scenario: the moves between the closes `from` and `to`, or else `shocks`."""

    from_date: _Date | None = Field(None, alias="from")
    to_date: _Date | None = Field(None, alias="to")
    shocks: dict[Name, Annotated[str, BeforeValidator(_is_a_shock)]] = Field(default_factory=dict)
    propagate: bool = False
    """Whether the other factors follow the shocks by today's model. Otherwise they stand still."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        """Go by the keys as they are written, since no field can be called `from`."""
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, Mapping) else ():
            if key not in known:
                raise ValueError(f"unknown key {key!r}; {suggest(str(key), known)}")
        return given

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.shocks:
            if self.from_date or self.to_date:
                raise ValueError("a scenario has either from and to, or shocks, and not both")
        elif not (self.from_date and self.to_date):
            raise ValueError("a scenario needs both from and to, or else shocks")
        elif self.from_date >= self.to_date:
            raise ValueError("from must be before to; a day's move runs from the close before it")
        elif self.propagate:
            raise ValueError("propagate has no effect without shocks")
        return self


def shocked_symbols(scenarios: Mapping[str, StressSettings]) -> set[str]:
    """Name the series that some scenarios shock. They need prices, though no book may hold them."""
    return {symbol for scenario in scenarios.values() for symbol in scenario.shocks}


def check_scenarios(
    scenarios: Mapping[str, StressSettings], instruments: Instruments, known: Collection[str]
) -> None:
    """Raise a ValueError for the first shock that does not fit the other settings.

    `known` are the symbols that those name. The terms of any other may yet be sent to the store,
    so its shock is checked when it is applied.
    """
    spelt = {bare(symbol): symbol for symbol in known}
    for name, scenario in scenarios.items():
        if name in FOUND:
            raise ValueError(f"stress.{name}: every book has a scenario of this name; rename it")
        for symbol, text in scenario.shocks.items():
            place = f"stress.{name}.shocks.{symbol}"
            if symbol not in known:
                if meant := spelt.get(bare(symbol)):
                    raise ValueError(f"{place}: no portfolio holds it; did you mean {meant!r}?")
                continue
            try:
                Shock.read(text).check(describe(symbol, instruments))
            except ValueError as error:
                raise ValueError(f"{place}: {error}") from None
