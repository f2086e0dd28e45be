"""Defines the settings file and its sections, and the checks that span several of them."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from streamrisk.config import tree
from streamrisk.config.files import FilesSettings
from streamrisk.config.kafka import KafkaSettings
from streamrisk.config.models import PRESETS, CopulaSpec, ModelSpec, from_preset
from streamrisk.config.portfolio_list import PortfolioList
from streamrisk.errors import suggest
from streamrisk.market.calendars import check_calendar
from streamrisk.pricing.instrument import Instrument, LinearInstrument
from streamrisk.pricing.kinds import describe, positive_series, read_instrument, series_needed
from streamrisk.section import Count, Name, Number, Section, bare

DEFAULT_MODELS = ("default", "uncalibrated", "historical")
DEFAULT_LEVELS = (0.95, 0.975, 0.99)
MIN_TAIL_SCENARIOS = 5
"""The fewest scenarios that a simulation may leave beyond a portfolio's highest level."""
MAX_AMOUNT = 1e24


class StoreSettings(Section):
    """The `[store]` section: which SQLite or PostgreSQL database holds the prices and results."""

    url: str = Field("sqlite:///streamrisk.db", repr=False)


class HttpSettings(Section):
    """The `[http]` section: where the daemon serves its page, and how many metrics it gives."""

    listen: str = "127.0.0.1:9464"
    url: str | None = None
    """The address at which people reach the daemon, for the links in alerts."""
    metrics: Literal["all", "alerting"] = "all"
    """With "alerting", only the first model has figures, and tests only where it alerts."""

    @field_validator("url")
    @classmethod
    def _can_begin_a_link(cls, url: str) -> str:
        if not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", url):
            raise ValueError('should be like "https://risk.example.com", with no password')
        return url.rstrip("/")

    @field_validator("listen")
    @classmethod
    def _has_host_and_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError('should be a host and a port, such as "127.0.0.1:9464"')
        return listen

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)


class CloseSettings(Section):
    """The `[close]` section: when each day's cut-off falls, and how many processes close days."""

    time: dt.time = dt.time(18, 30)
    timezone: str = "America/New_York"
    next_day: bool = False
    """Whether a date's cut-off falls on the next calendar day."""
    only_at_cutoff: bool = False
    """Whether a day that has all its prices also waits for its cut-off."""
    workers: Annotated[Count, Field(ge=1, le=64)] | None = None

    @field_validator("time", mode="before")
    @classmethod
    def _is_a_local_time(cls, given: Any) -> dt.time:
        match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", str(given))
        if match is None:
            raise ValueError('should be a time of day, such as "18:30"')
        return dt.time(int(match[1]), int(match[2]), int(match[3] or 0))

    @field_validator("timezone")
    @classmethod
    def _is_a_time_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            hint = suggest(name, available_timezones())
            raise ValueError(f"unknown time zone {name!r}; {hint}") from None
        return name


class AlertSettings(Section):
    """The `[alerts]` section: how many calendar days old an exception can be, and still page."""

    recent_days: Count = Field(7, ge=1, le=36_500)


_Sizes = dict[Name, Annotated[Number, Field(ge=-MAX_AMOUNT, le=MAX_AMOUNT)]]


class PortfolioSettings(Section):
    """A `[portfolios.NAME]` section: what a portfolio holds, and how its risk is measured."""

    value: Number = Field(1.0, gt=0, le=MAX_AMOUNT)
    """What the weights are shares of, in the portfolio's currency."""
    weights: _Sizes | None = None
    quantities: _Sizes | None = None
    children: tuple[Name, ...] = ()
    """The portfolios of which it is the sum. In `Settings`, patterns have become names."""
    models: tuple[Name, ...] = Field(DEFAULT_MODELS, min_length=1)
    """The names of presets or of `[models.NAME]` sections. The first is the one that alerts."""
    levels: tuple[Number, ...] = Field(DEFAULT_LEVELS, min_length=1)
    horizon: Count = Field(10, ge=1, le=60)
    """The holding period of the longer VaR and ES, in days. 1 turns them off."""
    stagger_refits: bool = False
    """Whether its name shifts its refits, so that many portfolios do not all refit at once."""
    var_limit: Annotated[Number, Field(gt=0)] | None = None

    @field_validator("weights", "quantities", mode="before")
    @classmethod
    def _dots_need_quotes(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for head, rest in given.items():
                if isinstance(rest, Mapping) and rest:
                    symbol = f"{head}.{next(iter(rest))}"
                    raise ValueError(f'a symbol with a dot needs quotes: "{symbol}" = ...')
        return given

    @field_validator("weights", "quantities")
    @classmethod
    def _holds_something(cls, sizes: dict[str, float] | None) -> dict[str, float] | None:
        if sizes is not None and not any(sizes.values()):
            raise ValueError("needs at least one instrument whose quantity or weight is not zero")
        return sizes

    @model_validator(mode="after")
    def _holds_in_one_way(self) -> Self:
        if self.quantities and self.weights:
            raise ValueError("has both weights and quantities; keep one")
        if self.quantities and self.value != 1:
            raise ValueError("value has no effect on quantities; remove it")
        if self.children and (self.sizes or self.value != 1):
            own = "weights" if self.weights else "quantities" if self.quantities else "a value"
            raise ValueError(
                f"has both children and {own}, but a parent holds only what its children do; "
                "put what it holds into one more child"
            )
        return self

    @field_validator("children")
    @classmethod
    def _each_child_once(cls, children: tuple[str, ...]) -> tuple[str, ...]:
        for child, count in Counter(children).items():
            if count > 1:
                raise ValueError(f"{child!r} would be counted twice; list it once")
        return children

    @property
    def sizes(self) -> dict[str, float]:
        """The quantities or the weights. Empty if it begins with its first dated position."""
        return self.quantities or self.weights or {}

    @field_validator("models")
    @classmethod
    def _each_model_once(cls, models: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(models))

    @field_validator("levels")
    @classmethod
    def _are_confidence_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted({check_level(level) for level in levels}))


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
    portfolios: dict[Name, PortfolioSettings] = Field(default_factory=dict)
    """Every portfolio, with those of `portfolio_list` and the options that they share."""
    portfolio_list: PortfolioList = PortfolioList()
    portfolio_options: dict[Name, dict[str, Any]] = Field(default_factory=dict)
    """Options for all the portfolios whose names match each pattern."""
    models: dict[Name, ModelSpec] = Field(default_factory=dict)
    holidays: dict[str, tuple[dt.date, ...]] = Field(default_factory=dict)
    """Further dates on which each calendar's market is closed."""
    files: FilesSettings = FilesSettings()
    _model_sections: Mapping[str, Mapping[str, Any]] = PrivateAttr(default_factory=dict)

    @field_validator("instruments", mode="before")
    @classmethod
    def _cash_is_cash_in_its_section_too(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        return {
            symbol: {"kind": describe(str(symbol), {}).kind, **each}
            if isinstance(each, Mapping)
            else each
            for symbol, each in given.items()
        }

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
    def _portfolios_can_be_computed(self) -> Self:
        if not self.portfolios:
            raise ValueError("there is no portfolio; add a [portfolios.NAME] section with weights")
        known = {**PRESETS, **self.models}
        for name, portfolio in self.portfolios.items():
            held = self._held_series(name)
            if portfolio.sizes and not held:
                raise ValueError(f"portfolios.{name}: holds only cash, which has no market risk")
            for model in portfolio.models:
                if model not in known:
                    raise ValueError(
                        f"portfolios.{name}.models: unknown model {model!r}; "
                        f"{suggest(model, known)}"
                    )
                spec = known[model]
                level = portfolio.levels[-1]
                _check_series(f"portfolios.{name}.models: {model!r}", spec, held)
                if isinstance(spec, CopulaSpec) and _has_too_thin_a_tail(spec, level):
                    raise ValueError(
                        f"portfolios.{name}.levels: {spec.scenarios} scenarios leave too few "
                        f"beyond {level}; raise models.{model}.scenarios"
                    )
        return self

    @model_validator(mode="after")
    def _instruments_are_spelled_as_held(self) -> Self:
        """Refuse a section that just misses its symbol, which leaves a yield valued as a price."""
        held = {symbol for portfolio in self.portfolios.values() for symbol in portfolio.sizes}
        for symbol in self.instruments:
            held.update(set(series_needed([symbol], self.instruments)) - {symbol})
        held.update(symbol for spec in self.models.values() for symbol in spec.factor_symbols)
        undescribed = {bare(symbol): symbol for symbol in held - self.instruments.keys()}
        for symbol in self.instruments.keys() - held:
            if meant := undescribed.get(bare(symbol)):
                raise ValueError(
                    f"instruments.{symbol}: no portfolio holds it; did you mean {meant!r}?"
                )
        return self

    @model_validator(mode="after")
    def _holidays_have_an_effect(self) -> Self:
        used = {each.calendar for each in self.instruments.values() if each.calendar}
        for calendar in self.holidays.keys() - used:
            hint = f"; {suggest(calendar, used)}" if used else ""
            raise ValueError(f"holidays.{calendar}: no instrument has this calendar{hint}")
        return self

    @model_validator(mode="after")
    def _risk_factors_are_quoted(self) -> Self:
        named = {
            f"instruments.{symbol}": each.risk_factors(symbol)
            for symbol, each in self.instruments.items()
        }
        named |= {
            f"models.{name}.factors": spec.factor_symbols for name, spec in self.models.items()
        }
        for place, symbols in named.items():
            for symbol in symbols:
                if not self.instrument(symbol).is_quoted:
                    raise ValueError(f"{place}: {symbol!r} has no quotes, so it is no risk factor")
        return self

    @model_validator(mode="after")
    def _rates_are_prices_of_a_currency(self) -> Self:
        for symbol, each in self.instruments.items():
            if not each.fx:
                continue
            rate = self.instrument(each.fx)
            if rate.fx or not (rate.is_positive and isinstance(rate, LinearInstrument)):
                raise ValueError(
                    f"instruments.{symbol}.fx: {each.fx!r} is not an exchange rate, which has "
                    'kind = "price" or "inverse" and no fx of its own'
                )
            if rate.multiplier != 1:
                raise ValueError(
                    f"instruments.{each.fx}.multiplier: it is the exchange rate of {symbol!r}, "
                    "which must be quoted for one unit of currency"
                )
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

    def var_limits(self) -> dict[str, float]:
        return {name: each.var_limit for name, each in self.portfolios.items() if each.var_limit}

    def descendants(self, portfolio: str) -> list[str]:
        """Name every portfolio beneath one, parents before their children. A leaf has none."""
        found = list(self.portfolios[portfolio].children)
        for name in found:  # the list grows as it is read
            found += self.portfolios[name].children
        return found

    def leaves(self, portfolio: str) -> list[str]:
        """Name the portfolios beneath one that hold positions of their own."""
        return [name for name in self.descendants(portfolio) if not self.portfolios[name].children]

    def _held_series(self, portfolio: str) -> list[str]:
        """Give the series that value what a portfolio's section or its leaves' sections hold."""
        sections = (self.portfolios[name] for name in self.leaves(portfolio) or [portfolio])
        held = {symbol for each in sections for symbol, size in each.sizes.items() if size}
        return list(series_needed(held, self.instruments))

    def symbols(self, portfolio: str) -> list[str]:
        """Give the series that a portfolio needs: holdings, exchange rates and models' factors."""
        models = map(self.model, self.portfolios[portfolio].models)
        factors = {symbol for spec in models for symbol in spec.factor_symbols}
        return sorted(factors.union(self._held_series(portfolio)))

    def named_symbols(self) -> frozenset[str]:
        """Give every symbol that some portfolio needs, or that has a section."""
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


def _has_too_thin_a_tail(spec: CopulaSpec, level: float) -> bool:
    """Tilting puts at least four times as many scenarios beyond a high level."""
    worth = 4 if spec.is_tilted else 1
    return round(worth * spec.scenarios * (1 - level), 6) < MIN_TAIL_SCENARIOS


def _check_series(place: str, spec: ModelSpec, held: list[str]) -> None:
    """Refuse a model that cannot take the series which a portfolio holds."""
    if spec.factors and (len(held) > 1 or set(held) & set(spec.factor_symbols)):
        raise ValueError(
            f"{place} has factors, so the portfolio must hold one fund that is not among them"
        )
    count = len(spec.factors or held)
    what = "groups of factors" if spec.factors else "instruments"
    if spec.is_for_two_series and count > 2:
        raise ValueError(
            f"{place} joins two series, and there are {count} {what}; for any number, use "
            "dcc-copula-t, dcc-copula-gaussian, rotated-gumbel, clayton or auto-copula"
        )


def check_level(level: float) -> float:
    """Refuse a number that is not a usable confidence level, and give back one that is."""
    if not 0.5 < level <= 0.9999:
        raise ValueError(f"a level is above 0.5 and at most 0.9999, such as 0.99; got {level:g}")
    return level
