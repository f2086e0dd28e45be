"""Which rows are holdings, as against headings, totals and footers, and which of those are cash."""

import math
import re
from collections.abc import Iterator

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.dates import is_date
from streamrisk.feeds.files.finding import is_note
from streamrisk.feeds.files.names import is_currency, words_of
from streamrisk.feeds.files.numbers import is_missing, is_number
from streamrisk.feeds.holdings.headers import Columns
from streamrisk.feeds.known import Known

_TOTALS = {
    "total",
    "totals",
    "subtotal",
    "summe",
    "gesamt",
    "gesamtsumme",
    "totaal",
    "合计",
    "合計",
}
_OF_A_TOTAL = {
    "grand",
    "sub",
    "account",
    "portfolio",
    "net",
    "gross",
    "overall",
    "positions",
    "all",
}
_CASH = {"cash", "kasse", "liquidität", "liquidités", "efectivo", "现金"}
_OF_CASH = {
    *("and", "or", "in", "at", "bank", "equivalents", "equivalent", "equiv", "investments"),
    *("balance", "money", "market", "sweep", "account", "other", "net", "total", "derivatives"),
}
_LIKE_A_TICKER = re.compile(r"[A-Z0-9][A-Z0-9.:=/^_-]{0,14}")


def holdings_only(table: Table, columns: Columns, known: Known) -> Table:
    """A row that lacks its size or its symbol stays, so that it is refused and not lost."""
    sizes = [table.peek(column) for column in columns.sizes]
    has_figures = np.asarray(np.isfinite(sizes).any(axis=0))
    sums, kept, dropped = _RunningSums(sizes), [], []
    heading = None
    for row, symbol in enumerate(table.texts(columns.symbol)):
        is_known = known.has(symbol) and symbol.casefold() not in _TOTALS
        if (
            not has_figures[row]
            and not is_known
            and not _lacks_its_size(table, columns, row, known)
        ):
            heading = row
            dropped.append(row)
        elif not is_known and _is_a_total(table, columns, row, sums, known):
            sums.begin_again()
            dropped.append(row)
        else:
            if heading is not None and sizes[0][row] > 0:
                _refuse_a_heading_of_shorts(table, heading)
                heading = None
            sums.add(row, "" if columns.date is None else table.columns[columns.date][row])
            kept.append(row)
    if not kept:
        raise InputError(f"{table.source}: holds no positions")
    if dropped:
        lines = some_of(str(table.lines[row]) for row in dropped)
        table.note(f"not holdings: {table.grid.unit}{'s' * (len(dropped) > 1)} {lines}")
    return table.only(kept) if dropped else table


class _RunningSums:
    """Tells whether a row's size is the sum of those above it."""

    def __init__(self, sizes: list[Floats]) -> None:
        self._sizes: list[list[float]] = np.array(sizes).T.tolist()
        self._date = ""
        self._runs = {run: _Run(len(sizes)) for run in ("since a total", "of the date", "of all")}

    def add(self, row: int, date: str) -> None:
        if date != self._date:
            self._runs["of the date"], self._date = _Run(len(self._sizes[row])), date
        for run in self._runs.values():
            run.add(self._sizes[row])

    def begin_again(self) -> None:
        self._runs["since a total"] = _Run(len(self._sizes[0]))

    def is_sum(self, row: int, least_lines: int) -> bool:
        runs = (run for run in self._runs.values() if run.lines >= least_lines)
        return any(run.comes_to(self._sizes[row]) for run in runs)


class _Run:
    """The net and the gross sum of each column of sizes, over some lines."""

    def __init__(self, columns: int) -> None:
        self.lines, self._net, self._gross = 0, [0.0] * columns, [0.0] * columns

    def add(self, sizes: list[float]) -> None:
        self.lines += 1
        for column, size in enumerate(sizes):
            if not math.isnan(size):
                self._net[column] += size
                self._gross[column] += abs(size)

    def comes_to(self, sizes: list[float]) -> bool:
        return any(
            math.isclose(size, total, rel_tol=1e-3)
            for size, *totals in zip(sizes, self._net, self._gross, strict=True)
            for total in totals
        )


def _lacks_its_size(table: Table, columns: Columns, row: int, known: Known) -> bool:
    """Whether a row without a size is a holding all the same."""
    cells = table.cells(row)
    filled, symbol = [cell for cell in cells if not is_missing(cell)], cells[columns.symbol]
    if is_note(filled[0] if filled else "#") or words_of(symbol) & (_TOTALS | _CASH):
        return False
    if columns.date is not None:
        return is_date(cells[columns.date]) or any(map(is_number, filled))
    is_alone = len(filled) == 1
    if _LIKE_A_TICKER.fullmatch(symbol):
        return not (is_alone and known.is_complete and len(symbol) > 5)
    return bool(symbol) and any(map(is_number, filled))


def _is_a_total(table: Table, columns: Columns, row: int, sums: _RunningSums, known: Known) -> bool:
    """Total is also a company, and the first word of several funds."""
    cells = table.cells(row)
    symbol = cells[columns.symbol]
    if is_missing(symbol) and symbol.upper() != "NA":
        labels = [
            cell for cell in cells if not (is_missing(cell) or is_number(cell) or is_date(cell))
        ]
        if any(is_cash_label(label) for label in labels):
            return False
        is_labelled = any(words_of(label) & _TOTALS or is_note(label) for label in labels[:1])
        return is_labelled or sums.is_sum(row, least_lines=2)
    words = words_of(symbol)
    if is_cash_label(symbol) or not (words & _TOTALS or is_note(symbol)):
        return False
    if words <= _TOTALS | _OF_A_TOTAL and not known.has(symbol):
        return True
    is_a_remark = is_note(symbol) and not words & _TOTALS and not _LIKE_A_TICKER.fullmatch(symbol)
    return (is_a_remark and len(words) <= 1) or sums.is_sum(row, least_lines=1 + known.has(symbol))


def _refuse_a_heading_of_shorts(table: Table, heading: int) -> None:
    words = words_of(" ".join(table.cells(heading)))
    if (
        words & {"short", "shorts"}
        and not words & {"term", "long", "duration", "dated"}
        and len(words) < 5
    ):
        raise InputError(
            f"{table.place(heading)}: is a heading of short positions, but a size beneath it is "
            "positive; give shorts a minus sign"
        )


def is_cash_label(text: str) -> bool:
    """Such as `Cash & Cash Investments` or `USD CASH`, and not `Cash Converters`."""
    words = words_of(text)
    return (bool(words & _CASH) and words <= _CASH | _OF_CASH) or words == {"money", "market"}


def cash_lines(table: Table, columns: Columns, symbols: list[str], known: Known) -> Booleans:
    """Those that are cash though no section says so. A symbol that has prices never is."""
    return np.fromiter(_are_cash(table, columns, symbols, known), bool, len(table))


def _are_cash(table: Table, columns: Columns, symbols: list[str], known: Known) -> Iterator[bool]:
    nothing = np.full(len(table), np.nan)
    quantities, amounts, prices = (
        nothing if column is None else table.peek(column)
        for column in (columns.quantity, columns.amount, columns.price)
    )
    is_labelled = {
        symbol: is_cash_label(symbol) for symbol in set(symbols) if not known.has(symbol)
    }
    for row, symbol in enumerate(symbols):
        if symbol not in is_labelled:
            yield False
            continue
        has_a_price = prices[row] not in (0, 1, 100) and not np.isnan(prices[row])
        if is_labelled[symbol]:
            yield not (has_a_price and symbol == "CASH")  # which is also a bank's ticker
        elif is_currency(symbol) and symbol.isupper() and known.is_complete and not has_a_price:
            yield True
        else:
            # A broker may also call the account in which shares are held a cash account.
            is_only_money = prices[row] in (1, 100) or quantities[row] == amounts[row]
            is_only_money |= columns.quantity is not None and np.isnan(quantities[row])
            is_only_money |= is_missing(symbol) or is_currency(symbol)
            yield bool(is_only_money) and any(map(_mentions_cash, table.cells(row)))


def _mentions_cash(cell: str) -> bool:
    return is_cash_label(cell) or "money market" in cell.lower()
