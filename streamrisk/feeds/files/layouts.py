"""Where the prices are in a table, and whose they are."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from streamrisk.errors import InputError
from streamrisk.feeds.files.dates import DATE_NAMES, is_date
from streamrisk.feeds.files.names import normalise, plain_text
from streamrisk.feeds.files.table import Table

_CLOSES = (
    *("adj_close", "adjclose", "adjusted_close", "close_adj", "adj_price", "adjusted"),
    *("close", "close_last", "close_price", "closing_price", "settle", "px_last", "last_price"),
    *(
        "schlusskurs",
        "schluss",
        "zuletzt",
        "clôture",
        "dernier",
        "cierre",
        "último",
        "終値",
        "收盘",
    ),
)
_PRICES = (*_CLOSES, "price", "last", "value", "obs_value", "kurs", "nav", "rate", "yield")
"""The best first. Those that are no closes might also be symbols in a wide table."""
_ASIDES = ("volume", "vol", "px_volume", "change", "dividends", "stock_splits")
_FIELDS = (*_PRICES, *_ASIDES, "open", "high", "low")
_SYMBOLS = ("symbol", "ticker", "symbols", "tickers")
_MAYBE_SYMBOLS = (
    *("instrument", "security", "ric", "isin", "code", "asset", "stock", "series", "variable"),
    *("name", "id"),
)
_FIELD = r"(?P<field>adj[ ._]*close|adjusted(?:[ ._]close)?|close|open|high|low|volume)"
_JOINED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (rf"(?P<symbol>.+?)[ ._:]+{_FIELD}", rf"{_FIELD}[ ._:]+(?P<symbol>.+)")
]

Fields = dict[int, tuple[str, str]]
"""For each column, its symbol and its normalised field."""


@dataclass(frozen=True)
class Layout:
    name: str
    columns: dict[str, int]
    """Of each symbol's prices. The symbol is "" where the header does not give it."""
    symbols: int | None = None
    """In a long table, the column that does."""


def find_layout(table: Table) -> Layout:
    table.require("date", advice="a price file has `date`, and a column for each symbol")
    others = [index for index, name in enumerate(table.names) if name != "date"]
    numeric = [index for index in others if table.holds_numbers(index)]
    own = {index: ("", table.names[index]) for index in numeric}
    if (symbols := _symbol_column(table, numeric)) is not None:
        own.pop(symbols, None)
        if len(own) == 1 and not table.find(*_FIELDS):
            return Layout("long", {"": next(iter(own))}, symbols)
        if not table.find(*_PRICES):
            table.require("price", advice="a long table has date, symbol, and price or close")
        return _closes(table, "long", own, symbols)
    _check_dates_agree(table, numeric)
    if fields := _two_rows(table, others):
        for index, (symbol, field) in fields.items():  # messages need both rows to name a price
            table.header[index] = f"{symbol} {field}" if field in _PRICES else field
        return _closes(table, "two header rows", fields)
    names = {table.names[index] for index in numeric}
    alone = len(names.difference(_ASIDES)) == 1
    if table.find(*_CLOSES) or (names & {*_PRICES} and (alone or names >= {"high", "low"})):
        return _closes(table, "one symbol", own)
    if names >= {"open", "high", "low"}:
        table.require("close", advice="the price is taken from the close")
    if fields := _joined(table, numeric):
        return _closes(table, "symbol and field in each header", fields)
    return _wide(table, numeric)


def _wide(table: Table, numeric: list[int]) -> Layout:
    columns: dict[str, int] = {}
    for index in numeric:
        if not (symbol := plain_text(table.header[index])):
            raise InputError(f"{table.place(None, index)}: has figures, but no symbol")
        if columns.setdefault(symbol, index) != index:
            raise InputError(f"{table.place()}: two columns are called {symbol!r}")
    return Layout("wide", columns)


def _closes(table: Table, name: str, fields: Fields, symbols: int | None = None) -> Layout:
    """Each symbol's best price: the adjusted close, if there is one."""
    best: dict[str, int] = {}
    for index, (symbol, field) in fields.items():
        if field in _PRICES and table.holds_numbers(index):
            rival = fields[best.setdefault(symbol, index)][1]
            if rival == field and best[symbol] != index:
                raise InputError(f"{table.place()}: two columns are called {symbol} {field}")
            if _PRICES.index(field) < _PRICES.index(rival):
                best[symbol] = index
    used = ", ".join(dict.fromkeys(fields[index][1].replace("_", " ") for index in best.values()))
    return Layout(name if used == "price" else f"{name}, by {used}", best, symbols)


def _symbol_column(table: Table, numeric: list[int]) -> int | None:
    """A column of numbers called STOCK is a price, unless they are whole and dates repeat."""
    if name := table.find(*_SYMBOLS):
        return table.names.index(name)
    dates = table.columns[table.names.index("date")]
    repeated = len(set(dates)) < len(dates)
    for index in (table.names.index(name) for name in _MAYBE_SYMBOLS if name in table.names):
        cells = table.columns[index]
        codes = index not in numeric or all(cell.isdecimal() for cell in cells)
        if any(cells) and codes and (repeated or (index not in numeric and table.find(*_PRICES))):
            return index
    return None


def _two_rows(table: Table, others: list[int]) -> Fields:
    """A row of fields and a row of symbols, either way up, as yfinance and Bloomberg write."""
    date = table.names.index("date")
    others = [index for index in others if any(table.columns[index]) or table.header[index]]
    bare = any(normalise("".join(row)) in DATE_NAMES for row in table.heading)
    for upper, lower in pairwise(table.heading):
        # A merged cell holds its text in the first of its columns.
        text = ""
        above = [text := upper[index] or text for index in others]
        under = [lower[index] for index in others]
        for fields, symbols, row in ((above, under, lower), (under, above, upper)):
            labelled = normalise(row[date] or row[0]) in _SYMBOLS
            fields, symbols = list(map(normalise, fields)), list(map(plain_text, symbols))
            priced = [s for s, field in zip(symbols, fields, strict=True) if field in _PRICES]
            several = any(fields.count(field) > 1 for field in _PRICES)
            if (
                (several or bare or labelled or not table.header_line)
                and all(symbols)
                and set(priced) == set(symbols)
                and not _all_fields(symbols)
            ):
                return dict(zip(others, zip(symbols, fields, strict=True), strict=True))
    return {}


def _all_fields(names: Iterable[str]) -> bool:
    """LOW and OPEN are also tickers."""
    normalised = {normalise(name) for name in names}
    return normalised <= {*_FIELDS} and not normalised.isdisjoint(_PRICES)


def _joined(table: Table, numeric: list[int]) -> Fields:
    """AAPL.Open and AAPL.Close, or Open_AAPL and Close_AAPL."""
    for pattern in _JOINED:
        matches = {index: pattern.fullmatch(plain_text(table.header[index])) for index in numeric}
        fields = {i: (m["symbol"], normalise(m["field"])) for i, m in matches.items() if m}
        symbols = {symbol for symbol, _ in fields.values()}
        closed = {symbol for symbol, field in fields.values() if field in _CLOSES}
        if len(fields) > len(symbols) and closed == symbols:
            return fields
    return {}


def _check_dates_agree(table: Table, numeric: list[int]) -> None:
    """Series pasted side by side each have their own dates, which the first's must not replace."""
    first = table.names.index("date")
    amid = range(min(numeric, default=0), max(numeric, default=0))
    for index, cells in enumerate(table.columns):
        if table.names[index] == "date" or (index in amid and any(map(is_date, cells[:5]))):
            for row, cell in enumerate(cells):
                if cell and cell != table.columns[first][row]:
                    raise InputError(
                        f"{table.place(row, index)}: is a second column of dates, and differs "
                        "from the first; give each series its own file"
                    )
