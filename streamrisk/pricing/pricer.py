"""Values one unit of each of a book's instruments, in many scenarios at once."""

import datetime as dt
from collections.abc import Callable, Collection, Hashable
from copy import copy
from typing import NamedTuple, Self, cast

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers, columns_by
from streamrisk.market.prices import as_dates
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.pricing.dated import Basket, DatedInstrument, Period
from streamrisk.pricing.greeks import Greeks
from streamrisk.pricing.instrument import (
    Instrument,
    Levels,
    LinearInstrument,
    UndatedInstrument,
)
from streamrisk.pricing.kinds import Instruments, describe


class _Group(NamedTuple):
    """Lines whose instruments have equal terms and do not age, and so are valued in one call."""

    instrument: UndatedInstrument
    lines: Integers
    factor_columns: list[Integers]
    """For each risk factor that the instrument names, its column for each of the lines."""


class Pricer:
    """The lines of a book, whatever their sizes, and how each follows from the risk factors.

    Every risk factor is a line, since whatever is quoted can be held. After them come the
    instruments that have no quotes of their own, and last of all the cash. The last axis of
    `levels` is the risk factors, and that of a result is the lines.

    Make one for each position, and take it `on` each close before asking it for values.
    """

    date: dt.date
    """The close that it stands at."""

    def __init__(
        self, factors: RiskFactors, held: Collection[str], instruments: Instruments
    ) -> None:
        unquoted = sorted(set(held).difference(factors.symbols))
        cash = [symbol for symbol in unquoted if describe(symbol, instruments).is_cash]
        self.factors = factors
        self.risky_symbols = (*factors.symbols, *(s for s in unquoted if s not in cash))
        """The lines that have a P&L of their own. That of foreign cash is its exchange rate's."""
        self.symbols = (*self.risky_symbols, *cash)

        lines = self.instruments = [describe(symbol, instruments) for symbol in self.symbols]
        column = {symbol: index for index, symbol in enumerate(factors.symbols)}
        self.multipliers: Floats = np.array([each.multiplier for each in lines])
        self.is_funded: Booleans = np.array([each.is_funded for each in lines], bool)
        self.is_nonlinear: Booleans = np.array([not _is_linear(each) for each in lines], bool)
        self.rates: Integers = np.array([column[e.fx] if e.fx else -1 for e in lines], np.intp)
        """The line of each line's exchange rate, or −1 for one in the portfolio's currency."""
        self.is_foreign: Booleans = self.rates >= 0
        self.factors_of = [
            [column[name] for name in each.risk_factors(symbol)]
            for symbol, each in zip(self.symbols, lines, strict=True)
        ]
        """For each line, the columns of the risk factors that it names."""
        self.last_days = {line: each.last_day for line, each in enumerate(lines) if each.last_day}
        """The date on which each line expires, for those that do."""

        dated = (each for each in lines if isinstance(each, DatedInstrument))
        volatilities = {i.given for each in dated for i in each.inputs() if i.role == "volatility"}
        self.is_volatility: Booleans = np.array([s in volatilities for s in factors.symbols], bool)
        """The factors that are some option's implied volatility."""

        self.level_matters: Booleans = factors.is_absolute.copy()
        """The factors on whose level the P&L of a given amount of money depends."""
        for line in np.flatnonzero(self.is_nonlinear):
            self.level_matters[self.factors_of[line]] = True

        self._groups: list[_Group] = []
        self._dated_lines: list[Integers] = []
        for alike in columns_by(map(_valued_with, lines)).values():
            if isinstance(first := lines[alike[0]], UndatedInstrument):
                named = np.array([self.factors_of[line] for line in alike], np.intp)
                self._groups.append(_Group(first, alike, list(named.T)))
            else:
                self._dated_lines.append(alike)
        is_one_column_each = len(self._groups) == 1 and len(lines) == len(factors.symbols)
        self._only_instrument = self._groups[0].instrument if is_one_column_each else None
        self._baskets: list[tuple[Integers, Basket]] = []
        self._shares: Floats | None = None

    def on(self, date: dt.date) -> Self:
        """Give the pricer of a close.

        Levels stay in the shares before any split, but terms are in those of the day.
        """
        pricer = copy(self)
        pricer.date = date
        if self.risky_symbols != self.factors.symbols:
            shares = self.factors.shares(as_dates([date]))[0]
            pricer._shares = None if (shares == 1).all() else shares
            pricer._baskets = [(lines, self._basket(lines, date)) for lines in self._dated_lines]
        return pricer

    def _basket(self, lines: Integers, date: dt.date) -> Basket:
        members = [cast(DatedInstrument, self.instruments[line]) for line in lines]
        return members[0].basket(members, self.factors, date)

    def only(self, lines: Collection[int]) -> tuple["Pricer", Integers]:
        """Give a pricer of some lines, and the lines here of all that it has.

        Those begin with the risk factors that it needs.
        """
        columns: set[int] = set()
        waiting = list(lines)
        while waiting:
            line = waiting.pop()
            needed = {*self.factors_of[line], int(self.rates[line])} - {-1} - columns
            columns |= needed
            waiting += needed
        instruments = {self.symbols[line]: self.instruments[line] for line in {*lines, *columns}}
        pricer = Pricer(self.factors.only(sorted(columns)), instruments, instruments)
        line_of = {self.symbols[line]: line for line in {*lines, *columns}}
        return pricer.on(self.date), np.array([line_of[symbol] for symbol in pricer.symbols])

    def values(
        self, levels: Floats, date: dt.date | None = None, for_unquoted: Floats | None = None
    ) -> Floats:
        """Value one unit of each line in its own currency, at this close or on a later date.

        Lines without quotes of their own are valued at the levels `for_unquoted`, if given.
        """
        return self._each(lambda instrument: instrument.value, levels, date, for_unquoted)

    def payments(self, period: Period) -> Floats | None:
        """Add up what one unit of each line pays in a period. None if nothing does.

        Coupons are the same in every scenario, so the result may have only the axis of lines.
        """
        of_each = ((lines, basket.payments(period)) for lines, basket in self._baskets)
        due = [(lines, paid) for lines, paid in of_each if paid is not None]
        if not due:
            return None
        scenarios = np.broadcast_shapes(*(paid.shape[:-1] for _, paid in due))
        found = np.zeros((*scenarios, len(self.symbols)), order="F")
        for lines, paid in due:
            found[..., _as_a_run(lines)] = paid
        return found

    def amounts(self, levels: Floats) -> Floats:
        """Say how much of its own currency one unit of each line counts for."""
        return self._each(lambda instrument: instrument.amount, levels)

    def amounts_for_weights(self, levels: Floats) -> Floats:
        """Give the same, with NaN for a line whose size does not follow from an amount."""
        amounts = self.amounts(levels)
        for lines in self._dated_lines:
            if not self.instruments[lines[0]].can_be_weighted:
                amounts[..., lines] = np.nan
        return amounts

    def prices(self, levels: Floats) -> Floats:
        """Give each line's own quote, or its value as it would be quoted if it has none."""
        count = len(self.factors.symbols)
        if count == len(self.symbols):
            return levels
        per = [each.quoted_per for each in self.instruments[count:]]
        return np.concatenate([levels, per * self.values(levels)[..., count:]], axis=-1)

    def linear_sensitivities(self, levels: Floats) -> Floats:
        """Give each linear line's P&L per unit for a simple move of one, and zero for the rest."""
        if isinstance(self._only_instrument, LinearInstrument):
            return self._only_instrument.sensitivity([levels])
        found = np.zeros(len(self.symbols))
        for instrument, lines, _ in self._groups:
            if isinstance(instrument, LinearInstrument):
                found[lines] = instrument.sensitivity([levels[lines]])
        return found

    def greeks(self, levels: Floats, shares: Floats) -> Floats:
        """Give the `Greeks` of one unit of each line, with shape (4, lines).

        `shares` says what one share of each risk factor has become by this close.
        """
        found, quotes = np.empty((len(Greeks._fields), len(self.symbols))), levels / shares
        of_undated = (
            (lines, instrument.greeks([quotes[each] for each in factor_columns]))
            for instrument, lines, factor_columns in self._groups
        )
        of_dated = ((lines, basket.greeks(levels, self.date)) for lines, basket in self._baskets)
        for lines, greeks in (*of_undated, *of_dated):
            for row, greek in zip(found, greeks, strict=True):
                row[lines] = greek
        return found

    def exchange_rates(self, values: Floats) -> Floats:
        """Give the portfolio's money for one of each line's currency, from the lines' values."""
        return np.where(self.is_foreign, values[..., self.rates], 1.0)

    def amounts_of_one_each(self, levels: Floats) -> Floats:
        """Say what a quantity of one of each line counts for, in the portfolio's currency."""
        return self.multipliers * self.exchange_rates(self.values(levels)) * self.amounts(levels)

    def _each(
        self,
        method: Callable[[UndatedInstrument], Callable[[Levels], Floats]],
        levels: Floats,
        date: dt.date | None = None,
        for_unquoted: Floats | None = None,
    ) -> Floats:
        """Call a method of each instrument that does not age, and value the others on a date."""
        if self._only_instrument is not None:
            return method(self._only_instrument)([levels])
        for_unquoted = levels if for_unquoted is None else for_unquoted
        # Baskets give each line's scenarios side by side, and copying them is then quickest.
        found = np.empty(
            (*levels.shape[:-1], len(self.symbols)), order="F" if self._baskets else "C"
        )
        as_quoted = for_unquoted if self._shares is None else for_unquoted / self._shares
        for instrument, lines, factor_columns in self._groups:
            given = levels if instrument.is_quoted else as_quoted
            found[..., lines] = method(instrument)([given[..., each] for each in factor_columns])
        for lines, basket in self._baskets:
            found[..., _as_a_run(lines)] = basket.values(for_unquoted, date or self.date)
        return found


def _is_linear(instrument: Instrument) -> bool:
    return instrument.is_cash or isinstance(instrument, LinearInstrument)


def _valued_with(instrument: Instrument) -> Hashable:
    if isinstance(instrument, DatedInstrument):
        return instrument.basket_key
    return cast(UndatedInstrument, instrument).terms


def _as_a_run(lines: Integers) -> Integers | slice:
    """Give lines that follow one another as a slice, which is much quicker to write to."""
    return slice(lines[0], lines[-1] + 1) if lines[-1] - lines[0] + 1 == len(lines) else lines
