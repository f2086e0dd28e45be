"""What files of positions, P&L, splits and dividends share. Rows are checked as messages are."""

import datetime as dt
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from streamrisk.config import defaults
from streamrisk.errors import InputError, sentence, some_of, suggest
from streamrisk.feeds.fields import Refusal
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.containers import stem_of
from streamrisk.feeds.known import KnownSymbols
from streamrisk.feeds.messages import PortfolioValues, read_events
from streamrisk.market.events import Event, EventKey
from streamrisk.meaning.names import nearest, spellings

_GROUPS = (
    *("portfolio", "book", "desk", "account", "fund"),
    *("portfolio_name", "account_name", "account_number", "account_id", "clientaccountid"),
)


class RowMessage(NamedTuple):
    """The message that some rows of a file stand for. `events_of` checks and reads it."""

    row: int
    """The row of the table on which it begins."""
    date: dt.date
    fields: dict[str, object]


def events_of(
    table: Table, messages: Iterable[RowMessage], values: PortfolioValues, what: str
) -> list[Event]:
    """Read the messages as events, and refuse any two that disagree.

    `what` names the file's contents, for the error if it has none.
    """
    found: dict[EventKey, tuple[Event, int]] = {}
    for row, day, fields in messages:
        try:
            events = read_events(fields, day, values)
        except Refusal as refusal:
            raise InputError(f"{table.place(row)}: {refusal.detail}") from None
        for event in events:
            earlier, earlier_row = found.setdefault(event.key, (event, row))
            if earlier != event:
                raise InputError(
                    f"{table.place(row)}: disagrees with {table.place(earlier_row)}; keep one, or "
                    "choose rows with --where HEADER=VALUE"
                )
    if not found:
        raise InputError(f"{table.source}: holds no {what}")
    return [event for event, _ in found.values()]


def symbols_in(table: Table, known: KnownSymbols, noun: str) -> list[str]:
    """Give each row's symbol, in a file whose rows are each a `noun`, such as a split.

    A file of one symbol's may have its name instead, as in AAPL_splits.csv.
    """
    if (column := table.column("symbol", "symbol", "ticker")) is not None:
        return known.spelt(table.names_in(column, "symbol"))
    stem = stem_of(Path(table.source))
    names = [stem, re.sub(rf"(?i)[ ._-]*{noun}s?[ ._-]*", "", stem)]
    symbol = table.hints.symbol or next(filter(known.has, names), None)
    if symbol is None:
        raise table.lacks("symbol", f"if the {noun}s are all one symbol's, add --symbol NAME")
    table.note(f"all of {symbol}")
    return known.spelt([symbol]) * len(table)


def group_columns(table: Table) -> list[int]:
    """Find the columns that may name each row's portfolio, the likeliest first."""
    return [table.names.index(name) for name in _GROUPS if name in table.names]


def portfolios_in(table: Table, values: PortfolioValues) -> list[str]:
    """Give each row's portfolio.

    Accounts or desks that are no portfolios of the settings are parts of the only one there is.
    """
    stated = table.column("portfolio", "portfolio")
    if not values:
        if stated is None:
            return [defaults.NAME] * len(table)
        return table.names_in(stated, "portfolio")
    for column in group_columns(table) if stated is None else [stated]:
        cells = {*table.columns[column]}
        is_meant = any(nearest(cell, values, 0.8) for cell in list(cells)[:1000] if cell)
        if is_meant or column == stated:
            return _portfolios_of_the_settings(table, column, values)
    if len(values) == 1:
        return list(values) * len(table)
    stem = stem_of(Path(table.source))
    name = spellings([stem], values).get(stem, stem)
    if name in values:
        table.note(f"for the portfolio {name}")
        return [name] * len(table)
    raise table.lacks(
        "portfolio",
        f"the settings have several ({some_of(values)}), so call the file after one, or give each "
        "row's in a column",
    )


def _portfolios_of_the_settings(table: Table, column: int, values: PortfolioValues) -> list[str]:
    names = table.names_in(column, "portfolio")
    respelt = spellings(set(names), values)
    for row, name in enumerate(names):
        if respelt.get(name, name) not in values:
            if len(set(names)) > 1:
                way_out = f"To leave its rows out, add {table.where(column, name, keeps=False)}"
            else:
                way_out = f"To leave the column out, add {table.flag('ignore', column)}"
            raise InputError(
                f"{table.place(row)}: the settings have no portfolio {name!r}; "
                f"{sentence(suggest(name, values))} {way_out}"
            )
    return [respelt.get(name, name) for name in names]
