"""Finds a table that needs no dates, such as a list of holdings, by the names in its header."""

from collections.abc import Callable, Sequence
from pathlib import Path

from streamrisk.feeds.files.choosing import columns_called, number_of
from streamrisk.feeds.files.containers import read_grids
from streamrisk.feeds.files.dates import is_date
from streamrisk.feeds.files.finding import NO_HEADER, TOP, assemble, is_note, only_sheet
from streamrisk.feeds.files.grid import Grid
from streamrisk.feeds.files.hints import Hints
from streamrisk.feeds.files.names import normalise, words_of
from streamrisk.feeds.files.numbers import is_number
from streamrisk.feeds.files.table import Table

RolesIn = Callable[[Sequence[str]], set[str]]
"""A function that gives the roles that a row's cells would name, if it were the header."""

_OF_TRADES = {"trade", "transaction", "commission", "comm", "proceeds"}


def read_list(path: Path, hints: Hints, roles_in: RolesIn) -> Table:
    """Read the list in a file: all rows below the header, with any headings, totals and footers."""

    def merit(grid: Grid) -> int:
        return min(max(_roles(row, hints, roles_in) for row in grid.rows[:TOP]), 2)

    grid = only_sheet(read_grids(path, hints), merit)
    top = _header(grid.rows[:TOP], hints, roles_in)
    if top == NO_HEADER:
        header, first = None, _first_figures(grid.rows[:TOP]) or 0
    else:
        header, first = grid.rows[top], top + 1
    width = len(header or grid.rows[first])
    end = _next_header(grid, first, header, roles_in)
    body = [index for index in range(first, end) if grid.rows[index] != header]
    for row in (grid.rows[index] for index in body):
        # A heading or a footer need not be as long as the rest.
        if len(row) != width and (not any(map(is_number, row)) or is_note(next(filter(None, row)))):
            row[:] = [*row, *[""] * width][:width]
    table = assemble(grid, hints, top, None, body)
    if end < len(grid.rows) and _OF_TRADES.isdisjoint(words_of(" ".join(grid.rows[end]))):
        table.warnings.append(
            f"{grid.place(grid.lines[end])}: another table begins here, and was not read. If it "
            "has holdings too, give it the same header as the first."
        )
    return table


def _next_header(grid: Grid, first: int, header: list[str] | None, roles_in: RolesIn) -> int:
    """Find the row at which another table begins, or else give the number of rows."""
    for index in range(first + 1, len(grid.rows)):
        row = grid.rows[index]
        is_text = sum(map(bool, row)) > 1 and not any(map(is_number, reversed(row)))
        if is_text and row != header and not any(map(is_date, row)):
            roles, names = roles_in(row), set(map(normalise, row))
            if "symbol" in roles and (len(roles) > 1 or names & {"symbol", "ticker"}):
                return index
    return len(grid.rows)


def titles_of(table: Table) -> list[str]:
    """Give the text of each line above the header."""
    above = zip(table.grid.lines[:TOP], table.grid.rows, strict=False)
    glue = ", " if table.grid.separator == "," else " "
    return [glue.join(filter(None, row)) for line, row in above if line < table.header_line]


def _roles(row: Sequence[str], hints: Hints, roles_in: RolesIn) -> int:
    """Count the roles that a row would name, if it were the header."""
    if any(is_date(cell) for cell in row):
        return 0
    named = (choice for choice in hints.columns if number_of(choice.header) is None)
    return len(roles_in(row) | {each.role for each in named if columns_called(row, each.header)})


def _header(rows: list[list[str]], hints: Hints, roles_in: RolesIn) -> int:
    """Find the header, which is the first row that names a symbol and a size.

    Failing that, it is the row that names the most roles, or else the one above the first figures.
    """
    counts = [_roles(row, hints, roles_in) for row in rows]
    for index, row in enumerate(rows):
        roles = roles_in(row) if counts[index] else set()
        if "symbol" in roles and roles & {"quantity", "amount", "weight"}:
            return index
    if max(counts) >= 2:
        return counts.index(max(counts))
    first = _first_figures(rows)
    if first is None:
        return max(range(len(rows)), key=lambda index: sum(map(bool, rows[index])) > 1)
    if dated := [i for i in range(first) if counts[i] and roles_in(rows[i]) == {"date"}]:
        return max(dated, key=lambda index: sum(map(bool, rows[index])))
    if first + 1 < len(rows) and _is_a_header_of_codes(rows[first], rows[first + 1]):
        return first
    has_header = first > 0 and sum(map(bool, rows[first - 1])) > 1
    return first - 1 if has_header else NO_HEADER


def _first_figures(rows: list[list[str]]) -> int | None:
    """Find the first row with a number that is as full as such rows mostly are, unlike a title."""
    filled = {i: sum(map(bool, row)) for i, row in enumerate(rows) if any(map(is_number, row))}
    usual = sorted(filled.values())[len(filled) // 2] if filled else 0
    return next((index for index, count in filled.items() if count > max(usual / 2, 1)), None)


def _is_a_header_of_codes(row: list[str], below: list[str]) -> bool:
    """Say whether a row is a header whose symbols are numbers, such as `Date,7203,6758`."""
    return any(map(is_date, below)) and not any(map(is_date, row))
