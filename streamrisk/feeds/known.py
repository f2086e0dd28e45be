"""What the settings and the prices say, against which the other files are read."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from streamrisk.arrays import Dates, Floats
from streamrisk.config.settings import Settings
from streamrisk.feeds.messages import MessageContext, Values
from streamrisk.market.prices import PriceSource
from streamrisk.meaning.names import spellings
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import describe


@dataclass(frozen=True)
class Known:
    settings: Settings | None = None
    sources: Sequence[tuple[Collection[str], PriceSource]] = field(default_factory=tuple)
    """Each with the symbols that it has. Where they differ, the first counts."""
    is_complete: bool = False
    """Whether no other prices will come, as in a backtest."""

    @cached_property
    def values(self) -> Values:
        """Empty without settings, when a file may name any portfolio."""
        return MessageContext.of(self.settings).values if self.settings else {}

    @cached_property
    def priced(self) -> frozenset[str]:
        return frozenset(symbol for symbols, _ in self.sources for symbol in symbols)

    @cached_property
    def symbols(self) -> frozenset[str]:
        """All that are priced, or named in the settings."""
        return self.priced | (self.settings.named_symbols() if self.settings else frozenset())

    @cached_property
    def _in_any_case(self) -> frozenset[str]:
        return frozenset(symbol.casefold() for symbol in self.symbols)

    def has(self, symbol: str) -> bool:
        return symbol.casefold() in self._in_any_case

    def spelt(self, symbols: Sequence[str]) -> list[str]:
        """In the letter case of the known symbols."""
        better = spellings(set(symbols), self.symbols)
        return [better.get(symbol, symbol) for symbol in symbols]

    def instrument(self, symbol: str) -> Instrument:
        return describe(symbol, self.settings.instruments if self.settings else {})

    def latest(
        self, symbols: Collection[str], day: dt.date, count: int
    ) -> Mapping[str, tuple[Dates, Floats]]:
        """Up to a date, the last `count` dates and prices of each of the symbols that has any."""
        found: dict[str, tuple[Dates, Floats]] = {}
        for priced, source in self.sources:
            if wanted := sorted({*symbols}.intersection(priced)):
                table = source.until(wanted, day, count)
                for symbol, prices in zip(wanted, table.prices.T, strict=True):
                    quoted = np.isfinite(prices)
                    dates, earlier = found.get(symbol, (table.dates[:0], prices[:0]))
                    dates, first = np.unique(
                        np.append(dates, table.dates[quoted]), return_index=True
                    )
                    if len(dates):
                        found[symbol] = (
                            dates[-count:],
                            np.append(earlier, prices[quoted])[first][-count:],
                        )
        return found
