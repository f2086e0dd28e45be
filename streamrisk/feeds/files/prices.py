"""Price files, joined into one table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from streamrisk.arrays import Dates, Floats, Integers
from streamrisk.config.section import check_name
from streamrisk.errors import InputError
from streamrisk.feeds.files.containers import STANDARD_INPUT
from streamrisk.feeds.files.finding import read_table
from streamrisk.feeds.files.grid import check_size
from streamrisk.feeds.files.hints import NO_HINTS, Hints
from streamrisk.feeds.files.layouts import Layout, find_layout
from streamrisk.feeds.files.table import Table
from streamrisk.market.prices import PriceTable

_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|gz|zip))+$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Series:
    """One symbol's prices in one file."""

    symbol: str
    dates: Dates
    prices: Floats
    rows: Integers
    table: Table


def read_prices(
    paths: Sequence[Path], hints: Hints = NO_HINTS, say: Callable[[str], None] = lambda line: None
) -> PriceTable:
    """Rows may come in any order and repeat, but must not disagree. `say` gets a line a file."""
    found: list[_Series] = []
    for path in paths:
        series, understood = _read(path, hints)
        found += series
        say(understood)
    return _join(found)


def _read(path: Path, hints: Hints) -> tuple[list[_Series], str]:
    table = read_table(path, hints)
    layout = find_layout(table)
    dates_in = cache(lambda calendar: table.dates(table.names.index("date"), calendar=calendar))
    if not hints.calendars:
        dates_in(None)  # of a bad date and a bad price, the date is reported
    series, unpriced = [], []
    for symbol, rows, prices in _by_symbol(table, layout):
        if (quoted := ~np.isnan(prices)).any():
            series.append((symbol, rows[quoted], prices[quoted]))
        elif symbol:
            unpriced.append(symbol)
    if not series:
        raise InputError(f"{table.source}: holds no prices")
    if hints.symbol is not None and len(series) > 1:
        raise InputError(
            f"{table.source}: holds several symbols, and --symbol is for a file of one"
        )
    if hints.symbol is not None or not series[0][0]:
        series[0] = (_given_symbol(path, table), *series[0][1:])
    found = [
        _Series(symbol, dates_in(hints.calendar_of(symbol))[rows], prices, rows, table)
        for symbol, rows, prices in series
    ]
    days = np.unique(np.concatenate([each.dates for each in found]))
    symbols = found[0].symbol if len(found) == 1 else f"{len(found):,} symbols"
    span = f"{len(days):,} days, {days[0]} to {days[-1]}" if len(days) > 1 else days[0]
    what = f"{symbols} on {span}; {layout.name}"
    return found, table.understood(what, unpriced)


def _by_symbol(table: Table, layout: Layout) -> list[tuple[str, Integers, Floats]]:
    if layout.symbols is None or not layout.columns:
        return [
            (symbol and _checked(symbol, table.place()), np.arange(len(table)), table.numbers(at))
            for symbol, at in layout.columns.items()
        ]
    prices = table.numbers(layout.columns[""])
    rows: dict[str, list[int]] = {}
    for row, symbol in enumerate(table.texts(layout.symbols)):
        rows.setdefault(symbol, []).append(row)
    return [
        (_checked(symbol, table.place(its[0])), np.array(its), prices[its])
        for symbol, its in rows.items()
    ]


def _given_symbol(path: Path, table: Table) -> str:
    if table.hints.symbol is not None:
        return _checked(table.hints.symbol, "--symbol")
    # A pipe has no name, and the sheets of a workbook would all get the same one.
    if path == STANDARD_INPUT or not path.is_file() or (table.hints.sheet and table.grid.sheet):
        raise InputError(f"{table.source}: does not say whose prices these are; add --symbol NAME")
    return _checked(_EXTENSIONS.sub("", path.name).strip(), table.source)


def _checked(symbol: str, place: str) -> str:
    try:
        return check_name(symbol)
    except ValueError as error:
        raise InputError(f"{place}: symbol {symbol[:40]!r}: {error}") from None


def _join(found: list[_Series]) -> PriceTable:
    symbols = {name: index for index, name in enumerate(dict.fromkeys(s.symbol for s in found))}
    dates = np.unique(np.concatenate([series.dates for series in found]))
    check_size("the table of all dates and symbols", cells=len(dates) * len(symbols))
    prices = np.full((len(dates), len(symbols)), np.nan)
    cells = [(np.searchsorted(dates, series.dates), symbols[series.symbol]) for series in found]
    for series, at in zip(found, cells, strict=True):
        prices[at] = series.prices
    for series, at in zip(found, cells, strict=True):
        for day in series.dates[prices[at] != series.prices][:1]:
            raise _disagreement(found, series.symbol, day)
    return PriceTable(dates, tuple(symbols), prices)


def _disagreement(found: list[_Series], symbol: str, day: np.datetime64) -> InputError:
    (first, price), *others = (
        (series.table.place(series.rows[index]), float(series.prices[index]))
        for series in found
        if series.symbol == symbol
        for index in np.flatnonzero(series.dates == day)
    )
    place, other = next(each for each in others if each[1] != price)
    return InputError(f"{place}: {symbol} is {other} on {day}, but {first} has {price}; keep one")
