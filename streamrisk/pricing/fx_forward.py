"""The kind `fx-forward`.

    value = spot × exp(−foreign rate × t) − strike × exp(−rate × t)

The spot and the strike are prices of one unit of the foreign currency, and t is days ÷ 365.
"""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import Field

from streamrisk.arrays import Floats
from streamrisk.market.quotations import InverseRatio
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.pricing.curve import Curve
from streamrisk.pricing.dated import DatedInstrument, Expiries, Input, Period
from streamrisk.pricing.future import Future
from streamrisk.pricing.greeks import BASIS_POINT, Greeks
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.terms import Day, Rate, Strike, TermOfEach
from streamrisk.section import Name


class FxForward(DatedInstrument):
    """An agreement to buy one unit of a foreign currency, which is settled in cash at expiry."""

    kind: str = "fx-forward"
    underlying: Name = Field(examples=["EURUSD"], description="exchange rate")
    strike: Strike = Field(examples=[1.16])
    """The agreed rate, quoted the same way round as the underlying."""
    expiry: Day = Field(examples=[dt.date(2019, 6, 29)])
    rate: Rate = 0.0
    foreign_rate: Rate = 0.0

    is_curved = False
    can_be_weighted = False

    def completed(self, others: Mapping[str, Instrument], curves: Mapping[str, Curve]) -> Self:
        """Take the currency of a cross rate that has one."""
        underlying = others.get(self.underlying)
        if isinstance(underlying, Future):
            raise ValueError(f"underlying: {self.underlying!r} is a future, and no exchange rate")
        if self.fx == self.underlying:
            raise ValueError(
                f"fx: its value is already in the currency that pays for {self.underlying!r}; "
                "remove fx, or name that currency's exchange rate"
            )
        return self.model_copy(update={"fx": self.fx or (underlying.fx if underlying else None)})

    @property
    def last_day(self) -> dt.date:
        return self.expiry

    def inputs(self) -> Iterator[Input]:
        yield Input("underlying", self.underlying, "underlying")
        yield Input("rate", self.rate, "rate")
        yield Input("foreign_rate", self.foreign_rate, "rate")

    @classmethod
    def basket(cls, members: Sequence[Self], factors: RiskFactors, today: dt.date) -> "Forwards":
        return Forwards(members, factors)


class Forwards:
    """A `Basket` of FX forwards."""

    def __init__(self, forwards: Sequence[FxForward], factors: RiskFactors) -> None:
        symbols = factors.symbols
        self._quotes = TermOfEach([each.underlying for each in forwards], symbols)
        self._rates = TermOfEach([each.rate for each in forwards], symbols)
        self._foreign_rates = TermOfEach([each.foreign_rate for each in forwards], symbols)
        self._expiries = Expiries([each.expiry for each in forwards])
        quotations = (factors.quotations[column] for column in self._quotes.columns)
        self._is_inverse = np.array([isinstance(each, InverseRatio) for each in quotations])
        self._strikes = self._as_prices(np.array([each.strike for each in forwards]))

    def _as_prices(self, quotes: Floats) -> Floats:
        return np.where(self._is_inverse, 1 / quotes, quotes)

    def _legs(self, levels: Floats, years: Floats) -> tuple[Floats, Floats]:
        """Give the present values of what is received and of what is paid."""
        spots = self._as_prices(self._quotes.at(levels))
        received = spots * np.exp(-self._foreign_rates.at(levels) / 100 * years)
        return received, self._strikes * np.exp(-self._rates.at(levels) / 100 * years)

    def values(self, levels: Floats, date: dt.date) -> Floats:
        years = self._expiries.years_after(date)
        received, paid = self._legs(levels, years)
        return np.where(years > 0, received - paid, 0.0)

    def payments(self, period: Period) -> Floats | None:
        return self._expiries.settled(period, self._payoffs)

    def _payoffs(self, levels: Floats) -> Floats:
        return self._as_prices(self._quotes.at(levels)) - self._strikes

    def greeks(self, levels: Floats, date: dt.date) -> Greeks:
        years = self._expiries.years_after(date)
        received, paid = self._legs(levels, years)
        delta = np.where(self._is_inverse, -received, received) / self._quotes.at(levels)
        return Greeks(delta=delta, dv01=-BASIS_POINT * years * paid)
