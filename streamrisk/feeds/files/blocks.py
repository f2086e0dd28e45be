"""Series pasted side by side, each with its own dates, as Bloomberg's add-in writes them."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from streamrisk.feeds.files.dates import DATE_NAMES, is_date, is_serial
from streamrisk.feeds.files.grid import Grid
from streamrisk.feeds.files.names import normalise, plain_text
from streamrisk.feeds.files.numbers import is_missing, is_number

_SAMPLE = 40
"""The number of rows from which blocks are recognised."""
_LABELS = ("security", "ticker", "symbol", "ric")
_COPY = re.compile(r"_\d+$")
"""The suffix by which pandas tells a second `Date` from the first, as `Date.1`, once normalised."""
_COPIED_FIELD = re.compile(r"(?<=[a-zA-Z_]{5})\.\d+$")


class Block(NamedTuple):
    """One of several series side by side, cut out with a header so that it reads as a table."""

    grid: Grid
    title: str
    """What is written above it, which is its symbol unless its header gives that."""


def blocks_in(grid: Grid) -> list[Block]:
    """Cut a grid into blocks, if it has several columns of dates with figures beside each."""
    top = grid.rows[:_SAMPLE]
    header = max(top, key=lambda row: sum(map(_names_dates, row)))
    named = {column for column, cell in enumerate(header[:-1]) if _names_dates(cell)}
    serials = named | {column for column in range(len(top[-1])) if _counts_days(top, column)}
    dated = [_dated_columns(row, serials) for row in top]
    first = next((index for index, columns in enumerate(dated) if len(columns) > 1), 0)
    while first and dated[first - 1]:
        first -= 1  # the other series begin further down
    starts = sorted(named.union(*dated[first:]))
    if not first or len(starts) < 2 or not _are_alike(top[first - 1], starts):
        return []
    edges = pairwise([*starts, max(map(len, grid.rows))])
    has_header = any(_at(top[first - 1], [start + 1 for start in starts]))
    grids = [_block(grid, start, stop, first, has_header) for start, stop in edges]
    # A ticker may stand above the dates, in place of a header for them.
    heads_the_dates = not has_header or not any(
        "date" in normalise(c) or not c for c in _at(top[first - 1], starts)
    )
    titles = _titles(top[: first if heads_the_dates else first - 1], starts)
    blocks = [Block(*pair) for pair in zip(grids, titles, strict=True)]
    dates_differ = any(len({*filter(None, _at(row, starts))}) > 1 for row in grid.rows[first:])
    return blocks if dates_differ or all(block.title for block in blocks) else []


def _dated_columns(row: list[str], serials: set[int]) -> list[int]:
    """Find the columns in which a row has a date, with a figure or a gap next to it."""
    if not any(map(is_number, row)):  # a title, such as `Start Date, 2023-01-02`
        return []
    return [
        column
        for column, (cell, beside) in enumerate(pairwise(row))
        if (is_date(cell) or (is_serial(cell) and column in serials))
        and (is_missing(beside) or is_number(beside))
    ]


def _counts_days(rows: list[list[str]], column: int) -> bool:
    """Say whether numbers step as a spreadsheet's dates do: mostly by one, and never far."""
    cells = [_at(row, [column])[0] for row in rows]
    days = [int(cell) for cell in cells if is_serial(cell) and cell.isdecimal()]
    steps = sorted(abs(later - earlier) for earlier, later in pairwise(days))
    return len(steps) >= 9 and steps[0] == steps[len(steps) // 2] == 1 and steps[-1] <= 14


def _are_alike(header: list[str], starts: list[int]) -> bool:
    """Say whether these columns each date a series, as a trade and a settlement date do not."""
    if any(header[: starts[0]]):
        return False
    dates = [_COPY.sub("", normalise(cell)) for cell in _at(header, starts)]
    series = [normalise(cell) for cell in _at(header, [start + 1 for start in starts])]
    share_words = all({*a.split("_")} & {*b.split("_")} for a, b in zip(dates, series, strict=True))
    return len(set(dates) - {""}) <= 1 or len(set(series)) == 1 or share_words


def _block(grid: Grid, start: int, stop: int, first: int, has_header: bool) -> Grid:
    """Cut out the columns from `start` to `stop`. `first` is the first row of figures."""
    header = _at(grid.rows[first - 1], list(range(start, stop)))
    if not (has_header and any(header[1:])):
        header = ["date", "price", *[""] * (stop - start - 2)]
    block = replace(grid, rows=[], lines=[], notes=[], first_column=start)
    block.add(grid.lines[first - 1], ["date", *(_COPIED_FIELD.sub("", c) for c in header[1:])])
    for line, row in zip(grid.lines[first:], grid.rows[first:], strict=True):
        cells = row[start:stop]
        if not all(map(is_missing, cells)):
            block.add(line, cells + [""] * (stop - start - len(cells)))
    return block


def _titles(rows: list[list[str]], starts: list[int]) -> list[str]:
    """Read the highest row that has a different text above each block, as a row of tickers has."""
    for row in rows:
        pairs = [[plain_text(c) for c in _at(row, [start, start + 1]) if c] for start in starts]
        titles = [_unlabelled(pair) for pair in pairs]
        is_a_setting = any(is_date(cell) for pair in pairs for cell in pair)
        if all(titles) and len(set(titles)) == len(titles) and not is_a_setting:
            return titles
    return [""] * len(starts)


def _unlabelled(cells: list[str]) -> str:
    """Pick the first cell that is no label: AAPL, of `Security, AAPL` and of `AAPL, USD`."""
    return next((cell for cell in cells if normalise(cell) not in _LABELS), "")


def _names_dates(cell: str) -> bool:
    return _COPY.sub("", normalise(cell)) in DATE_NAMES


def _at(row: list[str], columns: list[int]) -> list[str]:
    return [row[column] if column < len(row) else "" for column in columns]
