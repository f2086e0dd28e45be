"""Applies --column and --where to a table that has been found."""

from collections import defaultdict
from collections.abc import Sequence

from streamrisk.errors import InputError, sentence, some_of, suggest
from streamrisk.feeds.files.hints import ColumnChoice, RowChoice
from streamrisk.feeds.files.names import normalise, plain_text
from streamrisk.feeds.files.numbers import is_number, read_number
from streamrisk.feeds.files.table import Table

EVERY_OTHER = "*"
"""What stands in place of a header to say that each column is one symbol's."""


def columns_called(header: Sequence[str], name: str) -> list[int]:
    """Find the columns with a name: as written, or else in any case, or with any punctuation."""
    for spelling in (str, str.casefold, normalise):
        wanted = spelling(name)
        found = [
            i for i, cell in enumerate(header) if cell and spelling(plain_text(cell)) == wanted
        ]
        if found and wanted:
            return found
    return []


def means_every_column(table: Table, role: str) -> bool:
    """Say whether `--column ROLE=*` was given, and note that it has been applied."""
    found = [c for c in table.hints.columns if (c.role, c.header) == (role, EVERY_OTHER)]
    table.hints.applied.update(choice.origin for choice in found)
    return bool(found)


def number_of(name: str) -> int | None:
    """Give the index that a column's number stands for, or None if the name is no such number."""
    return int(name) - 1 if name.isascii() and name.isdecimal() and int(name) else None


def choose(table: Table) -> Table:
    """Give the columns the roles that the flags say, and keep only the rows that the flags keep."""
    for choice in table.hints.columns:
        if choice.header != EVERY_OTHER:
            for index in _locate(table, choice):
                if index not in table.chosen.setdefault(choice.role, []):
                    table.chosen[choice.role].append(index)
    table = _kept_rows(table)
    for role, indices in table.chosen.items():
        if role != "date":
            for index in indices:
                table.names[index] = ""  # so that it is not found again by its name
    if ignored := table.chosen.get("ignore"):
        table.note(f"ignored {some_of(map(table.title, ignored), 20)}", ignored)
        for index in ignored:
            table.columns[index] = [""] * len(table)
    return table


def _locate(table: Table, choice: ColumnChoice | RowChoice) -> list[int]:
    """Find the columns that a flag names.

    A header that is a number, such as the symbol 7203, goes before the column of that number.
    """
    rows = [table.header, *table.heading]
    found = next((found for row in rows if (found := columns_called(row, choice.header))), [])
    if not found and (number := number_of(choice.header)) is not None:
        found = [number] if number < len(table.columns) else []
    if found:
        table.hints.applied.add(choice.origin)
    elif choice.is_required:
        raise InputError(
            f"{table.place()}: {choice.origin} names the column {choice.header!r}, but there "
            f"are only {table.listed()}"
        )
    return found


def _kept_rows(table: Table) -> Table:
    """Apply --where.

    Values of one column are alternatives, and conditions on different columns must all hold.
    """
    values: dict[tuple[int, bool], list[str]] = defaultdict(list)
    for choice in table.hints.where:
        for index in _locate(table, choice)[:1]:
            values[index, choice.keeps].append(choice.value)
            _warn_of_doubtful_choice(table, index, choice)
    if not values:
        return table
    rows = list(range(len(table)))
    for (index, keeps), wanted in values.items():
        cells = table.texts(index)
        distinct = list(dict.fromkeys(cells[row] for row in rows))
        matching = {cell for value in wanted for cell in _matching(distinct, value)}
        rows = [row for row in rows if (cells[row] in matching) == keeps]
        if not rows:
            raise InputError(
                f"{table.source}: no row is left by {table.where(index, wanted[0], keeps)}; "
                f"{table.title(index)} has {some_of(map(repr, distinct), 10)}"
            )
    table.note(f"kept {len(rows):,} of {len(table):,} rows")
    return table.only(rows)


def _warn_of_doubtful_choice(table: Table, index: int, choice: RowChoice) -> None:
    """Warn where a mistyped value, or a label written once for a group, would lose or keep rows."""
    cells = list(set(table.texts(index)))
    is_sure_to_apply = choice.keeps or choice.is_required or table.hints.prefix != "prices:"
    if is_sure_to_apply and not choice.is_kept and not _matching(cells, choice.value):
        table.warn(
            f"no row has the value in {choice.origin}; {sentence(suggest(choice.value, cells))}"
        )
    column = table.columns[index]
    follow_a_match = (row for row in range(1, len(table)) if column[row - 1] == choice.value)
    unlabelled = (row for row in follow_a_match if _is_unlabelled(table, row, index))
    row = next(unlabelled, None) if choice.value else None
    if row is not None:
        table.warn(
            f"{table.title(index)} is empty, so {choice.origin} did not apply to this row. If it "
            "belongs with the row above, fill it in.",
            row,
        )


def _is_unlabelled(table: Table, row: int, index: int) -> bool:
    cells = table.cells(row)
    is_a_total = any(normalise(cell).startswith("total") for cell in cells)
    return not cells[index] and not is_a_total and any(map(is_number, cells))


def _matching(cells: Sequence[str], value: str) -> list[str]:
    """Find the cells that have a value.

    Letter case counts only if it has to, as between GBp and GBP. 0.990 is 0.99.
    """
    if value in cells:
        return [value]
    number = read_number(value, "point")
    is_a_figure = "." in value and abs(number) < float("inf")
    return [
        cell
        for cell in cells
        if cell.casefold() == value.casefold()
        or (is_a_figure and number in (read_number(cell, "point"), read_number(cell, "comma")))
    ]
