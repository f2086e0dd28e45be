"""Price files, joined into one table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Dates, Floats, Integers
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files.blocks import Block, blocks_in
from streamrisk.feeds.files.containers import STANDARD_INPUT, stem_of
from streamrisk.feeds.files.finding import dated_sheet, table_in
from streamrisk.feeds.files.grid import Grid, check_size
from streamrisk.feeds.files.hints import Hints
from streamrisk.feeds.files.layouts import CLOSES, PriceLayout, find_layout
from streamrisk.feeds.files.names import CURRENCY_NAMES, is_bloomberg_ticker, normalise
from streamrisk.feeds.files.table import Table
from streamrisk.market.prices import PriceTable
from streamrisk.meaning.bars import adjusts
from streamrisk.meaning.currencies import currency_code
from streamrisk.section import check_name

_SYMBOLS_CHECKED = 50
_ADJUSTED = re.compile(r"(?i)adj[ ._]*(close|price)|close[ ._]*adj|(?<![a-z])adjusted")


@dataclass(frozen=True, eq=False)
class _Series:
    """One symbol's prices in one file."""

    symbol: str
    dates: Dates
    prices: Floats
    rows: Integers
    table: Table
    currency: str
    is_adjusted: bool


class _Cells(NamedTuple):
    """One symbol's prices in a table, before their dates are read."""

    symbol: str
    """The symbol, or the empty string if the table does not give it."""
    rows: Integers
    prices: Floats
    column: int


@dataclass(frozen=True)
class PriceFiles:
    """What `read_price_files` has found in some files."""

    table: PriceTable
    """The prices of all the files. With --returns, its cells are returns of that kind."""
    currencies: dict[str, str]
    """The currency of each symbol whose rows give one."""
    warnings: list[str]
    adjusted: frozenset[str] = frozenset()
    """The symbols whose prices a header calls adjusted."""


def calls_adjusted(header: str) -> bool:
    return _ADJUSTED.search(header) is not None


def read_prices(
    paths: Sequence[Path],
    hints: Hints | None = None,
    say: Callable[[str], None] = lambda line: None,
) -> PriceTable:
    """Read price files as `read_price_files` does, and give only their table."""
    return read_price_files(paths, hints or Hints(), say).table


def read_price_files(paths: Sequence[Path], hints: Hints, say: Callable[[str], None]) -> PriceFiles:
    """Read price files, and join them into one table.

    Rows may come in any order and repeat, but must not disagree. `say` is called with a line for
    each file, on how it was read.
    """
    found: list[_Series] = []
    for path in paths:
        grid = dated_sheet(path, hints)
        blocks = blocks_in(grid)
        if blocks:
            series, understood = _read_blocks(grid, blocks, hints)
        else:
            series, understood = _read(path, grid, hints)
        found += series
        say(understood)
    currencies = {each.symbol: each.currency for each in found if each.currency}
    warnings = dict.fromkeys(text for each in found for text in each.table.warnings)
    adjusted = frozenset(each.symbol for each in found if each.is_adjusted)
    every_warning = [*warnings, *_warnings_of_adjusted_closes(found)]
    return PriceFiles(_join(found), currencies, every_warning, adjusted)


def _warnings_of_adjusted_closes(found: list[_Series]) -> list[str]:
    """Give a warning if a close was known by its name and an adjusted one beside it was not."""
    for series in found[:_SYMBOLS_CHECKED]:
        table, order = series.table, np.argsort(series.dates)
        if "price" in table.chosen or table.hints.returns:
            continue
        unread = [index for index in table.unchosen() if not table.was_read(index)]
        for index in unread[:20]:
            if adjusts(table.peek(index)[series.rows[order]], series.prices[order]):
                return [
                    f"{table.source}: {table.title(index)} looks like the adjusted close of "
                    f"{series.symbol}, and was not read, so dividends and splits count as losses. "
                    f"Add {table.flag('price', index)}, or name the other close if you load its "
                    "splits."
                ]
    return []


def _read(path: Path, grid: Grid, hints: Hints) -> tuple[list[_Series], str]:
    """Read a grid that is one table. Give its series, and the line on how it was read."""
    table = table_in(grid, hints)
    layout = find_layout(table)
    priced, unpriced = _by_symbol(table, layout)
    if not priced:
        raise InputError(f"{table.source}: holds no prices, only {table.listed()}")
    if hints.symbol is not None and hints.symbol_is_required and len(priced) > 1:
        raise InputError(
            f"{table.source}: holds several symbols, and --symbol is for a file of one"
        )
    if (hints.symbol is not None and len(priced) == 1) or not priced[0].symbol:
        priced[0] = priced[0]._replace(symbol=_given_symbol(path, table))
    found = _dated(table, priced)
    return found, table.understood(f"{_extent(found)}; {layout.name}", unpriced)


def _read_blocks(grid: Grid, blocks: list[Block], hints: Hints) -> tuple[list[_Series], str]:
    """Read series that lie side by side, as `_read` does one table.

    A flag that numbers a column counts from the start of each block.
    """
    found, unpriced = [], []
    notes: dict[str, None] = {}
    headers = [block.grid.rows[0][1] for block in blocks]
    headers_are_fields = (
        len(set(headers)) < len(headers)
        or any(normalise(header) in CLOSES for header in headers)
        or all(is_bloomberg_ticker(block.title) for block in blocks)
    )
    for block in blocks:
        table = table_in(block.grid, hints)
        layout = find_layout(table)
        priced, _ = _by_symbol(table, layout)
        if len(priced) > 1 and headers_are_fields:
            raise table.lacks("price", likely=list(layout.columns.values()))
        if priced and (headers_are_fields or not priced[0].symbol):
            place = table.place()
            if not block.title:
                raise InputError(
                    f"{place}: the block that begins in column {block.grid.first_column + 1} "
                    "does not say whose prices it holds; write the symbol above it"
                )
            priced[0] = priced[0]._replace(symbol=_checked(block.title, place))
        if not priced:
            unpriced.append(block.title or table.title(1))
        found += _dated(table, priced)
        notes[layout.name.partition(", ")[2]] = None
    if not found:
        raise InputError(f"{grid.source}: holds no prices")
    parts = [_extent(found), f"{len(blocks)} blocks side by side", *notes, *grid.notes]
    if unpriced:
        parts.append(f"left out as empty {some_of(unpriced, 20)}")
    return found, f"Read {grid.source}: {'; '.join(filter(None, parts))}."


def _extent(found: list[_Series]) -> str:
    days = np.unique(np.concatenate([each.dates for each in found]))
    symbols = found[0].symbol if len(found) == 1 else f"{len(found):,} symbols"
    span = f"{len(days):,} days, {days[0]} to {days[-1]}" if len(days) > 1 else days[0]
    return f"{symbols} on {span}"


def _by_symbol(table: Table, layout: PriceLayout) -> tuple[list[_Cells], list[str]]:
    """Give the cells of the symbols that have prices, and the names of those that have none."""
    if not table.hints.calendars:
        # The dates are read first, so that a bad date is reported before a bad price.
        table.dates(table.names.index("date"))
    if layout.symbols is None or not layout.columns:
        every_row = np.arange(len(table))
        found = [
            _Cells(symbol and _checked(symbol, table.place()), every_row, _figures(table, at), at)
            for symbol, at in layout.columns.items()
        ]
    else:
        column = layout.columns[""]
        prices = _figures(table, column)
        rows: dict[str, list[int]] = {}
        for row, symbol in enumerate(table.names_in(layout.symbols, "symbol")):
            rows.setdefault(symbol, []).append(row)
        found = [
            _Cells(_checked(symbol, table.place(its[0])), np.array(its), prices[its], column)
            for symbol, its in _in_one_case(table, rows).items()
        ]
    quoted = [(each, ~np.isnan(each.prices)) for each in found]
    return (
        [e._replace(rows=e.rows[at], prices=e.prices[at]) for e, at in quoted if at.any()],
        [each.symbol for each, at in quoted if each.symbol and not at.any()],
    )


def _in_one_case(table: Table, rows: dict[str, list[int]]) -> dict[str, list[int]]:
    """Merge the rows of spellings that differ only in letter case, unless they share a date."""
    dates, merged = table.columns[table.names.index("date")], dict(rows)
    usual: dict[str, str] = {}
    for symbol in sorted(rows, key=lambda symbol: -len(rows[symbol])):
        meant = usual.setdefault(symbol.casefold(), symbol)
        if meant == symbol:
            continue
        its_dates = {dates[row] for row in rows[symbol]}
        if its_dates.isdisjoint(dates[row] for row in merged[meant]):
            merged[meant] = merged[meant] + merged.pop(symbol)
            table.note(f"{symbol} as {meant}")
    return merged


def _figures(table: Table, column: int) -> Floats:
    """Read a column of prices or of returns.

    A return that is written as 1.2% is that, whatever --returns says of the others.
    """
    if table.hints.returns == "percent":
        return table.numbers(column)
    if table.hints.returns:
        return table.fractions(column)
    prices = table.numbers(column)
    if normalise(table.header[column]) == "prc" and (prices <= 0).any():
        table.note("a negative PRC is the middle of bid and ask, and 0 is no price")
        return np.where(prices == 0, np.nan, np.abs(prices))
    return prices


def _dated(table: Table, priced: list[_Cells]) -> list[_Series]:
    column = table.column("currency", *CURRENCY_NAMES)
    has_codes = column is not None and not table.holds_numbers(column)
    codes = table.texts(column) if column is not None and has_codes else None
    found = []
    for symbol, rows, prices, at in priced:
        calendar = table.hints.calendar_of(symbol)
        dates = table.dates(table.names.index("date"), calendar=calendar)[rows]
        currency = _currency(table, symbol, rows, codes) if codes else ""
        is_adjusted = any(calls_adjusted(row[at]) for row in (table.header, *table.heading))
        found.append(_Series(symbol, dates, prices, rows, table, currency, is_adjusted))
    return found


def _currency(table: Table, symbol: str, rows: Integers, codes: list[str]) -> str:
    """Give a symbol's currency, and refuse more than one.

    A change from pence to pounds, or to the euro, would count as a move.
    """
    first_rows = {currency_code(codes[row]): row for row in rows[::-1].tolist() if codes[row]}
    if len(first_rows) > 1:
        (one, _), (other, row), *_ = sorted(first_rows.items(), key=lambda pair: pair[1])
        column = table.column("currency", *CURRENCY_NAMES) or 0
        raise InputError(
            f"{table.place(row, column)}: {symbol} is in {other} here, and in {one} above; keep "
            f"one with {table.where(column, codes[row])}, or if the column is not its prices' "
            f"currency, add {table.flag('ignore', column)}"
        )
    return next(iter(first_rows), "")


def _given_symbol(path: Path, table: Table) -> str:
    """Give the symbol of a file of one, from --symbol or else from the file's name."""
    if table.hints.symbol is not None:
        return _checked(table.hints.symbol, "--symbol")
    # A pipe has no name, and the sheets of a workbook would all get the same one.
    if path == STANDARD_INPUT or not path.is_file() or (table.hints.sheet and table.grid.sheet):
        raise InputError(f"{table.source}: does not say whose prices these are; add --symbol NAME")
    return _checked(stem_of(path), table.source)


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
    (table, row, price), *others = (
        (series.table, int(series.rows[index]), float(series.prices[index]))
        for series in found
        if series.symbol == symbol
        for index in np.flatnonzero(series.dates == day)
    )
    other_table, other_row, other = next(each for each in others if each[2] != price)
    way_out = _tell_apart(table, row, other_row) if other_table is table else ""
    return InputError(
        f"{other_table.place(other_row)}: {symbol} is {other} on {day}, but {table.place(row)} "
        f"has {price}; {way_out or 'keep one'}"
    )


def _tell_apart(table: Table, row: int, other: int) -> str:
    """Suggest the flags for two rows that differ in a column of text or of codes."""
    differing = [i for i in table.unchosen() if table.columns[i][row] != table.columns[i][other]]
    texts = [i for i in differing if not table.holds_numbers(i)]
    labels = texts or [i for i in differing if len(set(table.columns[i])) <= len(table) / 5]
    if not labels:
        return ""
    dates = table.columns[table.names.index("date")]
    symbols = [i for i in labels if len({*zip(table.columns[i], dates, strict=True)}) == len(table)]
    ways = [f"keep one kind with {table.where(labels[0], table.texts(labels[0])[row])}"]
    ways += [f"keep both with {table.flag('symbol', index)}" for index in symbols[:1]]
    return f"the rows differ in {some_of(map(table.title, labels))}, so {', or '.join(ways)}"
