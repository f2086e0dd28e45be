"""The form in which a portfolio's state is saved. These keys are a file format, and no class is.

Each part of the engine fills in its own form in `dump`, and reads it back in `load`. To change
a form, raise FORMAT and add a step to `store/forms/state_upgrades.py` from the last one.
"""

import datetime as dt
from typing import Any, TypeAlias

from typing_extensions import TypedDict  # pydantic checks only this one before Python 3.12

from streamrisk.arrays import Booleans, Floats, Integers, Singles

FORMAT = 3

# Margins and copulas


class SavedEmpirical(TypedDict):
    residuals: Floats
    probabilities: Floats


class SavedMargins(TypedDict):
    coefficients: Floats
    parameters: Floats
    shapes: Floats
    empirical: list[tuple[int, Floats, Floats]]
    """An instrument's column, its residuals and their probabilities."""
    estimated: Booleans
    returns: Floats
    residuals: Floats
    variances: Floats


class SavedDcc(TypedDict):
    parameters: Floats
    estimated: bool
    target: Floats
    q: Floats
    memory: Floats


class SavedParametric(TypedDict):
    theta: Floats
    flipped: int | None
    estimated: bool


class SavedPatton(SavedParametric):
    coefficients: Floats
    tomorrow: Floats
    latest: Floats


class SavedChoice(TypedDict):
    name: str
    all: dict[str, SavedDcc | SavedParametric]


SavedCopula: TypeAlias = SavedDcc | SavedParametric | SavedPatton | SavedChoice

# Models


class SavedCopulaModel(TypedDict):
    margins: SavedMargins
    copula: SavedCopula


class SavedConditionalCorrelation(TypedDict):
    margins: SavedMargins
    dependence: SavedDcc


class SavedDiagonal(TypedDict):
    parameters: Floats | None
    means: Floats
    covariance: Floats
    matrices: Floats


class SavedPortfolioGarch(TypedDict):
    margin: tuple[Floats, Floats, Floats]
    """The parameters of the mean, of the variance and of the innovations."""
    empirical: SavedEmpirical | None
    weights: Floats
    means: Floats
    intercept: Floats
    covariance: Floats


class SavedVarianceCovariance(TypedDict):
    sums: Floats


class SavedEwma(TypedDict):
    covariance: Floats


class SavedHistorical(TypedDict):
    returns: Floats
    observed: Booleans


class SavedRegression(TypedDict):
    groups: list[str]
    loadings: Floats
    betas: Floats
    constant: float
    explained: float
    residuals: Floats
    probabilities: Floats
    moments: Floats


SavedDirectModel: TypeAlias = (
    SavedCopulaModel
    | SavedConditionalCorrelation
    | SavedDiagonal
    | SavedPortfolioGarch
    | SavedVarianceCovariance
    | SavedEwma
    | SavedHistorical
)


class SavedFactorMapping(TypedDict):
    mapping: SavedRegression
    inner: SavedDirectModel


SavedModel: TypeAlias = SavedDirectModel | SavedFactorMapping

# Backtests


class SavedCounts(TypedDict):
    observations: int
    exceptions: int
    repeats: int
    first: bool
    last: bool


class SavedDurations(TypedDict):
    first: int
    waiting: int
    gaps: Floats
    times: Floats


class SavedHitRegression(TypedDict):
    products: Floats
    latest: Floats


class SavedTail(TypedDict):
    ratios: Floats
    residuals: Floats
    undefined: str | None


class SavedPits(TypedDict):
    days: int
    latest: Floats
    violations: float
    lagged: Floats
    products: Floats
    tail: Floats
    complete: bool


class SavedWealth(TypedDict):
    days: int
    logs: Floats
    peak: float
    peak_day: int


class SavedTally(TypedDict):
    level: float
    counts: SavedCounts
    durations: SavedDurations
    regression: SavedHitRegression
    tail: SavedTail
    pits: SavedPits
    var_wealth: SavedWealth
    es_wealth: SavedWealth | None


class SavedScorecard(TypedDict):
    recent: Floats
    folded: list[SavedTally]
    folded_actual: list[SavedTally]
    scored: int
    before_actual: int
    unscored: list[int]
    untested_desk: Floats


# The engine


class SavedFlag(TypedDict):
    date: dt.date
    kind: Any
    """A `FlagKind`. New kinds need no new format."""
    detail: str
    model: str
    symbol: str


class SavedForecast(TypedDict):
    var: Floats
    es: Floats
    var_error: Floats
    es_error: Floats
    knot_losses: Floats
    knot_scores: Floats
    deviation: float
    var_parts: Floats
    es_parts: Floats
    volatilities: Floats
    correlation: float | None
    tails: tuple[float, float] | None


class SavedOpenForecast(TypedDict):
    as_of: dt.date
    fit_as_of: dt.date
    factors: Floats
    forecast: SavedForecast
    pending_pnl: float


class SavedTrackRecord(TypedDict):
    model: str
    open: SavedOpenForecast | None
    theta: Floats
    """At the levels that calibration steers."""
    uncalibrated_exceptions: Booleans
    scorecard: SavedScorecard
    last_exceptions: list[dt.date | None]


class SavedScheduledModel(TypedDict):
    count: int
    symbols: list[str]
    fit_as_of: dt.date | None
    attempted: dt.date
    fitted_to: Floats
    failures: int
    has_seen_bad_prices: bool
    caveats: list[tuple[Any, str, str]]
    """Each one's kind, detail and symbol."""
    model: SavedModel | None


class SavedMemory(TypedDict):
    price: Floats
    seen_on: Integers
    quoted_on: Integers
    moved_on: Integers
    moved_before: Integers
    age: Integers
    quotes: Integers
    returns: Integers
    idle_days: Integers
    absences: Integers
    repeats: Integers
    long_gaps: Integers
    skips: Integers
    not_daily: Integers
    shift: Integers
    moves_away: Integers
    away: Floats
    typical_before: Floats
    squares_before: Floats
    jump: Floats
    spacing: Floats
    typical: Floats
    squares: Floats
    tick: Floats
    repeat_share: Floats
    late_share: Floats


class SavedFactorHistory(TypedDict):
    memory: SavedMemory
    days: Integers
    """The dates of the recent returns, in days since 1970."""
    returns: Singles
    ordinary: Booleans
    implied: Booleans


class SavedPosition(TypedDict):
    value: float | None
    sizes: list[tuple[str, float]]
    since: dt.date
    shares_of: dt.date | None


class SavedHoldings(TypedDict):
    position: SavedPosition
    symbols: list[str]
    history: SavedFactorHistory | None
    """None if it has to be read again from the prices."""


class SavedReferenceBook(TypedDict):
    days: Integers
    pnl: Floats


class SavedDeskPnl(TypedDict):
    pairs: Floats
    last_actual: dt.date | None


class SavedModels(TypedDict):
    reference_book: SavedReferenceBook | None
    track_records: list[SavedTrackRecord]
    scheduled: list[SavedScheduledModel]


class SavedEngine(TypedDict):
    as_of: dt.date
    day_number: int
    pnl: float | None
    flags: list[SavedFlag]
    latest_flags: list[SavedFlag]
    flag_totals: dict[str, int]
    holdings: SavedHoldings
    watched_factors: SavedMemory | None
    """None if they have to be read again from the prices."""
    last_padded_day: dt.date | None
    desk_pnl: SavedDeskPnl
    models: SavedModels
