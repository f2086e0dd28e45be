"""Which columns and rows of anyone's backtest are the P&L, and one model's VaR at one level."""

import re
from typing import NamedTuple

import numpy as np

from streamrisk.errors import InputError, some_of, suggest
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import PNL_WORDS, words_of

DEFAULT_LEVEL = 0.99

_MEASURES = {
    "var": re.compile(r"(?<![a-z])(var|value.at.risk|alpha|quantile)(?![a-z])"),
    "es": re.compile(r"(?<![a-z])(es|cvar|etl|tvar|expected.shortfall|conditional.var)(?![a-z])"),
}
_DAYS = re.compile(r"(\d+)[ _-]?(?:d|days?)(?![a-z])")
_NUMBER = re.compile(r"\d+(?:[.,]\d+|_[59](?!\d))?")
_TAILS = (0.1, 0.5, 1, 2, 2.5, 5, 10)
_FILLERS = {"daily", "day", "percent", "forecast", "predicted", "level", "in", "at", "portfolio"}
_NO_FORECAST = {
    *("error", "limit", "breach", "breaches", "exception", "exceptions", "hit", "hits"),
    *("violation", "exceedance", "exceeded", "stressed", "ratio", "flag", "change", "usage"),
}
_OUTCOMES = (
    ("pnl", PNL_WORDS),
    ("pnl", frozenset({"actual", "hypothetical", "hypo", "realized", "realised"})),
    ("pnl", frozenset({"return", "returns", "ret"})),
    ("loss", frozenset({"loss", "losses"})),
)
_OF_AN_OUTCOME = {
    "daily",
    "day",
    "1d",
    "portfolio",
    "net",
    "total",
    "and",
    "clean",
    "percent",
    "log",
    "simple",
    "in",
}


class Heading(NamedTuple):
    """What the header of a column of forecasts says."""

    column: int
    measure: str
    level: float | None
    model: str
    """The rest of its words."""


class Selection(NamedTuple):
    table: Table
    """The rows of one model and level."""
    level: float
    model: str | None
    other_models: list[str]
    columns: dict[str, int]
    """By role: pnl or loss, var, and perhaps es and pit."""
    warnings: list[str]


def select(table: Table, level: float | None, model: str | None) -> Selection:
    """`level` and `model` are those that the flags ask for."""
    if "date" not in table.names:
        raise table.lacks("date", "each row is one day's")
    role, outcome = _outcome(table)
    table, of_rows, other_models = _rows_of_one_model(table, model)
    headings = [each for i in table.unchosen() if i != outcome and (each := _heading(table, i))]
    var, others = _var(table, headings, level, None if of_rows else model)
    level = level or var.level or DEFAULT_LEVEL
    columns = {role: outcome, "var": var.column}
    es, warnings = _es(table, headings, var, level)
    for name, column in (("es", es), ("pit", table.column("pit", "pit"))):
        if column is not None:
            columns[name] = column
    chosen = of_rows or var.model or None
    return Selection(
        _rows_at(table, level), level, chosen, other_models or others, columns, warnings
    )


def as_level(number: float) -> float | None:
    """0.99, from 0.99, 99 or the tail's 0.01."""
    if 0.5 < number < 1:
        return number
    if 0 < number <= 0.1:
        return round(1 - number, 10)
    return round(number / 100, 10) if 50 < number < 100 else None


def _level_in(text: str, is_percent: bool) -> float | None:
    """Also 1% for the tail, and 975 for 97.5."""
    number = float(re.sub("[,_]", ".", text))
    if number in _TAILS and (is_percent or number >= 1):
        return round(1 - number / 100, 10)
    number /= 10 if 900 < number < 1000 else 1
    level = as_level(number)
    return level if level and level >= 0.8 else None


def _heading(table: Table, column: int, role: str | None = None) -> Heading | None:
    """None unless it is a one-day VaR or ES. With a `role`, it is taken to be that."""
    header = table.header[column].lower()
    measure = next((name for name in ("es", "var") if _MEASURES[name].search(header)), "")
    if not role and any(int(days) != 1 for days in _DAYS.findall(header)):
        return None
    rest, level = _DAYS.sub(" ", _MEASURES[measure].sub(" ", header) if measure else header), None
    for number in reversed(list(_NUMBER.finditer(rest))):
        if level := _level_in(number[0], rest[number.end() :].lstrip().startswith("%")):
            rest = f"{rest[: number.start()]} {rest[number.end() :]}"
            break
    words = words_of(rest) - _FILLERS
    if not role and (
        words & _NO_FORECAST or not (measure or level) or not table.holds_numbers(column)
    ):
        return None
    in_order = [word for word in re.findall(r"[^\W_]+", rest) if word in words]
    return Heading(column, role or measure, level, " ".join(in_order))


def _outcome(table: Table) -> tuple[str, int]:
    for role in ("pnl", "loss"):
        if (column := table.column(role)) is not None:
            return role, column
    if (column := table.column("pnl", "pnl")) is not None:
        return "pnl", column
    allowed = _OF_AN_OUTCOME.union(*(words for _, words in _OUTCOMES))
    headers = {index: words_of(table.header[index]) for index in table.unchosen()}
    for role, telling in _OUTCOMES:
        found = [index for index, words in headers.items() if words & telling and words <= allowed]
        if len(found) > 1:
            flags = " or ".join(table.flag(role, index) for index in found)
            raise InputError(f"{table.place()}: several columns may be the P&L; add {flags}")
        if found:
            is_a_loss = "loss" in headers[found[0]] and not headers[found[0]] & PNL_WORDS
            return "loss" if is_a_loss else role, found[0]
    advice = "the file should have each day's date, P&L and VaR"
    raise table.lacks("pnl", advice, [i for i in _figures(table) if not _heading(table, i)])


def _figures(table: Table) -> list[int]:
    return [i for i in table.unchosen() if table.names[i] != "date" and table.holds_numbers(i)]


def _rows_of_one_model(table: Table, model: str | None) -> tuple[Table, str | None, list[str]]:
    """With that model's name and the others', if a column names them. `default` leads."""
    column = table.column("model", "model")
    if column is None or not len(table):
        return table, None, []
    cells = table.texts(column)
    names = list(dict.fromkeys(filter(None, cells))) or [""]
    chosen = (
        _one_of(table, names, model) if model else "default" if "default" in names else names[0]
    )
    rows = [row for row, cell in enumerate(cells) if cell == chosen or len(names) == 1]
    return table.only(rows), chosen, [name for name in names if name != chosen]


def _one_of(table: Table, names: list[str], model: str) -> str:
    alike = [name for name in names if name == model] or [
        n for n in names if words_of(n.lower()) == words_of(model.lower())
    ]
    if not alike:
        hint = suggest(model, names) if any(names) else "it names none"
        raise InputError(f"{table.source}: has no model {model!r}; {hint}")
    return alike[0]


def _var(
    table: Table, headings: list[Heading], level: float | None, model: str | None
) -> tuple[Heading, list[str]]:
    """With the names of the other models that have a column at that level."""
    if (column := table.column("var")) is not None:
        found = _heading(table, column, "var")
        assert found is not None
        if level and found.level and not np.isclose(level, found.level):
            raise InputError(
                f"{table.place(None, column)}: is at {found.level:g} by its header, and --level "
                f"is {level:g}; leave --level out, or choose another column"
            )
        return found._replace(model=""), []
    if (column := table.column("var", "var")) is not None and not any(
        h.column == column for h in headings
    ):
        return Heading(column, "var", None, ""), []
    # MATLAB's examples call their columns Normal95 and Historical99.
    candidates = [h for h in headings if h.measure == "var"] or [
        h for h in headings if not h.measure
    ]
    if not candidates:
        raise table.lacks(
            "var", "the file should have each day's date, P&L and VaR", _figures(table)
        )
    if model:
        name = _one_of(table, list(dict.fromkeys(h.model for h in candidates)), model)
        candidates = [each for each in candidates if each.model == name]
    candidates = _at_level(table, candidates, level)
    first = min(candidates, key=lambda each: bool(each.model))
    if twins := [each for each in candidates if each.model == first.model and each != first]:
        flags = " or ".join(table.flag("var", each.column) for each in (first, *twins))
        raise InputError(f"{table.place()}: several columns may be the VaR; add {flags}")
    return first, [each.model for each in candidates if each != first]


def _at_level(table: Table, candidates: list[Heading], level: float | None) -> list[Heading]:
    """A header without a level is at any, unless another names the one that is asked for."""
    unstated = [each for each in candidates if each.level is None]
    levels = sorted({each.level for each in candidates if each.level})
    if level is None and (unstated or len(levels) == 1):
        return unstated or candidates
    stated = [h for h in candidates if h.level and np.isclose(h.level, level or DEFAULT_LEVEL)]
    if not (stated or unstated):
        raise InputError(
            f"{table.source}: has no VaR at level {level or DEFAULT_LEVEL}, only at "
            f"{some_of(map(str, levels))}; use --level"
        )
    return stated or unstated


def _es(
    table: Table, headings: list[Heading], var: Heading, level: float
) -> tuple[int | None, list[str]]:
    """ES is tested on the days beyond the VaR of its own level, so one of another is left out."""
    if (column := table.column("es")) is not None:
        return column, []
    candidates = [h for h in headings if h.measure == "es" and h.model == var.model]
    has_one_level = len({h.level for h in headings if h.measure == "var"} - {None, var.level}) == 0
    at_level = [h for h in candidates if h.level and np.isclose(h.level, level)]
    at_level = at_level or [
        h for h in candidates if h.level is None and (has_one_level or not var.level)
    ]
    if at_level or not candidates:
        return at_level[0].column if at_level else None, []
    first = candidates[0]
    return None, [
        f"{table.title(first.column)} is not at {level * 100:g}%, as the VaR is, so ES is not "
        f"tested. If it is, add {table.flag('es', first.column)}."
    ]


def _rows_at(table: Table, level: float) -> Table:
    """A `level` column, as in forecasts.csv, selects the rows of that level."""
    column = table.column("level", "level", "confidence", "confidence_level")
    if column is None or not len(table):
        return table
    figures = table.fractions(column).tolist()
    levels = np.array([as_level(figure) or np.nan for figure in figures])
    table.refuse(np.isnan(levels), "is not a level like 0.99", column)
    if not (chosen := np.isclose(levels, level, rtol=1e-12, atol=0)).any():
        found = some_of(map(str, np.unique(levels)))
        raise InputError(
            f"{table.source}: has no row at level {level}, only at {found}; use --level"
        )
    return table.only(np.flatnonzero(chosen).tolist())
