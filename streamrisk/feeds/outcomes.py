"""Reads anyone's forecasts and outcomes: each day's P&L and VaR, and perhaps its ES and PIT."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from streamrisk.arrays import Booleans, Dates, Floats, Integers
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.traffic_light import REGULATORY_DAYS
from streamrisk.errors import InputError
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import scale_of
from streamrisk.feeds.forecast_columns import Selection, select
from streamrisk.market.calendars import ONE_DAY, OUTAGE_WEEKDAYS
from streamrisk.meaning import units
from streamrisk.meaning.returns import growth_of
from streamrisk.meaning.series import is_a_running_total

_LARGEST = 1e50
_LEAST_DAYS = 20


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One model's forecasts at one level, with their outcomes, as `read_outcomes` finds them."""

    level: float
    model: str | None
    """The model's name, or None if the file does not give it."""
    other_models: list[str]
    warnings: list[str]
    dates: list[dt.date]
    series: Series
    days_without_var: int
    """The days without a VaR, after the first that has one.

    They cannot be tested, and FRTB counts them against the model.
    """
    days_without_pnl: int
    """The days that have a VaR and no P&L, which count in the same way.

    The last day is left out, since its P&L may be to come.
    """
    skipped: int
    """The other rows that are not tested, such as those before the first VaR."""
    recent: Series
    """What was scored of the last 250 days."""
    recent_untested: int
    """How many of those days could not be scored."""


def read_outcomes(table: Table, level: float | None = None, model: str | None = None) -> Outcomes:
    """Read the series to be tested, in date order, and count the days that cannot be."""
    selection = select(table, level, model)
    table = selection.table
    dates = table.dates("date", optional=True)
    columns = _figures(selection)
    with_pnl, with_var = (~np.isnan(columns[name]) for name in ("pnl", "var"))
    table.refuse(with_pnl & np.isnat(dates), "is not a date like 2018-12-31", "date")
    has_a_figure = (with_pnl | with_var) & ~np.isnat(dates)
    is_a_day = has_a_figure & ~_declared_untested(table, columns)
    is_a_day |= _in_an_outage(dates, has_a_figure)
    rows = np.flatnonzero(is_a_day)[np.argsort(dates[is_a_day], kind="stable")]
    _refuse_repeated_dates(table, dates, rows)
    scored = is_a_day & with_pnl & with_var
    if not scored.any():
        raise InputError(f"{table.source}: no row has both a pnl and a var")
    columns = {name: each for name, each in columns.items() if not np.isnan(each[scored]).all()}
    for name, each in columns.items():
        if name in ("es", "pit"):
            column = selection.columns[name]
            way_out = f"fill it in, or add {table.flag('ignore', column)}"
            problem = f"is not a number, as on the other days; {way_out}"
            table.refuse(scored & np.isnan(each), problem, column)
    tested = rows[scored[rows]]
    series = Series(**{name: each[tested] for name, each in columns.items()})
    _check(series, table, tested)
    first_row_with_var = rows[with_var[rows]][0]
    days = rows[dates[rows] >= dates[first_row_with_var]]
    if not with_pnl[days[-1]]:
        days = days[:-1]
    window = days[-REGULATORY_DAYS:]
    recent = series[len(tested) - int(scored[window].sum()) :]
    return Outcomes(
        selection.level,
        selection.model,
        selection.other_models,
        _warnings_of_units(series, selection.level) + selection.warnings + table.warnings,
        dates[tested].tolist(),
        series,
        days_without_var=int((~with_var[days]).sum()),
        days_without_pnl=int((with_var & ~with_pnl)[days].sum()),
        skipped=len(table) - len(days),
        recent=recent,
        recent_untested=len(window) - len(recent),
    )


def _refuse_repeated_dates(table: Table, dates: Dates, rows: Integers) -> None:
    """Refuse two rows of one date. `rows` are in date order."""
    for twice in np.flatnonzero(dates[rows][1:] == dates[rows][:-1])[:1]:
        first, second = rows[twice : twice + 2]
        raise InputError(
            f"{table.place(second)}: {dates[first]} is also at {table.place(first)}; "
            f"the file should hold one series, with a row for each day"
            f"{_way_out(table, first, second)}"
        )


def _figures(selection: Selection) -> dict[str, Floats]:
    """Read the P&L as a profit, and VaR and ES as positive losses, however the file signs them."""
    table, returns = selection.table, selection.table.hints.returns
    figures = {}
    for role, column in selection.columns.items():
        is_percent = returns == "percent" and role != "pit"
        read = table.numbers(column) / 100 if is_percent else table.fractions(column)
        figures[role] = read * scale_of(table.header[column])
        if returns == "gross" and role != "pit":
            figures[role] -= 1
        if table.names[column] != role:
            table.note(f"{table.title(column)} as {role}")
    if "loss" in figures:
        losses = figures.pop("loss")
        figures["pnl"] = losses if _is_signed_as_pnl(table, losses, figures["var"]) else -losses
    for role in figures.keys() & {"var", "es"}:
        known = figures[role][np.isfinite(figures[role])]
        is_negative = len(known) > 0 and np.median(known) < 0
        if role == "var" and table.hints.negative_var and len(known) and not is_negative:
            raise InputError(
                f"{table.source}: its VaR is mostly positive; leave --negative-var out"
            )
        if is_negative:
            figures[role] = -figures[role]
            table.note("VaR as a negative P&L")
    if returns == "log":
        figures["pnl"] = growth_of(figures["pnl"], "log") - 1
        for role in figures.keys() & {"var", "es"}:
            figures[role] = 1 - growth_of(-figures[role], "log")
    return figures


def _is_signed_as_pnl(table: Table, losses: Floats, var: Floats) -> bool:
    """Say whether a column called Loss writes a loss as negative, as it does if the VaR is."""
    if "loss" in table.chosen:
        return False
    is_var_negative = (var < 0).sum() > (var > 0).sum()
    if (losses > 0).any() and not is_var_negative:
        return False
    table.note("a loss is negative")
    return True


def _way_out(table: Table, first: int, second: int) -> str:
    """Suggest the flag that keeps one of two series, if a column of text tells them apart."""
    for index in table.unchosen():
        cells = table.columns[index]
        if cells[first] != cells[second] and not table.holds_numbers(index):
            return f"; choose one with {table.where(index, table.texts(index)[first])}"
    return ""


def _warnings_of_units(series: Series, level: float) -> list[str]:
    """Give warnings if the P&L cannot be what the VaR is of."""
    if len(series) >= _LEAST_DAYS and series.pnl.min() >= 0:
        return [
            "No day has a loss, so nothing can be an exception. Give one column of P&L in which a "
            "loss is negative, or name a column of losses with --column loss=HEADER."
        ]
    if is_a_running_total(series.pnl):
        return ["The P&L looks like a running total, so no verdict holds. Give each day's own."]
    # Under a normal distribution, the median size of a P&L is its upper quartile.
    expected = np.abs(series.pnl) * ndtri(level) / ndtri(0.75)
    ratio = units.mismatch(series.var, expected)
    if not ratio:
        return []
    return [
        f"VaR is about {units.times(ratio)} what a P&L of this size calls for, so the two seem to "
        "be in different units, and no verdict holds. Give both in money, or both as returns."
    ]


def _in_an_outage(dates: Dates, has_a_figure: Booleans) -> Booleans:
    """Mark the weekdays that lie between two figures which are too far apart for a holiday."""
    known = np.unique(dates[has_a_figure])
    found = np.zeros(len(dates), bool)
    for k in np.flatnonzero(np.busday_count(known[:-1] + ONE_DAY, known[1:]) >= OUTAGE_WEEKDAYS):
        found |= (known[k] < dates) & (dates < known[k + 1])
    return found & np.is_busday(dates)


def _declared_untested(table: Table, columns: dict[str, Floats]) -> Booleans:
    """Mark the flat or repeated days of our own forecasts.csv, which have a P&L and no PIT."""
    if not ("pit" in columns and table.find("fit_as_of")):
        return np.zeros(len(table), bool)
    return np.asarray(np.isnan(columns["pit"]) & np.isfinite(columns["pnl"] + columns["var"]))


def _check(series: Series, table: Table, rows: Integers) -> None:
    """Refuse figures that are out of range, or that contradict one another."""
    money = np.abs([each for each in (series.pnl, series.var, series.es) if each is not None])
    wrong = {f"an amount is over {_LARGEST:g}": money.max(axis=0) > _LARGEST}
    if series.es is not None:
        problem = "es is below var; ES is at least the VaR of its level, and in the same unit"
        wrong[problem] = series.es < series.var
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
