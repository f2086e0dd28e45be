"""Everything but prices that decides a portfolio's results."""

from dataclasses import dataclass

from streamrisk.config.models import ModelSpec
from streamrisk.config.settings import InstrumentSettings, Settings
from streamrisk.market.positions import Position


@dataclass(frozen=True)
class Recipe:
    models: tuple[tuple[str, ModelSpec], ...]
    """Names and options. The first is the one that alerts."""
    levels: tuple[float, ...]
    instruments: dict[str, InstrumentSettings]


@dataclass(frozen=True)
class Portfolio:
    name: str
    recipe: Recipe
    positions: tuple[Position, ...]
    """In date order."""

    @classmethod
    def from_settings(cls, settings: Settings, name: str) -> "Portfolio":
        section = settings.portfolios[name]
        position = Position(section.value, section.weights)
        recipe = Recipe(
            tuple((model, settings.model(model)) for model in section.models),
            section.levels,
            {symbol: settings.instrument(symbol) for symbol in position.symbols},
        )
        return cls(name, recipe, (position,))
