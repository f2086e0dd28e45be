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
from streamrisk.market.events import ALWAYS, Event, PnlKind
from streamrisk.market.positions import Position
from streamrisk.market.risk_factors import RiskFactors, Splits
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments, describe, risk_factor, series_needed


@dataclass(frozen=True)
class PortfolioOptions:
    models: tuple[tuple[str, ModelSpec], ...]
    """Names and options. The first is the one that alerts."""
    levels: tuple[float, ...]
    instruments: dict[str, Instrument]
    """All that the portfolio has needed."""
    horizon: int
    phase: int
    """Added to the count of days on which refits fall."""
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
    name: str
    options: PortfolioOptions
    positions: tuple[Position, ...]
    """In date order."""
    desk_pnl: Mapping[dt.date, Mapping[PnlKind, float]] = field(default_factory=dict)
    splits: Splits = field(default_factory=dict)

    @classmethod
    def from_settings(
        cls, settings: Settings, name: str, kept: Mapping[str, ModelSpec] | None = None
    ) -> "Portfolio":
        """The `kept` presets take the place of today's."""
        section, meanings = settings.portfolios[name], {**PRESETS, **(kept or {})}
        position = Position(None if section.quantities else section.value, section.sizes)
        options = PortfolioOptions(
            tuple((model, settings.model(model, kept)) for model in section.models),
            section.levels,
            {
                symbol: settings.instrument(symbol)
                for symbol in (*settings.symbols(name), *position.symbols)
            },
            section.horizon,
            zlib.crc32(name.encode()) if section.stagger_refits else 0,
            settings.holidays,
            {preset: meanings[preset] for preset in map(settings.preset_of, section.models)},
        )
        return cls(name, options, (position,) if section.sizes else ())

    def with_events(self, events: Iterable[Event], instruments: Instruments) -> "Portfolio":
        """Those that concern it. `instruments` describes any instrument that they bring in."""
        positions = {position.since: position for position in self.positions}
        desk_pnl: dict[dt.date, dict[PnlKind, float]] = defaultdict(dict)
        splits = defaultdict(list)
        for event in sorted(events, key=lambda event: event.date):
            kind, subject, date, body = event
            if kind == "split":
                splits[subject].append((date, body))
            elif kind == "currency" or subject != self.name:
                continue
            elif kind == "positions":
                position = position_of(event, instruments)
                positions[position.since] = position
            else:
                desk_pnl[date][kind] = body
        in_order = tuple(positions[date] for date in sorted(positions))
        extended = Portfolio(self.name, self.options, in_order, dict(desk_pnl), dict(splits))
        return extended.knowing(
            {symbol for each in in_order for symbol in each.symbols}, instruments
        )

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
        """The one in force at a close, if it is later than the one that is held."""
        count = bisect_right(self.positions, close, key=lambda position: position.since)
        if count and (held is None or self.positions[count - 1].since > held.since):
            return self.positions[count - 1]
        return None


def position_of(event: Event, instruments: Instruments) -> Position:
    """A multiplier that comes with a position counts only where the settings give none."""
    body, since = event.body, dt.date.min if event.date == ALWAYS else event.date
    if "value" in body:
        return Position(body["value"], body["weights"], since, event.date)
    quantities = dict(body["quantities"])
    for symbol, multiplier in body.get("multipliers", {}).items():
        if describe(symbol, instruments).multiplier == 1:
            quantities[symbol] *= multiplier
    shares_of = dt.date.fromisoformat(body["shares_of"]) if "shares_of" in body else event.date
    return Position(None, quantities, since, shares_of)


def held_in_quantities(settings: Settings, events: Iterable[Event]) -> set[str]:
    """The symbols whose worth follows from a price's level, with their exchange rates."""
    books = [each.quantities or {} for each in settings.portfolios.values()]
    books += [event.body.get("quantities", {}) for event in events if event.kind == "positions"]
    held = {symbol for book in books for symbol, size in book.items() if size}
    return held.union(series_needed(held, settings.instruments))
