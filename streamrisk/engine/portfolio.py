"""Everything but prices that decides a portfolio's results."""

import datetime as dt
import zlib
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from streamrisk.config.models import PRESETS, ModelSpec
from streamrisk.config.settings import Settings
from streamrisk.market.calendars import Holidays
from streamrisk.market.events import (
    ALWAYS,
    Event,
    EventLog,
    PnlEvent,
    PnlKind,
    PositionEvent,
    SplitEvent,
    positions_among,
)
from streamrisk.market.positions import Position, Quantities, Weights
from streamrisk.market.risk_factors import RiskFactors, Splits
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments, describe, risk_factor, series_needed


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

    @property
    def series(self) -> list[str]:
        """The symbols that need prices, which are the risk factors."""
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
    """The positions, in date order."""
    desk_pnl: Mapping[dt.date, Mapping[PnlKind, float]] = field(default_factory=dict)
    splits: Splits = field(default_factory=dict)

    @classmethod
    def from_settings(
        cls, settings: Settings, name: str, kept: Mapping[str, ModelSpec] | None = None
    ) -> "Portfolio":
        """Read a portfolio's section. The `kept` presets take the place of today's."""
        section, presets = settings.portfolios[name], {**PRESETS, **(kept or {})}
        position = (
            Quantities(section.sizes)
            if section.quantities
            else Weights(section.sizes, value=section.value)
        )
        symbols = (*settings.symbols(name), *position.symbols)
        options = PortfolioOptions(
            models=tuple((model, settings.model(model, kept)) for model in section.models),
            levels=section.levels,
            instruments={symbol: settings.instrument(symbol) for symbol in symbols},
            horizon=section.horizon,
            phase=zlib.crc32(name.encode()) if section.stagger_refits else 0,
            holidays=settings.holidays,
            presets={each: presets[each] for each in map(settings.preset_of, section.models)},
        )
        return cls(name, options, (position,) if section.sizes else ())

    def with_events(self, events: EventLog, instruments: Instruments) -> "Portfolio":
        """Take in the events that concern it. `instruments` describes any that they bring in."""
        positions = {position.since: position for position in self.positions}
        desk_pnl: dict[dt.date, dict[PnlKind, float]] = defaultdict(dict)
        splits = defaultdict(list)
        for event in events.concerning(self.name):
            match event:
                case PositionEvent():
                    position = _position_of(event, instruments)
                    positions[position.since] = position
                case PnlEvent():
                    desk_pnl[event.date][event.kind] = event.amount
                case SplitEvent():
                    splits[event.symbol].append((event.date, event.ratio))
        in_order = tuple(positions[date] for date in sorted(positions))
        held = {symbol for position in in_order for symbol in position.symbols}
        extended = Portfolio(self.name, self.options, in_order, dict(desk_pnl), dict(splits))
        return extended.knowing(held, instruments)

    def knowing(self, symbols: Collection[str], instruments: Instruments) -> "Portfolio":
        """Add some instruments, and the risk factors that they need, to its options."""
        known = dict(self.options.instruments)
        for symbol in (*symbols, *series_needed(symbols, {**instruments, **known})):
            known.setdefault(symbol, describe(symbol, instruments))
        return replace(self, options=replace(self.options, instruments=known))

    def series_needed(self, symbols: Collection[str]) -> tuple[str, ...]:
        """Name the risk factors that value some of its instruments, in alphabetical order."""
        return series_needed(symbols, self.options.instruments)

    def risk_factors(self, symbols: Sequence[str]) -> RiskFactors:
        factors = [risk_factor(symbol, self.options.instruments) for symbol in symbols]
        return RiskFactors(factors, self.splits, self.options.holidays)

    def new_position(self, held: Position | None, close: dt.date) -> Position | None:
        """Give the position in force at a close, if it is later than the one that is held."""
        count = bisect_right(self.positions, close, key=lambda position: position.since)
        if count and (held is None or self.positions[count - 1].since > held.since):
            return self.positions[count - 1]
        return None


def _position_of(event: PositionEvent, instruments: Instruments) -> Position:
    """A multiplier that comes with a position counts only where the settings give none."""
    sizes = dict(event.position.sizes)
    for symbol, multiplier in event.multipliers.items():
        if describe(symbol, instruments).multiplier == 1:
            sizes[symbol] *= multiplier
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
