"""Files of splits."""

import re

import numpy as np

from streamrisk.errors import InputError
from streamrisk.feeds.event_files import RowMessage, events_of, symbols_in
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.numbers import is_missing
from streamrisk.feeds.known import KnownSymbols
from streamrisk.market.events import Event

_RATIOS = ("ratio", "split_ratio", "stock_splits", "stock_split", "split", "splits")
_NEW_FOR_OLD = re.compile(r"(\d+(?:[.,]\d+)?)(?: ?[:/] ?|[ -]for[ -])(\d+(?:[.,]\d+)?)", re.I)


def read_splits(table: Table, known: KnownSymbols) -> list[Event]:
    """Read a file of splits as events."""
    column = table.column("ratio", *_RATIOS)
    if column is None:
        figures = table.numeric_columns()
        raise table.lacks("ratio", "it is the new shares for each old one", figures)
    for row, cell in enumerate(table.columns[column]):
        if is_missing(cell):
            raise InputError(
                f"{table.place(row, column)}: the cell is empty; fill in the new shares for each "
                "old one, such as 4 or 4:1"
            )
    days = table.dates("date").tolist()
    ratios = _ratios(table, column)
    symbols = symbols_in(table, known, "split")
    # A price history has this column too, with 0 on the days without a split.
    is_a_history = table.names[column] == "stock_splits"
    messages = [
        RowMessage(row, day, {"type": "split", "symbol": symbol, "ratio": ratio})
        for row, (day, symbol, ratio) in enumerate(zip(days, symbols, ratios, strict=True))
        if ratio or not is_a_history
    ]
    return events_of(table, messages, {}, "splits")


def _ratios(table: Table, column: int) -> list[float]:
    """Read each row's ratio. 4:1, 4/1 and 4-for-1 are all 4."""
    pairs = [_NEW_FOR_OLD.fullmatch(cell) for cell in table.texts(column)]
    plain = [row for row, pair in enumerate(pairs) if not pair]
    ratios = np.empty(len(table))
    ratios[plain] = table.only(plain).numbers(column) if plain else []
    for row, pair in enumerate(pairs):
        if pair:
            new, old = (float(part.replace(",", ".")) for part in pair.groups())
            ratios[row] = new / old if old else 0
    return list(ratios.tolist())
