"""What the kinds of instrument provide that age, pay out and expire."""

import datetime as dt
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.pricing.curve import Curve
from streamrisk.pricing.greeks import Greeks
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.terms import DAYS_IN_A_YEAR, NumberOrSeries

Role = Literal["underlying", "volatility", "rate", "spread"]


class Input(NamedTuple):
    """One of an instrument's terms that may name a quoted series."""

    term: str
    given: NumberOrSeries
    role: Role


class Period(NamedTuple):
    """The time from one close to a later one, with the risk factors' levels at both."""

    start: dt.date
    end: dt.date
    levels_at_start: Floats
    levels_at_end: Floats


class Basket(Protocol):
    """Some instruments of one kind, which are valued together in many scenarios at once.

    The last axis of levels is all the risk factors, and that of a result is the instruments.
    Figures are for one unit, in the instrument's own currency.
    """

    def values(self, levels: Floats, date: dt.date) -> Floats:
        """Value what is still to be paid after a date. What has expired is worth nothing."""

    def payments(self, period: Period) -> Floats | None:
        """Add up what is paid after its start and up to its end. None if nothing is."""

    def greeks(self, levels: Floats, date: dt.date) -> Greeks:
        """Differentiate `values`, at one set of levels."""


class DatedInstrument(Instrument):
    """An instrument with no quotes of its own, whose value depends on the date."""

    @abstractmethod
    def inputs(self) -> Iterator[Input]:
        """List the terms that may name a series, the chief one first."""

    @classmethod
    @abstractmethod
    def basket(cls, members: Sequence[Self], factors: RiskFactors, today: dt.date) -> Basket:
        """Put together some that have the same `basket_key`, to be valued from a close on."""

    @property
    def basket_key(self) -> Hashable:
        return type(self)

    def completed(self, others: Mapping[str, Instrument], curves: Mapping[str, Curve]) -> Self:
        """Fill in the terms that follow from other sections, or raise a ValueError."""
        return self

    def risk_factors(self, symbol: str) -> tuple[str, ...]:
        named = (each.given for each in self.inputs() if isinstance(each.given, str))
        return tuple(dict.fromkeys(named))


class Expiries:
    """The expiries of some instruments that pay once, in cash, on that date."""

    def __init__(self, dates: Sequence[dt.date]) -> None:
        self._days = np.array([date.toordinal() for date in dates])

    def years_after(self, date: dt.date) -> Floats:
        """Give the time that each has left, which is zero from its expiry on."""
        return np.asarray(np.maximum(self._days - date.toordinal(), 0) / DAYS_IN_A_YEAR)

    def settled(self, period: Period, payoffs: Callable[[Floats], Floats]) -> Floats | None:
        """Pay those that expire within a period, each at the last close up to its expiry."""
        start, end = period.start.toordinal(), period.end.toordinal()
        is_due = (start < self._days) & (self._days <= end)
        if not is_due.any():
            return None
        at_start, at_end = payoffs(period.levels_at_start), payoffs(period.levels_at_end)
        return np.where(is_due, np.where(self._days == end, at_end, at_start), 0.0)
