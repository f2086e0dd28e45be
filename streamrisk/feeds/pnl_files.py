"""Files of a desk's own P&L."""

import datetime as dt
import math
from collections import Counter, defaultdict
from itertools import product

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.errors import InputError
from streamrisk.feeds.event_files import RowMessage, events_of, group_columns, portfolios_in
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import PNL_WORDS, names_a_loss, scale_of, words_of
from streamrisk.feeds.messages import PortfolioValues
from streamrisk.market.events import PNL_KINDS, Event, PnlKind

_WORDS: dict[PnlKind, frozenset[str]] = {
    "actual": frozenset({"actual", "apl", "dirty"}),
    "hypothetical": frozenset({"hypothetical", "hypo", "hyp", "hpl", "clean"}),
}
_QUALIFIERS = {"daily", "day", "1d", "net", "total", "and", "loss", "in", "amount"}


def read_pnl(table: Table, values: PortfolioValues) -> list[Event]:
    """Read a file of P&L as events. A P&L that does not say which kind it is, is the actual one."""
    columns = _columns(table)
    _refuse_debits_and_credits(table)
    figures = {kind: _profits(table, column).tolist() for kind, column in columns.items()}
    days = table.dates("date").tolist()
    messages = _messages(table, days, portfolios_in(table, values), figures)
    _warn_of_unread_columns(table, columns)
    return events_of(table, messages, values, "P&L")


def _messages(
    table: Table, days: list[dt.date], portfolios: list[str], figures: dict[PnlKind, list[float]]
) -> list[RowMessage]:
    """Make a message for each portfolio and day.

    The accounts of one portfolio are added up, and a day that one of them lacks has no P&L.
    """
    columns = [table.columns[i] for i in group_columns(table) if not table.was_read(i)]
    accounts = list(zip(*columns, strict=True)) or [()] * len(table)
    rows_of_the_day = Counter(zip(days, portfolios, strict=True))
    parts: dict[tuple[dt.date, str, int], list[int]] = defaultdict(list)
    repeats: Counter[tuple[dt.date, str, tuple[str, ...]]] = Counter()
    for row, (day, name, account) in enumerate(zip(days, portfolios, accounts, strict=True)):
        is_a_total = any(label.lower() == "total" for label in account)
        if is_a_total and rows_of_the_day[day, name] > 1:
            continue
        # An account's second row on a day makes a second message, which must agree with the first.
        repeats[day, name, account] += 1
        parts[day, name, repeats[day, name, account]].append(row)
    messages = []
    for (day, name, _), rows in parts.items():
        sums = {kind: sum(each[row] for row in rows) for kind, each in figures.items()}
        if sent := {kind: total for kind, total in sums.items() if not math.isnan(total)}:
            fields: dict[str, object] = {"type": "pnl", "portfolio": name}
            messages.append(RowMessage(rows[0], day, fields | sent))
    return messages


def _profits(table: Table, column: int) -> Floats:
    """Read a column as profits.

    A column called Loss has its losses positive, unless it has no positive figure at all.
    """
    table.refuse(table.in_percent(column), "is a percentage; give the P&L in money", column)
    figures = table.numbers(column) * scale_of(table.header[column])
    words = words_of(table.header[column])
    if names_a_loss(table.header[column]) and (figures > 0).any():
        table.note("a loss is positive")
        return -figures
    if words == {"profit"} and "loss" in table.names:
        losses = np.abs(table.numbers("loss")) * scale_of(table.header[table.names.index("loss")])
        table.note("less the column of losses")
        is_blank = np.isnan(figures) & np.isnan(losses)
        return np.where(is_blank, np.nan, np.nan_to_num(figures) - np.nan_to_num(losses))
    return figures


def _refuse_debits_and_credits(table: Table) -> None:
    for index in table.unchosen():
        labels = {cell.lower() for cell in table.columns[index]} - {""}
        if labels in ({"dr", "cr"}, {"debit", "credit"}):
            raise InputError(
                f"{table.place(None, index)}: gives the sign of the P&L; write losses with a minus "
                f"sign, or if they have one, add {table.flag('ignore', index)}"
            )


def _columns(table: Table) -> dict[PnlKind, int]:
    """Find the column of each kind of P&L that the file has."""
    found: dict[PnlKind, int] = {}
    for kind in PNL_KINDS:
        column = table.column(kind, kind, f"{kind}_pnl")
        if column is None:
            column = _only(table, kind, _WORDS[kind])
        if column is not None:
            found[kind] = column
    if not found and (column := _plain(table)) is not None:
        table.note(f"{table.title(column)} as the actual P&L")
        found["actual"] = column
    if not found:
        figures = table.numeric_columns()
        raise table.lacks("actual", "a file of P&L has date, and actual or hypothetical", figures)
    return found


def _plain(table: Table) -> int | None:
    """Find a column of P&L, or else of losses, that does not say which kind it is."""
    column = _only(table, "actual", PNL_WORDS)
    return _only(table, "actual", frozenset({"loss"})) if column is None else column


def _only(table: Table, kind: PnlKind, keywords: frozenset[str]) -> int | None:
    """Find the one column whose header has one of the keywords, and no word such as YTD."""
    allowed = keywords | PNL_WORDS | _QUALIFIERS
    headers = {index: words_of(table.header[index]) for index in table.unchosen()}
    found = [index for index, words in headers.items() if words & keywords and words <= allowed]
    if len(found) > 1:
        flags = " or ".join(table.flag(kind, index) for index in found)
        raise InputError(f"{table.place()}: several columns may be the {kind} P&L; add {flags}")
    return found[0] if found else None


def _warn_of_unread_columns(table: Table, read: dict[PnlKind, int]) -> None:
    """Warn of unread columns that may be the kind of P&L that is missing."""
    keywords = PNL_WORDS.union(*_WORDS.values(), {"theoretical", "realised", "realized"})
    of_another_kind = {"mtd", "ytd", "qtd", "wtd", "itd", "cumulative", "cum", "percent"}
    for kind, index in product(PNL_KINDS, table.unchosen()):
        words = words_of(table.header[index])
        is_a_days_pnl = (
            words & keywords and not words & of_another_kind and table.holds_numbers(index)
        )
        if kind not in read and index not in read.values() and is_a_days_pnl:
            table.warn(
                f"the column {table.title(index)} was not read. If it is the {kind} P&L, add "
                f"{table.flag(kind, index)}, and otherwise {table.flag('ignore', index)}."
            )
