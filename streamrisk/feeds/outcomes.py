"""Reads anyone's forecasts and outcomes: the columns date, pnl and var, and perhaps es and pit."""

import datetime as dt
from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamrisk.backtesting.series import Series
from streamrisk.backtesting.traffic_light import REGULATORY_DAYS
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files import is_missing, read_date, read_number, read_rows

_REQUIRED, _OPTIONAL = ("date", "pnl", "var"), ("es", "pit")
_LARGEST = 1e50


@dataclass(frozen=True, eq=False)
class Outcomes:
    dates: list[dt.date]
    series: Series
    days_without_var: int
    """After the first day that has one. They cannot be tested, and FRTB counts them against it."""
    skipped: int
    """Rows without a P&L, or before the first VaR."""
    recent: Series
    """What was scored of the last 250 days that have a P&L."""
    recent_without_var: int


def read_outcomes(path: Path, level: float) -> Outcomes:
    """A `level` column, as in forecasts.csv, selects the rows of that level."""
    rows = _named_rows(path, level)
    with_pnl: dict[dt.date, tuple[str, dict[str, str]]] = {}
    for place, row in rows:
        if not is_missing(row["pnl"]):
            day = read_date(row["date"], place)
            if day in with_pnl:
                raise InputError(
                    f"{place}: {day} is also at {with_pnl[day][0]}; "
                    "the file should hold one series: one portfolio and model, a row for each day"
                )
            with_pnl[day] = place, row
    dates = sorted(day for day, (_, row) in with_pnl.items() if not is_missing(row["var"]))
    if not dates:
        raise InputError(f"{path}: no row has both a pnl and a var")
    places, scored = zip(*(with_pnl[day] for day in dates), strict=True)
    columns = {
        name: np.array(
            [
                read_number(row[name], f"{at}, {name}")
                for at, row in zip(places, scored, strict=True)
            ]
        )
        for name in ("pnl", "var", *_OPTIONAL)
        if any(not is_missing(row.get(name, "")) for row in scored)
    }
    series = Series(**columns)
    _check(series, places, path)
    days = sorted(day for day in with_pnl if day >= dates[0])
    window = days[-REGULATORY_DAYS:]
    recent = series[bisect_left(dates, window[0]) :]
    untested = len(days) - len(dates), len(rows) - len(days)
    return Outcomes(dates, series, *untested, recent, len(window) - len(recent))


def _named_rows(path: Path, level: float) -> list[tuple[str, dict[str, str]]]:
    (top, header), *cells = read_rows(path)
    names = [name.lower() for name in header]
    if lacking := [name for name in _REQUIRED if name not in names]:
        raise InputError(
            f"{top}: there is no column {' or '.join(lacking)}, only {some_of(header)}; "
            "the columns should be date, pnl and var, and optionally es and pit"
        )
    for name in (*_REQUIRED, *_OPTIONAL):
        if names.count(name) > 1:
            raise InputError(f"{top}: two columns are called {name}")
    rows = [(place, dict(zip(names, row, strict=True))) for place, row in cells]
    if "level" not in names or not rows:
        return rows
    levels = [read_number(row["level"], f"{place}, level") for place, row in rows]
    if level not in levels:
        found = some_of(map(str, sorted(set(levels))))
        raise InputError(f"{path}: has no row at level {level}, only at {found}; use --level")
    return [row for row, its_level in zip(rows, levels, strict=True) if its_level == level]


def _check(series: Series, places: tuple[str, ...], path: Path) -> None:
    if np.median(series.var) < 0:
        raise InputError(f"{path}: var is mostly negative; give VaR and ES as positive losses")
    money = np.abs([each for each in (series.pnl, series.var, series.es) if each is not None])
    wrong = {f"an amount is over {_LARGEST:g}": money.max(axis=0) > _LARGEST}
    if series.es is not None:
        wrong["es is below var; ES is a positive loss, and at least the VaR"] = (
            series.es < series.var
        )
    if series.pit is not None:
        wrong["pit is not between 0 and 1"] = (series.pit < 0) | (series.pit > 1)
        hits = series.hits
        if hits.any() and np.median(series.pit[hits]) > 0.5:
            raise InputError(
                f"{path}: pit is large on the days of an exception; it should be the probability "
                "of a P&L at or below the one that came, so give 1 − pit"
            )
    for problem, days in wrong.items():
        if days.any():
            raise InputError(f"{places[int(np.argmax(days))]}: {problem}")
