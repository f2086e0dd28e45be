"""Which lines are short, and whether they are holdings at all, or trades."""

from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.errors import InputError
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import normalise, words_of
from streamrisk.feeds.files.numbers import is_missing
from streamrisk.feeds.holdings.columns import Columns

_HELD = {
    **dict.fromkeys(("long", "longs", "lng"), 1),
    **dict.fromkeys(("short", "shorts", "sht", "shrt", "leerverkauf"), -1),
}
_TRADED = {
    **dict.fromkeys(("buy", "bought", "bot", "purchase", "cover", "kauf", "achat"), 1),
    **dict.fromkeys(("sell", "sold", "sld", "sale", "verkauf", "vente"), -1),
}
_OF_A_TRADE = {*_TRADED, *_HELD, "to", "open", "close", "you", "market", "limit"}
_OF_A_SIDE = {
    *_HELD,
    *("common", "stock", "stocks", "equity", "equities", "shares", "position", "positions"),
    *("bond", "bonds", "future", "futures", "option", "cfd", "etf", "sold", "sale", "net"),
}
_LETTERS = {
    **dict.fromkeys(("l", "b", "dr", "+", "1", "+1"), 1),
    **dict.fromkeys(("s", "ss", "cr", "-", "-1"), -1),
}
_YES_OR_NO = {
    **dict.fromkeys(("y", "yes", "true", "x", "1"), 1),
    **dict.fromkeys(("n", "no", "false", "0"), -1),
}
_SIDE_HEADERS = (
    *("side", "long_short", "longshort", "l_s", "ls", "direction", "dir", "sign"),
    *("position_side", "position_type", "long_or_short", "buy_sell", "b_s", "buysell"),
)
_VAGUE_HEADERS = {"type", "position", "pos", "holding", "exposure", "leg", "book"}
_ANOTHER_KIND_OF_SHORT = {
    *("term", "period", "duration", "maturity", "horizon", "tenor", "tax", "gain", "name"),
    *("rating", "recommendation", "consensus", "analyst", "signal", "view", "description"),
}
"""Words of headers that are no side: a holding period may be short, and an analyst may say sell."""


class SizedLines(NamedTuple):
    """Each row's size before its side is applied, and whether it is cash, for `with_signs`."""

    sizes: Floats
    is_cash: Booleans
    has_several_dates: bool


def with_signs(table: Table, columns: Columns, lines: SizedLines) -> Floats:
    """Make the sizes of shorts negative. A short that has its minus sign already keeps it."""
    column, sizes = table.column("side", *_SIDE_HEADERS), lines.sizes
    is_chosen = "side" in table.chosen
    if column is None:
        others = set(table.unchosen()) - {columns.symbol, columns.date, *columns.sizes}
        column = next((i for i in sorted(others) if _is_a_side(table, i, lines)), None)
    if column is None:
        return sizes
    sides = _sides(table, column)
    if not (is_chosen or sides.any()) and (sizes < 0).any():
        return sizes  # the shorts are signed, so the header means something else
    if not is_chosen:
        _refuse_unknown_sides(table, column, (sides == 0) & (sizes > 0) & ~lines.is_cash, sides)
    if not is_chosen and lines.has_several_dates and _speaks_of_trades(table, column):
        if ((sides < 0) & (sizes > 0)).any() or not (sides < 0).any():
            raise _trades(table, column)
        table.warn(
            f"{table.title(column)} speaks of buying and selling, but each date's rows were taken "
            f"as the whole book. If they are, add {table.flag('side', column)}; if they are all "
            f"the trades, add {_adding_up(table, column)}."
        )
    problem = f"contradicts the minus sign; correct one, or add {table.flag('ignore', column)}"
    table.refuse((sides > 0) & (sizes < 0) & ~lines.is_cash, problem, column)
    table.note(f"long and short by {table.title(column)}", [column])
    return np.where(sides < 0, -np.abs(sizes), sizes)


def _sides(table: Table, column: int) -> Floats:
    """Give 1 for long, -1 for short, and 0 where the cell says neither."""
    cells, asks = table.columns[column], words_of(table.header[column]) & _HELD.keys()
    if len(asks) == 1 and {cell.lower() for cell in cells} - {""} <= _YES_OR_NO.keys():
        read = {cell: _HELD[min(asks)] * _YES_OR_NO.get(cell.lower(), 0) for cell in set(cells)}
    else:
        read = {cell: _side_of(cell) or _LETTERS.get(cell.lower(), 0) for cell in set(cells)}
    return np.array([read[cell] for cell in cells], float)


def _side_of(cell: str) -> int:
    words = words_of(cell)
    found = {sign for word, sign in _TRADED.items() if word in words and words <= _OF_A_TRADE}
    if not found and words <= _OF_A_SIDE:  # Short Vol is a strategy, and Short Term a bond's
        found = {sign for word, sign in _HELD.items() if word in words}
    return found.pop() if len(found) == 1 else 0


def _refuse_unknown_sides(table: Table, column: int, lacking: Booleans, sides: Floats) -> None:
    """Refuse the rows that are `lacking` a side.

    A file that marks only its shorts leaves the other cells empty.
    """
    is_blank = np.array([is_missing(cell) for cell in table.columns[column]], bool)
    problem = f"is not long or short; correct it, or add {table.flag('ignore', column)}"
    table.refuse(lacking & ~is_blank, problem, column)
    follows_a_short = np.maximum.accumulate(sides < 0)
    if (sides > 0).any():
        table.refuse(
            lacking & follows_a_short, "is empty; write long or short on every line", column
        )


def _is_a_side(table: Table, column: int, lines: SizedLines) -> bool:
    """Say whether a column gives the side, though its header does not say so.

    One that only might is refused.
    """
    header = words_of(table.header[column])
    distinct = {cell.lower() for cell in table.columns[column] if not is_missing(cell)}
    if not 0 < len(distinct) <= 12 or header & _ANOTHER_KIND_OF_SHORT:
        return False
    is_a_question = len(header & _HELD.keys()) == 1 and distinct <= _YES_OR_NO.keys()
    if table.holds_numbers(column) and not is_a_question:
        return False
    if _speaks_of_trades(table, column) and not distinct & {"hold", "neutral", "keep"}:
        raise _trades(table, column)
    sides = _sides(table, column)
    if not (is_a_question or distinct <= _LETTERS.keys() or any(map(_side_of, distinct))):
        return False
    would_change = (sides < 0) & (lines.sizes > 0) & ~lines.is_cash
    is_plainly_a_side = is_a_question or (distinct <= _HELD.keys() and header <= _VAGUE_HEADERS)
    if would_change.any() and is_plainly_a_side:
        return True
    problem = (
        "may mean that the position is short, but its size is positive; if it does, add "
        f"{table.flag('side', column)}, and otherwise {table.flag('ignore', column)}"
    )
    table.refuse(would_change, problem, column)
    return False


def _speaks_of_trades(table: Table, column: int) -> bool:
    """Say whether a column has cells such as Buy or Sold. Best Buy, a company, is not one."""
    cells = set(table.columns[column])
    if any(words_of(cell) & _TRADED.keys() and words_of(cell) <= _OF_A_TRADE for cell in cells):
        return True
    return "b" in map(normalise, cells) and table.names[column] in _SIDE_HEADERS


def _adding_up(table: Table, column: int) -> str:
    """Write the flags that add trades up to one book."""
    flags = table.flag("side", column)
    if "date" in table.names:
        flags += f" {table.flag('ignore', table.names.index('date'))}"
    return flags


def _trades(table: Table, column: int) -> InputError:
    """Make the refusal of rows that are trades.

    The trades of one evening would replace the book, so they are added up only when asked.
    """
    return InputError(
        f"{table.place(None, column)}: says what was bought and sold, so the rows are trades, and "
        "not what is held. If they are all the trades since the book was empty, "
        f"{_adding_up(table, column)} adds them up to today's book. Otherwise give the whole book "
        f"on each date, with shorts negative, and add {table.flag('ignore', column)}"
    )
