"""Which columns and rows of anyone's backtest are the P&L, and one model's VaR at one level."""

from typing import NamedTuple

import numpy as np

from streamrisk.errors import InputError, some_of, suggest
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.lists import titles_of
from streamrisk.feeds.files.names import PNL_WORDS, names_a_loss, words_of
from streamrisk.feeds.forecast_headers import ForecastHeader, as_level, level_in_title, read_header

DEFAULT_LEVEL = 0.99

_OUTCOMES = (
    PNL_WORDS | {"gain"},
    frozenset({"actual", "hypothetical", "hypo", "realized", "realised"}),
    frozenset({"return", "returns", "ret"}),
    frozenset({"loss", "losses"}),
)
"""The words for a day's outcome, the likeliest first."""
_OUTCOME_WORDS = {
    *("daily", "day", "1d", "portfolio", "net", "total", "and", "clean", "percent", "log"),
    *("simple", "in"),
}.union(*_OUTCOMES)
_LEVEL_WORDS = {
    "level",
    "conf",
    "confidence",
    "cl",
    "alpha",
    "quantile",
    "percentile",
    "interval",
    "var",
    "percent",
}
_NEEDED = "the file should have each day's date, P&L and VaR"


class Selection(NamedTuple):
    """The rows and columns that `select` has chosen for testing."""

    table: Table
    """The rows of one model and level."""
    level: float
    model: str | None
    other_models: list[str]
    columns: dict[str, int]
    """The column of each role: pnl or loss, var, and perhaps es and pit."""
    warnings: list[str]


def select(table: Table, level: float | None, model: str | None) -> Selection:
    """Choose the P&L and one model's forecasts at one level.

    `level` and `model` are those that the flags ask for.
    """
    if "date" not in table.names:
        raise table.lacks("date", _NEEDED)
    role, outcome = _outcome(table)
    table, model_of_rows, other_models = _rows_of_one_model(table, model)
    levels = _level_column(table)
    figures = [index for index in table.numeric_columns() if index not in (outcome, levels)]
    headers = [read_header(index, table.header[index]) for index in figures]
    forecasts = [heading for heading in headers if heading.is_a_forecast]
    var, others = _var(table, forecasts, figures, level, None if model_of_rows else model)
    stated = var.level
    if not stated and levels is None:
        in_titles = (level_in_title(title) for title in titles_of(table))
        stated = next(filter(None, in_titles), None)
    level = level or stated or DEFAULT_LEVEL
    table = table if levels is None else _rows_at(table, levels, level)
    columns = {role: outcome, "var": var.column}
    es, warnings = _es(table, forecasts, var, level)
    for name, column in (("es", es), ("pit", table.column("pit", "pit"))):
        if column is not None:
            columns[name] = column
    warnings += _warnings_of_another_var(table, var._replace(level=stated), level)
    chosen = model_of_rows or var.model or None
    return Selection(table, level, chosen, other_models or others, columns, warnings)


def _outcome(table: Table) -> tuple[str, int]:
    """Find the column of each day's outcome, and its role: pnl or loss."""
    for role in ("pnl", "loss"):
        if (column := table.column(role)) is not None:
            return role, column
    if (column := table.column("pnl", "pnl")) is not None:
        return "pnl", column
    headers = {index: words_of(table.header[index]) for index in table.unchosen()}
    headers = {index: words for index, words in headers.items() if words <= _OUTCOME_WORDS}
    for keywords in _OUTCOMES:
        found = [index for index, words in headers.items() if words & keywords]
        if len(found) > 1:
            flags = " or ".join(table.flag("pnl", index) for index in found)
            raise InputError(f"{table.place()}: several columns may be the P&L; add {flags}")
        if found:
            return "loss" if names_a_loss(table.header[found[0]]) else "pnl", found[0]
    others = [i for i in table.numeric_columns() if not read_header(i, table.header[i]).measure]
    raise table.lacks("pnl", _NEEDED, others)


def _rows_of_one_model(table: Table, model: str | None) -> tuple[Table, str | None, list[str]]:
    """Keep one model's rows, and give its name and the others', if a column names them.

    Unless a `model` is asked for, the one called `default` is preferred.
    """
    column = table.column("model", "model")
    if column is None or not len(table):
        return table, None, []
    cells, dates = table.texts(column), table.columns[table.names.index("date")]
    has_one_model_a_day = len({*zip(cells, dates, strict=True)}) == len(set(dates))
    if not model and len(set(cells)) > 1 and has_one_model_a_day:
        return table, None, []  # one series, whose model was changed along the way
    names = list(dict.fromkeys(filter(None, cells))) or [""]
    usual = "default" if "default" in names else names[0]
    chosen = _one_of(table, names, model) if model else usual
    rows = [row for row, cell in enumerate(cells) if cell == chosen or len(names) == 1]
    return table.only(rows), chosen, [name for name in names if name != chosen]


def _one_of(table: Table, names: list[str], model: str) -> str:
    """Find the model among the names, whatever its letter case and punctuation."""
    alike = (name for name in names if words_of(name.lower()) == words_of(model.lower()))
    found = model if model in names else next(alike, None)
    if found is None:
        hint = suggest(model, names) if any(names) else "it names none, so leave --model out"
        raise InputError(f"{table.source}: has no model {model!r}; {hint}")
    return found


def _var(
    table: Table,
    forecasts: list[ForecastHeader],
    figures: list[int],
    level: float | None,
    model: str | None,
) -> tuple[ForecastHeader, list[str]]:
    """Find the column of the VaR, and name the other models that have one at that level."""
    if (column := table.column("var")) is not None:
        return read_header(column, table.header[column])._replace(model=""), []
    candidates = [each for each in forecasts if each.measure == "var"]
    if not candidates and (column := table.column("var", "var")) is not None:
        return read_header(column, "var"), []
    candidates = candidates or [each for each in forecasts if not each.measure]
    if not candidates:
        raise table.lacks("var", f"{_NEEDED} for one day", figures)
    if model:
        name = _one_of(table, list(dict.fromkeys(each.model for each in candidates)), model)
        candidates = [each for each in candidates if each.model == name]
    candidates = _at_level(table, candidates, level)
    first = min(candidates, key=lambda each: (table.names[each.column] != "var", bool(each.model)))
    rivals = [each for each in candidates if each.model == first.model and each != first]
    if rivals and (table.names[first.column] != "var" or table.names.count("var") > 1):
        flags = " or ".join(table.flag("var", each.column) for each in (first, *rivals))
        raise InputError(f"{table.place()}: several columns may be the VaR; add {flags}")
    return first, [each.model for each in candidates if each.model != first.model]


def _at_level(
    table: Table, candidates: list[ForecastHeader], level: float | None
) -> list[ForecastHeader]:
    """Keep the headers that are at a level.

    A header without a level is at any, unless another names the one that is asked for.
    """
    unstated = [each for each in candidates if each.level is None]
    levels = sorted({each.level for each in candidates if each.level})
    if level is None and any(not each.model for each in unstated):
        return unstated
    wanted = level or (levels[0] if len(levels) == 1 else DEFAULT_LEVEL)
    stated = [each for each in candidates if each.level and np.isclose(each.level, wanted)]
    if not (stated or unstated):
        raise InputError(
            f"{table.source}: has no VaR at level {wanted}, only at "
            f"{some_of(map(str, levels))}; use --level"
        )
    return stated or unstated


def _es(
    table: Table, forecasts: list[ForecastHeader], var: ForecastHeader, level: float
) -> tuple[int | None, list[str]]:
    """Find the column of the ES that goes with a VaR, and any warning about it.

    ES is tested on the days beyond the VaR of its own level, so one of another is left out.
    """
    if (column := table.column("es")) is not None:
        return column, []
    of_var = [each for each in forecasts if each.measure == "var"]
    its_own = {var.model, ""} if len({each.model for each in of_var}) <= 1 else {var.model}
    candidates = [each for each in forecasts if each.measure == "es" and each.model in its_own]
    at_level = [each for each in candidates if each.level and np.isclose(each.level, level)]
    if not var.level or {each.level for each in of_var} <= {None, var.level}:
        at_level += [each for each in candidates if each.level is None]
    if at_level:
        return at_level[0].column, []
    if not candidates:
        return None, []
    first = candidates[0]
    return None, [
        f"{table.title(first.column)} is not at {level * 100:g}%, as the VaR is, so ES is not "
        f"tested. If it is, add {table.flag('es', first.column)}."
    ]


def _warnings_of_another_var(table: Table, var: ForecastHeader, level: float) -> list[str]:
    """Give warnings if the file says that its VaR is not the one that it is tested as."""
    warnings, days = [], {var.days}
    if var.level and not np.isclose(var.level, level):
        warnings.append(
            f"The file puts {table.title(var.column)} at {var.level * 100:g}%, but --level has it "
            f"tested at {level * 100:g}%."
        )
    if (column := table.find("horizon", "holding_period", "horizon_days")) is not None:
        days |= {*table.peek(table.names.index(column)).tolist()}
    if longer := [each for each in days if each > 1]:
        warnings.append(
            f"The VaR is for {max(longer):g} days. The tests hold only for one day's VaR against "
            "one day's P&L."
        )
    return warnings


def _level_column(table: Table) -> int | None:
    """Find the column that gives each row's level.

    It is `level`, or one such as `Conf. Level` or `alpha` that has a few levels and nothing else.
    """
    if (column := table.column("level", "level")) is not None:
        return column
    for index in table.numeric_columns():
        words = words_of(table.header[index])
        if words <= _LEVEL_WORDS and words - {"var", "percent"}:
            figures = set(table.peek(index).tolist())
            if len(figures) <= 10 and all(as_level(figure) for figure in figures):
                return index
    return None


def _rows_at(table: Table, column: int, level: float) -> Table:
    if not len(table):
        return table
    levels = np.array([as_level(figure) or np.nan for figure in table.fractions(column).tolist()])
    table.refuse(np.isnan(levels), "is not a level like 0.99", column)
    chosen = np.isclose(levels, level, rtol=1e-12, atol=0)
    if not chosen.any():
        found = some_of(map(str, np.unique(levels)))
        raise InputError(
            f"{table.source}: has no row at level {level}, only at {found}; use --level"
        )
    return table.only(np.flatnonzero(chosen).tolist())
