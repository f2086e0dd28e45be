"""The form in which a portfolio's status is stored. `status --json` prints the same keys.

To add a key, raise FORMAT and add a step to `status_upgrades.py` that gives it to what was stored
before. A new backtest needs neither: until the next close it is shown as not run.
"""

import datetime as dt
from typing import Any, Literal

from typing_extensions import TypedDict

from streamrisk.backtesting.traffic_light import Zone
from streamrisk.saved_state import SavedFlag

FORMAT = 4


class SavedResult(TypedDict):
    """The `Result` of one backtest."""

    statistic: float | None
    p_value: float | None
    exact_p_value: float | None
    verdict: Literal["pass", "reject", "undefined"]
    undefined: str | None
    details: dict[str, Any]


class SavedScore(TypedDict):
    """A `Score`: how the forecasts of one window turned out."""

    observations: int
    exceptions: int
    expected: float
    zone: Zone | None
    cumulative_probability: float
    coverage: Literal["too_few", "as_expected", "too_many"] | None
    basel_plus_factor: float | None
    frtb_exceptions: int | None
    frtb_multiplier: float | None
    frtb_desk_limit: int | None
    frtb_desk_breached: bool | None
    tests: dict[str, SavedResult]
    deciding_exceptions: int


class SavedHorizon(TypedDict):
    """A `HorizonRisk`: VaR and ES over a holding period."""

    days: int
    var: float
    es: float
    var_error: float
    es_error: float
    scaled_var: float
    scaled_es: float


class SavedUncalibrated(TypedDict):
    """An `Uncalibrated`: the record of a VaR before its calibration."""

    observations: int
    exceptions: int
    zone: Zone | None


class SavedLevel(TypedDict):
    """A `LevelStatus`: one model at one level."""

    level: float
    var: float | None
    es: float | None
    var_error: float | None
    es_error: float | None
    calibration_factor: float | None
    horizon: SavedHorizon | None
    exception: bool
    last_exception: dt.date | None
    windows: dict[str, SavedScore]
    actual: dict[str, SavedScore] | None
    uncalibrated: SavedUncalibrated | None


class SavedModelStatus(TypedDict):
    """A `ModelStatus`, with all of its levels."""

    model: str
    returns_needed: int
    fit_as_of: dt.date | None
    refit_failing: bool
    refit_failures: int
    levels: list[SavedLevel]


class SavedAttribution(TypedDict):
    """An `Attribution`: the test of the model's P&L against the desk's."""

    observations: int
    spearman: float | None
    kolmogorov_smirnov: float
    zone: Zone | None


class SavedSecondOpinion(TypedDict):
    """A `SecondOpinion`: the VaR of two plain models."""

    ewma: float
    historical: float


class SavedHolding(TypedDict):
    """A `Holding`: one line of the book."""

    symbol: str
    quantity: float | None
    price: float | None
    amount: float | None
    weight: float | None
    delta: float | None
    gamma: float | None
    vega: float | None
    dv01: float | None


class SavedStatus(TypedDict):
    """A `PortfolioStatus`, as `write_status` writes it and `read_status` reads it."""

    as_of: dt.date
    value: float
    pnl: float | None
    models: list[SavedModelStatus]
    flags: list[SavedFlag]
    flag_totals: dict[str, int]
    calendars: list[str | None]
    attribution: SavedAttribution | None
    forecast_for: dt.date | None
    second_opinion: SavedSecondOpinion | None
    earlier_flags: list[SavedFlag]
    holdings: list[SavedHolding] | None
