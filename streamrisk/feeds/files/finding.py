"""Finds the table in a grid: its header, its dates, and the titles and footers around it."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from pathlib import Path

from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files.choosing import choose, columns_called, number_of
from streamrisk.feeds.files.containers import read_grids
from streamrisk.feeds.files.dates import DATE_NAMES, is_date
from streamrisk.feeds.files.grid import Grid, check_size
from streamrisk.feeds.files.hints import Hints
from streamrisk.feeds.files.names import normalise
from streamrisk.feeds.files.numbers import is_number
from streamrisk.feeds.files.table import Table

TOP = 200
"""The number of rows within which the header must be."""
NO_HEADER = -1
_MAYBE_DATES = ("", "day", "time", "period", "as_of", "data", "tag", "jour")
_ROW_NUMBERS = ("index", "level_0", "row", "no", "nr", "id", "obs")
_UNNAMED = re.compile(r"Unnamed: \d+\w*|__index_level_\d+__|\.\.\.\d+|#")
_LIKE_A_DATE = re.compile(r"\d+[-/.]\S*|\d+")
_NOTE = re.compile(
    r"#(?![A-Z])|.*:$|(?i:(grand |sub)?totals?|sum|summe|gesamt|average|mean|median|min|minimum"
    r"|max|maximum|count|rows|records|decimals|dezimalstellen|unit multiplier)\b"
)
"""Labels of rows that hold numbers, but not a day's."""


def read_table(path: Path, hints: Hints | None = None) -> Table:
    """Read the dated table in a file. The path `-` is standard input."""
    hints = hints or Hints()
    return table_in(dated_sheet(path, hints), hints)


def dated_sheet(path: Path, hints: Hints) -> Grid:
    """Read the grid that holds a file's dated table.

    In a workbook, a sheet with several dates goes before one with fewer.
    """
    return only_sheet(read_grids(path, hints), _sheet_merit)


def only_sheet(grids: list[Grid], merit: Callable[[Grid], int]) -> Grid:
    """Choose the one sheet of the highest merit, which is zero for a sheet without a table."""
    if len(grids) == 1:
        return grids[0]
    merits = [merit(grid) for grid in grids]
    best = [grid for grid, each in zip(grids, merits, strict=True) if each == max(merits)]
    if len(best) != 1:
        sheets = some_of(repr(grid.sheet) for grid in best)
        raise InputError(f"{grids[0].source}: has the sheets {sheets}; choose one with --sheet")
    best[0].notes.append(f"not read: {some_of(str(g.sheet) for g in grids if g is not best[0])}")
    return best[0]


def _sheet_merit(grid: Grid) -> int:
    """Rank a sheet: 0 without a dated table, 1 for a list of one date's holdings, and else 2."""
    top = grid.rows[:TOP]
    dated = [row for row in top if any(map(is_date, row)) and any(map(is_number, row))]
    if not (dated or _named_header(top)):
        return 0
    is_holdings = any({"quantity", "qty", "weight"} & {*map(normalise, row)} for row in top[:20])
    return 1 if is_holdings else 2


def table_in(grid: Grid, hints: Hints) -> Table:
    """Find the dated table in a grid, between any titles above it and footers below."""
    rows = grid.rows
    top, date = find_header(grid, hints)
    for index, row in enumerate(rows[: max(top, 0)]):
        if is_date(_cell(row, date)) and any(map(is_number, row)):
            raise InputError(
                f"{grid.place(grid.lines[index])}: has figures above the header; remove them, or "
                "move the header up"
            )
    below = range(top + 1, len(rows))
    first = next((index for index in below if _is_data(rows[index], date)), len(rows))
    last = next((index for index in reversed(below) if _is_data(rows[index], date)), top)
    # Files joined end to end repeat their header.
    body = [
        index for index in range(first, last + 1) if top == NO_HEADER or rows[index] != rows[top]
    ]
    return assemble(grid, hints, top, date, body)


def find_header(grid: Grid, hints: Hints) -> tuple[int, int | None]:
    """Find the row of the header, and the column of the dates."""
    rows = grid.rows[:TOP]
    chosen = [choice.header for choice in hints.columns if choice.role == "date"]
    for name, (index, row) in product(chosen, enumerate(rows)):
        is_a_header = sum(map(bool, row)) > 1 and number_of(name) is None
        if is_a_header and (found := columns_called(row, name)):
            return index, found[0]
    numbered = (number_of(name) for name in chosen)
    date = next((n for n in numbered if n is not None and n < max(map(len, rows))), None)
    if named := _named_header(rows):
        return named[0], named[1] if date is None else date
    return _unnamed_header(grid, date)


def assemble(grid: Grid, hints: Hints, top: int, date: int | None, body: list[int]) -> Table:
    """Make the table whose header is the row `top`, and whose data are the rows of `body`."""
    rows, first = grid.rows, body[0] if body else len(grid.rows)
    written = [""] * len(rows[min(first, len(rows) - 1)]) if top == NO_HEADER else rows[top]
    width = max(len(written), 0 if date is None else date + 1)
    heading = [_fit(row, width) for row in rows[max(top - 2, 0) : min(first, top + 3)]]
    header = ["" if _UNNAMED.fullmatch(name) else name for name in _fit(written, width)]
    names = ["date" if index == date else normalise(name) for index, name in enumerate(header)]
    columns = _columns(grid, body, _extent(rows[first] if top == NO_HEADER else written), width)
    outside = sorted({*range(len(rows))} - {top, *body})
    if skipped := [row for row in outside if grid.lines[row]]:
        grid.notes.append(f"not data: {_spans(grid, skipped)}")
    is_chosen = any(number_of(choice.header) == 0 for choice in hints.columns)
    may_count = top != NO_HEADER and names[0] != "date" and not is_chosen
    if may_count and _counts_rows(header[0], heading, columns[0]):
        header[0], names[0], columns[0] = "", "", [""] * len(body)
        grid.notes.append("row numbers in column 1")
    header_line = grid.lines[first if top == NO_HEADER else top]
    lines = [grid.lines[index] for index in body]
    table = choose(Table(grid, hints, header, names, header_line, heading, columns, lines))
    if "date" in table.chosen:
        table.names[:] = [
            "" if name == "date" and i != date else name for i, name in enumerate(names)
        ]
    if top != NO_HEADER:
        _refuse_unnamed_figures(table, max(map(_extent, heading)), date)
    return table


def _refuse_unnamed_figures(table: Table, named: int, date: int | None) -> None:
    """Refuse figures beyond the last named column.

    They are the sign of a separator within a number, which has shifted the row.
    """
    for index in table.unchosen():
        if index >= named and index != date and table.holds_numbers(index):
            at = next(at for at, cell in enumerate(table.columns[index]) if cell)
            raise InputError(
                f"{table.place(at, index)}: has a figure, but no name in the header; name the "
                "column, or put a number that holds the separator in quotes"
            )


def _named_header(rows: list[list[str]]) -> tuple[int, int] | None:
    """Find the fullest row that names a column of dates, and that column."""
    found = []
    for index, row in enumerate(rows):
        filled = sum(map(bool, row))
        if filled > 1 and not any(map(is_date, row)):
            names = [normalise(cell) for cell in row]
            if name := next((name for name in DATE_NAMES if name in names), None):
                found.append((-filled, index, names.index(name)))
    return min(found)[1:] if found else None


def _unnamed_header(grid: Grid, date: int | None) -> tuple[int, int | None]:
    """Find the row above the dates that has the most names, and the column with the most dates."""
    rows = grid.rows[:TOP]
    if date is None:
        dated = [
            (i, c) for i, row in enumerate(rows) for c, text in enumerate(row) if is_date(text)
        ]
    else:
        cells = (_cell(row, date) for row in rows)
        dated = [(i, date) for i, text in enumerate(cells) if is_date(text) or text.isdecimal()]
    dated = [(i, c) for i, c in dated if sum(map(bool, rows[i])) > 1]
    if not dated:
        top = max(range(len(rows)), key=lambda index: sum(map(bool, rows[index])) > 1)
        names = [normalise(name) for name in rows[top]]
        likely = (names.index(name) for name in (*DATE_NAMES, *_MAYBE_DATES[1:]) if name in names)
        return top, next(likely, None) if date is None else date
    return _header_above(rows, dated)


def _header_above(rows: list[list[str]], dated: list[tuple[int, int]]) -> tuple[int, int]:
    """Find the header and the column of dates. `dated` has the row and the column of each date."""
    date = Counter(column for _, column in dated).most_common(1)[0][0]
    first = next(index for index, column in dated if column == date)

    def merit(index: int) -> tuple[int, bool, int]:
        row, label = rows[index], normalise(_cell(rows[index], date))
        names = {*row[:date], *row[date + 1 :]} - {""}
        return len(names), label in _MAYBE_DATES, index if label else -index

    above = [i for i in range(first) if not (_cell(rows[i], date) and _is_data(rows[i], date))]
    top = max(above, key=merit, default=None)
    if top is None or merit(top)[0] == 0:  # no row above the dates has any names
        return NO_HEADER, date
    return top, date


def _is_data(row: list[str], date: int | None) -> bool:
    """Say whether a row is one of the table's own.

    A row with a bad date is still data, so that it is refused and not taken for a footer.
    """
    label = _cell(row, date)
    if is_date(label):
        return True
    if _LIKE_A_DATE.fullmatch(label):  # a spreadsheet may have summed dates like 20200131 too
        return normalise(row[0]) not in ("total", "totals", "grand_total")
    return not is_note(label or next(filter(None, row))) and any(map(is_number, row))


def is_note(label: str) -> bool:
    """Say whether a label is that of a comment, a total or a statistic."""
    return bool(_NOTE.match(label))


def _columns(grid: Grid, body: list[int], named: int, width: int) -> list[Sequence[str]]:
    """Turn the rows of the body into columns.

    Each row must reach the last of the `named` columns, and not go beyond the `width`.
    """
    check_size(grid.source, cells=len(body) * width)
    rows = [grid.rows[index] for index in body]
    for at, row in enumerate(rows):
        if len(row) != width:
            if len(row) < named or any(row[width:]):
                raise InputError(
                    f"{grid.place(grid.lines[body[at]])}: has {len(row)} cells, "
                    f"but the header has {named}; complete the row, or put a cell that holds the "
                    "separator in quotes"
                )
            rows[at] = _fit(row, width)
    return [[row[index] for row in rows] for index in range(width)]


def _counts_rows(header: str, heading: list[list[str]], cells: Sequence[str]) -> bool:
    """Say whether a column is an index that pandas or R wrote.

    One that has a name might be a price, so it must count up.
    """
    if not cells or not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    in_step = all(int(later) == int(earlier) + 1 for earlier, later in pairwise(cells))
    counted = normalise(header) in _ROW_NUMBERS and cells[0] in ("0", "1") and in_step
    # pandas writes the names of yfinance's header rows above the index.
    return not header or counted or {"Price", "Ticker"} <= {row[0] for row in heading}


def _spans(grid: Grid, rows: list[int]) -> str:
    """Describe some rows by their lines, as in `lines 1-3, 64`."""
    spans: list[list[int]] = []
    for row in rows:
        if spans and spans[-1][-1] == grid.lines[row - 1]:
            spans[-1][1:] = [grid.lines[row]]
        else:
            spans.append([grid.lines[row]])
    listed = some_of("-".join(map(str, span)) for span in spans)
    plural = "s" if len(rows) > 1 else ""
    return f"{grid.unit}{plural} {listed}"


def _cell(row: list[str], column: int | None) -> str:
    return row[column] if column is not None and column < len(row) else ""


def _fit(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))


def _extent(row: list[str]) -> int:
    """Count a row's cells, up to the last that is filled."""
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)
