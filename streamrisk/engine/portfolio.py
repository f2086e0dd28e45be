"""Everything but prices that decides a portfolio's results."""

import datetime as dt
import zlib
from bisect import bisect_right
from collections import ChainMap, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

from streamrisk.config.models import PRESETS, ModelSpec
from streamrisk.config.sections import PortfolioSettings
from streamrisk.config.settings import Settings
from streamrisk.engine.netting import Netting
from streamrisk.market.calendars import Holidays
from streamrisk.market.events import (
    ALWAYS,
    Event,
    EventLog,
    PnlEvent,
    PnlKind,
    PositionEvent,
    Tags,
    positions_among,
)
from streamrisk.market.positions import Position, Quantities, Weights
from streamrisk.market.risk_factors import Dividends, RiskFactors, Splits
from streamrisk.meaning.dividends import pays_dividends
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments, describe, risk_factor, series_needed
from streamrisk.pricing.proxy_terms import series_read


class Child(NamedTuple):
    """What a parent knows of one of its children."""

    leaves: tuple[str, ...]
    """The portfolios whose positions make up the child's: those beneath it, or else itself."""
    publishes_alike: bool
    """Whether it runs the parent's first model, at all the parent's levels."""


@dataclass(frozen=True)
class PortfolioOptions:
    """How a portfolio's risk is measured. The store keeps these beside its history."""

    models: tuple[tuple[str, ModelSpec], ...]
    """The name and options of each model. The first is the one that alerts."""
    levels: tuple[float, ...]
    instruments: dict[str, Instrument]
    """All the instruments that the portfolio has needed."""
    horizon: int
    phase: int
    """What is added to the count of days on which refits fall."""
    holidays: Holidays
    presets: Mapping[str, ModelSpec]
    """What each preset that its models start from meant when it first used it."""
    children: Mapping[str, Child] = field(default_factory=dict)

    @property
    def leaves(self) -> set[str]:
        """The portfolios of which a parent holds the sum."""
        return {leaf for child in self.children.values() for leaf in child.leaves}

    @property
    def series(self) -> list[str]:
        """The symbols that need prices, which are the risk factors and their proxies."""
        return sorted(symbol for symbol, each in self.instruments.items() if each.is_quoted)

    @property
    def watched_factors(self) -> tuple[str, ...]:
        """Symbols that a model watches, whether or not they are held."""
        return tuple(sorted({symbol for _, spec in self.models for symbol in spec.factor_symbols}))


@dataclass(frozen=True)
class Portfolio:
    """What an `Engine` is made from. Begin with `from_settings`, and add to it `with_events`."""

    name: str
    options: PortfolioOptions
    positions: tuple[Position, ...]
    """The positions, in date order. A parent has none until `with_events` sums its leaves'."""
    desk_pnl: Mapping[dt.date, Mapping[PnlKind, float]] = field(default_factory=dict)
    splits: Splits = field(default_factory=dict)
    leaves: Mapping[str, tuple[Position, ...]] = field(default_factory=dict)
    """The positions of each of a parent's leaves, in date order."""
    sent_tags: Tags = field(default_factory=dict)
    """The tags of its instruments that came in files or messages."""
    dividends: Dividends = field(default_factory=dict)
    """Those of all symbols, like the splits, since a trade or a stress test may bring in any."""
    catalogue: Instruments | None = None
    """All that the settings and the store describe, if it was loaded from a store."""

    @classmethod
    def from_settings(
        cls, settings: Settings, name: str, kept: Mapping[str, ModelSpec] | None = None
    ) -> "Portfolio":
        """Read a portfolio's section. The `kept` presets take the place of today's."""
        section, presets = settings.portfolios[name], {**PRESETS, **(kept or {})}
        positions = _in_section(section)
        leaves = {leaf: _in_section(settings.portfolios[leaf]) for leaf in settings.leaves(name)}
        symbols = (*settings.symbols(name), *sorted(_symbols_in([positions, *leaves.values()])))
        options = PortfolioOptions(
            models=tuple((model, settings.model(model, kept)) for model in section.models),
            levels=section.levels,
            instruments={symbol: settings.instrument(symbol) for symbol in symbols},
            horizon=section.horizon,
            phase=zlib.crc32(name.encode()) if section.stagger_refits else 0,
            holidays=settings.holidays,
            presets={each: presets[each] for each in map(settings.preset_of, section.models)},
            children={child: _child(settings, child, section) for child in section.children},
        )
        return cls(name, options, positions, leaves=leaves)

    def with_events(
        self, events: EventLog, instruments: Instruments, start: dt.date = dt.date.min
    ) -> "Portfolio":
        """Take in the events that concern it. `instruments` describes any that they bring in.

        A parent's positions are summed from the close `start` on.
        """
        desk_pnl: dict[dt.date, dict[PnlKind, float]] = defaultdict(dict)
        for event in events.concerning(self.name):
            if isinstance(event, PnlEvent):
                desk_pnl[event.date][event.kind] = event.amount
        own = self.leaves if self.options.children else {self.name: self.positions}
        known = self._in_step_with(instruments)
        described = known._described(instruments)
        held = {
            name: _with_sent(positions, events.positions_of(name), described)
            for name, positions in own.items()
        }
        known = known.knowing(_symbols_in(held.values()), instruments)
        needed = known.options.instruments
        tags = {symbol: events.tags[symbol] for symbol in needed if symbol in events.tags}
        known = replace(
            known,
            desk_pnl=dict(desk_pnl),
            splits=events.splits,
            dividends=events.dividends,
            sent_tags=tags,
        )
        if not self.options.children:
            return replace(known, positions=held[self.name])
        positions = Netting(needed, events.splits).over_time(held, start)
        return replace(known, leaves=held, positions=positions)

    def _in_step_with(self, catalogue: Instruments) -> "Portfolio":
        """Follow a later catalogue, which may describe a symbol that is yet to be held."""
        earlier = self.catalogue
        if earlier is None or earlier is catalogue:
            return self
        changed = {
            symbol: describe(symbol, catalogue)
            for symbol in self.options.instruments
            if catalogue.get(symbol) is not earlier.get(symbol)
        }
        return replace(self, catalogue=catalogue).with_terms(changed)

    def with_terms(self, instruments: Instruments) -> "Portfolio":
        """Describe some of its instruments anew."""
        options = replace(self.options, instruments={**self.options.instruments, **instruments})
        return replace(self, options=options)

    def _described(self, instruments: Instruments) -> Instruments:
        """Lay what it knows over some other instruments, without copying any."""
        layers = self.options.instruments, self.catalogue or {}, instruments
        return ChainMap(*cast(tuple[dict[str, Instrument], ...], layers))

    def tags(self) -> Tags:
        """Give the tags of each instrument that has any. The settings have the last word."""
        return {
            symbol: {**self.sent_tags.get(symbol, {}), **(instrument.tags or {})}
            for symbol, instrument in self.options.instruments.items()
            if instrument.tags or symbol in self.sent_tags
        }

    def leaves_at(self, close: dt.date) -> dict[str, Position]:
        """Give the position of each leaf that has one in force at a close."""
        found = {leaf: _in_force(positions, close) for leaf, positions in self.leaves.items()}
        return {leaf: position for leaf, position in found.items() if position}

    def knowing(self, symbols: Collection[str], instruments: Instruments) -> "Portfolio":
        """Add some instruments to its options, with their risk factors and any proxies."""
        known, described = self.options.instruments, self._described(instruments)
        needed = (*symbols, *series_read(symbols, described))
        return self.with_terms({s: describe(s, described) for s in needed if s not in known})

    def series_needed(self, symbols: Collection[str]) -> tuple[str, ...]:
        """Name the risk factors that value some of its instruments, in alphabetical order."""
        return series_needed(symbols, self.options.instruments)

    def risk_factors(self, symbols: Sequence[str]) -> RiskFactors:
        instruments = self.options.instruments
        factors = [risk_factor(symbol, instruments) for symbol in symbols]
        dividends = {
            symbol: self.dividends[symbol]
            for symbol in symbols
            if symbol in self.dividends and pays_dividends(describe(symbol, instruments))
        }
        return RiskFactors(factors, self.splits, self.options.holidays, dividends)

    def new_position(self, held: Position | None, close: dt.date) -> Position | None:
        """Give the position in force at a close, if it is later than the one that is held."""
        position = _in_force(self.positions, close)
        return position if position and (held is None or position.since > held.since) else None


def _in_force(positions: Sequence[Position], close: dt.date) -> Position | None:
    count = bisect_right(positions, close, key=lambda position: position.since)
    return positions[count - 1] if count else None


def _in_section(section: PortfolioSettings) -> tuple[Position, ...]:
    """Give the position that a section names, if it names one."""
    if section.quantities:
        return (Quantities(section.quantities),)
    return (Weights(section.weights, value=section.value),) if section.weights else ()


def _child(settings: Settings, name: str, parent: PortfolioSettings) -> Child:
    section = settings.portfolios[name]
    is_alike = parent.models[0] in section.models and set(parent.levels) <= set(section.levels)
    return Child(tuple(sorted(settings.leaves(name))) or (name,), is_alike)


def _symbols_in(histories: Iterable[Sequence[Position]]) -> set[str]:
    held = (position.sizes for positions in histories for position in positions)
    return {symbol for sizes in held for symbol, size in sizes.items() if size}


def _with_sent(
    positions: Iterable[Position], sent: Iterable[PositionEvent], instruments: Instruments
) -> tuple[Position, ...]:
    """Put dated positions among those of the settings. On the same date they win."""
    every = (*positions, *(_position_of(event, instruments) for event in sent))
    by_date = {position.since: position for position in every}
    return tuple(by_date[date] for date in sorted(by_date))


def _position_of(event: PositionEvent, instruments: Instruments) -> Position:
    """A multiplier that comes with a position counts only where the terms give none.

    It is the money for one unit of the price as that is shown: 0.01 leaves a bond's face as it is.
    """
    sizes = dict(event.position.sizes)
    for symbol, multiplier in event.multipliers.items():
        instrument = describe(symbol, instruments)
        if instrument.multiplier == 1:
            sizes[symbol] *= multiplier * instrument.quoted_per
    return replace(
        event.position,
        sizes=sizes,
        since=dt.date.min if event.date == ALWAYS else event.date,
        shares_of=event.position.shares_of or event.date,
    )


def held_in_quantities(settings: Settings, events: Iterable[Event]) -> set[str]:
    """Name the symbols whose worth follows from a price's level, and their risk factors."""
    positions = [Quantities(each.quantities or {}) for each in settings.portfolios.values()]
    sent = (event.position for event in positions_among(events))
    positions += [position for position in sent if isinstance(position, Quantities)]
    held = {symbol for position in positions for symbol in position.symbols}
    return held.union(series_needed(held, settings.instruments))
