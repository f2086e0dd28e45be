"""The form in which a portfolio's state is saved. These keys are a file format, and no class is.

Each part of the engine fills in its own form in `dump`, and reads it back in `load`. To change
a form, raise FORMAT and add a step to `store/forms/state_upgrades.py` from the last one.
"""

import datetime as dt
from typing import Any, NotRequired, TypeAlias

from typing_extensions import TypedDict  # pydantic checks only this one before Python 3.12

from streamrisk.arrays import Booleans, Floats, Integers, Singles

FORMAT = 4

# Margins and copulas


class SavedEmpirical(TypedDict):
    """An empirical distribution of residuals."""

    residuals: Floats
    probabilities: Floats


class SavedMargins(TypedDict):
    """Each risk factor's margin: its parameters, and the latest lags that it needs."""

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
    """A correlation matrix and the dynamics that move it."""

    parameters: Floats
    estimated: bool
    target: Floats
    q: Floats
    memory: Floats


class SavedParametric(TypedDict):
    """A static copula of one parametric family."""

    theta: Floats
    flipped: int | None
    estimated: bool


class SavedPatton(SavedParametric):
    """A copula whose parameters follow Patton's recursion."""

    coefficients: Floats
    tomorrow: Floats
    latest: Floats


class SavedChoice(TypedDict):
    """Several copulas, and the name of the one that was chosen."""

    name: str
    all: dict[str, SavedDcc | SavedParametric]


SavedCopula: TypeAlias = SavedDcc | SavedParametric | SavedPatton | SavedChoice

# Models


class SavedLags(TypedDict):
    """The coefficients of a VAR(1) mean, and what they foretell. `models/lags.py` explains it."""

    slopes: Floats
    loadings: Floats
    caps: Floats
    means: Floats
    absences: Integers


class SavedCopulaModel(TypedDict):
    """A model of margins that a copula joins."""

    margins: SavedMargins
    copula: SavedCopula
    lags: NotRequired[SavedLags]


class SavedOneMarket(TypedDict):
    """Margins, and each pair's sums of squares and products: in the long run, and now."""

    margins: SavedMargins
    target_squares: Floats
    target_products: Floats
    squares: Floats
    products: Floats
    lags: NotRequired[SavedLags]


class SavedConditionalCorrelation(TypedDict):
    """A model of GARCH variances with a constant or dynamic correlation."""

    margins: SavedMargins
    dependence: SavedDcc
    lags: NotRequired[SavedLags]


class SavedDiagonal(TypedDict):
    """A diagonal VECH or BEKK model."""

    parameters: Floats | None
    means: Floats
    covariance: Floats
    matrices: Floats


class SavedPortfolioGarch(TypedDict):
    """A GARCH model of the portfolio's own return."""

    margin: tuple[Floats, Floats, Floats]
    """The parameters of the mean, of the variance and of the innovations."""
    empirical: SavedEmpirical | None
    weights: Floats
    means: Floats
    intercept: Floats
    covariance: Floats


class SavedVarianceCovariance(TypedDict):
    """The running sums behind a sample mean and covariance."""

    sums: Floats


class SavedEwma(TypedDict):
    """An exponentially weighted covariance."""

    covariance: Floats


class SavedHistorical(TypedDict):
    """The window of historical simulation."""

    returns: Floats
    observed: Booleans


class SavedRegression(TypedDict):
    """A fund's regression on the components of its factors."""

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
    | SavedOneMarket
    | SavedConditionalCorrelation
    | SavedDiagonal
    | SavedPortfolioGarch
    | SavedVarianceCovariance
    | SavedEwma
    | SavedHistorical
)


class SavedFactorMapping(TypedDict):
    """That regression, and the model of its components."""

    mapping: SavedRegression
    inner: SavedDirectModel


SavedModel: TypeAlias = SavedDirectModel | SavedFactorMapping

# Backtests


class SavedCounts(TypedDict):
    """The counts of days and exceptions that the coverage tests need."""

    observations: int
    exceptions: int
    repeats: int
    first: bool
    last: bool


class SavedDurations(TypedDict):
    """The waits between exceptions."""

    first: int
    waiting: int
    gaps: Floats
    times: Floats


class SavedHitRegression(TypedDict):
    """The running sums of the dynamic quantile test."""

    products: Floats
    latest: Floats


class SavedTail(TypedDict):
    """What the tests of expected shortfall keep of each exception."""

    ratios: Floats
    residuals: Floats
    undefined: str | None


class SavedPits(TypedDict):
    """The running sums of the tests on PIT values."""

    days: int
    latest: Floats
    violations: float
    lagged: Floats
    products: Floats
    tail: Floats
    complete: bool


class SavedWealth(TypedDict):
    """The state of one e-process."""

    days: int
    logs: Floats
    peak: float
    peak_day: int


class SavedTally(TypedDict):
    """All that the backtests keep of one level's past days."""

    level: float
    counts: SavedCounts
    durations: SavedDurations
    regression: SavedHitRegression
    tail: SavedTail
    pits: SavedPits
    var_wealth: SavedWealth
    es_wealth: SavedWealth | None


class SavedScorecard(TypedDict):
    """A model's recent scored days, and its tallies of the earlier ones."""

    recent: Floats
    shortfalls: Floats
    desk: Floats
    folded: list[SavedTally]
    folded_actual: list[SavedTally]
    scored: int
    before_actual: int
    unscored: list[int]
    untested_desk: Floats


# The engine


class SavedFlag(TypedDict):
    """A flag of the latest close, or the latest of its kind."""

    date: dt.date
    kind: Any
    """A `FlagKind`. New kinds need no new format."""
    detail: str
    model: str
    symbol: str


class SavedForecast(TypedDict):
    """A forecast, with the quantiles that will give its PIT."""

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
    """A published forecast that has yet to be scored."""

    as_of: dt.date
    fit_as_of: dt.date
    factors: Floats
    forecast: SavedForecast
    pending_pnl: float


class SavedTrackRecord(TypedDict):
    """One named model's open forecast, calibration and scorecard."""

    model: str
    open: SavedOpenForecast | None
    theta: Floats
    """At the levels that calibration steers."""
    uncalibrated_exceptions: Booleans
    scorecard: SavedScorecard
    last_exceptions: list[dt.date | None]


class SavedMemory(TypedDict):
    """What is remembered of each risk factor's quotes. `market/quotes.py` explains the fields."""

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


class SavedOwnQuotes(TypedDict):
    """How far the one-market model has read each factor. `market/own_moves.py` explains it."""

    fit_date: dt.date
    memory: SavedMemory
    fresh_on: Floats
    skips_repeats: Booleans
    is_young: Booleans
    twins: list[tuple[int, int, float]]
    """A factor's column, that of the factor that it follows, and the slope between them."""
    hedges: list[tuple[int, int, float]]


class SavedScheduledModel(TypedDict):
    """A risk model, and where it is in its schedule of refits."""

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
    own_quotes: NotRequired[SavedOwnQuotes]


class SavedFactorHistory(TypedDict):
    """That memory, and a year of the risk factors' moves."""

    memory: SavedMemory
    days: Integers
    """The dates of the recent returns, in days since 1970."""
    returns: Singles
    ordinary: Booleans
    implied: Booleans


class SavedPosition(TypedDict):
    """The position that is held. Its `value` is None if it is of quantities."""

    value: float | None
    sizes: list[tuple[str, float]]
    since: dt.date
    shares_of: dt.date | None


class SavedHoldings(TypedDict):
    """A position, with the symbols and the history of its risk factors."""

    position: SavedPosition
    symbols: list[str]
    history: SavedFactorHistory | None
    """None if it has to be read again from the prices."""


class SavedReferenceBook(TypedDict):
    """The past P&L of the book that calibration has learnt on."""

    days: Integers
    pnl: Floats


class SavedDeskPnl(TypedDict):
    """The desk's recent P&L beside the engine's own."""

    pairs: Floats
    last_actual: dt.date | None


class SavedLagWatch(TypedDict):
    """The close at which a book was last searched for lagged correlation, and what was found."""

    searched_on: dt.date
    flags: list[SavedFlag]


class SavedModels(TypedDict):
    """All of a portfolio's models."""

    reference_book: SavedReferenceBook | None
    track_records: list[SavedTrackRecord]
    scheduled: list[SavedScheduledModel]


class SavedEngine(TypedDict):
    """A checkpoint: all that an engine needs to carry on from one close."""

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
    lag_watch: SavedLagWatch
