"""Files of a desk's own P&L."""

import numpy as np

from streamrisk.errors import InputError
from streamrisk.feeds.event_files import Message, events_of, portfolios_in
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import PNL_WORDS, scale_of, words_of
from streamrisk.feeds.messages import Values
from streamrisk.market.events import PNL_KINDS, Event, PnlKind

_WORDS: dict[PnlKind, frozenset[str]] = {
    "actual": frozenset({"actual", "apl", "dirty"}),
    "hypothetical": frozenset({"hypothetical", "hypo", "hyp", "hpl", "clean"}),
}
_QUALIFIERS = {"daily", "day", "1d", "net", "total", "and", "loss", "in", "amount"}


def read_pnl(table: Table, values: Values) -> tuple[list[Event], list[str]]:
    """The events, and warnings. A P&L that does not say which kind it is, is the actual one."""
    columns = _columns(table)
    figures = {
        kind: (table.numbers(column) * scale_of(table.header[column])).tolist()
        for kind, column in columns.items()
    }
    for column in columns.values():
        table.refuse(table.in_percent(column), "is a percentage; give the P&L in money", column)
    messages = []
    days = table.dates("date").tolist()
    for row, (day, name) in enumerate(zip(days, portfolios_in(table, values), strict=True)):
        if sent := {kind: x[row] for kind, x in figures.items() if not np.isnan(x[row])}:
            messages.append(Message(row, day, {"type": "pnl", "portfolio": name} | sent))
    return events_of(table, messages, values, "P&L"), _of_unread_columns(table, columns)


def _columns(table: Table) -> dict[PnlKind, int]:
    found: dict[PnlKind, int] = {}
    for kind in PNL_KINDS:
        column = table.column(kind, kind, f"{kind}_pnl")
        column = _only(table, kind, _WORDS[kind]) if column is None else column
        if column is not None:
            found[kind] = column
    if not found and (column := _only(table, "actual", PNL_WORDS)) is not None:
        table.note(f"{table.title(column)} as the actual P&L")
        found["actual"] = column
    if not found:
        figures = [
            i for i in table.unchosen() if table.names[i] != "date" and table.holds_numbers(i)
        ]
        raise table.lacks("actual", "a file of P&L has date, and actual or hypothetical", figures)
    return found


def _only(table: Table, kind: PnlKind, telling: frozenset[str]) -> int | None:
    """The column whose header has one of these words, and no word such as YTD."""
    allowed = telling | PNL_WORDS | _QUALIFIERS
    headers = {index: words_of(table.header[index]) for index in table.unchosen()}
    found = [index for index, words in headers.items() if words & telling and words <= allowed]
    if len(found) > 1:
        flags = " or ".join(table.flag(kind, index) for index in found)
        raise InputError(f"{table.place()}: several columns may be the {kind} P&L; add {flags}")
    return found[0] if found else None


def _of_unread_columns(table: Table, read: dict[PnlKind, int]) -> list[str]:
    """Of those that may be the kind of P&L that is missing."""
    missing = [kind for kind in PNL_KINDS if kind not in read]
    telling = PNL_WORDS.union(*_WORDS.values(), {"theoretical", "realised", "realized"})
    running_totals = {"mtd", "ytd", "qtd", "wtd", "itd", "cumulative", "cum"}
    return [
        f"{table.source}: the column {table.title(index)} was not read. If it is the {kind} P&L, "
        f"add {table.flag(kind, index)}, and otherwise {table.flag('ignore', index)}."
        for kind in missing
        for index in table.unchosen()
        if index not in read.values()
        and (words := words_of(table.header[index])) & telling
        and not words & running_totals
        and table.holds_numbers(index)
    ]
