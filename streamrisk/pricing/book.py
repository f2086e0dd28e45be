"""A book at one close: what it is worth, and what it makes when its risk factors move."""

from copy import copy
from typing import Protocol, Self

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.market.quotations import simple_moves
from streamrisk.pricing.linear_book import LinearBook, widened
from streamrisk.pricing.pricer import Pricer

_BUMP = 1e-3  # of a large day's move, for a sensitivity by central differences


class BookAtRisk(Protocol):
    """All that a forecast asks of a book. P&L is in the portfolio's currency."""

    @property
    def sensitivities(self) -> Floats:
        """The P&L for a simple move of one in each risk factor, to first order."""

    @property
    def linear(self) -> LinearBook | None:
        """The same book as its sensitivities alone, if those say all that there is to say."""

    def pnl(self, moves: Floats) -> Floats:
        """Revalue in full: from moves of shape (…, factors) to P&L of shape (…, lines)."""

    def first_order_pnl(self, simple: Floats) -> Floats:
        """Go by sensitivities: from simple moves (…, factors) to P&L of shape (…, lines)."""


class Book:
    """Some holdings, marked at the levels of their risk factors.

    A realised day and a scenario are both moves, and both go through `pnl`. A line that cannot
    be valued, for want of a price or a rate, has no amount and no risk.

    >>> from streamrisk.market.risk_factors import RiskFactor, RiskFactors
    >>> from streamrisk.pricing.price import Price
    >>> factors = RiskFactors([RiskFactor("DAX"), RiskFactor("EURUSD")])
    >>> pricer = Pricer(factors, ["DAX"], {"DAX": Price(fx="EURUSD")})
    >>> book = Book.of_quantities(pricer, np.array([100.0, 1.25]), np.array([8.0, 0.0]))
    >>> book.sensitivities
    array([1000., 1000.])
    >>> book.pnl(np.log([1.10, 0.80]))  # the DAX gains 10%, and the euro loses 20%
    array([  80., -200.])
    """

    @classmethod
    def of_quantities(cls, pricer: Pricer, levels: Floats, quantities: Floats) -> Self:
        """Hold a quantity of each of the pricer's lines."""
        with np.errstate(all="ignore"):
            units = quantities * pricer.multipliers * pricer.exchange_rates(pricer.values(levels))
            return cls(pricer, levels, units, units * pricer.amounts(levels), quantities != 0)

    @classmethod
    def of_amounts(cls, pricer: Pricer, levels: Floats, amounts: Floats) -> Self:
        """Hold an amount of the portfolio's money in each of the pricer's lines."""
        # An amount of a share makes the same P&L at any price, so it needs none to be valued.
        levels = np.where(pricer.level_matters, levels, 1.0)
        with np.errstate(all="ignore"):
            return cls(pricer, levels, amounts / pricer.amounts(levels), amounts, amounts != 0)

    @classmethod
    def of_both(cls, pricer: Pricer, levels: Floats, quantities: Floats, amounts: Floats) -> Self:
        """Hold a quantity of each of the pricer's lines, and an amount of money in it as well."""
        filled = np.where(np.isnan(levels) & ~pricer.level_matters, 1.0, levels)
        is_counted, is_weighted = quantities != 0, amounts != 0
        with np.errstate(all="ignore"):
            units = quantities * pricer.multipliers * pricer.exchange_rates(pricer.values(levels))
            worth = np.where(is_counted, units * pricer.amounts(levels), 0.0) + amounts
            units = np.where(is_counted, units, 0.0)
            units += np.where(is_weighted, amounts / pricer.amounts(filled), 0.0)
            return cls(pricer, filled, units, worth, is_counted | is_weighted)

    def __init__(
        self, pricer: Pricer, levels: Floats, units: Floats, amounts: Floats, is_held: Booleans
    ) -> None:
        """`units` are those of each line, times today's exchange rate."""
        self._pricer, self.symbols = pricer, pricer.risky_symbols
        self._levels = np.where(np.isnan(levels), 1.0, levels)  # nothing held depends on the filler
        self._values = pricer.values(self._levels)
        can_be_valued = np.isfinite(units) & np.isfinite(amounts) & np.isfinite(self._values)
        is_at_risk = is_held & can_be_valued
        self.amounts: Floats = np.where(is_at_risk, amounts, np.where(is_held, np.nan, 0.0))
        """Each of the pricer's lines in the portfolio's currency, or NaN if it cannot be valued."""
        self._is_abroad = bool(pricer.is_foreign.any())
        self._units = self._with_currencies(np.where(is_at_risk, units, 0.0))
        self._is_linear = not self._units[pricer.is_nonlinear].any()
        self._move_scales: Floats | None = None
        self._measure_sensitivities()

    def _with_currencies(self, units: Floats) -> Floats:
        """Add what was paid for abroad to the holding of that currency."""
        if not self._is_abroad:
            return units
        is_principal = self._pricer.is_foreign & self._pricer.is_funded & (units != 0)
        rates = self._pricer.rates[is_principal]
        currency_units = (units * self._values)[is_principal] / self._values[rates]
        return units + np.bincount(rates, currency_units, len(units))

    def _measure_sensitivities(self) -> None:
        factors = self._pricer.factors
        self._by_line: Floats | None = None
        """The sensitivities of a book that is not linear, shape (factors, lines)."""
        if self._is_linear:
            by_line = self._units * self._pricer.linear_sensitivities(self._levels)
            self.sensitivities = np.where(self._units != 0, by_line, 0.0)[: len(factors.symbols)]
            return
        big_moves = factors.big_moves(self._levels)
        bumps = _BUMP * np.where(big_moves > 0, big_moves, _BUMP)
        up, down = (simple_moves(each, factors.is_absolute) for each in (bumps, -bumps))
        changes = self.pnl(np.diag(bumps)) - self.pnl(np.diag(-bumps))
        self._by_line = changes / (up - down)[:, None]
        self.sensitivities = self._by_line.sum(axis=1)

    @property
    def units(self) -> Floats:
        """The size of each of the pricer's lines, in a form that adds up over books.

        An exchange rate's line includes what was paid for abroad.
        """
        return self._units

    def with_units(self, units: Floats) -> Self:
        """Give a book of the same lines in other sizes, to be measured. It has no `amounts`."""
        book = copy(self)
        book._units, book.amounts = units, np.full(len(units), np.nan)
        book._is_linear = not units[self._pricer.is_nonlinear].any()
        with np.errstate(all="ignore"):
            book._measure_sensitivities()
        return book

    @property
    def is_flat(self) -> bool:
        """Whether nothing is held that a risk factor could move."""
        return not self._units[: len(self.symbols)].any()

    @property
    def linear(self) -> LinearBook | None:
        if not self._is_linear:
            return None
        factors = self._pricer.factors
        rates = self._pricer.rates[: len(factors.symbols)] if self._is_abroad else None
        return LinearBook(self.sensitivities, factors.is_absolute, rates, len(self.symbols))

    def pnl(self, moves: Floats) -> Floats:
        """Revalue in full: from moves of shape (…, factors) to P&L of shape (…, lines).

        A profit made abroad is converted at the new rate. What the rate does to the principal is
        the P&L of the rate's own line.
        """
        pricer = self._pricer
        with np.errstate(all="ignore"):
            values = pricer.values(pricer.factors.moved(self._levels, moves))
            if self._move_scales is not None:
                scaled = pricer.factors.moved(self._levels, moves * self._move_scales)
                values = np.where(pricer.is_nonlinear, pricer.values(scaled), values)
            pnl = self._units * (values - self._values)
            if self._is_abroad:
                pnl *= pricer.exchange_rates(values) / pricer.exchange_rates(self._values)
        if not self._units.all():
            pnl[..., self._units == 0] = 0.0  # even where the value is not a number
        return pnl[..., : len(self.symbols)]

    def first_order_pnl(self, simple: Floats) -> Floats:
        if self._by_line is not None:
            return simple @ self._by_line
        pnl = self.sensitivities * simple
        return widened(pnl, np.arange(pnl.shape[-1]), len(self.symbols))

    def main_factor(self, line: int) -> int:
        """Give the column of the first risk factor that a line names."""
        return self._pricer.factors_of[line][0]

    def lines_moved_by(self, factors: Booleans) -> Booleans:
        """Say which lines name any of some risk factors."""
        named = self._pricer.factors_of[: len(self.symbols)]
        return np.array([factors[columns].any() for columns in named], bool)

    def over(self, sessions: Floats) -> Self:
        """Give the book as it is at risk when each factor's next move covers some sessions.

        Risk grows with the square root of time. That scales the P&L of a linear line, and the
        moves on which any other is revalued. A closed market has no sessions, and so no risk.
        """
        if (sessions == 1).all():
            return self
        scales, book = np.sqrt(sessions), copy(self)
        of_lines = np.append(scales, np.ones(len(self._units) - len(scales)))
        book._units = self._units * np.where(self._pricer.is_nonlinear, 1.0, of_lines)
        book._move_scales = None if self._is_linear else scales
        with np.errstate(all="ignore"):
            book._measure_sensitivities()
        return book

    def moved_only_by(self, factors: Booleans) -> BookAtRisk:
        """Give the book as a model of only some risk factors sees it. The others stand still."""
        return self if factors.all() else _PartlyModelled(self, factors)


class _PartlyModelled:
    """A `BookAtRisk` whose moves and sensitivities are those of only some of a book's factors."""

    def __init__(self, book: Book, is_modelled: Booleans) -> None:
        self._book, self._count = book, len(is_modelled)
        self._columns = np.flatnonzero(is_modelled)
        self.sensitivities = book.sensitivities[is_modelled]
        self.linear = book.linear and book.linear.moved_only_by(self._columns)

    def pnl(self, moves: Floats) -> Floats:
        return self._book.pnl(widened(moves, self._columns, self._count))

    def first_order_pnl(self, simple: Floats) -> Floats:
        return self._book.first_order_pnl(widened(simple, self._columns, self._count))
