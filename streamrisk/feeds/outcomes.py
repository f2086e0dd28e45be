"""Reads anyone's forecasts and outcomes: the columns date, pnl and var, and perhaps es and pit."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from streamrisk.arrays import Booleans, Dates, Floats, Integers
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.traffic_light import REGULATORY_DAYS
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files import Table
from streamrisk.market.calendars import OUTAGE_WEEKDAYS

_REQUIRED, _FIGURES = ("date", "pnl", "var"), ("pnl", "var", "es", "pit")
_LARGEST = 1e50


@dataclass(frozen=True, eq=False)
class Outcomes:
    dates: list[dt.date]
    series: Series
    days_without_var: int
    """After the first day that has one. They cannot be tested, and FRTB counts them against it."""
    days_without_pnl: int
    """The same, of the days that have a VaR. The last day is left out: its P&L may be to come."""
    skipped: int
    """The other rows that are not tested, such as those before the first VaR."""
    recent: Series
    """What was scored of the last 250 days."""
    recent_untested: int


def read_outcomes(table: Table, level: float) -> Outcomes:
    """A `level` column, as in forecasts.csv, selects the rows of that level."""
    table.require(
        *_REQUIRED, advice="the columns should be date, pnl and var, and optionally es and pit"
    )
    chosen = _at_level(table, level)
    dates = table.dates("date", optional=True)
    columns = {name: table.fractions(name) for name in _FIGURES if table.find(name)}
    with_pnl, with_var = (chosen & ~np.isnan(columns[name]) for name in ("pnl", "var"))
    table.refuse(with_pnl & np.isnat(dates), "is not a date like 2018-12-31", "date")
    has_a_figure = (with_pnl | with_var) & ~np.isnat(dates)
    is_a_day = has_a_figure & ~_declared_untested(table, columns)
    is_a_day |= chosen & _in_an_outage(dates, has_a_figure)
    rows = np.flatnonzero(is_a_day)[np.argsort(dates[is_a_day], kind="stable")]
    for twice in np.flatnonzero(dates[rows][1:] == dates[rows][:-1])[:1]:
        first, second = rows[twice : twice + 2]
        raise InputError(
            f"{table.place(second)}: {dates[first]} is also at {table.place(first)}; "
            "the file should hold one series: one portfolio and model, a row for each day"
        )
    scored = is_a_day & with_pnl & with_var
    if not scored.any():
        raise InputError(f"{table.source}: no row has both a pnl and a var")
    columns = {name: each for name, each in columns.items() if not np.isnan(each[scored]).all()}
    for name, each in columns.items():
        table.refuse(scored & np.isnan(each), "is not a number, as on the other days", name)
    tested = rows[scored[rows]]
    series = Series(**{name: each[tested] for name, each in columns.items()})
    _check(series, table, tested)
    days = rows[dates[rows] >= dates[rows[with_var[rows]][0]]]
    days = days if with_pnl[days[-1]] else days[:-1]
    window = days[-REGULATORY_DAYS:]
    recent = series[len(tested) - int(scored[window].sum()) :]
    return Outcomes(
        dates[tested].tolist(),
        series,
        days_without_var=int((~with_var[days]).sum()),
        days_without_pnl=int((with_var & ~with_pnl)[days].sum()),
        skipped=int(chosen.sum()) - len(days),
        recent=recent,
        recent_untested=len(window) - len(recent),
    )


def _in_an_outage(dates: Dates, has_a_figure: Booleans) -> Booleans:
    """The weekdays that lie between two figures which are too far apart for a holiday."""
    known = np.unique(dates[has_a_figure])
    found = np.zeros(len(dates), bool)
    for k in np.flatnonzero(np.busday_count(known[:-1] + 1, known[1:]) >= OUTAGE_WEEKDAYS):
        found |= (known[k] < dates) & (dates < known[k + 1])
    return found & np.is_busday(dates)


def _declared_untested(table: Table, columns: dict[str, Floats]) -> Booleans:
    """In our own forecasts.csv, a flat or repeated day has a P&L and no PIT."""
    if not ("pit" in columns and table.find("fit_as_of")):
        return np.zeros(len(table), bool)
    return np.asarray(np.isnan(columns["pit"]) & np.isfinite(columns["pnl"] + columns["var"]))


def _at_level(table: Table, level: float) -> Booleans:
    if not (table.find("level") and len(table)):
        return np.ones(len(table), bool)
    levels = table.fractions("level")
    table.refuse(np.isnan(levels), "is not a level like 0.99", "level")
    if not (chosen := np.isclose(levels, level, rtol=1e-12, atol=0)).any():
        found = some_of(map(str, np.unique(levels)))
        raise InputError(
            f"{table.source}: has no row at level {level}, only at {found}; use --level"
        )
    return chosen


def _check(series: Series, table: Table, rows: Integers) -> None:
    if np.median(series.var) < 0:
        raise InputError(
            f"{table.source}: var is mostly negative; give VaR and ES as positive losses"
        )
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
                f"{table.source}: pit is large on the days of an exception; it should be the "
                "probability of a P&L at or below the one that came, so give 1 − pit"
            )
    for problem, days in wrong.items():
        if days.any():
            raise InputError(f"{table.place(rows[np.argmax(days)])}: {problem}")
