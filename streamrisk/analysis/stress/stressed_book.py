"""One book at one close, and what its stress tests may know of the market."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from itertools import chain

import numpy as np

from streamrisk.analysis.stress.history import History, day_of, prices_until, read_history
from streamrisk.engine.engine import Engine
from streamrisk.engine.proxies import StandIn, read_stand_in
from streamrisk.latest import Latest
from streamrisk.market.prices import PriceSource, as_dates
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.pricing.dated import DatedInstrument
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments

_stand_ins: Latest[StandIn | None] = Latest()


class StressedBook:
    """An engine at its latest close, with the rest of the market that a scenario may name.

    `instruments` describes the series that the portfolio has never needed.
    """

    def __init__(self, engine: Engine, source: PriceSource, instruments: Instruments) -> None:
        assert engine.holdings is not None
        assert engine.as_of is not None
        self.engine, self.source, self.instruments = engine, source, instruments
        self.as_of, self.today, self.held = engine.as_of, day_of(engine.as_of), engine.holdings
        self.book, self.factors = self.held.book, self.held.factors
        self.columns = {symbol: column for column, symbol in enumerate(self.factors.symbols)}
        needed = engine.portfolio.series_needed(self.held.position.symbols)
        self.symbols = [symbol for symbol in needed if symbol in self.columns]
        """The risk factors that value what is held."""
        self._portfolio = engine.portfolio
        """The engine's, with the further series that have been asked about."""
        self._histories: dict[str, History] = {}

    @cached_property
    def unvalued(self) -> list[str]:
        """The lines that have no price or rate to be valued at, and so count in no scenario."""
        amounts = self.book.amounts[: len(self.book.symbols)]
        return [self.book.symbols[line] for line in np.flatnonzero(np.isnan(amounts))]

    @cached_property
    def volatilities(self) -> set[str]:
        """The series that are the volatility of something held, however they are quoted."""
        held = map(self.instrument, self.held.position.symbols)
        inputs = (each.inputs() for each in held if isinstance(each, DatedInstrument))
        return {str(each.given) for each in chain(*inputs) if each.role == "volatility"}

    def instrument(self, symbol: str) -> Instrument:
        if symbol not in self._portfolio.options.instruments:
            self._portfolio = self._portfolio.knowing([symbol], self.instruments)
        return self._portfolio.options.instruments[symbol]

    def risk_factors(self, symbols: Iterable[str]) -> RiskFactors:
        """Describe some quoted series, whether or not the book holds them."""
        listed = list(symbols)
        for symbol in listed:
            self.instrument(symbol)
        return self._portfolio.risk_factors(listed)

    def shares(self, symbol: str) -> float:
        """Say what a factor's level is divided by, to give today's quote."""
        return float(self.risk_factors([symbol]).shares(as_dates([self.as_of]))[0, 0])

    def level(self, symbol: str) -> float:
        """Give a factor's latest level, or NaN if it has no price."""
        if symbol in self.columns:
            return float(self.held.history.levels[self.columns[symbol]])
        table = prices_until(self.source, symbol, self.as_of, 1)
        if not len(table):
            return np.nan
        return float((table.prices * self.risk_factors([symbol]).shares(table.dates))[-1, 0])

    def history(self, symbol: str) -> History:
        if symbol not in self._histories:
            is_held = symbol in self.columns
            factors = self.factors if is_held else self.risk_factors([symbol])
            column = self.columns[symbol] if is_held else 0
            self._histories[symbol] = read_history(factors, column, self.source, self.today)
        return self._histories[symbol]

    def proxies(self, symbol: str) -> Iterator[tuple[str, float]]:
        """Give a factor's proxy, then that one's, and so on, each with its scale to the factor."""
        seen, scale = {symbol}, 1.0
        while (found := self._stand_in(symbol)) and found.proxy not in seen:
            symbol, scale = found.proxy, scale * found.scale
            seen.add(symbol)
            yield symbol, scale

    def _stand_in(self, symbol: str) -> StandIn | None:
        proxy = self.instrument(symbol).proxy
        if proxy is None or not self.instrument(proxy).is_quoted:
            return None
        own, of_proxy = self.history(symbol), self.history(proxy)
        if not (len(own.simple) and of_proxy.move_count):
            return None

        read = partial(read_stand_in, self._portfolio, symbol, self.source, self.as_of)
        return _stand_ins.get(symbol, (own.version, of_proxy.version), read)
