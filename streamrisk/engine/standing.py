"""Where a portfolio stands after its latest close: what `status` and the metrics show."""

import datetime as dt
from dataclasses import dataclass

from streamrisk.backtesting.attribution import Attribution
from streamrisk.backtesting.score import Score
from streamrisk.engine.records import Flag

REGULATORY_LEVEL = 0.99


@dataclass(frozen=True)
class Horizon:
    """The total loss over several days: by simulating paths, and by the square root of time."""

    days: int
    var: float
    es: float
    var_error: float
    es_error: float
    scaled_var: float
    scaled_es: float


@dataclass(frozen=True)
class LevelStanding:
    """The figures are tomorrow's, and None while there is no forecast."""

    level: float
    var: float | None
    es: float | None
    var_error: float | None
    es_error: float | None
    calibration_factor: float | None
    horizon: Horizon | None
    exception: bool
    """On the latest day."""
    last_exception: dt.date | None
    windows: dict[str, Score]
    """The last "250" scored days, and "all"."""
    actual: dict[str, Score] | None
    """The same for the desk's actual P&L, if it has sent any."""


@dataclass(frozen=True)
class ModelStanding:
    model: str
    returns_needed: int
    """Before the first forecast."""
    fit_as_of: dt.date | None
    refit_failing: bool
    refit_failures: int
    levels: list[LevelStanding]

    @property
    def headline(self) -> LevelStanding:
        """The level that alerts: 99% if there is one, or else the highest."""
        return next((at for at in self.levels if at.level == REGULATORY_LEVEL), self.levels[-1])


@dataclass(frozen=True)
class Standing:
    as_of: dt.date
    value: float
    pnl: float | None
    models: list[ModelStanding]
    """The first is the one that alerts."""
    flags: list[Flag]
    """Those of the latest day, and of the fits in use."""
    flag_totals: dict[str, int]
    calendars: list[str | None]
    """Of what is held. None stands for the instruments that have none."""
    attribution: Attribution | None
