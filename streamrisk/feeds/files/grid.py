"""Cells as a file holds them, before anything is known of their meaning."""

from dataclasses import dataclass, field

from streamrisk.errors import InputError

MAX_BYTES = 256 * 2**20
MAX_CELLS = 50_000_000


class NumberCell(str):
    """A number that the file held as a number, so that no decimal mark applies to it."""

    __slots__ = ()


@dataclass
class Grid:
    """The cells of one file or sheet, as text. A format's reader calls `add` with each row."""

    source: str
    unit: str = "line"
    """What messages call one of `lines`: a line or a row."""
    separator: str | None = None
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)
    """How it was saved, where that is not the plain way."""
    rows: list[list[str]] = field(default_factory=list)
    """The rows of trimmed cells. They may be of any length, and none is empty."""
    lines: list[int] = field(default_factory=list)
    """The number that each row has in the file."""
    first_column: int = 0
    """How many columns lie to its left, if it is one of several blocks side by side."""

    def add(self, line: int, cells: list[str]) -> None:
        if any(cells):
            self.rows.append(cells)
            self.lines.append(line)

    def place(self, line: int) -> str:
        """Name a line, for a message. Line 0 is a header that has no line, such as Parquet's."""
        sheet = f", sheet {self.sheet}" if self.sheet else ""
        where = f"{self.unit} {line}" if line else "header"
        return f"{self.source}{sheet}, {where}"


def check_size(source: str, *, size: int = 0, cells: int = 0) -> None:
    """Refuse a file that has too many bytes or too many cells."""
    if size > MAX_BYTES or cells > MAX_CELLS:
        limit = f"{MAX_BYTES >> 20} MiB, unpacked" if size > MAX_BYTES else f"{MAX_CELLS:,} cells"
        raise InputError(f"{source}: is over the limit of {limit}; split it by symbol or by year")
