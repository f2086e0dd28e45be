"""What the settings and the prices say, against which the other files are read."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from streamrisk.arrays import Dates, Floats
from streamrisk.config.settings import Settings
from streamrisk.feeds.messages import MessageContext, PortfolioValues
from streamrisk.market.prices import PriceSource
from streamrisk.meaning.names import spellings
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments, describe


@dataclass(frozen=True)
class KnownSymbols:
    """The settings and the prices that are at hand when a file of holdings or splits is read.

    A command makes one after it has read the prices, and passes it to the reader of each file.
    """

    settings: Settings | None = None
    sources: Sequence[tuple[Collection[str], PriceSource]] = field(default_factory=tuple)
    """The sources of prices, each with its symbols. Where they differ, the first counts."""
    is_complete: bool = False
    """Whether no other prices will come, as in a backtest."""
    terms: Instruments = field(default_factory=dict)
    """The instruments that are described, where there are no settings to hold them."""

    @cached_property
    def values(self) -> PortfolioValues:
        """Each portfolio's value. Without settings there are none, and a file may name any."""
        return MessageContext.of(self.settings).values if self.settings else {}

    @cached_property
    def priced(self) -> frozenset[str]:
        return frozenset(symbol for symbols, _ in self.sources for symbol in symbols)

    @cached_property
    def symbols(self) -> frozenset[str]:
        """All the symbols that are priced, described, or named in the settings."""
        return self.priced.union(self.settings.named_symbols() if self.settings else self.terms)

    @cached_property
    def _in_any_case(self) -> frozenset[str]:
        return frozenset(symbol.casefold() for symbol in self.symbols)

    def has(self, symbol: str) -> bool:
        """Say whether a symbol is known, in any letter case."""
        return symbol.casefold() in self._in_any_case

    def spelt(self, symbols: Sequence[str]) -> list[str]:
        """Give the symbols in the letter case of the known ones."""
        better = spellings(set(symbols), self.symbols)
        return [better.get(symbol, symbol) for symbol in symbols]

    @property
    def instruments(self) -> Instruments:
        return self.settings.instruments if self.settings else self.terms

    def instrument(self, symbol: str) -> Instrument:
        return describe(symbol, self.instruments)

    def quoted_behind(self, symbols: Iterable[str]) -> set[str]:
        """Name the series whose prices value some symbols: each itself, if it has quotes."""
        return {series for each in symbols for series in self.instrument(each).risk_factors(each)}

    def latest(
        self, symbols: Collection[str], day: dt.date, count: int
    ) -> Mapping[str, tuple[Dates, Floats]]:
        """Give the last `count` dates and prices up to a day, of each symbol that has any."""
        found: dict[str, tuple[Dates, Floats]] = {}
        for priced, source in self.sources:
            if wanted := sorted({*symbols}.intersection(priced)):
                table = source.until(wanted, day, count)
                for symbol, prices in zip(wanted, table.prices.T, strict=True):
                    quoted = np.isfinite(prices)
                    old_dates, old_prices = found.get(symbol, (table.dates[:0], prices[:0]))
                    all_dates = np.append(old_dates, table.dates[quoted])
                    all_prices = np.append(old_prices, prices[quoted])
                    dates, first = np.unique(all_dates, return_index=True)
                    if len(dates):
                        found[symbol] = dates[-count:], all_prices[first][-count:]
        return found
