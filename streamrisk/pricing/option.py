"""The kind `option`, which `black.py` values.

A future costs nothing to hold. So for an option on one the dividend yield is set to the rate,
which gives Black's (1976) formula.
"""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator
from scipy.special import ndtr

from streamrisk.arrays import Floats
from streamrisk.market.prices import as_dates
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.pricing.black import Contracts, Percentages, black_scholes
from streamrisk.pricing.curve import Curve
from streamrisk.pricing.dated import DatedInstrument, Expiries, Input, Period
from streamrisk.pricing.future import Future
from streamrisk.pricing.greeks import BASIS_POINT, Greeks
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.inverse import Inverse
from streamrisk.pricing.terms import Day, Rate, Strike, TermOfEach, Volatility
from streamrisk.section import Name


class Option(DatedInstrument):
    """A European call or put on one unit of its underlying's quote, which is settled in cash."""

    kind: str = "option"
    underlying: Name = Field(examples=["SPX"])
    right: Literal["call", "put"] = Field(examples=["put"])
    strike: Strike = Field(examples=[2400])
    expiry: Day = Field(examples=[dt.date(2019, 3, 31)])
    volatility: Volatility = Field(examples=["VIX"], description="in percent, or a series of it")
    rate: Rate = 0.0
    dividend_yield: Rate = 0.0
    strike_as_of: Day | None = None
    """The date whose shares it is written on, if its underlying splits. None is each day's own."""
    on_future: bool | None = None
    """Whether its underlying is a future, which `completed` fills in."""

    @field_validator("right", mode="before")
    @classmethod
    def _in_any_case_or_by_its_initial(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        return {"c": "call", "p": "put"}.get(given.lower(), given.lower())

    def completed(self, others: Mapping[str, Instrument], curves: Mapping[str, Curve]) -> Self:
        """Take the currency of the underlying, and see whether that is a future."""
        underlying = others.get(self.underlying)
        fx = underlying.fx if underlying else None
        if isinstance(underlying, Inverse):  # whose quotes and strikes are in the foreign currency
            fx = self.underlying
        if fx and self.fx not in (None, fx):
            raise ValueError(
                f"fx: it is {self.fx!r}, but an option is in the currency of its underlying's "
                f"quotes, whose exchange rate is {fx!r}"
            )
        fx = fx or self.fx
        if self.volatility == self.underlying:
            raise ValueError(
                f"volatility: {self.underlying!r} is its underlying, and no volatility"
            )
        if not isinstance(underlying, Future):
            if self.on_future:
                raise ValueError(f'on_future: give {self.underlying!r} kind = "future" instead')
            return self.model_copy(update={"fx": fx})
        if self.dividend_yield:
            raise ValueError(f"dividend_yield: it has no effect on the future {self.underlying!r}")
        if underlying.expiry and underlying.expiry < self.expiry:
            raise ValueError(f"expiry: {self.underlying!r} expires sooner, on {underlying.expiry}")
        return self.model_copy(update={"fx": fx, "on_future": True})

    @property
    def last_day(self) -> dt.date:
        return self.expiry

    def inputs(self) -> Iterator[Input]:
        yield Input("underlying", self.underlying, "underlying")
        yield Input("volatility", self.volatility, "volatility")
        yield Input("rate", self.rate, "rate")
        yield Input("dividend_yield", self.dividend_yield, "rate")

    @classmethod
    def basket(cls, members: Sequence[Self], factors: RiskFactors, today: dt.date) -> "Options":
        return Options(members, factors, today)


class Options:
    """A `Basket` of options."""

    def __init__(self, options: Sequence[Option], factors: RiskFactors, today: dt.date) -> None:
        symbols = factors.symbols
        self._prices = TermOfEach([each.underlying for each in options], symbols)
        self._volatilities = TermOfEach([each.volatility for each in options], symbols)
        self._rates = TermOfEach([each.rate for each in options], symbols)
        yields = [each.rate if each.on_future else each.dividend_yield for each in options]
        self._yields = TermOfEach(yields, symbols)
        self._expiries = Expiries([each.expiry for each in options])
        self._strikes = np.array([each.strike for each in options])
        self._signs = np.array([1.0 if each.right == "call" else -1.0 for each in options])
        self._is_on_future = np.array([bool(each.on_future) for each in options])

        # Levels are of the shares before any split, and a strike is of later ones.
        written_on = as_dates([each.strike_as_of or today for each in options])
        dates, row = np.unique(written_on, return_inverse=True)
        self._shares = factors.shares(dates)[row, self._prices.columns]
        self._shares_today = factors.shares(as_dates([today]))[0, self._prices.columns]

        percentages = (self._volatilities, self._rates, self._yields)
        terms = (Percentages(each.columns, each.numbers) for each in percentages)
        underlyings = self._prices.columns
        self._contracts = Contracts(underlyings, self._shares, self._strikes, self._signs, *terms)

    def values(self, levels: Floats, date: dt.date) -> Floats:
        return black_scholes(self._contracts, self._expiries.years_after(date), levels)

    def payments(self, period: Period) -> Floats | None:
        return self._expiries.settled(period, self._payoffs)

    def _payoffs(self, levels: Floats) -> Floats:
        prices = self._prices.at(levels) / self._shares
        return np.asarray(np.maximum(self._signs * (prices - self._strikes), 0.0))

    def greeks(self, levels: Floats, date: dt.date) -> Greeks:
        years = self._expiries.years_after(date)
        prices, sign = self._prices.at(levels) / self._shares, self._signs
        underlying = prices * np.exp(-self._yields.at(levels) / 100 * years)
        strike = self._strikes * np.exp(-self._rates.at(levels) / 100 * years)
        deviation = self._volatilities.at(levels) / 100 * np.sqrt(years)
        d1 = np.log(underlying / strike) / deviation + deviation / 2
        received = sign * underlying * ndtr(sign * d1)
        paid = sign * strike * ndtr(sign * (d1 - deviation))
        density = underlying * np.exp(-d1 * d1 / 2) / np.sqrt(2 * np.pi)
        quote = self._prices.at(levels) / self._shares_today
        return Greeks(
            delta=received / quote,
            gamma=density / (quote * quote * deviation),
            vega=density * np.sqrt(years) / 100,
            dv01=BASIS_POINT * years * (np.where(self._is_on_future, received, 0.0) - paid),
        )
