"""Values one unit of each of a book's instruments, in many scenarios at once."""

from collections.abc import Callable, Collection
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers, columns_by
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.pricing.instrument import Instrument, Levels, LinearInstrument
from streamrisk.pricing.kinds import Instruments, describe


class _Group(NamedTuple):
    """Lines whose instruments have equal terms, and so are valued in one call."""

    instrument: Instrument
    lines: Integers
    factor_columns: list[Integers]
    """For each risk factor that the instrument names, its column for each of the lines."""


class Pricer:
    """The lines of a book, whatever their sizes, and how each follows from the risk factors.

    Every risk factor is a line, since whatever is quoted can be held. After them come the
    instruments that have no quotes of their own, and last of all the cash. The last axis of
    `levels` is the risk factors, and that of a result is the lines.
    """

    def __init__(
        self, factors: RiskFactors, held: Collection[str], instruments: Instruments
    ) -> None:
        unquoted = sorted(set(held).difference(factors.symbols))
        cash = [symbol for symbol in unquoted if describe(symbol, instruments).is_cash]
        self.factors = factors
        self.risky_symbols = (*factors.symbols, *(s for s in unquoted if s not in cash))
        """The lines that have a P&L of their own. That of foreign cash is its exchange rate's."""
        self.symbols = (*self.risky_symbols, *cash)

        lines = [describe(symbol, instruments) for symbol in self.symbols]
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

        self.level_matters: Booleans = factors.is_absolute.copy()
        """The factors on whose level the P&L of a given amount of money depends."""
        for line in np.flatnonzero(self.is_nonlinear):
            self.level_matters[self.factors_of[line]] = True

        self._groups = []
        for alike in columns_by(each.terms for each in lines).values():
            named = np.array([self.factors_of[line] for line in alike], np.intp)
            self._groups.append(_Group(lines[alike[0]], alike, list(named.T)))
        is_one_column_each = len(self._groups) == 1 and isinstance(lines[0], LinearInstrument)
        self._only_instrument = lines[0] if is_one_column_each else None
        self._shares: Floats | None = None

    def after_splits(self, shares: Floats) -> Self:
        """Give the pricer of a day by which one share of each factor has become `shares`.

        Levels stay in the shares before any split, but a strike is in those of the day.
        """
        if (shares == 1).all():
            return self
        pricer = copy(self)
        pricer._shares = shares
        return pricer

    def values(self, levels: Floats) -> Floats:
        """Value one unit of each line, in its own currency."""
        return self._each(lambda instrument: instrument.value, levels)

    def amounts(self, levels: Floats) -> Floats:
        """Say how much of its own currency one unit of each line counts for."""
        return self._each(lambda instrument: instrument.amount, levels)

    def prices(self, levels: Floats) -> Floats:
        """Give each line's own quote, or the value of one unit if it has none."""
        count = len(self.factors.symbols)
        if count == len(self.symbols):
            return levels
        return np.concatenate([levels, self.values(levels)[..., count:]], axis=-1)

    def linear_sensitivities(self, levels: Floats) -> Floats:
        """Give each linear line's P&L per unit for a simple move of one, and zero for the rest."""

        def method(instrument: Instrument) -> Callable[[Levels], Floats]:
            if isinstance(instrument, LinearInstrument):
                return instrument.sensitivity
            return lambda levels: np.zeros(())

        return self._each(method, levels)

    def exchange_rates(self, values: Floats) -> Floats:
        """Give the portfolio's money for one of each line's currency, from the lines' values."""
        return np.where(self.is_foreign, values[..., self.rates], 1.0)

    def amounts_of_one_each(self, levels: Floats) -> Floats:
        """Say what a quantity of one of each line counts for, in the portfolio's currency."""
        return self.multipliers * self.exchange_rates(self.values(levels)) * self.amounts(levels)

    def _each(
        self, method: Callable[[Instrument], Callable[[Levels], Floats]], levels: Floats
    ) -> Floats:
        """Call a method of each group's instrument on the levels of its risk factors."""
        if self._only_instrument is not None:
            return method(self._only_instrument)([levels])
        found = np.empty((*levels.shape[:-1], len(self.symbols)))
        as_quoted = levels if self._shares is None else levels / self._shares
        for instrument, lines, factor_columns in self._groups:
            given = levels if as_quoted is levels or instrument.is_quoted else as_quoted
            found[..., lines] = method(instrument)([given[..., each] for each in factor_columns])
        return found


def _is_linear(instrument: Instrument) -> bool:
    return instrument.is_cash or isinstance(instrument, LinearInstrument)
