"""Where the prices are in a table, and whose they are."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files.choosing import EVERY_OTHER, means_every_column
from streamrisk.feeds.files.dates import DATE_NAMES, is_date
from streamrisk.feeds.files.names import flag, is_bloomberg_ticker, normalise, plain_text, words_of
from streamrisk.feeds.files.table import Table
from streamrisk.meaning.bars import find_bar

CLOSES = (
    *("adj_close", "adjclose", "adjusted_close", "close_adj", "adj_price", "adjusted"),
    *("close", "close_last", "close_price", "closing_price", "settle", "px_last", "last_price"),
    *("schlusskurs", "schluss", "zuletzt", "clôture", "dernier", "cierre", "último"),
    *("終値", "收盘"),
)
_PRICES = (*CLOSES, "price", "last", "value", "obs_value", "kurs", "nav", "rate", "yield", "prc")
"""The names of a price, the best first. Those that are no closes might also be symbols."""
_RETURNS = ("return", "returns", "ret", "daily_return", "log_return", "simple_return")
_OTHER_FIELDS = ("volume", "vol", "px_volume", "change", "dividends", "stock_splits")
FIELDS = (*_PRICES, *_OTHER_FIELDS, "open", "high", "low")
_SYMBOLS = ("symbol", "ticker", "symbols", "tickers")
_MAYBE_SYMBOLS = (
    *("instrument", "security", "ric", "isin", "code", "asset", "stock", "series", "variable"),
    *("name", "id"),
)
_WORDS_FOR_A_SYMBOL = {"symbol", "ticker", "code", "isin", "cusip", "sedol", "ric", "permno"}
_FIELD = r"(?P<field>adj[ ._]*close|adjusted(?:[ ._]close)?|close|open|high|low|volume)"
_JOINED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (rf"(?P<symbol>.+?)[ ._:]+{_FIELD}", rf"{_FIELD}[ ._:]+(?P<symbol>.+)")
]

Fields = dict[int, tuple[str, str]]
"""The symbol and the normalised field of each column."""


@dataclass(frozen=True)
class PriceLayout:
    """Where a table's prices are, as `find_layout` works it out.

    A wide table has a column for each symbol. A long one has a row for each symbol and date.
    """

    name: str
    """The words that describe it to the user."""
    columns: dict[str, int]
    """The column of each symbol's prices. The symbol is "" where the header does not give it."""
    symbols: int | None = None
    """The column that gives each row's symbol, in a long table."""


def find_layout(table: Table) -> PriceLayout:
    """Find the prices by the flags, or else by the headers, or else by the values."""
    if "date" not in table.names:
        raise table.lacks("date", "a price file has `date`, and a column for each symbol")
    numeric = table.numeric_columns()
    symbols = _symbol_column(table, numeric)
    numeric = [index for index in numeric if index != symbols]
    if means_every_column(table, "price"):
        return _wide(table, numeric)
    if chosen := table.chosen.get("price") or _returns_column(table, numeric, symbols):
        return _as_chosen(table, chosen, symbols)
    if symbols is not None:
        return _long(table, numeric, symbols)
    _check_dates_agree(table, numeric)
    return _by_name(table, numeric) or _by_values(table, numeric) or _wide(table, numeric)


def _returns_column(table: Table, numeric: list[int], symbols: int | None) -> list[int]:
    """Find a column that is named as returns, except in a wide table, where RET may be a symbol."""
    is_wide = symbols is None and len(numeric) > 1 and not table.find(*FIELDS)
    found = table.column("", *_RETURNS) if table.hints.returns and not is_wide else None
    return [] if found is None else [found]


def _as_chosen(table: Table, chosen: list[int], symbols: int | None) -> PriceLayout:
    """Make the layout for chosen columns of prices.

    One column is one symbol's, or each row's. Several are each a symbol's.
    """
    how = f"by {some_of(dict.fromkeys(map(table.title, chosen)))}"
    if symbols is not None:
        table.column("price")  # refuses more than one
        return PriceLayout(f"long, {how}", {"": chosen[0]}, symbols)
    if len(chosen) == 1 and not _has_a_row_of_symbols(table, chosen):
        return PriceLayout(f"one symbol, {how}", {"": chosen[0]})
    for row in (table.header, *table.heading):
        names = [plain_text(_merged(row)[index]) for index in chosen]
        if all(names) and len(set(names)) == len(names) and normalise(names[0]) not in FIELDS:
            return PriceLayout(f"wide, {how}", dict(zip(names, chosen, strict=True)))
    raise InputError(
        f"{table.place()}: --column gives {len(chosen)} columns of prices, and no row above them "
        "has a symbol for each; choose one column by its number"
    )


def _has_a_row_of_symbols(table: Table, chosen: list[int]) -> bool:
    return any(normalise(row[0]) in _SYMBOLS and row[chosen[0]] for row in table.heading)


def _merged(row: list[str]) -> list[str]:
    """Spread each merged cell's text, which is in the first of its columns, over the others."""
    text = ""
    return [text := cell or text for cell in row]


def _long(table: Table, numeric: list[int], symbols: int) -> PriceLayout:
    if len(numeric) == 1 and not table.find(*FIELDS):
        return PriceLayout("long", {"": numeric[0]}, symbols)
    if table.find(*_PRICES):
        return _closes(table, "long", {i: ("", table.names[i]) for i in numeric}, symbols)
    cells = table.columns[symbols]
    commonest = Counter(cells).most_common(1)
    rows = [row for row, cell in enumerate(cells) if cell == commonest[0][0]]
    if layout := _by_values(table.only(rows), numeric):
        return PriceLayout(layout.name.replace("one symbol", "long"), layout.columns, symbols)
    raise table.lacks(
        "price", "a long table has date, symbol, and price or close", _likely(table, numeric)
    )


def _likely(table: Table, numeric: list[int]) -> list[int]:
    """Sort the columns that might be a price, the likeliest first."""
    return sorted(numeric, key=lambda index: not _is_like_a_close(table.names[index]))


def _is_like_a_close(name: str) -> bool:
    return name.startswith((*CLOSES, "price", "px"))


def _by_name(table: Table, numeric: list[int]) -> PriceLayout | None:
    """Find a layout whose headers name fields, such as Close."""
    others = [
        i
        for i, name in enumerate(table.names)
        if name != "date" and i not in table.chosen.get("ignore", ())
    ]
    if fields := _two_rows(table, others):
        for index, (symbol, field) in fields.items():  # messages need both rows to name a price
            table.header[index] = f"{symbol} {field}" if field in _PRICES else field
        return _closes(table, "two header rows", fields)
    if layout := _under_symbols(table, numeric):
        return layout
    names = {table.names[index] for index in numeric}
    alone = len(names.difference(_OTHER_FIELDS)) == 1
    if table.find(*CLOSES) or (names & {*_PRICES} and (alone or names >= {"high", "low"})):
        return _closes(table, "one symbol", {i: ("", table.names[i]) for i in numeric})
    if fields := _joined(table, numeric):
        return _closes(table, "symbol and field in each header", fields)
    if names >= {"open", "high", "low"}:
        others = [i for i in numeric if table.names[i] not in FIELDS]
        raise table.lacks("price", "there is no column close, which is the price", others)
    return None


def _by_values(table: Table, numeric: list[int]) -> PriceLayout | None:
    """Find the close among one instrument's open, high, low and close, whatever they are called."""
    if len(numeric) < 3 or table.hints.returns:
        return None
    try:
        dates = table.dates(table.names.index("date"))
    except InputError:  # Unix times, say, which only each symbol's calendar can date
        return None
    if 2 * len(np.unique(dates)) <= len(dates):  # several symbols' rows, which no column has named
        return None
    order = np.argsort(dates, kind="stable")
    bar = find_bar([table.peek(index)[order] for index in numeric])
    if bar is None:
        return None
    closes = [numeric[index] for index in bar.closes]
    named = [index for index in closes if table.names[index].startswith(CLOSES)]
    closes = named if len(named) == 1 else closes
    if len(closes) > 1 or bar.other_prices:
        flags = " or ".join(table.flag("price", index) for index in closes[:3])
        high, low = table.title(numeric[bar.high]), table.title(numeric[bar.low])
        more = ", and one more --column price for each other instrument" if bar.other_prices else ""
        raise InputError(
            f"{table.place()}: {high} and {low} are one instrument's high and low; name its close "
            f"with {flags}{more}. If each column is a symbol, add "
            f"{flag('--column', f'price={EVERY_OTHER}')}. The columns are {table.listed()}"
        )
    table.hints.learnt["price"] = table.label(closes[0])
    return PriceLayout(f"one symbol, by {table.title(closes[0])}", {"": closes[0]})


def _under_symbols(table: Table, numeric: list[int]) -> PriceLayout | None:
    """Find tickers above fields that are not known, such as Bloomberg's PX_MID."""
    fields = [table.header[index] for index in numeric]
    if len(numeric) < 2 or table.header not in table.heading:
        return None
    above = table.heading[: table.heading.index(table.header)]
    for row in reversed(above):
        symbols = [plain_text(row[index]) for index in numeric]
        are_tickers = len(set(fields)) == 1 or all(map(is_bloomberg_ticker, symbols))
        if all(symbols) and len(set(symbols)) == len(symbols) and are_tickers:
            return PriceLayout("two header rows", dict(zip(symbols, numeric, strict=True)))
    return None


def _wide(table: Table, numeric: list[int]) -> PriceLayout:
    if not table.has_header:
        advice = "the header should be above the first date, such as `date,SPX,WTI`"
        dates = table.columns[table.names.index("date")]
        symbol = " and --column symbol=NUMBER" if len(set(dates)) < len(dates) else ""
        price = table.flag("price", numeric[0]) if len(numeric) == 1 else "--column price=NUMBER"
        raise InputError(
            f"{table.place()}: {advice}; without one, choose from {table.listed()} with "
            f"{price}{symbol}"
        )
    columns: dict[str, int] = {}
    for index in numeric:
        symbol = plain_text(table.header[index])
        if not symbol:
            raise InputError(
                f"{table.place(None, index)}: has figures, but no symbol; name it, or leave it "
                f"out with {table.flag('ignore', index)}"
            )
        if columns.setdefault(symbol, index) != index:
            raise InputError(
                f"{table.place()}: two columns are called {symbol!r}; leave one out with "
                f"{table.flag('ignore', index)}"
            )
    return PriceLayout("wide", columns)


def _closes(table: Table, name: str, fields: Fields, symbols: int | None = None) -> PriceLayout:
    """Choose each symbol's best price, which is the adjusted close if there is one."""
    best: dict[str, int] = {}
    for index, (symbol, field) in fields.items():
        if field in _PRICES and table.holds_numbers(index):
            best.setdefault(symbol, index)
            _, rival = fields[best[symbol]]
            if rival == field and best[symbol] != index:
                raise InputError(
                    f"{table.place()}: two columns are called {symbol} {field}; leave one out "
                    f"with {table.flag('ignore', index)}"
                )
            if _PRICES.index(field) < _PRICES.index(rival):
                best[symbol] = index
    used = ", ".join(dict.fromkeys(fields[index][1].replace("_", " ") for index in best.values()))
    return PriceLayout(name if used == "price" else f"{name}, by {used}", best, symbols)


def _symbol_column(table: Table, numeric: list[int]) -> int | None:
    """Find the column that gives each row's symbol, if the table is long.

    A column of numbers called STOCK is a price, unless they are whole and dates repeat.
    """
    if "symbol" in table.chosen:
        return table.column("symbol")
    if name := table.find(*_SYMBOLS):
        return table.names.index(name)
    dates = table.columns[table.names.index("date")]
    repeated = len(set(dates)) < len(dates)
    for index in (table.names.index(name) for name in _MAYBE_SYMBOLS if name in table.names):
        cells = table.columns[index]
        codes = index not in numeric or all(cell.isdecimal() for cell in cells)
        if any(cells) and codes and (repeated or (index not in numeric and table.find(*_PRICES))):
            return index
    for index in table.unchosen():
        is_named_so = words_of(table.header[index]) & _WORDS_FOR_A_SYMBOL
        if (
            is_named_so
            and table.names[index] != "date"
            and _tells_series_apart(table, index, index in numeric, repeated)
        ):
            return index
    return None


def _tells_series_apart(table: Table, index: int, is_numeric: bool, dates_repeat: bool) -> bool:
    """Say whether each of a column's codes has its own dates, as a flag on a price does not."""
    cells, dates = table.columns[index], table.columns[table.names.index("date")]
    if not all(cells) or len(set(cells)) < 2 or (is_numeric and not dates_repeat):
        return False
    if dates_repeat:
        return len({*zip(cells, dates, strict=True)}) > len(set(dates))
    return bool(words_of(table.header[index]) & {"symbol", "ticker"})


def _two_rows(table: Table, others: list[int]) -> Fields:
    """Read a row of fields and a row of symbols, either way up, as yfinance and Bloomberg write."""
    date = table.names.index("date")
    others = [index for index in others if any(table.columns[index]) or table.header[index]]
    bare = any(normalise("".join(row)) in DATE_NAMES for row in table.heading)
    for upper, lower in pairwise(table.heading):
        above = _merged([upper[index] for index in others])
        under = [lower[index] for index in others]
        for fields, symbols, row in ((above, under, lower), (under, above, upper)):
            labelled = normalise(row[date] or row[0]) in _SYMBOLS
            fields, symbols = list(map(normalise, fields)), list(map(plain_text, symbols))
            priced = [s for s, field in zip(symbols, fields, strict=True) if field in _PRICES]
            several = any(fields.count(field) > 1 for field in _PRICES)
            has_two_header_rows = several or bare or labelled or not table.header_line
            each_has_a_price = all(symbols) and set(priced) == set(symbols)
            if has_two_header_rows and each_has_a_price and not _all_fields(symbols):
                return dict(zip(others, zip(symbols, fields, strict=True), strict=True))
    return {}


def _all_fields(names: Iterable[str]) -> bool:
    """Say whether the names are all fields. One must be a price, since LOW and OPEN are tickers."""
    normalised = {normalise(name) for name in names}
    return normalised <= {*FIELDS} and not normalised.isdisjoint(_PRICES)


def _joined(table: Table, numeric: list[int]) -> Fields:
    """Read headers that join a symbol and a field, such as AAPL.Close or Close_AAPL."""
    for pattern in _JOINED:
        matches = {index: pattern.fullmatch(plain_text(table.header[index])) for index in numeric}
        fields = {i: (m["symbol"], normalise(m["field"])) for i, m in matches.items() if m}
        symbols = {symbol for symbol, _ in fields.values()}
        closed = {symbol for symbol, field in fields.values() if field in CLOSES}
        if len(fields) > len(symbols) and closed == symbols:
            return fields
    return {}


def _check_dates_agree(table: Table, numeric: list[int]) -> None:
    """Refuse a second column of dates that differs from the first.

    Series pasted side by side each have their own dates, which the first's must not replace.
    """
    first = table.names.index("date")
    amid = range(min(numeric, default=0), max(numeric, default=0))
    for index, cells in enumerate(table.columns):
        if table.names[index] == "date" or (index in amid and any(map(is_date, cells[:5]))):
            for row, cell in enumerate(cells):
                if cell and cell != table.columns[first][row]:
                    raise InputError(
                        f"{table.place(row, index)}: is a second column of dates, and differs "
                        "from the first; give it the same header as the first, so that each "
                        "series keeps its own dates. Only if it dates none of them, add "
                        f"{table.flag('ignore', index)}"
                    )
