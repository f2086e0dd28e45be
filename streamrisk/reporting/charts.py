"""The numbers behind a portfolio's charts, as JSON for the page's script to draw."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.special import bdtrik, ndtri

from streamrisk.arrays import Dates, Floats
from streamrisk.backtesting.traffic_light import thresholds, zone
from streamrisk.engine.scorecard import WINDOW
from streamrisk.engine.status import PortfolioStatus
from streamrisk.market.prices import as_dates
from streamrisk.reporting.history import History, Scored

_PIT_BINS = 20
_DAYS_A_YEAR = 252


def chart_data(status: PortfolioStatus, history: History, most_days: int | None) -> dict[str, Any]:
    """Models and levels are in the standing's order. Time series cover the last `most_days`."""
    days = [day for day in history.days if day.deviation is not None or day.pnl is not None]
    first_scored = min((each.dates[0] for each in history.scored.values()), default=None)
    days = [day for day in days if first_scored is not None and day.date >= first_scored]
    days = days[-(most_days or len(days)) :]
    dates = as_dates([day.date for day in days])
    yearly = 100 * math.sqrt(_DAYS_A_YEAR)
    levels = [at.level for at in status.models[0].levels]
    return {
        "days": np.diff(dates.astype(int), prepend=0).tolist(),
        "pnl": _rounded([day.pnl for day in days]),
        "volatility": _rounded(
            [day.deviation and day.value and day.deviation * yearly / day.value for day in days]
        ),
        "zones": [_zones(level) for level in levels],
        "models": [
            {
                **_dependence([day.dependence.get(model.model, []) for day in days]),
                "pit": _pit(history.scored.get((model.model, levels[0]))),
                "levels": [_series(history.scored.get((model.model, at)), dates) for at in levels],
            }
            for model in status.models
        ],
    }


def _dependence(days: list[list[float]]) -> dict[str, Any]:
    """Each series is null if the model never has it."""
    found = {}
    for k, name in enumerate(("correlation", "lower", "upper")):
        values = [day[k] if k < len(day) else None for day in days]
        found[name] = _rounded(values) if any(values) else None
    return found


def _series(scored: Scored | None, dates: Dates) -> dict[str, Any] | None:
    """Aligned to `dates`, with null where the model had no forecast."""
    if scored is None:
        return None
    series, shown = scored.series, scored.dates >= dates[0]
    places = np.searchsorted(dates, scored.dates[shown])
    so_far = np.cumsum(series.hits)
    rolling = so_far - np.concatenate([np.zeros(WINDOW), so_far])[: len(so_far)]
    aligned = np.full((4, len(dates)), np.nan)
    sizes = np.minimum(np.arange(1, len(series) + 1), WINDOW)
    aligned[:, places] = np.array([series.var, series.es, rolling, sizes])[:, shown]
    return {
        **dict(zip(("var", "es", "count", "size"), map(_rounded, aligned), strict=True)),
        "exceptions": places[series.hits[shown]].tolist(),
    }


@cache
def _zones(level: float) -> list[tuple[int, int] | None]:
    """For each size of window, the first yellow count and the first red one."""
    return [thresholds(n, level) if zone(n, 0, level) else None for n in range(WINDOW + 1)]


def _pit(scored: Scored | None) -> dict[str, Any] | None:
    if scored is None or scored.series.pit is None:
        return None
    pit = np.sort(scored.series.pit)
    n = len(pit)
    # Every point of the tails, and fewer of the middle.
    ranks = np.unique(np.rint(np.geomspace(1, (n + 1) / 2, 60)).astype(int) - 1)
    ranks = np.union1d(ranks, n - 1 - ranks)
    return {
        "bins": np.histogram(pit, _PIT_BINS, (0, 1))[0].tolist(),
        "band": np.ceil(bdtrik([0.025, 0.975], n, 1 / _PIT_BINS)).tolist(),
        "expected": _rounded(ndtri((ranks + 0.5) / n)),
        "observed": _rounded(ndtri(pit[ranks])),
    }


def _rounded(values: Sequence[float | None] | Floats) -> list[float | None]:
    """To four digits of the typical size, or to whole units if that keeps more."""
    array = np.array(values, float)
    sizes = np.abs(array[np.isfinite(array) & (array != 0)])
    decimals = 3 - math.floor(math.log10(np.median(sizes))) if len(sizes) else 0
    return [
        None if value != value else int(value) if value.is_integer() else value
        for value in np.round(array, min(max(decimals, 0), 12)).tolist()
    ]
