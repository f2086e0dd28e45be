"""Reads price files: CSV, either wide (a column for each symbol) or long (date, symbol, price)."""

import csv
import datetime as dt
import io
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from streamrisk.config.section import check_name
from streamrisk.errors import InputError
from streamrisk.market.prices import EARLIEST_DATE, PriceTable

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)([ T]00:00:00)?", re.ASCII)
_MISSING = {"", "nan", "na", "n/a", "null"}
_LONG = ["date", "symbol", "price"]

Row = tuple[str, list[str]]
"""Where it is, and its cells."""


def read_prices(paths: Sequence[Path]) -> PriceTable:
    """Rows may come in any order and repeat, but must not disagree."""
    found: dict[tuple[str, dt.date], tuple[float, str]] = {}
    symbols: dict[str, None] = {}
    for path in paths:
        empty = True
        for place, symbol, day, cell in _cells(path):
            symbols.setdefault(symbol)
            if is_missing(cell):
                continue
            price, empty = read_number(cell, f"{place}, {symbol}"), False
            earlier, where = found.setdefault((symbol, day), (price, place))
            if earlier != price:
                raise InputError(
                    f"{place}: {symbol} is {cell} on {day}, but {where} has {earlier!r}; keep one"
                )
        if empty:
            raise InputError(f"{path}: holds no prices")
    return PriceTable.from_quotes(((*key, price) for key, (price, _) in found.items()), [*symbols])


def _cells(path: Path) -> Iterator[tuple[str, str, dt.date, str]]:
    (top, header), *rows = read_rows(path)
    names = [name.lower() for name in header]
    if set(_LONG) <= set(names):
        date, symbol, price = map(names.index, _LONG)
        for place, row in rows:
            yield place, _symbol(row[symbol], place), read_date(row[date], place), row[price]
        return
    if len(header) < 2 or _DATE.fullmatch(header[0]):
        raise InputError(
            f"{top}: the header should be `date` and a symbol for each column, or "
            "`date,symbol,price`, separated by commas"
        )
    date = names.index("date") if "date" in names else 0
    columns: dict[str, int] = {}
    for index, name in enumerate(header):
        if index != date:
            found = _symbol(name, f"{top}, column {index + 1}")
            if columns.setdefault(found, index) != index:
                raise InputError(f"{top}: two columns are called {name!r}")
    for place, row in rows:
        day = read_date(row[date], place)
        for name, index in columns.items():
            yield place, name, day, row[index]


def read_rows(path: Path) -> list[Row]:
    """The header and the rows that are not blank, all of one length."""
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text; save it as CSV in UTF-8") from None
    reader = csv.reader(io.StringIO(text, newline=""))
    rows: list[Row] = []
    try:
        for raw in reader:
            place, cells = f"{path}, line {reader.line_num}", [cell.strip() for cell in raw]
            if not any(cells):
                continue
            if rows and len(cells) != len(rows[0][1]):
                raise InputError(
                    f"{place}: has {len(cells)} cells, but the header has {len(rows[0][1])}"
                )
            rows.append((place, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    if not rows:
        raise InputError(f"{path}: is empty")
    return rows


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def read_date(cell: str, place: str) -> dt.date:
    try:
        if match := _DATE.fullmatch(cell):
            day = dt.date(int(match[1]), int(match[2]), int(match[3]))
            if day >= EARLIEST_DATE:
                return day
    except ValueError:
        pass
    raise InputError(f"{place}: {cell[:40]!r} is not a date like 2018-12-31")


def read_number(cell: str, place: str) -> float:
    if not (_NUMBER.fullmatch(cell) and math.isfinite(number := float(cell))):
        raise InputError(f"{place}: {cell[:40]!r} is not a number like 2506.85")
    return number


def _symbol(cell: str, place: str) -> str:
    try:
        # Exports put an apostrophe before what a spreadsheet would take for a formula.
        return check_name(re.sub(r"^'(?=[=+\-@])", "", cell))
    except ValueError as error:
        raise InputError(f"{place}: symbol {cell[:40]!r}: {error}") from None
