"""The kind `bond`.

    value = Σ cash flowᵢ × exp(−(z(tᵢ) + spread) × tᵢ)

z is the curve's zero yield, and t is days ÷ 365. The value includes accrued interest.
"""

import datetime as dt
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from streamrisk.arrays import Floats
from streamrisk.errors import suggest
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.pricing.coupons import DayCount, Schedule, coupons
from streamrisk.pricing.curve import Curve, Pillars, condensed, interpolation
from streamrisk.pricing.dated import DatedInstrument, Input, Period
from streamrisk.pricing.greeks import BASIS_POINT, Greeks
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.terms import DAYS_IN_A_YEAR, Day, Spread
from streamrisk.section import Count, Name, Number

FREQUENCIES = (1, 2, 3, 4, 6, 12)


class Bond(DatedInstrument):
    """A bond with a fixed coupon. One unit is a face value of one."""

    kind: str = "bond"
    curve: Name = Field(examples=["USD"])
    coupon: Annotated[Number, Field(ge=0, le=100)] = Field(
        examples=[3.125], description="in percent a year"
    )
    matures: Day = Field(examples=[dt.date(2028, 11, 15)], description="date")
    frequency: Count = 2
    """The coupons in a year."""
    day_count: DayCount = "act/act"
    issued: Day | None = None
    """The date from which interest accrues. Without it, every coupon is a regular one."""
    end_of_month: bool = False
    """Whether coupons fall on the last day of their months."""
    spread: Spread = 0.0
    pillars: Pillars | None = None
    """Those of its curve, which `completed` fills in."""

    is_curved = False
    quoted_per = 100.0

    @field_validator("frequency")
    @classmethod
    def _divides_a_year(cls, frequency: int) -> int:
        if frequency not in FREQUENCIES:
            raise ValueError("should be 1, 2, 3, 4, 6 or 12 coupons a year")
        return frequency

    @field_validator("multiplier")
    @classmethod
    def _is_not_for_a_price_in_percent(cls, multiplier: float) -> float:
        if multiplier < 1:
            raise ValueError(
                "a bond's quantity is its face value, which is not multiplied by a price in "
                "percent; remove the multiplier"
            )
        return multiplier

    @field_validator("day_count", mode="before")
    @classmethod
    def _in_any_case(cls, given: Any) -> Any:
        return given.lower().replace("actual", "act") if isinstance(given, str) else given

    @model_validator(mode="after")
    def _dates_agree(self) -> Self:
        if self.issued and self.issued >= self.matures:
            raise ValueError(f"issued is {self.issued}, which is not before it matures")
        if self.end_of_month and (self.matures + dt.timedelta(days=1)).day != 1:
            raise ValueError(f"end_of_month is set, but it matures on {self.matures}")
        return self

    def completed(self, others: Mapping[str, Instrument], curves: Mapping[str, Curve]) -> Self:
        if self.curve not in curves:
            hint = suggest(self.curve, curves) if curves else f"add [curves.{self.curve}]"
            raise ValueError(f"curve: there is no curve {self.curve!r}; {hint}")
        return self.model_copy(update={"pillars": curves[self.curve].pillars})

    @property
    def last_day(self) -> dt.date:
        return self.matures

    def inputs(self) -> Iterator[Input]:
        yield from (Input("curve", symbol, "rate") for symbol in self.pillars or ())
        yield Input("spread", self.spread, "spread")

    @property
    def spread_series(self) -> str | None:
        return self.spread if isinstance(self.spread, str) else None

    @property
    def basket_key(self) -> Hashable:
        return Bond, frozenset((self.pillars or {}).items()), self.spread_series

    @classmethod
    def basket(cls, members: Sequence[Self], factors: RiskFactors, today: dt.date) -> "Bonds":
        return Bonds(members, factors.symbols, today)

    def cash_flows(self, year: int) -> tuple[Floats, Floats]:
        """List the days since 1970 on which it pays from a year on, and how much."""
        schedule = Schedule(
            self.matures, self.frequency, self.day_count, self.issued, self.end_of_month
        )
        dates, years = coupons(schedule, year)
        amounts = self.coupon / 100 * years
        amounts[-1] += 1
        return dates.astype(np.float64), amounts


class _Due(NamedTuple):
    """What some bonds have yet to pay on one date, as `condensed` gives it."""

    years: Floats
    amounts: Floats
    """Shape (times, bonds). They are already discounted at any constant spread."""
    exponents: Floats
    """The log of each time's discount factor, for a level of one. Shape (series, times)."""


class Bonds:
    """A `Basket` of bonds that share a curve, and any series of spreads."""

    def __init__(self, bonds: Sequence[Bond], symbols: Sequence[str], today: dt.date) -> None:
        pillars, self._spread_series = bonds[0].pillars, bonds[0].spread_series
        assert pillars is not None, "a bond is completed before it is valued"
        self._pillar_years = list(pillars.values())
        series = [*pillars, *filter(None, [self._spread_series])]
        self._columns = [symbols.index(symbol) for symbol in series]

        flows = [bond.cash_flows(today.year) for bond in bonds]
        self._days, self._amounts = map(np.concatenate, zip(*flows, strict=True))
        self._owners = np.repeat(np.arange(len(bonds)), [len(days) for days, _ in flows])
        self._spreads = np.array([0.0 if bond.spread_series else bond.spread for bond in bonds])
        self._due_after: dict[dt.date, _Due] = {}

    def _due(self, date: dt.date) -> _Due:
        if date not in self._due_after:
            is_due = self._days > _day_number(date)
            years = (self._days[is_due] - _day_number(date)) / DAYS_IN_A_YEAR
            owners = self._owners[is_due]
            amounts = self._amounts[is_due] * np.exp(-BASIS_POINT * self._spreads[owners] * years)
            years, amounts = condensed(
                self._pillar_years, years, amounts, owners, len(self._spreads)
            )
            yields = interpolation(self._pillar_years, years) / 100
            if self._spread_series:
                yields = np.vstack([yields, np.full(len(years), BASIS_POINT)])
            self._due_after[date] = _Due(years, amounts, -yields * years)
        return self._due_after[date]

    def _discount_factors(self, levels: Floats, due: _Due) -> Floats:
        exponents = levels[..., self._columns] @ due.exponents
        return np.exp(exponents, out=exponents)

    def values(self, levels: Floats, date: dt.date) -> Floats:
        due = self._due(date)
        factors = self._discount_factors(levels.reshape(-1, levels.shape[-1]), due)
        return np.asarray(due.amounts.T @ factors.T).T.reshape(*levels.shape[:-1], -1)

    def payments(self, period: Period) -> Floats | None:
        is_paid = (_day_number(period.start) < self._days) & (self._days <= _day_number(period.end))
        if not is_paid.any():
            return None
        paid = np.bincount(self._owners[is_paid], self._amounts[is_paid], len(self._spreads))
        return paid.astype(np.float64)

    def greeks(self, levels: Floats, date: dt.date) -> Greeks:
        due = self._due(date)
        weighted_by_time = due.years * self._discount_factors(levels, due)
        return Greeks(dv01=BASIS_POINT * weighted_by_time @ due.amounts)


def _day_number(date: dt.date) -> int:
    return (date - dt.date(1970, 1, 1)).days
