"""Which lines are short, and whether they are holdings at all, or trades."""

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.errors import InputError
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import normalise, words_of
from streamrisk.feeds.holdings.headers import Columns

_HELD = {"long": 1, "short": -1}
_TRADED = {
    **dict.fromkeys(("buy", "bought", "bot", "purchase", "cover", "kauf", "achat"), 1),
    **dict.fromkeys(("sell", "sold", "sld", "sale", "verkauf", "vente"), -1),
}
_LETTERS = {"l": 1, "b": 1, "s": -1, "ss": -1, "1": 1, "+": 1, "+1": 1, "-": -1, "-1": -1}
_SIDE_HEADERS = (
    *("side", "long_short", "longshort", "l_s", "ls", "direction", "dir", "sign"),
    *("position_side", "position_type", "long_or_short", "buy_sell", "b_s", "buysell"),
)
_ANOTHER_KIND_OF_SHORT = {
    *("term", "period", "duration", "maturity", "horizon", "tenor", "tax"),
    *("rating", "recommendation", "consensus", "analyst", "signal", "view", "name", "description"),
}
"""A holding period may be long or short, and an analyst may say sell."""


def with_signs(table: Table, columns: Columns, sizes: Floats, has_several_dates: bool) -> Floats:
    """A short that has its minus sign already keeps it."""
    column = table.column("side", *_SIDE_HEADERS)
    if "side" not in table.chosen:
        others = [i for i in table.unchosen() if i not in (columns.symbol, columns.date, column)]
        found = [i for i in others if _is_a_side(table, i, sizes)]
        column = found[0] if column is None and found else column
        if column is not None and has_several_dates and _speaks_of_trades(table, column):
            raise _trades(table, column)
    if column is None:
        return sizes
    sides = _sides(table, column, sizes)
    table.refuse((sides > 0) & (sizes < 0), "contradicts the minus sign of the size", column)
    table.note(f"long and short by {table.title(column)}")
    return np.where(sides < 0, -np.abs(sizes), sizes)


def _side_of(cell: str) -> int:
    """1 for long, -1 for short, and 0 if the cell says neither."""
    words = words_of(cell)
    found = {sign for word, sign in _TRADED.items() if word in words}
    found = found or {sign for word, sign in _HELD.items() if word in words and "term" not in words}
    return found.pop() if len(found) == 1 and len(words) <= 3 else 0


def _sides(table: Table, column: int, sizes: Floats) -> Floats:
    cells = table.texts(column)
    read = {cell: _side_of(cell) or _LETTERS.get(cell.lower(), 0) for cell in set(cells)}
    sides = np.array([read[cell] for cell in cells], float)
    is_blank = np.array([not cell for cell in cells], bool)
    problem = f"is not long or short; correct it, or add {table.flag('ignore', column)}"
    table.refuse((sides == 0) & ~is_blank & (sizes != 0) & ~_flat_or_cash(cells), problem, column)
    return sides


def _flat_or_cash(cells: list[str]) -> Booleans:
    return np.array([cell.lower() in ("cash", "n/a", "--") for cell in cells], bool)


def _is_a_side(table: Table, column: int, sizes: Floats) -> bool:
    """Of a column whose header does not say so. One that might be is refused."""
    cells, header = table.columns[column], words_of(table.header[column])
    distinct = set(cells) - {""}
    if len(distinct) > 12 or header & _ANOTHER_KIND_OF_SHORT:
        return False
    if {cell.lower() for cell in distinct} <= _HELD.keys():
        return True
    if any(words_of(cell) & _TRADED.keys() and _side_of(cell) for cell in distinct):
        raise _trades(table, column)
    shorts = {cell for cell in distinct if _side_of(cell) < 0 and len(words_of(cell)) < 3}
    if {cell.lower() for cell in distinct} in ({"l", "s"}, {"b", "s"}):
        shorts = distinct & {"s", "S"}
    if "short" in header:
        shorts |= {cell for cell in distinct if normalise(cell) in ("y", "yes", "true", "x")}
    would_change = np.array([cell in shorts for cell in cells], bool) & (sizes > 0)
    problem = (
        "may mean that the position is short, but its size is positive; give shorts a minus "
        f"sign, or add {table.flag('side', column)} or {table.flag('ignore', column)}"
    )
    table.refuse(would_change, problem, column)
    return False


def _speaks_of_trades(table: Table, column: int) -> bool:
    cells = set(table.columns[column])
    return any(words_of(cell) & _TRADED.keys() or cell.lower() == "b" for cell in cells)


def _trades(table: Table, column: int) -> InputError:
    """The trades of one evening would replace the book, so they are added up only when asked."""
    flags = table.flag("side", column)
    if "date" in table.names:
        flags += f" {table.flag('ignore', table.names.index('date'))}"
    return InputError(
        f"{table.place(None, column)}: says what was bought and sold, so the rows are trades, and "
        f"not what is held. If they are all the trades since the book was empty, {flags} adds them "
        "up to today's book; otherwise give the whole book on each date, with shorts negative"
    )
