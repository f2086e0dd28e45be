"""Works out the numbers behind a portfolio's charts, as JSON for templates/charts.js to draw."""

import math
from collections.abc import Sequence
from functools import cache
from typing import TypeAlias, TypedDict

import numpy as np
from scipy.special import bdtrik, ndtri

from streamrisk.arrays import Dates, Floats
from streamrisk.backtesting.traffic_light import thresholds, zone
from streamrisk.engine.records import DayRecord
from streamrisk.engine.scorecard import WINDOW
from streamrisk.engine.status import PortfolioStatus
from streamrisk.market.prices import as_dates
from streamrisk.reporting.history import History, ScoredSeries

_PIT_BINS = 20
_DAYS_A_YEAR = 252

Points: TypeAlias = list[float | None]
"""The points of a line, with None for a gap."""
ZoneEdges: TypeAlias = list[tuple[int, int] | None]
"""For each size of window, the first yellow count of exceptions and the first red one."""


class LevelChart(TypedDict):
    """One model's forecasts at one level, with a point for each charted day."""

    var: Points
    es: Points
    count: Points
    """The exceptions in the rolling window."""
    size: Points
    """The days in the rolling window."""
    exceptions: list[int]
    """The indexes of the days that had an exception."""


class PitChart(TypedDict):
    """A histogram of a model's probability integral transforms, and their normal quantile plot."""

    bins: list[int]
    band: list[float]
    """The range that holds a bin's count 19 times in 20, if the model is right."""
    expected: Points
    observed: Points


class ModelChart(TypedDict):
    """One model's charts. A series is None if the model never has it."""

    correlation: Points | None
    lower: Points | None
    """The lower tail dependence."""
    upper: Points | None
    """The upper tail dependence."""
    pit: PitChart | None
    levels: list[LevelChart | None]


class ChartData(TypedDict):
    """All of a portfolio's charts. Models and levels are in the order of its status."""

    days: list[int]
    """Each date as the number of days since the one before. The first counts from 1970."""
    pnl: Points
    volatility: Points
    """The first model's forecast, in percent a year."""
    zones: list[ZoneEdges]
    """The edges of the zones at each level."""
    models: list[ModelChart]


def chart_data(status: PortfolioStatus, history: History, most_days: int) -> ChartData:
    """Give the data of a portfolio's charts, whose time series cover the last `most_days`."""
    days = _days_since_first_score(history)[-most_days:]
    dates = as_dates([day.date for day in days])
    levels = [at.level for at in status.models[0].levels]

    def model_chart(model: str) -> ModelChart:
        dependence = [day.dependence.get(model, []) for day in days]
        scored = [history.scored.get((model, level)) for level in levels]
        return ModelChart(
            correlation=_dependence_line(dependence, 0),
            lower=_dependence_line(dependence, 1),
            upper=_dependence_line(dependence, 2),
            pit=_pit_chart(scored[0]),
            levels=[_level_chart(each, dates) for each in scored],
        )

    return ChartData(
        days=np.diff(dates.astype(int), prepend=0).tolist(),
        pnl=_rounded([day.pnl for day in days]),
        volatility=_rounded([_yearly_volatility(day) for day in days]),
        zones=[_zone_edges(level) for level in levels],
        models=[model_chart(model.model) for model in status.models],
    )


def _days_since_first_score(history: History) -> list[DayRecord]:
    if not history.scored:
        return []
    first_scored = min(each.dates[0] for each in history.scored.values())
    with_figures = (day for day in history.days if day.deviation is not None or day.pnl is not None)
    return [day for day in with_figures if day.date >= first_scored]


def _yearly_volatility(day: DayRecord) -> float | None:
    """Give the forecast volatility in percent a year. It is zero for a book that has no value."""
    if day.deviation is None:
        return None
    if not day.value:
        return 0.0
    return day.deviation * (100 * math.sqrt(_DAYS_A_YEAR)) / day.value


def _dependence_line(days: list[list[float]], index: int) -> Points | None:
    """Give one of each day's measures of dependence, or None if the model never has it."""
    values = [measures[index] if index < len(measures) else None for measures in days]
    return _rounded(values) if any(values) else None


def _level_chart(scored: ScoredSeries | None, dates: Dates) -> LevelChart | None:
    """Align the forecasts to `dates`, with a gap wherever the model had none."""
    if scored is None:
        return None
    series = scored.series
    is_shown = scored.dates >= dates[0]
    places = np.searchsorted(dates, scored.dates[is_shown])
    so_far = np.cumsum(series.hits)
    before_the_window = np.concatenate([np.zeros(WINDOW), so_far])[: len(so_far)]
    counts = so_far - before_the_window
    sizes = np.minimum(np.arange(1, len(series) + 1), WINDOW)
    aligned = np.full((4, len(dates)), np.nan)
    aligned[:, places] = np.array([series.var, series.es, counts, sizes])[:, is_shown]
    var, es, count, size = map(_rounded, aligned)
    exceptions = places[series.hits[is_shown]].tolist()
    return LevelChart(var=var, es=es, count=count, size=size, exceptions=exceptions)


@cache
def _zone_edges(level: float) -> ZoneEdges:
    return [thresholds(n, level) if zone(n, 0, level) else None for n in range(WINDOW + 1)]


def _pit_chart(scored: ScoredSeries | None) -> PitChart | None:
    if scored is None or scored.series.pit is None:
        return None
    pit = np.sort(scored.series.pit)
    n = len(pit)
    # The quantile plot has every point of the tails, and fewer of the middle.
    spaced = np.geomspace(1, (n + 1) / 2, 60)
    lower_ranks = np.unique(np.rint(spaced).astype(int) - 1)
    ranks = np.union1d(lower_ranks, n - 1 - lower_ranks)
    bins, _ = np.histogram(pit, _PIT_BINS, (0, 1))
    binomial_quantiles = bdtrik([0.025, 0.975], n, 1 / _PIT_BINS)
    return PitChart(
        bins=bins.tolist(),
        band=np.ceil(binomial_quantiles).tolist(),
        expected=_rounded(ndtri((ranks + 0.5) / n)),
        observed=_rounded(ndtri(pit[ranks])),
    )


def _rounded(values: Sequence[float | None] | Floats) -> Points:
    """Round to four digits of the typical size, or to whole units if that keeps more."""
    array = np.array(values, float)
    sizes = np.abs(array[np.isfinite(array) & (array != 0)])
    decimals = 3 - math.floor(math.log10(np.median(sizes))) if len(sizes) else 0
    rounded = np.round(array, min(max(decimals, 0), 12))
    return [_shortest_in_json(value) for value in rounded.tolist()]


def _shortest_in_json(value: float) -> float | None:
    if math.isnan(value):
        return None
    return int(value) if value.is_integer() else value
