"""Reads what has been published."""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, Text, and_, exists, null, select, union_all

from streamrisk.config.models import ModelSpec
from streamrisk.engine.records import ContributionRecord, Flag
from streamrisk.engine.status import PortfolioStatus
from streamrisk.market.events import ALWAYS
from streamrisk.rules.readjustments import with_readjustments
from streamrisk.store import tables
from streamrisk.store.forms.options import read_outdated_presets
from streamrisk.store.forms.status import read_status
from streamrisk.store.readjustments import read_readjustments
from streamrisk.store.reviews import dates_to_explain

REVISION_COLUMNS = ("revision", "superseded_in", "superseded_because")
_REMOVED = (
    "the store was last run with settings that do not have this portfolio; "
    "start `streamrisk run` with these, and give other settings a store of their own"
)


@dataclass(frozen=True)
class Entry:
    """A portfolio as the store has it. `read_entries` gives one for each."""

    portfolio: str
    status: PortfolioStatus | None
    """None before its first close."""
    problem: str | None = None
    """Why it cannot go on."""
    unpriced: tuple[str, ...] = ()
    """The instruments whose first price it is waiting for."""
    traded: bool = False
    """Whether a new position starts at the next close."""
    token: str = ""
    """It changes whenever the status does."""
    live: bool = False
    """Whether the first replay of its history is over."""
    exception_noticed_at: dt.datetime | None = None
    """When the model and level that alert last had an exception that was news."""
    empty: bool = False
    """Whether it has never had a position."""
    outdated_presets: Mapping[str, ModelSpec] = field(default_factory=dict)
    """What it keeps of the presets that have changed since it first used them."""
    readjustments: tuple[Flag, ...] = ()
    """The unresolved ones of its instruments. They are among the flags of its status too."""
    is_refused: bool = False
    """Whether its problem is an edit of its settings."""
    to_explain: tuple[dt.date, ...] = ()
    """The dates of the exceptions that supervisors ask about, whether reviewed or not."""


class _LatestClose(NamedTuple):
    """The parts of an entry that are slow to read, and change only when its token does."""

    status: PortfolioStatus | None
    outdated_presets: Mapping[str, ModelSpec]
    to_explain: tuple[dt.date, ...]


def read_entries(
    connection: Connection, names: Collection[str], known: dict[str, Entry] | None = None
) -> list[Entry]:
    """Read some portfolios in order of name.

    `known` keeps their entries between calls, so that an unchanged status is not read again.
    """
    known = {} if known is None else known
    p, held = tables.portfolio_rows.c, tables.position_rows.c
    sent = tables.event_rows.c
    has_later_position = exists().where(
        held.portfolio == p.name, held.since > p.as_of, held.superseded_at.is_(None)
    )
    was_sent_later_position = exists().where(
        sent.kind == "positions", sent.subject == p.name, sent.date > p.as_of
    )
    query = select(
        p.name,
        p.active,
        p.token,
        p.problem,
        p.refusal,
        p.symbols,
        p.live,
        p.exception_noticed_at,
        (has_later_position | was_sent_later_position).label("traded"),
    )
    rows = {row.name: row for row in connection.execute(query)}
    readjustments = read_readjustments(connection)
    entries = []
    for name in sorted(names):
        row = rows.get(name)
        if row is None:
            entries.append(Entry(name, None))
            continue
        last = known.get(name)
        if last and last.token == row.token:
            latest = _LatestClose(last.status, last.outdated_presets, last.to_explain)
        else:
            latest = _read_latest_close(connection, name)
        known[name] = Entry(
            name,
            latest.status,
            problem=(row.refusal or row.problem) if row.active else _REMOVED,
            unpriced=() if latest.status else without_prices(connection, row.symbols),
            traded=bool(row.traded),
            token=row.token,
            live=row.live,
            exception_noticed_at=row.exception_noticed_at,
            empty=not row.symbols,
            outdated_presets=latest.outdated_presets,
            is_refused=row.refusal is not None,
            to_explain=latest.to_explain,
        )
        its_own = [flag for flag in readjustments if flag.symbol in row.symbols]
        entries.append(_with_readjustments(known[name], its_own))
    return entries


def _read_latest_close(connection: Connection, portfolio: str) -> _LatestClose:
    p = tables.portfolio_rows.c
    saved = connection.execute(select(p.status, p.options).where(p.name == portfolio)).one()
    status = read_status(saved.status) if saved.status else None
    presets = read_outdated_presets(saved.options)
    if status is None:
        return _LatestClose(None, presets, ())
    first = status.models[0]
    to_explain = dates_to_explain(connection, portfolio, first.model, first.headline.level)
    return _LatestClose(status, presets, to_explain)


def _with_readjustments(entry: Entry, readjustments: list[Flag]) -> Entry:
    if not readjustments or entry.status is None:
        return entry
    status = with_readjustments(entry.status, readjustments)
    return replace(entry, status=status, readjustments=tuple(readjustments))


def has_a_past(connection: Connection, portfolio: str) -> bool:
    """Say whether a portfolio has closed a day, or was sent a position with a date of its own."""
    p, sent = tables.portfolio_rows.c, tables.event_rows.c
    has_closed = exists().where(p.name == portfolio, p.as_of.is_not(None))
    was_sent = exists().where(
        sent.kind == "positions", sent.subject == portfolio, sent.date > ALWAYS
    )
    return bool(connection.scalar(select(has_closed | was_sent)))


def without_prices(connection: Connection, symbols: Sequence[str]) -> tuple[str, ...]:
    """Name those of some symbols that have no stored price at all."""
    any_date = select(tables.quotes.c.date).limit(1)
    return tuple(
        symbol
        for symbol in symbols
        if connection.scalar(any_date.where(tables.quotes.c.symbol == symbol)) is None
    )


def read_published(
    connection: Connection,
    table: Table,
    portfolio: str,
    columns: Sequence[str],
    revisions: bool = False,
    last: Sequence[str] = (),
) -> list[Any]:
    """Read a portfolio's rows by date, within each model if that is the first column.

    `revisions` adds REVISION_COLUMNS. The columns named in `last` follow those.
    """
    c, made = table.c, tables.revision_rows
    query = select(*(c[name] for name in columns)).where(c.portfolio == portfolio)
    if revisions:
        superseding = and_(made.c.portfolio == c.portfolio, made.c.revision == c.superseded_in)
        query = query.add_columns(c.revision, c.superseded_in, made.c.reason)
        query = query.select_from(table.outerjoin(made, superseding))
    else:
        query = query.where(c.superseded_in.is_(None))
    query = query.add_columns(*(c[name] for name in last))
    # A database's usual order for text depends on its locale.
    by_code = "C" if connection.dialect.name == "postgresql" else "BINARY"
    order = [
        key.collate(by_code) if isinstance(key.type, Text) else key for key in table.primary_key
    ]
    rows = connection.execute(query.order_by(*order)).all()
    return sorted(rows, key=lambda row: row[0]) if columns[0] == "model" else list(rows)


def read_flags(connection: Connection, portfolio: str) -> list[Flag]:
    """Read a portfolio's flags in date order, with its unresolved readjustments."""
    rows = read_published(connection, tables.flag_rows, portfolio, tuple(Flag.__annotations__))
    flags = [Flag(*row) for row in rows] + read_readjustments_of(connection, portfolio)
    return sorted(flags, key=lambda flag: flag.date)


def read_readjustments_of(connection: Connection, portfolio: str) -> list[Flag]:
    """Read the unresolved readjustments of the symbols that a portfolio has ever needed."""
    p = tables.portfolio_rows.c
    symbols = connection.scalar(select(p.symbols).where(p.name == portfolio)) or ()
    return [flag for flag in read_readjustments(connection) if flag.symbol in symbols]


def read_contributions(
    connection: Connection, portfolio: str, as_of: dt.date
) -> list[ContributionRecord]:
    """Read the contributions at one close, in order of level."""
    c = tables.contribution_rows.c
    query = select(c.model, c.as_of, c.level, c.parts).order_by(c.level)
    query = query.where(c.portfolio == portfolio, c.as_of == as_of, c.superseded_in.is_(None))
    return [ContributionRecord(*row) for row in connection.execute(query)]


def read_revisions(connection: Connection, portfolio: str) -> list[tuple[int, dt.datetime, str]]:
    """Read the number, time and reason of each revision that did more than round figures anew."""
    c = tables.revision_rows.c
    query = select(c.revision, c.made_at, c.reason).where(c.portfolio == portfolio, c.material)
    rows = connection.execute(query.order_by(c.revision))
    return [(number, made, reason) for number, made, reason in rows]


def read_price(connection: Connection, symbol: str, date: dt.date) -> float | None:
    q = tables.quotes.c
    price: float | None = connection.scalar(
        select(q.price).where(q.symbol == symbol, q.date == date)
    )
    return price


def read_symbols(connection: Connection) -> list[str]:
    """List the symbols that have a stored price."""
    return list(connection.scalars(select(tables.quotes.c.symbol).distinct()))


def read_prices(connection: Connection, revisions: bool) -> Iterator[tuple[object, ...]]:
    """Stream the date, symbol and price of every quote, as the rows of an export.

    `revisions` adds the prices that were replaced, and a column that says when.
    """
    q, old = tables.quotes.c, tables.replaced_quotes.c
    stream = {"yield_per": 10_000}
    if not revisions:
        current = select(q.date, q.symbol, q.price).order_by(q.date, q.symbol)
        yield from map(tuple, connection.execute(current, execution_options=stream))
        return
    every = union_all(
        select(old.date, old.symbol, old.price, old.replaced_at, old.batch),
        select(q.date, q.symbol, q.price, null(), q.batch),
    ).order_by("date", "symbol", "batch")
    for *quote, replaced_at, _ in connection.execute(every, execution_options=stream):
        yield (*quote, replaced_at and replaced_at.isoformat(timespec="seconds"))
