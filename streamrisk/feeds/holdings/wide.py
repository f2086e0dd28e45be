"""Holdings with a column for each symbol, and a row for each date."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.errors import InputError
from streamrisk.feeds.event_files import group_columns
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.choosing import EVERY_OTHER, means_every_column
from streamrisk.feeds.files.dates import is_date
from streamrisk.feeds.files.finding import is_note
from streamrisk.feeds.files.grid import NumberCell
from streamrisk.feeds.files.lists import titles_of
from streamrisk.feeds.files.names import flag, plain_text, words_of
from streamrisk.feeds.files.numbers import CURRENCY, is_missing
from streamrisk.feeds.holdings.cash import is_cash_label
from streamrisk.feeds.holdings.headers import roles_in
from streamrisk.feeds.holdings.sizes import add_up_to
from streamrisk.feeds.known import KnownSymbols

_IN_A_TITLE = {
    "weight": {"weight", "weights", "allocation", "percent"},
    "amount": {"value", "values", "exposure", "exposures", "amounts", "notional"},
}


def symbol_columns(table: Table, date: int | None, known: KnownSymbols) -> list[int]:
    """Find the columns that are each one symbol's. There are none in a table of another layout."""
    others = [i for i in table.unchosen() if i != date and i not in group_columns(table)]

    def may_be_a_symbol(index: int) -> bool:
        header = table.header[index]
        if known.has(header):
            return True
        return bool(header) and table.holds_numbers(index) and not is_note(header)

    figures = list(filter(may_be_a_symbol, others))
    if _stated_kind(table):
        return figures
    headers = [plain_text(table.header[index]) for index in others]
    unknown = [header for header in headers if not known.has(header)]
    if table.chosen.keys() - {"date", "portfolio", "ignore"} or roles_in(unknown):
        return []
    has_known_symbols = len(unknown) < len(headers)
    return figures if has_known_symbols or (date is not None and figures == others) else []


def as_long(table: Table, date: int | None, columns: Sequence[int], known: KnownSymbols) -> Table:
    """Give the same holdings with a row for each symbol. An empty cell is a symbol not held."""
    has_figures = np.asarray(np.isfinite([table.peek(index) for index in columns]).any(axis=0))
    labels = [""] * len(table) if date is None else table.columns[date]
    books = [
        row
        for row, label in enumerate(labels)
        if is_date(label) or (has_figures[row] and not is_note(label))
    ]
    if not books:
        raise InputError(f"{table.source}: holds no positions")
    table = table.only(books)
    for index in columns:
        is_unknown = [is_missing(cell) and cell.strip("-–—") != "" for cell in table.columns[index]]
        table.refuse(np.array(is_unknown), "is no size; write 0 if none is held", index)
    figures = np.nan_to_num([table.numbers(index, any_size=True) for index in columns]).T
    symbols = known.spelt([plain_text(table.header[index]) for index in columns])
    in_percent = any(table.in_percent(index).any() for index in columns)
    priced = [i for i in columns if not is_cash_label(table.header[i])]
    in_money = any(re.search(CURRENCY, " ".join(table.columns[i][:200])) for i in priced)
    marked = "weight" if in_percent else "amount" if in_money else None
    kind = _stated_kind(table) or marked or _kind_by_figures(table, figures)
    if not _stated_kind(table):
        _refuse_prices(table, symbols, figures, known)
    for index, symbol, column in zip(columns, symbols, figures.T, strict=True):
        if known.is_complete and column.any() and index in priced and not known.has(symbol):
            raise InputError(
                f"{table.place()}: {symbol!r} is not among the prices; add a file of its prices, "
                f"or leave it out with {table.flag('ignore', index)}"
            )
    table.note(f"a column for each symbol's {kind}")

    carried = [] if date is None else [date]
    carried += table.chosen.get("portfolio", group_columns(table))
    cells: list[Sequence[str]] = [
        [cell for cell in table.texts(index) for _ in columns] for index in carried
    ]
    suffix = "%" if in_percent else ""
    sizes = [NumberCell(f"{figure!r}{suffix}") for figure in figures.ravel().tolist()]
    names = [table.names[index] or "portfolio" for index in carried]
    return Table(
        table.grid,
        replace(table.hints, columns=(), where=()),
        header=[*(table.header[index] for index in carried), "symbol", kind],
        names=[*names, "symbol", kind],
        header_line=table.header_line,
        heading=[],
        columns=[*cells, symbols * len(table), sizes],
        lines=[line for line in table.lines for _ in columns],
        notes=table.notes,
        warnings=table.warnings,
    )


def _stated_kind(table: Table) -> str | None:
    roles = ("quantity", "amount", "weight")
    return next((role for role in roles if means_every_column(table, role)), None)


def _kind_by_figures(table: Table, figures: Floats) -> str:
    """Tell weights from quantities by their figures, and refuse those that may be either."""
    books = np.arange(figures.size).reshape(figures.shape)
    are_whole = bool((figures % 1 == 0).all())
    titles = words_of(" ".join(titles_of(table)))
    for kind, words in _IN_A_TITLE.items():
        if titles & words:
            flags = _flags_to_choose(kind)
            raise InputError(
                f"{table.source}: by its title the figures may be {kind}s; add {flags}"
            )
    if add_up_to(1, figures.ravel(), list(books)) and not are_whole:
        return "weight"
    are_small_fractions = np.abs(figures).max() <= 2 and not are_whole
    if add_up_to(100, figures.ravel(), list(books)) or are_small_fractions:
        flags = _flags_to_choose("weight")
        raise InputError(f"{table.place()}: the figures may be weights or quantities; add {flags}")
    return "quantity"


def _flags_to_choose(kind: str) -> str:
    """Write the two flags that say whether the figures are of this kind, or quantities."""
    return " or ".join(flag("--column", f"{role}={EVERY_OTHER}") for role in (kind, "quantity"))


def _refuse_prices(table: Table, symbols: list[str], figures: Floats, known: KnownSymbols) -> None:
    """Refuse a file of prices, which has this layout too."""
    prices = known.latest(symbols, dt.date.max, len(table) + 250)
    are_prices = [
        np.isin(column[column != 0], prices[symbol][1]).all() and (column % 1).any()
        for symbol, column in zip(symbols, figures.T, strict=True)
        if symbol in prices
    ]
    if are_prices and all(are_prices):
        raise InputError(f"{table.source}: holds prices, and --positions takes what is held")
