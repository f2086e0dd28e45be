"""Files of a desk's own P&L."""

from itertools import product

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.errors import InputError
from streamrisk.feeds.event_files import Message, events_of, portfolios_in
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import PNL_WORDS, scale_of, words_of
from streamrisk.feeds.messages import Values
from streamrisk.market.events import PNL_KINDS, Event, PnlKind
from streamrisk.meaning import series

_WORDS: dict[PnlKind, frozenset[str]] = {
    "actual": frozenset({"actual", "apl", "dirty"}),
    "hypothetical": frozenset({"hypothetical", "hypo", "hyp", "hpl", "clean"}),
}
_QUALIFIERS = {"daily", "day", "1d", "net", "total", "and", "loss", "in", "amount"}


def read_pnl(table: Table, values: Values) -> list[Event]:
    """A P&L that does not say which kind it is, is the actual one."""
    columns = _columns(table)
    _refuse_debits_and_credits(table)
    profits = {kind: _profits(table, column) for kind, column in columns.items()}
    figures = {kind: each.tolist() for kind, each in profits.items()}
    messages = []
    days = table.dates("date").tolist()
    for row, (day, name) in enumerate(zip(days, portfolios_in(table, values), strict=True)):
        if sent := {kind: x[row] for kind, x in figures.items() if not np.isnan(x[row])}:
            messages.append(Message(row, day, {"type": "pnl", "portfolio": name} | sent))
    _warn_of_unread_columns(table, columns)
    if len({message.fields["portfolio"] for message in messages}) == 1:
        for kind, each in profits.items():
            _doubt(table, columns[kind], each[np.argsort(days, kind="stable")])
    return events_of(table, messages, values, "P&L")


def _profits(table: Table, column: int) -> Floats:
    """A column called Loss has its losses positive, unless it has no positive figure at all."""
    table.refuse(table.in_percent(column), "is a percentage; give the P&L in money", column)
    figures = table.numbers(column) * scale_of(table.header[column])
    words = words_of(table.header[column])
    if words == {"loss"} and (figures > 0).any():
        table.note("a loss is positive")
        return -figures
    if words == {"profit"} and "loss" in table.names:
        losses = np.abs(table.numbers("loss")) * scale_of(table.header[table.names.index("loss")])
        table.note("less the column of losses")
        return np.where(
            np.isnan(figures) & np.isnan(losses),
            np.nan,
            np.nan_to_num(figures) - np.nan_to_num(losses),
        )
    return figures


def _refuse_debits_and_credits(table: Table) -> None:
    for index in table.unchosen():
        if {cell.lower() for cell in table.columns[index]} - {""} in (
            {"dr", "cr"},
            {"debit", "credit"},
        ):
            raise InputError(
                f"{table.place(None, index)}: gives the sign of the P&L; write losses with a minus "
                f"sign, or if they have one, add {table.flag('ignore', index)}"
            )


def _doubt(table: Table, column: int, profits: Floats) -> None:
    """`profits` are in date order."""
    known = profits[np.isfinite(profits)]
    if len(known) < series.LEAST_DAYS:
        return
    if series.is_a_running_total(known):
        table.warn(f"{table.title(column)} looks like a running total. Give each day's own P&L.")
    elif known.min() >= 0:
        table.warn(f"{table.title(column)} has no loss on any day. Write losses with a minus sign.")


def _columns(table: Table) -> dict[PnlKind, int]:
    found: dict[PnlKind, int] = {}
    for kind in PNL_KINDS:
        column = table.column(kind, kind, f"{kind}_pnl")
        column = _only(table, kind, _WORDS[kind]) if column is None else column
        if column is not None:
            found[kind] = column
    if not found and (column := _plain(table)) is not None:
        table.note(f"{table.title(column)} as the actual P&L")
        found["actual"] = column
    if not found:
        figures = [
            i for i in table.unchosen() if table.names[i] != "date" and table.holds_numbers(i)
        ]
        raise table.lacks("actual", "a file of P&L has date, and actual or hypothetical", figures)
    return found


def _plain(table: Table) -> int | None:
    column = _only(table, "actual", PNL_WORDS)
    return table.column("loss", "loss") if column is None else column


def _only(table: Table, kind: PnlKind, telling: frozenset[str]) -> int | None:
    """The column whose header has one of these words, and no word such as YTD."""
    allowed = telling | PNL_WORDS | _QUALIFIERS
    headers = {index: words_of(table.header[index]) for index in table.unchosen()}
    found = [index for index, words in headers.items() if words & telling and words <= allowed]
    if len(found) > 1:
        flags = " or ".join(table.flag(kind, index) for index in found)
        raise InputError(f"{table.place()}: several columns may be the {kind} P&L; add {flags}")
    return found[0] if found else None


def _warn_of_unread_columns(table: Table, read: dict[PnlKind, int]) -> None:
    """Of those that may be the kind of P&L that is missing."""
    telling = PNL_WORDS.union(*_WORDS.values(), {"theoretical", "realised", "realized"})
    running_totals = {"mtd", "ytd", "qtd", "wtd", "itd", "cumulative", "cum"}
    for kind, index in product(PNL_KINDS, table.unchosen()):
        words = words_of(table.header[index])
        is_a_days_pnl = (
            words & telling and not words & running_totals and table.holds_numbers(index)
        )
        if kind not in read and index not in read.values() and is_a_days_pnl:
            table.warn(
                f"the column {table.title(index)} was not read. If it is the {kind} P&L, add "
                f"{table.flag(kind, index)}, and otherwise {table.flag('ignore', index)}."
            )
