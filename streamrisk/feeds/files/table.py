"""Named columns, read as dates, numbers or text. Errors name the file, line and column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Dates, Floats
from streamrisk.config.files import Mark
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files import dates, numbers
from streamrisk.feeds.files.grid import Grid
from streamrisk.feeds.files.hints import Hints
from streamrisk.feeds.files.names import flag, plain_text
from streamrisk.market.prices import as_dates

Column: TypeAlias = str | int
"""A column's normalised name, or its index."""

_NEARLY_A_NUMBER = re.compile(r"\D{0,4}\d+[.,][\d.,' ]+\D{0,4}|[\d.,' ]+\D?")


@dataclass(eq=False)
class Table:
    """Named columns of text, with their rows in the file's order.

    Find a column with `column`, and read it with `dates`, `numbers` or `texts`. The table remembers
    what was read of it, so call `understood` last, for the line that tells the user.
    """

    grid: Grid
    hints: Hints
    header: list[str]
    """Each column's header, as it is written."""
    names: list[str]
    """Each header in lower case, with _ between words. That of the dates is always `date`."""
    header_line: int
    heading: list[list[str]]
    """The header and the rows around it, as wide as the table."""
    columns: list[Sequence[str]]
    lines: list[int]
    """The number that each row has in the file."""
    chosen: dict[str, list[int]] = field(default_factory=dict)
    """The columns that --column has given each role."""
    notes: dict[str, None] = field(default_factory=dict)
    """How it was read, in order and without repeats."""
    warnings: list[str] = field(default_factory=list)
    """Warnings of what may have been misread. They belong in the command's result."""
    _read: set[int] = field(default_factory=set)
    _parsed: dict[int, Floats] = field(default_factory=dict, init=False)
    _dated: dict[tuple[int, bool, str | None], Dates] = field(default_factory=dict, init=False)
    _peeked: dict[int, Floats] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def source(self) -> str:
        return self.grid.source

    def find(self, *names: str) -> str | None:
        """Give the first of these synonyms that is a column's name."""
        return next((name for name in names if name in self.names), None)

    @property
    def has_header(self) -> bool:
        return any(self.header)

    def column(self, role: str, *names: str) -> int | None:
        """Find the column that --column gives this role, or else the first of these synonyms."""
        if chosen := self.chosen.get(role):
            if len(chosen) > 1:
                raise InputError(f"{self.place()}: --column gives the {role} twice; keep one")
            return chosen[0]
        name = self.find(*names)
        return None if name is None else self._index(name)

    def unchosen(self) -> list[int]:
        """Give the columns that hold something, and that no flag has given a role."""
        taken = {index for indices in self.chosen.values() for index in indices}
        return [i for i, cells in enumerate(self.columns) if i not in taken and any(cells)]

    def numeric_columns(self) -> list[int]:
        """Give the `unchosen` columns that hold numbers, other than the dates."""
        return [i for i in self.unchosen() if self.names[i] != "date" and self.holds_numbers(i)]

    def lacks(self, role: str, advice: str = "", likely: Sequence[int] = ()) -> InputError:
        """Make the refusal for want of a column. It shows the columns, and the flags to try."""
        if role == "date":
            likely = [
                i for i, cells in enumerate(self.columns) if cells and dates.is_serial(cells[0])
            ]
        flags = " or ".join(self.flag(role, index) for index in likely[:3])
        flags = flags or f"--column {role}={'HEADER' if self.has_header else 'NUMBER'}"
        parts = [
            f"there is no column {role}, only {self.listed()}",
            f"name it with {flags}",
            advice,
        ]
        return InputError(f"{self.place()}: {'; '.join(filter(None, parts))}")

    def listed(self) -> str:
        """List the columns, by their headers or else by their numbers and first cells."""
        shown = [
            self.title(i) + ("" if self.header[i] or not cells else f" ({cells[0][:20]})")
            for i, cells in enumerate(self.columns)
            if self.header[i] or any(cells)
        ]
        return some_of(shown, 20)

    def label(self, index: int) -> str:
        """Give what a flag calls a column: its header if that is its alone, or else its number."""
        header = self.header[index]
        is_usable = header and self.header.count(header) == 1 and not {"=", "\n"} & {*header}
        return header if is_usable else str(self.grid.first_column + index + 1)

    def flag(self, role: str, index: int) -> str:
        """Write the --column flag that gives a column a role."""
        is_ambiguous = role in ("ignore", "date", "symbol") or self.label(index).isdecimal()
        prefix = self.hints.prefix if is_ambiguous else ""
        return flag("--column", f"{prefix}{role}={self.label(index)}")

    def where(self, index: int, value: str, keeps: bool = True) -> str:
        """Write the --where flag that keeps, or leaves out, the rows with a value in a column."""
        prefix = self.hints.prefix if self.label(index).isdecimal() else ""
        return flag("--where", f"{prefix}{self.label(index)}{'=' if keeps else '!='}{value}")

    def warn(self, text: str, row: int | None = None) -> None:
        warning = f"{self.source if row is None else self.place(row)}: {text}"
        if warning not in self.warnings:
            self.warnings.append(warning)

    def was_read(self, index: int) -> bool:
        return index in self._read

    def note(self, text: str, of_columns: Sequence[int] = ()) -> None:
        """Add to what `understood` says. The columns that it is of are not called left out."""
        self.notes[text] = None
        self._read.update(of_columns)

    def only(self, rows: Sequence[int]) -> "Table":
        """Make a table of these rows. It shares its notes and warnings with this one."""
        columns: list[Sequence[str]] = [[cells[row] for row in rows] for cells in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def cells(self, row: int) -> list[str]:
        return [cells[row] for cells in self.columns]

    def place(self, row: int | None = None, column: Column | None = None) -> str:
        """Name the file, line and any column, for a message. Without a row, it is the header."""
        place = self.grid.place(self.header_line if row is None else self.lines[row])
        return place if column is None else f"{place}, {self.title(self._index(column))}"

    def title(self, index: int) -> str:
        """Give what a message calls a column."""
        return plain_text(self.header[index])[:40] or f"column {self.grid.first_column + index + 1}"

    def refuse(self, rows: Booleans, problem: str, column: Column | None = None) -> None:
        """Raise at the first of these rows, if there is one. With a column, quote its cell."""
        for row in np.flatnonzero(rows)[:1].tolist():
            cell = "" if column is None else f"{self.columns[self._index(column)][row][:40]!r} "
            raise InputError(f"{self.place(row, column)}: {cell}{problem}")

    def texts(self, column: Column) -> list[str]:
        cells = self._take(column)
        texts = {cell: plain_text(cell) for cell in set(cells)}
        return [texts[cell] for cell in cells]

    def names_in(self, column: Column, what: str) -> list[str]:
        """Read a column as `texts` does, but refuse an empty cell."""
        texts = self.texts(column)
        for row in (row for row, text in enumerate(texts) if not text):
            raise InputError(f"{self.place(row, column)}: the cell is empty; fill in the {what}")
        return texts

    def dates(
        self, column: Column, *, optional: bool = False, calendar: str | None = None
    ) -> Dates:
        """Read a column as dates.

        A missing date is an error or, if `optional`, NaT. `calendar` is that of the prices' market.
        """
        key = self._index(column), optional, calendar
        if key not in self._dated:
            self._dated[key] = self._read_dates(*key)
        return self._dated[key]

    def _read_dates(self, column: int, optional: bool, calendar: str | None) -> Dates:
        cells = self._take(column)
        written = [cell for cell in dict.fromkeys(cells) if not numbers.is_missing(cell)]
        (order, days), *others = dates.readings(written, self.hints.date_order).items()
        read = dict(zip(written, days, strict=True))
        if calendar:
            shown = read
            read = {cell: dates.in_market(cell, day, calendar) for cell, day in shown.items()}
            if read != shown:
                self.notes[f"timestamps in the time zone of {calendar}"] = None
        known = {cell: day for cell, day in read.items() if day}
        example = next((cell for cell in known if dates.needs_order(cell)), None)
        problem = "is not a date like 2018-12-31"
        if not calendar and any(map(dates.is_unix_time, read.keys() - known.keys())):
            problem += "; for Unix times, give each instrument a calendar, which has its time zone"
        if example:
            problem = f"is not a date with the {dates.ORDERS[order]}, like {example!r}"
            self.notes[f"dates like {example} with the {dates.ORDERS[order]}"] = None
        if any(map(dates.is_serial, written)):
            self.notes["dates as spreadsheet serial numbers"] = None
        index_of = {cell: index for index, cell in enumerate(known)}
        rows = np.array([index_of.get(cell, -1) for cell in cells], int)
        bad = rows < 0
        if optional:
            bad &= ~np.array([numbers.is_missing(cell) for cell in cells], bool)
        self.refuse(bad, problem, column)
        for other, other_days in others:
            cell, one, another = next(
                each for each in zip(written, days, other_days, strict=True) if each[1] != each[2]
            )
            raise InputError(
                f"{self.place(cells.index(cell), column)}: {cell!r} may be {one} or {another}, and "
                f"no other date settles it; add --date-order {order} or --date-order {other}"
            )
        return np.append(as_dates(list(known.values())), np.datetime64("NaT", "D")).take(rows)

    def numbers(self, column: Column, *, any_size: bool = False) -> Floats:
        """Read a column as numbers, with NaN where one is missing. 4.5% is 4.5, as yields are.

        Quantities are of `any_size`, so that 1,500 beside 2.5 is no sign of a slip.
        """
        cells, mark = self._take(column), self._mark
        values = self._values(self._index(column))
        is_settled = any_size and (mark is not None or self.grid.separator == ",")
        example = "2506,85, with the decimal comma of this file" if mark == "comma" else "2506.85"
        text = "".join(cells)
        has_other_mark = mark is None or ("," if mark == "point" else ".") in text
        if has_other_mark and not (self.hints.decimal or is_settled):
            self.refuse(
                self._doubtful(cells, values),
                "may have a decimal mark or a thousands mark, and the file does not settle which; "
                "add --decimal point if it writes 1,234.5, or --decimal comma if 1.234,5",
                column,
            )
        self.refuse(np.isinf(values), f"is not a number like {example}", column)
        if mark == "comma":
            self.notes["decimal comma"] = None
        if "%" in text:
            self.notes["figures in percent"] = None
        return values

    def fractions(self, column: Column, *, any_size: bool = False) -> Floats:
        """Read a column as `numbers` does, but with 4.5% as 0.045."""
        return self.numbers(column, any_size=any_size) / np.where(self.in_percent(column), 100, 1)

    def in_percent(self, column: Column) -> Booleans:
        """Mark the cells that have a % sign."""
        return np.array(["%" in cell for cell in self.columns[self._index(column)]], bool)

    def peek(self, index: int) -> Floats:
        """Look at a column as evidence of what it is, with NaN wherever a cell is no number.

        Nothing is refused, and the column does not count as read.
        """
        if index not in self._peeked:
            values = self._values(index)
            self._peeked[index] = np.where(np.isfinite(values), values, np.nan)
        return self._peeked[index]

    def holds_numbers(self, column: Column) -> bool:
        """Say whether a column has even one number, or a try at one.

        A column with a bad cell must not pass for text.
        """
        index = self._index(column)
        if np.isfinite(self._values(index)).any():
            return True
        return any(
            _NEARLY_A_NUMBER.fullmatch(cell[:40])
            and not (numbers.is_missing(cell) or dates.is_date(cell))
            for cell in set(self.columns[index])
        )

    def understood(self, what: str, empty: Sequence[str] = ()) -> str:
        """Say in one line how the file was read. Columns that nobody read count as left out."""
        unread: list[str] = []
        blank = list(empty)
        for index, cells in enumerate(self.columns):
            if index not in self._read and (self.header[index] or any(cells)):
                titles = blank if all(map(numbers.is_missing, cells)) else unread
                titles.append(self.title(index))
        parts = [what, *self.grid.notes, *self.notes]
        for label, names in (("left out", unread), ("left out as empty", blank)):
            if names:
                parts.append(f"{label} {some_of(dict.fromkeys(names), 20)}")
        return f"Read {self.source}: {'; '.join(parts)}."

    def _index(self, column: Column) -> int:
        if isinstance(column, int):
            return column
        if column not in self.names:
            raise self.lacks(column)
        if self.names.count(column) > 1:
            raise InputError(
                f"{self.place()}: two columns are called {column}; if they are two lists, put one "
                "under the other, and otherwise leave one out with "
                f"{self.flag('ignore', self.names.index(column))}"
            )
        return self.names.index(column)

    def _take(self, column: Column) -> Sequence[str]:
        """Give a column's cells, and count it as read."""
        index = self._index(column)
        self._read.add(index)
        return self.columns[index]

    @cached_property
    def _mark(self) -> Mark | None:
        columns = [c for c, name in zip(self.columns, self.names, strict=True) if name != "date"]
        if mark := self.hints.decimal or numbers.decimal_mark(columns, self.grid.separator):
            return mark
        marks = {mark for cells in columns if (mark := numbers.mark_by_grouping(cells))}
        return marks.pop() if len(marks) == 1 else None

    def _values(self, index: int) -> Floats:
        if index not in self._parsed:
            self._parsed[index] = numbers.read_numbers(self.columns[index], self._mark or "point")
        return self._parsed[index]

    def _doubtful(self, cells: Sequence[str], values: Floats) -> Booleans:
        """Mark the cells whose thousands mark may be a decimal mark."""
        either = np.array([numbers.is_ambiguous(cell) for cell in cells], bool)
        if self._mark is None:
            return either
        # A 4,299 among figures like 4.3 is likelier a slip than a thousand times as much.
        sizes = np.abs(np.nan_to_num(values, posinf=0, neginf=0))
        thousands, decimals = either & (sizes >= 1000), sizes[sizes % 1 > 0]
        apart = thousands.any() and len(decimals) and sizes[thousands].min() > 100 * decimals.max()
        return np.asarray(thousands & bool(apart))
