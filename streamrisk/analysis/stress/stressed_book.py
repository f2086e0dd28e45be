"""One book at one close, and what its stress tests may know of the market."""

import datetime as dt
import re
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property, partial
from itertools import chain

import numpy as np

from streamrisk.analysis.stress.history import History, date_of, day_of, prices_until, read_history
from streamrisk.engine.engine import Engine
from streamrisk.engine.proxies import default_scale, read_stand_in
from streamrisk.engine.short_history import PROXY_SILENT_DAYS
from streamrisk.errors import some_of
from streamrisk.latest import Latest
from streamrisk.market.prices import PriceSource, as_dates
from streamrisk.market.quotations import InverseRatio
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.pricing.dated import DatedInstrument
from streamrisk.pricing.fx_forward import FxForward
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments

_PAIR = re.compile(r"[A-Z]{3}/?(USD|EUR)|(USD|EUR)/?[A-Z]{3}")  # as pegs are quoted

_scales: Latest[float] = Latest()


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
        return self._level_on(symbol, self.as_of)

    def _level_on(self, symbol: str, date: dt.date) -> float:
        table = prices_until(self.source, symbol, date, 1)
        if not len(table):
            return np.nan
        return float((table.prices * self.risk_factors([symbol]).shares(table.dates))[-1, 0])

    @cached_property
    def with_a_proxy(self) -> list[str]:
        """Those of the `symbols` that name a proxy."""
        instruments = self._portfolio.options.instruments
        return [symbol for symbol in self.symbols if instruments[symbol].proxy]

    def history(self, symbol: str) -> History:
        if symbol not in self._histories:
            is_held = symbol in self.columns
            factors = self.factors if is_held else self.risk_factors([symbol])
            column = self.columns[symbol] if is_held else 0
            history = read_history(factors, column, self.source, self.today)
            if len(history.repeats):
                history = history.with_true_repeats(self._is_a_currency(symbol))
            self._histories[symbol] = history
        return self._histories[symbol]

    def proxies(self, symbol: str) -> Iterator[tuple[str, float]]:
        """Give a factor's proxy, then that one's, and so on, each with its scale to the factor."""
        scale = 1.0
        for proxy in self._named_proxies(symbol):
            versions = self.history(symbol).version, self.history(proxy).version
            scale *= _scales.get(symbol, versions, partial(self._scale, symbol, proxy))
            if np.isnan(scale):
                return
            yield proxy, scale
            symbol = proxy

    def unpriced_proxies(self, symbols: Iterable[str]) -> str | None:
        """Name those proxies of some factors that have no price at all, if there are any."""
        found = [
            f"{proxy} for {symbol}"
            for symbol in symbols
            for proxy in self._named_proxies(symbol)
            if not len(self.history(proxy).simple)
        ]
        return f"a proxy that has no prices cannot stand in: {some_of(found)}" if found else None

    def jump_notes(self, series: str, after: int, until: int) -> list[str]:
        """Name the jumps of a series between two days that look like a split or a new unit."""
        history = self.history(series)
        jumps = [each for each in history.jumps if after < day_of(each.date) <= until]
        if not jumps:
            return []
        quotation = history.factor.quotations[0]
        is_no_share = series in self._with_proxies(self.volatilities) or self._is_a_currency(series)
        can_split = quotation.can_split and quotation.is_positive and not is_no_share
        return list(filter(None, (each.note(series, can_split) for each in jumps)))

    def _is_a_currency(self, symbol: str) -> bool:
        is_inverse = isinstance(self.instrument(symbol).quotation, InverseRatio)
        return is_inverse or symbol in self._exchange_rates or bool(_PAIR.fullmatch(symbol))

    @cached_property
    def _exchange_rates(self) -> set[str]:
        held = [self.instrument(each) for each in (*self.held.position.symbols, *self.symbols)]
        rates = [each.fx for each in held if each.fx]
        rates += [each.underlying for each in held if isinstance(each, FxForward)]
        return self._with_proxies(rates)

    def _with_proxies(self, symbols: Collection[str]) -> set[str]:
        return {*symbols, *chain.from_iterable(map(self._named_proxies, symbols))}

    def _named_proxies(self, symbol: str) -> list[str]:
        found = [symbol]
        while (proxy := self.instrument(found[-1]).proxy) and proxy not in found:
            if not self.instrument(proxy).is_quoted:
                break
            found.append(proxy)
        return found[1:]

    def _scale(self, symbol: str, proxy: str) -> float:
        """Regress a factor on its proxy, in the last year in which both had prices.

        Without one, the scale is the default, at their levels where the later of them begins.
        It is NaN if that needs a level, and there is none.
        """
        pair = self.history(symbol), self.history(proxy)
        start = max(each.first_day for each in pair)
        own, of_proxy = (each.is_fresh[start - each.first_day :] for each in pair)
        if len(shared := np.flatnonzero(own & of_proxy)):
            last = start + int(shared[-1])
            date = self.as_of if self.today - last <= PROXY_SILENT_DAYS else date_of(last)
            if found := read_stand_in(self._portfolio, symbol, self.source, date):
                return found.scale
        date, symbols = date_of(min(start, self.today)), sorted((symbol, proxy))
        factors = self.risk_factors(symbols)
        big_moves = factors.big_moves(np.array([self._level_on(each, date) for each in symbols]))
        return default_scale(factors, big_moves, symbols.index(symbol), symbols.index(proxy))
