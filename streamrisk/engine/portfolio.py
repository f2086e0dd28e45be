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
    horizon: int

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

    @classmethod
    def from_settings(cls, settings: Settings, name: str) -> "Portfolio":
        section = settings.portfolios[name]
        position = Position(section.value, section.weights)
        recipe = Recipe(
            tuple((model, settings.model(model)) for model in section.models),
            section.levels,
            {symbol: settings.instrument(symbol) for symbol in settings.symbols(name)},
            section.horizon,
        )
        return cls(name, recipe, (position,))
