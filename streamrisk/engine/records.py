"""What the engine publishes. A record's fields are the columns of the view that shows it."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, TypedDict, get_args

from streamrisk.market.events import PnlKind
from streamrisk.market.positions import Holding
from streamrisk.meaning.books import Misreading
from streamrisk.models.fit_json import FitJson

Suspicion: TypeAlias = Literal["price_jump", "suspected_split", "suspected_bad_tick"]
FlagKind: TypeAlias = Literal[
    "carried_price",
    "frozen_price",
    "missing_day",
    Suspicion,
    "short_history",
    "unvalued_position",
    "unmatched_pnl",
    "missing_actual_pnl",
    "refit_failed",
    "repaired_matrix",
    "factor_dropped",
    "missing_forecast",
    "missing_horizon",
    "repeated_day",
    "not_daily",
    "thin_trading",
    "stray_date",
    "shifted_dates",
    "readjusted_prices",
    "ignored_dividend",
    "suspected_delisting",
    "pegged",
    "lagged_correlation",
    "calendar_ending",
    "implausible_var",
    "padded_history",
    "position_edited",
    "expired_position",
    "nonlinear_book",
    Misreading,
]
FLAG_KINDS: tuple[FlagKind, ...] = get_args(FlagKind)
MISSING_PRICE_FLAGS: tuple[FlagKind, ...] = ("carried_price", "frozen_price")


class ForecastRecord(NamedTuple):
    """One model's VaR and ES at one level, made at the close `as_of`.

    `date`, `pnl`, `exception` and `pit` are None until the forecast is scored. The day of a flat
    book is not tested, and has no `pit`. A day that is no test of the forecast, such as a repeated
    one, has no `exception` either.
    """

    model: str
    as_of: dt.date
    date: dt.date | None
    level: float
    var: float
    es: float
    pnl: float | None
    exception: int | None
    pit: float | None
    var_error: float
    es_error: float
    calibration_factor: float
    fit_as_of: dt.date


class ContributionRecord(NamedTuple):
    """How one forecast's VaR and ES split among the instruments."""

    model: str
    as_of: dt.date
    level: float
    parts: dict[str, list[float]]
    """For each symbol, its parts of the VaR and of the ES, and then the standard error of each.

    An earlier release published no errors.
    """


class BreakdownRecord(NamedTuple):
    """One child's or one tag's part of the first model's VaR and ES."""

    as_of: dt.date
    level: float
    dimension: str
    """It is "child", or the name of a tag."""
    member: str
    var: float
    es: float
    standalone_var: float | None
    """The part's own figure. An engine leaves it None for a child that publishes one."""
    standalone_es: float | None
    model: str

    @property
    def diversification_var(self) -> float | None:
        return None if self.standalone_var is None else self.standalone_var - self.var

    @property
    def diversification_es(self) -> float | None:
        return None if self.standalone_es is None else self.standalone_es - self.es


class HoldingsRecord(NamedTuple):
    """What a portfolio held at one close."""

    date: dt.date
    lines: dict[str, list[float | None]]
    """For each symbol: its quantity, price, amount and weight."""


class Cause(TypedDict):
    """One instrument's part in an exception."""

    symbol: str
    loss: float
    log_return: float | None
    """None for a price that is modelled in differences, and for what has no quotes of its own."""
    deviations: float | None
    """The return, in the model's standard deviations; None if it expected no move at all."""


class ExceptionRecord(NamedTuple):
    """A day on which the loss was beyond a model's VaR, with its causes."""

    model: str
    date: dt.date
    level: float
    loss: float
    var: float
    es: float
    severity: float | None
    """Loss ÷ VaR; None where the VaR was not a loss."""
    causes: list[Cause]
    """The instruments that lost most, largest first."""


class MissingPrices(NamedTuple):
    """The instruments that lack a price on a day or on the one before."""

    symbols: list[str]
    could_gain: float
    """The most that their prices could plausibly add to the day's P&L."""
    missing_days: int = 0
    """Trading days before it that had no price at all. Each could have had a loss of its own."""


class DeskPnlRecord(NamedTuple):
    """A P&L that the desk reported, against the VaR for that day."""

    model: str
    date: dt.date
    level: float
    kind: PnlKind
    pnl: float
    var: float
    exception: int


class DayRecord(NamedTuple):
    """A portfolio's own figures at one close, as `Day` describes them."""

    date: dt.date
    pnl: float | None
    value: float
    deviation: float | None
    dependence: dict[str, list[float]]


class FitRecord(NamedTuple):
    """One attempt to fit a model. It has failed if any part of the model has."""

    model: str
    as_of: dt.date
    status: Literal["ok", "failed"]
    observations: int
    parameters: FitJson | None
    """The parameters in use from this day, or None if the model goes on wholly as it was."""


@dataclass(frozen=True)
class Flag:
    """Something that was not as it should be."""

    date: dt.date
    kind: FlagKind
    detail: str
    model: str = ""
    symbol: str = ""

    def in_words(self) -> str:
        return f"{self.symbol}: {self.detail}" if self.symbol else self.detail


@dataclass
class Day:
    """All that one close publishes. The engine's parts each add their records to it in turn."""

    date: dt.date
    pnl: float | None = None
    """None on the portfolio's first day."""
    value: float = 0.0
    deviation: float | None = None
    """The first model's standard deviation of tomorrow's P&L."""
    dependence: dict[str, list[float]] = field(default_factory=dict)
    """Each model's average correlation for tomorrow, then any lower and upper tail dependence."""
    holdings: list[Holding] = field(default_factory=list)
    contributions: list[ContributionRecord] = field(default_factory=list)
    forecasts: list[ForecastRecord] = field(default_factory=list)
    """Yesterday's, now scored, and today's."""
    exceptions: list[ExceptionRecord] = field(default_factory=list)
    missing: MissingPrices | None = None
    """Worked out only on a day with an exception."""
    desk_pnl: list[DeskPnlRecord] = field(default_factory=list)
    fits: list[FitRecord] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)
    refit_seconds: list[float] = field(default_factory=list)


@dataclass
class Ledger:
    """The records of consecutive days."""

    days: list[Day] = field(default_factory=list)
    opening: list[ForecastRecord] = field(default_factory=list)
    """The forecasts that were open before the first of them."""

    def forecasts(self) -> list[ForecastRecord]:
        """List each forecast once, scored if it has been."""
        made = [*self.opening, *(forecast for day in self.days for forecast in day.forecasts)]
        latest = {(f.model, f.as_of, f.level): f for f in made}
        return [latest[key] for key in sorted(latest)]

    def exceptions(self) -> list[ExceptionRecord]:
        found = (exception for day in self.days for exception in day.exceptions)
        return sorted(found, key=lambda exception: exception.model)

    def desk_pnl(self) -> list[DeskPnlRecord]:
        return sorted(record for day in self.days for record in day.desk_pnl)

    def contributions(self) -> Iterator[ContributionRecord]:
        return (record for day in self.days for record in day.contributions)

    def holdings(self) -> Iterator[HoldingsRecord]:
        return (
            HoldingsRecord(day.date, {symbol: figures for symbol, *figures in day.holdings})
            for day in self.days
        )

    def closes(self) -> Iterator[DayRecord]:
        return (
            DayRecord(day.date, day.pnl, day.value, day.deviation, day.dependence)
            for day in self.days
        )

    def fits(self) -> Iterator[FitRecord]:
        return (fit for day in self.days for fit in day.fits)

    def flags(self) -> Iterator[Flag]:
        return (flag for day in self.days for flag in day.flags)
