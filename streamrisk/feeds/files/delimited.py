"""Text with a separator between its cells."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from streamrisk.config.text import decode
from streamrisk.errors import InputError
from streamrisk.feeds.files.dates import DATE_NAMES, is_date
from streamrisk.feeds.files.grid import Grid, check_size
from streamrisk.feeds.files.names import normalise

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_SAMPLE_LINES = 200


class _Merit(NamedTuple):
    """How well a separator makes a table of some lines, the weightiest evidence first."""

    dated_rows: int
    names_dates: bool
    even_rows: int


def read_delimited(data: bytes, source: str, encoding: str | None) -> Grid:
    """Read text as a grid, with the separator that it declares or that fits it best."""
    text, how = decode(data, source, encoding)
    text = text.rstrip("\x1a") if text.isascii() else _INVISIBLE.sub("", text)
    if (declared := _DECLARED.match(text)) and declared[1] != '"':
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(list(islice(io.StringIO(text[: 2**20]), _SAMPLE_LINES)))
    check_size(source, cells=text.count(separator) + text.count("\n"))
    grid = Grid(source, separator=separator, notes=[how] if how else [])
    if separator != ",":
        grid.notes.append(f"separated by {_SEPARATORS.get(separator, repr(separator))}")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallowed_rows(cells, separator):
                raise csv.Error("a quotation mark is not closed")
            grid.add(line, list(map(str.strip, cells)))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{grid.place(line)}: {error}; check the quotes on this line") from None
    return grid


def _separator(lines: list[str]) -> str:
    """Choose the separator that sets dates apart, since the commonest may be a decimal comma.

    Without dates, it is the one that gives the most rows the same number of cells.
    """

    def merit(separator: str) -> _Merit:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows += csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows = [[cell.strip() for cell in row] for row in rows if len(row) > 1]
        dated = [row for row in rows if any(map(is_date, row))]
        return _Merit(
            dated_rows=len(dated),
            names_dates=any(normalise(cell) in DATE_NAMES for row in rows[:1] for cell in row),
            even_rows=max(Counter(map(len, rows)).values(), default=0),
        )

    merits = {separator: merit(separator) for separator in ",;\t|"}
    best = max(merits, key=merits.__getitem__)
    if merits[best].dated_rows or merits[best].names_dates:
        return best
    # Spaces come last, because they also part a date from its time, and the words of a title.
    spaces, rival = merit(" "), merits[best].even_rows
    is_spaced = spaces.dated_rows >= max(rival, 1) or (rival == 0 and spaces.even_rows > 1)
    return " " if is_spaced else best


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """Say whether an unclosed quotation mark has taken in the rows below it.

    A quoted cell may run over several lines, but not over lines that are dated rows.
    """
    return any(
        is_date(part.strip(' "'))
        for cell in cells
        for line in cell.split("\n")[1:]
        if separator in line
        for part in line.split(separator)
    )
