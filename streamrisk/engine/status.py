"""Where a portfolio stands after its latest close: what `status` and the metrics show."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

from streamrisk.backtesting.attribution import Attribution
from streamrisk.backtesting.score import Score
from streamrisk.backtesting.traffic_light import Zone
from streamrisk.engine.records import Flag
from streamrisk.engine.second_opinion import SecondOpinion
from streamrisk.market.positions import Holding

REGULATORY_LEVEL = 0.99


def alerting_level(levels: Sequence[float]) -> float:
    """Choose 99% if it is among the levels, or else the highest."""
    return REGULATORY_LEVEL if REGULATORY_LEVEL in levels else max(levels)


@dataclass(frozen=True)
class HorizonRisk:
    """The total loss over several days: by simulating paths, and by the square root of time."""

    days: int
    var: float
    es: float
    var_error: float
    es_error: float
    scaled_var: float
    scaled_es: float


@dataclass(frozen=True)
class Uncalibrated:
    """How the model beneath a calibrated one has done, over the last 250 scored days."""

    observations: int
    exceptions: int
    zone: Zone | None


@dataclass(frozen=True)
class LevelStatus:
    """Where one model stands at one confidence level.

    The figures are tomorrow's, and are None while there is no forecast.
    """

    level: float
    var: float | None
    es: float | None
    var_error: float | None
    es_error: float | None
    calibration_factor: float | None
    horizon: HorizonRisk | None
    exception: bool
    """Whether the latest day was an exception."""
    last_exception: dt.date | None
    windows: dict[str, Score]
    """The backtests of the last "250" scored days, and of "all"."""
    actual: dict[str, Score] | None
    """The same for the desk's actual P&L, if it has sent any."""
    uncalibrated: Uncalibrated | None
    """The record before calibration, or None unless the model is calibrated."""


@dataclass(frozen=True)
class ModelStatus:
    """Where one of a portfolio's models stands: the state of its fit, and each of its levels."""

    model: str
    returns_needed: int
    """How many more returns it needs before its first forecast."""
    fit_as_of: dt.date | None
    refit_failing: bool
    refit_failures: int
    levels: list[LevelStatus]

    @property
    def headline(self) -> LevelStatus:
        """The level that alerts."""
        level = alerting_level([at.level for at in self.levels])
        return next(at for at in self.levels if at.level == level)


@dataclass(frozen=True)
class PortfolioStatus:
    """Where a portfolio stands after its latest close. `Engine.status` makes it.

    It is stored with each close, so that nothing that shows it needs an engine.
    """

    as_of: dt.date
    value: float
    pnl: float | None
    models: list[ModelStatus]
    """The first is the one that alerts."""
    flags: list[Flag]
    """The flags of the latest day, and of the fits in use."""
    flag_totals: dict[str, int]
    calendars: list[str | None]
    """The calendars of its risk factors. None stands for those that have none."""
    attribution: Attribution | None
    forecast_for: dt.date | None
    """The next day on which the book can move. None if an earlier release made the close."""
    second_opinion: SecondOpinion | None
    earlier_flags: list[Flag]
    """The latest flag of each kind that the latest day does not have."""
    holdings: list[Holding] | None
    """What is held, by symbol. None if an earlier release made the close."""

    @property
    def is_repeated(self) -> bool:
        """Whether the latest close only repeated the prices of the one before."""
        return any(flag.kind == "repeated_day" for flag in self.flags)
