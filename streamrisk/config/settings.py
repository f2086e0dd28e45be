"""Defines the whole settings file, and what can be asked of it."""

import datetime as dt
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from streamrisk.config import tree
from streamrisk.config.consistency import check_consistency
from streamrisk.config.files import FilesSettings
from streamrisk.config.kafka import KafkaSettings
from streamrisk.config.models import PRESETS, ModelSpec, from_preset
from streamrisk.config.portfolio_list import PortfolioList
from streamrisk.config.sections import (
    AlertSettings,
    CloseSettings,
    HttpSettings,
    PortfolioSettings,
    StoreSettings,
)
from streamrisk.config.stress import StressSettings, check_scenarios, shocked_symbols
from streamrisk.market.calendars import check_calendar
from streamrisk.pricing.curve import Curve
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import describe, positive_series, read_instrument, series_needed
from streamrisk.pricing.proxy_terms import series_read
from streamrisk.pricing.resolution import resolved
from streamrisk.section import Name, Section


class Settings(Section):
    """The whole settings file, validated and frozen.

    Make one with `load_settings` or `parse_settings`, which expand the presets and explain errors.
    """

    store: StoreSettings = StoreSettings()
    kafka: KafkaSettings | None = None
    http: HttpSettings = HttpSettings()
    close: CloseSettings = CloseSettings()
    alerts: AlertSettings = AlertSettings()
    instruments: dict[Name, Annotated[Instrument, BeforeValidator(read_instrument)]] = Field(
        default_factory=dict
    )
    """Each with all its terms, and with them the series that those terms and the curves imply."""
    curves: dict[Name, Curve] = Field(default_factory=dict)
    portfolios: dict[Name, PortfolioSettings] = Field(default_factory=dict)
    """Every portfolio, with those of `portfolio_list` and the options that they share."""
    portfolio_list: PortfolioList = PortfolioList()
    portfolio_options: dict[Name, dict[str, Any]] = Field(default_factory=dict)
    """Options for all the portfolios whose names match each pattern."""
    models: dict[Name, ModelSpec] = Field(default_factory=dict)
    holidays: dict[str, tuple[dt.date, ...]] = Field(default_factory=dict)
    """Further dates on which each calendar's market is closed."""
    stress: dict[Name, StressSettings] = Field(default_factory=dict)
    """The named scenarios, in which every portfolio is valued at its latest close."""
    files: FilesSettings = FilesSettings()
    _model_sections: Mapping[str, Mapping[str, Any]] = PrivateAttr(default_factory=dict)

    @field_validator("instruments", mode="before")
    @classmethod
    def _cash_is_cash_in_its_section_too(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        return {
            symbol: {"kind": "cash", **each}
            if isinstance(each, Mapping) and describe(str(symbol), {}).is_cash
            else each
            for symbol, each in given.items()
        }

    @field_validator("instruments", mode="before")
    @classmethod
    def _pillars_are_a_curves(cls, given: Any) -> Any:
        for symbol, each in given.items() if isinstance(given, Mapping) else ():
            if isinstance(each, Mapping) and "pillars" in each:
                raise ValueError(f"{symbol}: pillars belong under [curves.NAME]; name that curve")
        return given

    @field_validator("holidays")
    @classmethod
    def _are_of_calendars(cls, given: dict[str, Any]) -> dict[str, tuple[dt.date, ...]]:
        return {check_calendar(name): tuple(sorted(set(days))) for name, days in given.items()}

    @model_validator(mode="after")
    def _children_make_a_tree(self) -> Self:
        children = {
            name: tree.named_children(name, each.children, self.portfolios)
            for name, each in self.portfolios.items()
            if each.children
        }
        tree.check_tree(children)
        for name, named in children.items():
            self.portfolios[name] = self.portfolios[name].model_copy(update={"children": named})
        return self

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        self.instruments.update(resolved(self.instruments, self.curves))
        check_consistency(self)
        if self.stress:
            check_scenarios(self.stress, self.instruments, self._held_or_described())
        return self

    def written_as(self, model_sections: Mapping[str, Mapping[str, Any]]) -> Self:
        """Remember the sections from which `models` came, to tell overrides from presets."""
        self._model_sections = model_sections
        return self

    def preset_of(self, model: str) -> str:
        """Give the name of the preset that a model starts from."""
        return str(self._model_sections.get(model, {}).get("preset", model))

    def model(self, name: str, kept: Mapping[str, ModelSpec] | None = None) -> ModelSpec:
        """Give the options of the model `name`.

        `kept` holds presets as they once were. If the model's preset is among them, its overrides
        are laid over that one, provided that they fit it.
        """
        preset = self.preset_of(name)
        if kept and kept.get(preset, PRESETS[preset]) != PRESETS[preset]:
            with suppress(ValueError):
                return from_preset(name, self._model_sections.get(name, {}), kept)
        return self.models.get(name) or PRESETS[name]

    def instrument(self, symbol: str) -> Instrument:
        """Give the instrument that a symbol stands for, whether or not it has a section."""
        return describe(symbol, self.instruments)

    def descendants(self, portfolio: str) -> list[str]:
        """Name every portfolio beneath one, parents before their children. A leaf has none."""
        found = list(self.portfolios[portfolio].children)
        for name in found:  # the list grows as it is read
            found += self.portfolios[name].children
        return found

    def leaves(self, portfolio: str) -> list[str]:
        """Name the portfolios beneath one that hold positions of their own."""
        return [name for name in self.descendants(portfolio) if not self.portfolios[name].children]

    def held_series(self, portfolio: str) -> list[str]:
        """Give the series that value what a portfolio's section or its leaves' sections hold."""
        sections = (self.portfolios[name] for name in self.leaves(portfolio) or [portfolio])
        held = {symbol for each in sections for symbol, size in each.sizes.items() if size}
        return list(series_needed(held, self.instruments))

    def symbols(self, portfolio: str) -> list[str]:
        """Give the series that a portfolio needs: holdings, rates, proxies and models' factors."""
        models = map(self.model, self.portfolios[portfolio].models)
        factors = {symbol for spec in models for symbol in spec.factor_symbols}
        return sorted(factors.union(series_read(self.held_series(portfolio), self.instruments)))

    def named_symbols(self) -> frozenset[str]:
        """Give every symbol that some portfolio needs, that has a section, or that is shocked."""
        return self._held_or_described().union(shocked_symbols(self.stress))

    def _held_or_described(self) -> frozenset[str]:
        return frozenset(self.instruments).union(*map(self.symbols, self.portfolios))

    def calendars(self) -> dict[str, str]:
        """Give the calendar of each symbol that has one."""
        return {symbol: each.calendar for symbol, each in self.instruments.items() if each.calendar}

    def positive_series(self, in_positions: Collection[str] = ()) -> frozenset[str]:
        """Give the symbols that some portfolio needs, and whose quotes must be above zero.

        `in_positions` are the symbols that dated positions hold.
        """
        needed = {symbol for name in self.portfolios for symbol in self.symbols(name)}
        return positive_series(needed.union(in_positions), self.instruments)
