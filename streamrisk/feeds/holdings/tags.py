"""Takes the text columns of a file of holdings, such as a sector, as tags of its instruments."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Sequence

from streamrisk.errors import some_of
from streamrisk.feeds.event_files import group_columns
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.dates import is_date
from streamrisk.feeds.files.names import words_of
from streamrisk.feeds.files.numbers import is_missing
from streamrisk.feeds.holdings.columns import Columns
from streamrisk.market.events import Tags
from streamrisk.pricing.instrument import RESERVED_TAGS
from streamrisk.section import MAX_NAME_LENGTH

_OF_ONE_LINE = {
    *("description", "isin", "cusip", "sedol", "figi", "ric", "wkn", "ticker", "symbol", "id"),
    *("comment", "comments", "note", "notes", "remarks", "date", "time"),
}
_NO_TAGS = {
    *("name", "security", "security_name", "company", "company_name", "instrument"),
    *("instrument_name", "parent", *RESERVED_TAGS),
}
_CODE = re.compile(r"[A-Z]{2}")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_MOST_MEMBERS = 100
"""A column with more different texts than this tells instruments apart, and groups nothing."""


def read_tags(
    table: Table,
    columns: Columns,
    symbols: Sequence[str],
    dates: Sequence[dt.date | None],
    currencies: Sequence[str],
) -> Tags:
    """Give each symbol's tags, from its latest rows. Call it once the other columns are read."""
    by_name = {"currency": list(currencies)} if columns.currency is not None else {}
    column_of = {}
    for index in _text_columns(table):
        if table.names[index] not in by_name:
            column_of[table.names[index]] = index
            by_name[table.names[index]] = table.texts(index)
    tags: dict[str, dict[str, str]] = defaultdict(dict)
    taken = []
    for name, cells in by_name.items():
        members = _latest_members(symbols, dates, cells)
        if mixed := [symbol for symbol, found in members.items() if len(found) > 1]:
            table.note(f"{name} as no tag, since it differs between the rows of {mixed[0]}")
            continue
        for symbol, (member,) in members.items():
            tags[symbol][name] = member
        if name in column_of:
            taken.append(name)
    if taken:
        table.note(f"{some_of(taken)} as {'tags' if len(taken) > 1 else 'a tag'}")
    return dict(tags)


def _text_columns(table: Table) -> list[int]:
    """Find the columns that have no other role, and whose words could group the lines."""
    found, groups = [], group_columns(table)
    for index in table.unchosen():
        name, cells = table.names[index], {cell for cell in table.columns[index] if cell}
        has_a_role = table.was_read(index) or index in groups
        is_label = table.header[index] and _is_name(name) and name not in _NO_TAGS
        if has_a_role or not is_label or words_of(table.header[index]) & _OF_ONE_LINE:
            continue
        is_text = not (table.holds_numbers(index) or all(map(is_date, cells)))
        if is_text and len(cells) <= _MOST_MEMBERS and not all(map(is_missing, cells)):
            found.append(index)
    return found


def _latest_members(
    symbols: Sequence[str], dates: Sequence[dt.date | None], cells: Sequence[str]
) -> dict[str, set[str]]:
    """Collect what a column says of each symbol, on the last date that it says anything."""
    latest: dict[str, dt.date] = {}
    members: dict[str, set[str]] = {}
    usable = {cell: " ".join(cell.split()) for cell in set(cells) if not _is_a_gap(cell)}
    usable = {cell: text for cell, text in usable.items() if _is_name(text)}
    for symbol, date, cell in zip(symbols, dates, cells, strict=True):
        if cell not in usable:
            continue
        day = date or dt.date.min
        if symbol not in latest or day > latest[symbol]:
            latest[symbol], members[symbol] = day, set()
        if day == latest[symbol]:
            members[symbol].add(usable[cell])
    return members


def _is_a_gap(cell: str) -> bool:
    """Say whether a cell stands for no value. A bare NA does not: it may be North America."""
    if _CODE.fullmatch(cell):
        return False
    return is_missing(cell) or bool(_SPREADSHEET_ERROR.fullmatch(cell))


def _is_name(text: str) -> bool:
    return 0 < len(text) <= MAX_NAME_LENGTH and text.isprintable()
