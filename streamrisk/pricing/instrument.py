"""What every kind of instrument provides."""

import datetime as dt
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Annotated, ClassVar, TypeAlias

from pydantic import Field, field_validator

from streamrisk.arrays import Floats
from streamrisk.market.calendars import check_calendar
from streamrisk.market.quotations import Quotation
from streamrisk.pricing.greeks import Greeks
from streamrisk.section import Name, Number, Section

Levels: TypeAlias = Sequence[Floats]
"""The levels of an instrument's risk factors, in the order in which it names them.

All have one shape, such as that of many scenarios, and a value has that shape too.
An instrument without quotes of its own gets them in the shares that are quoted on the day.
"""

CHILD = "child"
"""The dimension of a breakdown whose members are a parent's children. No tag has this name."""
RISK_FACTOR = "risk_factor"
"""The dimension of a breakdown whose members are risk factors. No tag has this name either."""
RESERVED_TAGS = {CHILD: "a parent's children", RISK_FACTOR: "the breakdown by risk factor"}


class Instrument(Section):
    """Something that can be held. It names its risk factors, and is valued from their levels.

    A kind of instrument is a subclass in a file of its own, and a line in `kinds.py`. Its fields
    are the keys of its `[instruments.SYMBOL]` section, and are checked and stored as they are.
    It is an `UndatedInstrument`, or a `DatedInstrument` if it ages.
    """

    kind: str
    fx: Name | None = None
    """The symbol of the exchange rate from its own currency to the portfolio's."""
    calendar: str | None = None
    """That of the market which gives its own quotes."""
    multiplier: Annotated[Number, Field(ge=1e-12, le=1e12)] = 1.0
    """The units in a quantity of one: a contract's size, or 0.01 for pence."""
    tags: dict[Name, Name] | None = None
    """Labels by which risk is broken down, such as its sector. They change no figure."""
    proxy: Name | None = None
    """A quoted series that stands in, scaled, for history that its own quotes lack."""

    is_funded: ClassVar[bool] = True
    """Whether its value was paid for. If so, one held abroad is also a holding of that currency."""
    is_cash: ClassVar[bool] = False
    is_curved: ClassVar[bool] = True
    """Whether it is so far from linear that a book of it can lose in both tails."""
    can_be_weighted: ClassVar[bool] = True
    """Whether an amount of money says how much of it is held."""
    quoted_per: ClassVar[float] = 1.0
    """The units that its price is shown for, if it has no quotes: 100 for percent of face."""

    @field_validator("calendar")
    @classmethod
    def _is_an_exchange(cls, name: str | None) -> str | None:
        return None if name is None else check_calendar(name)

    @field_validator("tags")
    @classmethod
    def _are_not_reserved(cls, tags: dict[str, str] | None) -> dict[str, str] | None:
        for name, meaning in RESERVED_TAGS.items():
            if tags and name in tags:
                raise ValueError(f"{name!r} stands for {meaning}; give the tag another name")
        return tags or None

    def without_tags(self) -> "Instrument":
        return self.model_copy(update={"tags": None}) if self.tags else self

    @abstractmethod
    def risk_factors(self, symbol: str) -> tuple[str, ...]:
        """Name the quoted series that its value depends on. `symbol` is its own."""

    @property
    def last_day(self) -> dt.date | None:
        """The date on which it expires or matures, if it ever does."""
        return None

    @property
    def quotation(self) -> Quotation | None:
        """How its own quote moves as a risk factor, or None if it has no quotes of its own."""
        return None

    @property
    def is_quoted(self) -> bool:
        return self.quotation is not None

    @property
    def is_positive(self) -> bool:
        """Whether it has quotes that must be above zero."""
        return self.quotation is not None and self.quotation.is_positive


class UndatedInstrument(Instrument):
    """An instrument whose value follows from the levels of its risk factors alone.

    >>> import numpy as np
    >>> class Crack(UndatedInstrument):
    ...     kind: str = "crack"
    ...     fuel: str
    ...     crude: str
    ...     def risk_factors(self, symbol):
    ...         return self.fuel, self.crude
    ...     def value(self, levels):
    ...         fuel, crude = levels
    ...         return 42 * fuel - crude
    >>> Crack(fuel="RBOB", crude="WTI").value([np.array([2.0, 2.5]), np.array([70.0, 75.0])])
    array([14., 30.])
    """

    @abstractmethod
    def value(self, levels: Levels) -> Floats:
        """Value one unit, in its own currency. P&L is the change in this."""

    def amount(self, levels: Levels) -> Floats:
        """Say how much money one unit counts for in a book's weights. Usually that is its value."""
        return self.value(levels)

    def greeks(self, levels: Levels) -> Greeks:
        """Differentiate the value of one unit, at levels in the shares of the day."""
        return Greeks()

    @property
    def terms(self) -> Hashable:
        """What decides the value of one unit. Instruments with equal terms are valued together."""
        return type(self), self.model_dump_json(exclude=_COMMON_KEYS)


_COMMON_KEYS = set(Instrument.model_fields)


class LinearInstrument(UndatedInstrument):
    """An instrument whose P&L is its sensitivity times the simple move of its own quote.

    A book of these alone is simulated by table look-up, which is quicker than valuing it.
    """

    is_curved = False

    @property
    @abstractmethod
    def quotation(self) -> Quotation: ...

    def risk_factors(self, symbol: str) -> tuple[str, ...]:
        return (symbol,)

    def sensitivity(self, levels: Levels) -> Floats:
        """Give one unit's P&L for a simple move of one. Usually that is its amount."""
        return self.amount(levels)
