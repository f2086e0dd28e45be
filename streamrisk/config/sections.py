"""Defines the smaller sections of the settings file, each with the checks that need no other."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from streamrisk.errors import suggest
from streamrisk.section import Count, Name, Number, Section

DEFAULT_MODELS = ("default", "uncalibrated", "historical")
DEFAULT_LEVELS = (0.95, 0.975, 0.99)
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
_Limit = Annotated[Number, Field(gt=0)]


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
    explain_var_changes: bool | None = None
    """Whether each close works out why the VaR changed. Unset, it does among a few portfolios."""
    var_limit: _Limit | None = None
    es_limit: _Limit | None = None
    stress_limit: _Limit | None = None
    """On the loss in each named scenario that has no limit of its own in `stress_limits`."""
    stress_limits: dict[Name, _Limit] = Field(default_factory=dict)
    limit_warning: Number = 0.8
    """The share of any of its limits above which people are warned."""

    @field_validator("stress_limit", mode="before")
    @classmethod
    def _is_one_number(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            raise ValueError("should be one number; limits by scenario go in stress_limits")
        return given

    @field_validator("limit_warning")
    @classmethod
    def _is_a_share(cls, share: float) -> float:
        if not 0 < share <= 1:
            raise ValueError(f"is a share of the limit up to 1, such as 0.8; got {share:g}")
        return share

    @property
    def has_limits(self) -> bool:
        return bool(self.var_limit or self.es_limit or self.stress_limit or self.stress_limits)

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


def check_level(level: float) -> float:
    """Refuse a number that is not a usable confidence level, and give back one that is."""
    if not 0.5 < level <= 0.9999:
        raise ValueError(f"a level is above 0.5 and at most 0.9999, such as 0.99; got {level:g}")
    return level
