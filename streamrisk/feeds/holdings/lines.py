"""Which rows are holdings, as against headings, totals and footers."""

import math
import re
from itertools import takewhile

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.dates import is_date
from streamrisk.feeds.files.finding import is_note
from streamrisk.feeds.files.names import words_of
from streamrisk.feeds.files.numbers import is_missing, is_number
from streamrisk.feeds.holdings.cash import is_cash_label
from streamrisk.feeds.holdings.columns import Columns
from streamrisk.feeds.known import KnownSymbols

_TOTALS = {
    *("total", "totals", "subtotal", "summe", "gesamt", "gesamtsumme", "totaal"),
    *("合计", "合計"),
}
_OF_A_TOTAL = {
    *("grand", "sub", "account", "portfolio", "net", "gross", "overall"),
    *("positions", "all"),
}
_SHORT, _LONG = {"short", "shorts"}, {"long", "longs"}
_NOT_HELD = {"closed", "watchlist", "watch", "trades", "transactions", "orders"}
_LIKE_A_TICKER = re.compile(r"[A-Z0-9][A-Z0-9.:=/^_-]{0,14}")


def holdings_only(table: Table, columns: Columns, known: KnownSymbols) -> Table:
    """Drop the rows that are headings, totals or footers.

    A row that lacks its size or its symbol stays, so that it is refused and not lost.
    """
    sizes = [table.peek(column) for column in columns.sizes]
    has_figures = np.asarray(np.isfinite(sizes).any(axis=0))
    kept: list[int] = []
    sums, dropped = _RunningSums(sizes), []
    symbols, headings, has_cash = table.texts(columns.symbol), _Headings(table), False
    for row, symbol in enumerate(symbols):
        is_known = known.has(symbol) and symbol.casefold() not in _TOTALS
        is_a_line = has_figures[row] or is_known or _lacks_its_size(table, columns, row, known)
        if not is_a_line:
            headings.read(row)
            dropped.append(row)
        elif _sums_one_symbol(table, row, kept, symbols, sizes[0]):
            dropped.append(row)
        elif not is_known and _is_a_total(table, columns, row, sums, known, has_cash):
            sums.begin_again()
            dropped.append(row)
        else:
            is_cash = not is_known and any(map(is_cash_label, table.cells(row)))
            headings.check(float(sizes[0][row]), is_cash)
            has_cash |= is_cash
            sums.add(row, "" if columns.date is None else table.columns[columns.date][row])
            kept.append(row)
    if not kept:
        raise InputError(f"{table.source}: holds no positions")
    if dropped:
        lines = some_of(str(table.lines[row]) for row in dropped)
        plural = "s" if len(dropped) > 1 else ""
        table.note(f"not holdings: {table.grid.unit}{plural} {lines}")
    return table.only(kept) if dropped else table


class _Headings:
    """Follows the headings of sections that change what the rows beneath them mean.

    In the table's order, call `read` with each row that is no holding, and `check` with each that
    is.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        self._of_shorts: int | None = None
        self._of_no_holdings: int | None = None

    def read(self, row: int) -> None:
        words = words_of(" ".join(self._table.cells(row)))
        if words & _SHORT and not words & {"term", "duration", "dated", *_LONG}:
            self._of_shorts = row
        elif words & _LONG and "term" not in words:
            self._of_shorts = None
        self._of_no_holdings = row if words & _NOT_HELD and len(words) <= 3 else None

    def check(self, size: float, is_cash: bool) -> None:
        if self._of_shorts is not None and size > 0 and not is_cash:
            raise InputError(
                f"{self._table.place(self._of_shorts)}: is a heading of short positions, but a "
                "size beneath it is positive; give shorts a minus sign"
            )
        if self._of_shorts is not None and size < 0:
            self._of_shorts = None  # the file signs its shorts
        if self._of_no_holdings is not None and size:
            raise InputError(
                f"{self._table.place(self._of_no_holdings)}: is a heading of what is not held; "
                "remove it, with the rows beneath it"
            )


def _sums_one_symbol(
    table: Table, row: int, kept: list[int], symbols: list[str], sizes: Floats
) -> bool:
    """Say whether a row is labelled as a total, and is that of the symbol's lots just above it."""
    if not any(cell.casefold() in _TOTALS for cell in table.cells(row)):
        return False
    lots = list(takewhile(lambda above: symbols[above] == symbols[row], reversed(kept)))
    return bool(lots) and math.isclose(sizes[row], sizes[lots].sum(), rel_tol=1e-3)


class _RunningSums:
    """Tells whether a row's size is the sum of those above it.

    Call `add` with each holding, and `begin_again` after each total.
    """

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


def _lacks_its_size(table: Table, columns: Columns, row: int, known: KnownSymbols) -> bool:
    """Say whether a row without a size is a holding all the same."""
    cells = table.cells(row)
    filled, symbol = [cell for cell in cells if not is_missing(cell)], cells[columns.symbol]
    if (
        is_note(filled[0] if filled else "#")
        or words_of(symbol) & (_TOTALS | _SHORT | _LONG)
        or is_cash_label(symbol)
    ):
        return False
    if columns.date is not None:
        return is_date(cells[columns.date]) or any(map(is_number, filled))
    is_alone = len(filled) == 1
    if _LIKE_A_TICKER.fullmatch(symbol):
        return not (is_alone and known.is_complete and len(symbol) > 5)
    return bool(symbol) and any(map(is_number, filled))


def _is_a_total(
    table: Table,
    columns: Columns,
    row: int,
    sums: _RunningSums,
    known: KnownSymbols,
    has_cash: bool,
) -> bool:
    """Say whether a row is a total.

    Total is also a company, and the first word of several funds. Total Cash is a total only if the
    book `has_cash` above it.
    """
    cells = table.cells(row)
    symbol = cells[columns.symbol]
    if is_missing(symbol) and symbol.upper() != "NA":
        labels = [
            cell for cell in cells if not (is_missing(cell) or is_number(cell) or is_date(cell))
        ]
        if cash := [label for label in labels if is_cash_label(label)]:
            return has_cash and bool(words_of(cash[0]) & _TOTALS)
        is_labelled = any(words_of(label) & _TOTALS or is_note(label) for label in labels[:1])
        return is_labelled or sums.is_sum(row, least_lines=2)
    words = words_of(symbol)
    if is_cash_label(symbol):
        return has_cash and bool(words & _TOTALS)
    if not (words & _TOTALS or is_note(symbol)):
        return False
    if words <= _TOTALS | _OF_A_TOTAL and not known.has(symbol):
        return True
    is_a_remark = is_note(symbol) and not words & _TOTALS and not _LIKE_A_TICKER.fullmatch(symbol)
    if is_a_remark and len(words) <= 1:
        return True
    return sums.is_sum(row, least_lines=2 if known.has(symbol) else 1)
