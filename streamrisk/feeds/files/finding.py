"""Finds the table in a grid: its header, its dates, and the titles and footers around it."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files.containers import read_grids
from streamrisk.feeds.files.dates import DATE_NAMES, is_date
from streamrisk.feeds.files.grid import Grid, check_size
from streamrisk.feeds.files.hints import NO_HINTS, Hints
from streamrisk.feeds.files.names import normalise
from streamrisk.feeds.files.numbers import is_number
from streamrisk.feeds.files.table import Table

_TOP = 200
"""The header is within this many rows."""
_MAYBE_DATES = ("", "day", "time", "period", "as_of", "data", "tag", "jour")
_ROW_NUMBERS = ("index", "level_0", "row", "no", "nr", "id", "obs")
_UNNAMED = re.compile(r"Unnamed: \d+\w*|__index_level_\d+__|\.\.\.\d+|#")
_LIKE_A_DATE = re.compile(r"\d+[-/.]\S*|\d+")
_NOTE = re.compile(
    r"#(?![A-Z])|.*:$|(?i:(grand |sub)?totals?|sum|summe|gesamt|average|mean|median|min|minimum"
    r"|max|maximum|count|rows|records|decimals|dezimalstellen|unit multiplier)\b"
)
"""Labels of rows that hold numbers, but not a day's."""


def read_table(path: Path, hints: Hints = NO_HINTS) -> Table:
    """`-` is standard input."""
    grids = read_grids(path, hints)
    dated = [grid for grid in grids if _has_dated_rows(grid)] if len(grids) > 1 else grids
    if len(dated) != 1:
        sheets = some_of(repr(grid.sheet) for grid in dated or grids)
        raise InputError(f"{grids[0].source}: has the sheets {sheets}; choose one with --sheet")
    if others := [str(grid.sheet) for grid in grids if grid is not dated[0]]:
        dated[0].notes.append(f"no table in {some_of(others)}")
    return _table(dated[0], hints)


def _has_dated_rows(grid: Grid) -> bool:
    top = grid.rows[:_TOP]
    return bool(_named_header(top)) or any(
        any(map(is_date, row)) and any(map(is_number, row)) for row in top
    )


def _table(grid: Grid, hints: Hints) -> Table:
    rows = grid.rows
    top, date = _named_header(rows[:_TOP]) or _unnamed_header(grid)
    for index, row in enumerate(rows[:top]):
        if is_date(_cell(row, date)) and any(map(is_number, row)):
            raise InputError(f"{grid.place(grid.lines[index])}: has figures above the header")
    below = range(top + 1, len(rows))
    first = next((index for index in below if _is_data(rows[index], date)), len(rows))
    last = next((index for index in reversed(below) if _is_data(rows[index], date)), top)
    # Files joined end to end repeat their header.
    body = [index for index in range(first, last + 1) if rows[index] != rows[top]]
    width = max(len(rows[top]), 0 if date is None else date + 1)
    heading = [_fit(row, width) for row in rows[max(top - 2, 0) : min(first, top + 3)]]
    header = ["" if _UNNAMED.fullmatch(name) else name for name in _fit(rows[top], width)]
    names = ["date" if index == date else normalise(name) for index, name in enumerate(header)]
    columns, lines = _columns(grid, body, top, width), [grid.lines[index] for index in body]
    if skipped := [row for row in sorted({*range(len(rows))} - {top, *body}) if grid.lines[row]]:
        grid.notes.append(f"not data: {_spans(grid, skipped)}")
    if names[0] != "date" and _counts_rows(header[0], heading, columns[0]):
        header[0], names[0], columns[0] = "", "", [""] * len(body)
        grid.notes.append("row numbers in column 1")
    table = Table(grid, hints, header, names, grid.lines[top], heading, columns, lines)
    for index in range(max(map(_extent, heading)), width):
        if index != date and table.holds_numbers(index):
            at = next(at for at, cell in enumerate(columns[index]) if cell)
            raise InputError(f"{table.place(at, index)}: has a figure, but no name in the header")
    return table


def _named_header(rows: list[list[str]]) -> tuple[int, int] | None:
    """The fullest row that names a column of dates, and that column."""
    found = []
    for index, row in enumerate(rows):
        if (filled := sum(map(bool, row))) > 1 and not any(map(is_date, row)):
            names = [normalise(cell) for cell in row]
            if name := next((name for name in DATE_NAMES if name in names), None):
                found.append((-filled, index, names.index(name)))
    return min(found)[1:] if found else None


def _unnamed_header(grid: Grid) -> tuple[int, int | None]:
    """The column that holds the most dates, and the row above them that has the most names."""
    rows = grid.rows[:_TOP]
    dated = [(i, c) for i, row in enumerate(rows) for c, cell in enumerate(row) if is_date(cell)]
    dated = [(i, c) for i, c in dated if sum(map(bool, rows[i])) > 1]
    if not dated:
        top = max(range(len(rows)), key=lambda index: sum(map(bool, rows[index])) > 1)
        names = [normalise(name) for name in rows[top]]
        likely = (names.index(name) for name in (*DATE_NAMES, *_MAYBE_DATES[1:]) if name in names)
        return top, next(likely, None)
    date = Counter(column for _, column in dated).most_common(1)[0][0]
    first = next(index for index, column in dated if column == date)

    def merit(index: int) -> tuple[int, bool, int]:
        row, label = rows[index], normalise(_cell(rows[index], date))
        names = {*row[:date], *row[date + 1 :]} - {""}
        return len(names), label in _MAYBE_DATES, index if label else -index

    above = [i for i in range(first) if not (_cell(rows[i], date) and _is_data(rows[i], date))]
    if not above or not merit(top := max(above, key=merit))[0]:
        raise InputError(
            f"{grid.place(grid.lines[first])}: the header should be above the first date, and "
            "name each column, such as `date,SPX,WTI`; each row should be one date's"
        )
    return top, date


def _is_data(row: list[str], date: int | None) -> bool:
    """A row with a bad date is still data, so that it is refused and not taken for a footer."""
    label = _cell(row, date)
    if is_date(label) or _LIKE_A_DATE.fullmatch(label):
        return True
    return not _NOTE.match(label or next(filter(None, row))) and any(map(is_number, row))


def _columns(grid: Grid, body: list[int], top: int, width: int) -> list[Sequence[str]]:
    check_size(grid.source, cells=len(body) * width)
    rows, named = [grid.rows[index] for index in body], _extent(grid.rows[top])
    for position, row in enumerate(rows):
        if len(row) != width:
            if len(row) < named or any(row[width:]):
                raise InputError(
                    f"{grid.place(grid.lines[body[position]])}: has {len(row)} cells, "
                    f"but the header has {named}"
                )
            rows[position] = _fit(row, width)
    return [[row[index] for row in rows] for index in range(width)]


def _counts_rows(header: str, heading: list[list[str]], cells: Sequence[str]) -> bool:
    """An index that pandas or R wrote. One that has a name might be a price, so must count up."""
    if not cells or not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    in_step = all(int(later) == int(earlier) + 1 for earlier, later in pairwise(cells))
    counted = normalise(header) in _ROW_NUMBERS and cells[0] in ("0", "1") and in_step
    # pandas writes the names of yfinance's header rows above the index.
    return not header or counted or {"Price", "Ticker"} <= {row[0] for row in heading}


def _spans(grid: Grid, rows: list[int]) -> str:
    """Such as `lines 1-3, 64`."""
    spans: list[list[int]] = []
    for row in rows:
        if spans and spans[-1][-1] == grid.lines[row - 1]:
            spans[-1][1:] = [grid.lines[row]]
        else:
            spans.append([grid.lines[row]])
    listed = some_of("-".join(map(str, span)) for span in spans)
    return f"{grid.unit}{'s' * (len(rows) > 1)} {listed}"


def _cell(row: list[str], column: int | None) -> str:
    return row[column] if column is not None and column < len(row) else ""


def _fit(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))


def _extent(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)
