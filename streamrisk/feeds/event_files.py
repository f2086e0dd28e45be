"""Files of positions, of a desk's P&L and of splits. Each row is checked as a message would be."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from streamrisk.errors import InputError
from streamrisk.feeds.fields import Refusal
from streamrisk.feeds.files import Table
from streamrisk.feeds.messages import Values, read_events
from streamrisk.market.events import PNL_KINDS, Event

Rows = Iterator[tuple[int, dt.date, dict[str, Any]]]
"""Each message, with its date and the row that it begins on."""


def read_event_table(kind: str, table: Table, values: Values) -> list[Event]:
    found: dict[tuple[Any, ...], tuple[Event, int]] = {}
    for row, day, message in _READERS[kind](table, values):
        try:
            events = read_events(message, day, values)
        except Refusal as refusal:
            raise InputError(f"{table.place(row)}: {refusal.detail}") from None
        for event in events:
            earlier, where = found.setdefault(event[:3], (event, row))
            if earlier != event:
                raise InputError(
                    f"{table.place(row)}: disagrees with {table.place(where)}; keep one"
                )
    if not found:
        raise InputError(f"{table.source}: holds no {kind}")
    return [event for event, _ in found.values()]


def _positions(table: Table, values: Values) -> Rows:
    columns = {
        "quantities": ("quantity", "quantities", "qty", "shares"),
        "weights": ("weight", "weights"),
    }
    given = {key: name for key, names in columns.items() if (name := table.find(*names))}
    if len(given) != 1:
        raise InputError(f"{table.place()}: needs a column quantity, or else a column weight")
    ((key, column),) = given.items()
    sizes = table.fractions(column)
    table.refuse(np.isnan(sizes), "is missing; write 0, or leave the row out", column)
    has_value = key == "weights" and table.find("value")
    totals = table.numbers("value") if has_value else np.full(len(table), np.nan)
    books: dict[tuple[dt.date, str], tuple[int, dict[str, Any]]] = {}
    rows = zip(_dates(table), _portfolios(table, values), _symbols(table), strict=True)
    for row, (day, name, symbol) in enumerate(rows):
        _, book = books.setdefault((day, name), (row, {"portfolio": name, key: {}}))
        if symbol in book[key]:
            raise InputError(f"{table.place(row)}: {symbol} is listed twice on {day}; add them up")
        book[key][symbol] = sizes[row].item()
        if not np.isnan(total := totals[row].item()) and book.setdefault("value", total) != total:
            raise InputError(f"{table.place(row)}: value is the whole portfolio's, one for a date")
    return ((row, day, {"type": "positions"} | book) for (day, _), (row, book) in books.items())


def _pnl(table: Table, values: Values) -> Rows:
    columns = {kind: table.find(kind, f"{kind}_pnl") for kind in PNL_KINDS}
    figures = {kind: table.numbers(name).tolist() for kind, name in columns.items() if name}
    if not figures:
        table.require(*PNL_KINDS, advice="the columns should be date, and actual or hypothetical")
    for row, (day, name) in enumerate(zip(_dates(table), _portfolios(table, values), strict=True)):
        if sent := {kind: x[row] for kind, x in figures.items() if not np.isnan(x[row])}:
            yield row, day, {"type": "pnl", "portfolio": name} | sent


def _splits(table: Table, values: Values) -> Rows:
    rows = zip(_dates(table), _symbols(table), table.numbers("ratio").tolist(), strict=True)
    for row, (day, symbol, ratio) in enumerate(rows):
        yield row, day, {"type": "split", "symbol": symbol, "ratio": ratio}


def _dates(table: Table) -> list[dt.date]:
    return list(table.dates("date").tolist())


def _symbols(table: Table) -> list[str]:
    return table.texts(table.find("symbol", "ticker") or "symbol")


def _portfolios(table: Table, values: Values) -> list[str]:
    if column := table.find("portfolio", "book", "desk", "account", "fund"):
        return table.texts(column)
    if len(values) > 1:
        table.require("portfolio", advice="the settings have several, so each row must name one")
    return list(values) * len(table)


_READERS: Mapping[str, Callable[[Table, Values], Rows]] = {
    "positions": _positions,
    "P&L": _pnl,
    "splits": _splits,
}
