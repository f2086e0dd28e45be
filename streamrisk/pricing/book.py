"""A book at one close: what it is worth, and what it makes when its risk factors move."""

import datetime as dt
from collections.abc import Iterable, Sequence
from copy import copy
from typing import Self

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.market.quotations import simple_moves
from streamrisk.pricing.at_risk import BookAtRisk, Leaders, PartlyModelled
from streamrisk.pricing.dated import Period
from streamrisk.pricing.linear_book import LinearBook, widened
from streamrisk.pricing.pricer import Pricer

_BUMP = 1e-3  # of a large day's move, for a sensitivity by central differences
_ROUNDING = 1e-12  # of a book's gross size


class Book:
    """Some holdings, marked at the levels of their risk factors.

    A realised day and a scenario are both moves, and are valued alike: the value at the new levels
    and date, plus what was paid out, less the value now. No time passes unless the book has been
    `held_through` some dates. A line that cannot be valued, for want of a price or a rate, has no
    amount and no risk.

    >>> from streamrisk.market.risk_factors import RiskFactor, RiskFactors
    >>> from streamrisk.pricing.price import Price
    >>> factors = RiskFactors([RiskFactor("DAX"), RiskFactor("EURUSD")])
    >>> pricer = Pricer(factors, ["DAX"], {"DAX": Price(fx="EURUSD")}).on(dt.date(2018, 12, 31))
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
            units = amounts / pricer.amounts_for_weights(levels)
            return cls(pricer, levels, units, amounts, amounts != 0)

    @classmethod
    def of_both(cls, pricer: Pricer, levels: Floats, quantities: Floats, amounts: Floats) -> Self:
        """Hold a quantity of each of the pricer's lines, and an amount of money in it as well."""
        filled = np.where(np.isnan(levels) & ~pricer.level_matters, 1.0, levels)
        is_counted, is_weighted = quantities != 0, amounts != 0
        with np.errstate(all="ignore"):
            units = quantities * pricer.multipliers * pricer.exchange_rates(pricer.values(levels))
            worth = np.where(is_counted, units * pricer.amounts(levels), 0.0) + amounts
            units = np.where(is_counted, units, 0.0)
            units += np.where(is_weighted, amounts / pricer.amounts_for_weights(filled), 0.0)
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
        self._dates: Sequence[dt.date] = ()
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
    def rounding(self) -> float:
        if self._by_line is None:
            return 0.0
        worth = np.nansum(np.abs(self._units * self._values))
        return _ROUNDING * float(worth + np.abs(self._by_line).sum())

    @property
    def is_curved(self) -> bool:
        held = np.flatnonzero(self._units * self._pricer.is_nonlinear).tolist()
        return any(self._pricer.instruments[line].is_curved for line in held)

    @property
    def linear(self) -> LinearBook | None:
        if not self._is_linear or self._expiring():
            return None
        factors = self._pricer.factors
        rates = self._pricer.rates[: len(factors.symbols)] if self._is_abroad else None
        return LinearBook(self.sensitivities, factors.is_absolute, rates, len(self.symbols))

    def held_through(self, dates: Sequence[dt.date]) -> Self:
        """Give the book as it ages: its moves then lead to each of some later closes in turn."""
        if not self._pricer.last_days:
            return self
        book = copy(self)
        book._dates = dates
        return book

    def _expiring(self) -> dict[int, dt.date]:
        """Give the last day of each quoted line that is held, and expires part-way along a path."""
        if len(self._dates) < 2:
            return {}
        return {
            line: last_day
            for line, last_day in self._pricer.last_days.items()
            if line < len(self._levels) and self._units[line] and last_day < self._dates[-1]
        }

    def pnl(self, moves: Floats) -> Floats:
        """Revalue in full: from moves of shape (…, factors) to P&L of shape (…, lines)."""
        factors, date = self._pricer.factors, self._dates[0] if self._dates else self._pricer.date
        with np.errstate(all="ignore"):
            levels = for_unquoted = factors.moved(self._levels, moves)
            if self._move_scales is not None:
                for_unquoted = factors.moved(self._levels, moves * self._move_scales)
            return self._pnl_at(levels, for_unquoted, date)

    def realised_pnl(self, moves: Floats, quotes: Floats, date: dt.date) -> Floats:
        """Give each line's P&L up to a later close, at which the risk factors' levels are `quotes`.

        A share makes its move, which includes any dividend. An option on it goes by the quote.
        """
        with np.errstate(all="ignore"):
            return self._pnl_at(self._pricer.factors.moved(self._levels, moves), quotes, date)

    def _pnl_at(self, levels: Floats, for_unquoted: Floats, date: dt.date) -> Floats:
        pricer = self._pricer
        paid = pricer.payments(Period(pricer.date, date, self._levels, for_unquoted))
        return self._pnl_of(pricer.values(levels, date, for_unquoted), paid)

    def _pnl_of(self, values: Floats, paid: Floats | None) -> Floats:
        """Go from each line's later value, and what it has paid, to its P&L.

        A profit made abroad is converted at the new rate. What the rate does to the principal is
        the P&L of the rate's own line.
        """
        pricer, pnl = self._pricer, values  # which is written over, to spare a large array
        rates = pricer.exchange_rates(values) if self._is_abroad else None
        pnl -= self._values
        if paid is not None:
            pnl += paid
        pnl *= self._units
        if rates is not None:
            pnl *= rates / pricer.exchange_rates(self._values)
        if not self._units.all():
            pnl[..., self._units == 0] = 0.0  # even where the value is not a number
        return pnl[..., : len(self.symbols)]

    def pnl_along(self, days: Iterable[Floats]) -> Floats:
        """Give each path's total P&L, from each day's moves with shape (paths, factors).

        Nothing is traded on the way, and what is paid out stays in its own currency.

        No model pulls an implied volatility back, and GARCH paths would take VIX into the hundreds.
        So after d days it is at most 2 + √d times today's, which is beyond any rise of VIX so far.
        """
        pricer, expiring = self._pricer, self._expiring()
        date, levels, paid = pricer.date, self._levels, np.zeros(())
        of_quoted, volatilities = levels, np.where(pricer.is_volatility, levels, np.inf)
        with np.errstate(all="ignore"):
            for number, moves in enumerate(days):
                later = self._dates[number] if self._dates else date
                highest = volatilities * (2 + (number + 1) ** 0.5)
                moved = np.minimum(pricer.factors.moved(levels, moves), highest)
                period = Period(date, later, levels, moved)
                if (payments := pricer.payments(period)) is not None:
                    paid = paid + payments
                date, levels = later, period.levels_at_end
                has_expired = [expiring.get(i, date) < date for i in range(len(self._levels))]
                of_quoted = np.where(has_expired, of_quoted, levels)
            pnl = self._pnl_of(pricer.values(of_quoted, date, levels), paid)
        return np.asarray(pnl.sum(axis=-1))

    def first_order_pnl(self, simple: Floats) -> Floats:
        if self._by_line is not None:
            return simple @ self._by_line
        pnl = self.sensitivities * simple
        return widened(pnl, np.arange(pnl.shape[-1]), len(self.symbols))

    @property
    def is_volatility(self) -> Booleans:
        """The risk factors that are some option's implied volatility."""
        return self._pricer.is_volatility

    def main_factor(self, line: int, moves: Floats) -> int:
        """Give the column of the risk factor that did most to a line, on a day of some moves."""
        named = self._pricer.factors_of[line]
        if self._by_line is None:
            return named[0]
        return named[int(np.abs(self._by_line[named, line] * moves[named]).argmax())]

    def exposed_to(self, factor: int) -> tuple["Book", Integers]:
        """Give the lines that a risk factor moves as a book, and the columns of its factors."""
        pricer = self._pricer
        named = (factor in columns for columns in pricer.factors_of)
        is_exposed = (np.fromiter(named, bool) | (pricer.rates == factor)) & (self._units != 0)
        part = copy(self)
        part._pricer, lines = pricer.only([factor, *np.flatnonzero(is_exposed).tolist()])
        columns = lines[: len(part._pricer.factors.symbols)]
        part.symbols, part._levels = part._pricer.risky_symbols, self._levels[columns]
        part._values = self._values[lines]
        if self._move_scales is not None:
            part._move_scales = self._move_scales[columns]
        return part.with_units(np.where(is_exposed, self._units, 0.0)[lines]), columns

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

    def moved_only_by(self, factors: Booleans, leaders: Leaders | None = None) -> BookAtRisk:
        """Give the book as a model of only some risk factors sees it.

        The others stand still, unless they have `leaders` among those.
        """
        return self if factors.all() else PartlyModelled(self, factors, leaders or {})
