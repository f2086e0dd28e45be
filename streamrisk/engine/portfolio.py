"""Everything but prices that decides a portfolio's results."""

import datetime as dt
import zlib
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from streamrisk.config.instruments import PLAIN_PRICE, InstrumentSettings
from streamrisk.config.models import PRESETS, ModelSpec
from streamrisk.config.settings import Settings
from streamrisk.market.calendars import Holidays
from streamrisk.market.events import Event, PnlKind
from streamrisk.market.instruments import Instruments, Splits
from streamrisk.market.positions import Position

Kinds = Mapping[str, InstrumentSettings]


@dataclass(frozen=True)
class Recipe:
    models: tuple[tuple[str, ModelSpec], ...]
    """Names and options. The first is the one that alerts."""
    levels: tuple[float, ...]
    instruments: dict[str, InstrumentSettings]
    """All that the portfolio has needed."""
    horizon: int
    phase: int
    """Added to the count of days on which refits fall."""
    holidays: Holidays
    presets: Mapping[str, ModelSpec]
    """What each preset that its models start from meant when it first used it."""

    @property
    def factors(self) -> tuple[str, ...]:
        """Symbols that a model watches, whether or not they are held."""
        return tuple(sorted({symbol for _, spec in self.models for symbol in spec.factor_symbols}))


@dataclass(frozen=True)
class Portfolio:
    name: str
    recipe: Recipe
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
        recipe = Recipe(
            tuple((model, settings.model(model, kept)) for model in section.models),
            section.levels,
            {symbol: settings.instrument(symbol) for symbol in settings.symbols(name)},
            section.horizon,
            zlib.crc32(name.encode()) if section.stagger_refits else 0,
            settings.holidays,
            {preset: meanings[preset] for preset in map(settings.preset_of, section.models)},
        )
        return cls(name, recipe, (position,) if section.sizes else ())

    def with_events(self, events: Iterable[Event], kinds: Kinds) -> "Portfolio":
        """Those that concern it. `kinds` describes any instrument that they bring in."""
        positions = {position.since: position for position in self.positions}
        desk_pnl: dict[dt.date, dict[PnlKind, float]] = defaultdict(dict)
        splits = defaultdict(list)
        for kind, subject, date, body in sorted(events, key=lambda event: event.date):
            if kind == "split":
                splits[subject].append((date, body))
            elif subject != self.name:
                continue
            elif kind == "positions":
                sizes = body["weights" if "value" in body else "quantities"]
                positions[date] = Position(body.get("value"), sizes, date, date)
            else:
                desk_pnl[date][kind] = body
        in_order = tuple(positions[date] for date in sorted(positions))
        extended = Portfolio(self.name, self.recipe, in_order, dict(desk_pnl), dict(splits))
        return extended.knowing({symbol for each in in_order for symbol in each.symbols}, kinds)

    def knowing(self, symbols: Collection[str], kinds: Kinds) -> "Portfolio":
        """With these symbols, and their exchange rates, in its recipe."""
        known = dict(self.recipe.instruments)
        for symbol in symbols:
            if rate := known.setdefault(symbol, kinds.get(symbol, PLAIN_PRICE)).fx:
                known.setdefault(rate, kinds.get(rate, PLAIN_PRICE))
        return replace(self, recipe=replace(self.recipe, instruments=known))

    def columns(self, symbols: Collection[str]) -> tuple[str, ...]:
        """With their exchange rates, and sorted so that no result depends on their order."""
        rates = filter(None, (self.recipe.instruments[symbol].fx for symbol in symbols))
        return tuple(sorted({*symbols, *rates}))

    def instruments(self, symbols: tuple[str, ...]) -> Instruments:
        return Instruments(symbols, self.recipe.instruments, self.splits, self.recipe.holidays)

    def new_position(self, held: Position | None, close: dt.date) -> Position | None:
        """The one in force at a close, if it is later than the one that is held."""
        count = bisect_right(self.positions, close, key=lambda position: position.since)
        if count and (held is None or self.positions[count - 1].since > held.since):
            return self.positions[count - 1]
        return None
