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
    source: str
    unit: str = "line"
    """What `lines` count."""
    separator: str | None = None
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)
    """How it was saved, where that is not the plain way."""
    rows: list[list[str]] = field(default_factory=list)
    """Trimmed, of any length, and none of them empty."""
    lines: list[int] = field(default_factory=list)
    first_column: int = 0
    """How many columns lie to its left, if it is one of several blocks side by side."""

    def add(self, line: int, cells: list[str]) -> None:
        if any(cells):
            self.rows.append(cells)
            self.lines.append(line)

    def place(self, line: int) -> str:
        """Line 0 is a header that has no line, such as Parquet's."""
        sheet = f", sheet {self.sheet}" if self.sheet else ""
        return f"{self.source}{sheet}, {f'{self.unit} {line}' if line else 'header'}"


def check_size(source: str, *, size: int = 0, cells: int = 0) -> None:
    if size > MAX_BYTES or cells > MAX_CELLS:
        limit = f"{MAX_BYTES >> 20} MiB, unpacked" if size > MAX_BYTES else f"{MAX_CELLS:,} cells"
        raise InputError(f"{source}: is over the limit of {limit}; split it by symbol or by year")
