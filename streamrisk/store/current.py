"""Reads what has been published."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pydantic_core import from_json
from sqlalchemy import Connection, Table, Text, and_, cast, exists, null, select, union_all

from streamrisk.analysis.latest_close import VarChanges
from streamrisk.analysis.stress.records import StressResults
from streamrisk.config.models import ModelSpec
from streamrisk.engine.records import ContributionRecord, Flag
from streamrisk.engine.status import PortfolioStatus
from streamrisk.market.events import ALWAYS
from streamrisk.rules.readjustments import with_readjustments
from streamrisk.store import tables
from streamrisk.store.analyses import STRESS, VAR_CHANGES
from streamrisk.store.forms.options import read_outdated_presets
from streamrisk.store.forms.status import read_status
from streamrisk.store.readjustments import read_readjustments
from streamrisk.store.to_explain import dates_to_explain

REVISION_COLUMNS = ("revision", "superseded_in", "superseded_because")
_AT_A_TIME = 500
"""How many portfolios one query names."""
_REMOVED = (
    "the store was last run with settings that do not have this portfolio; "
    "start `streamrisk run` with these, and give other settings a store of their own"
)


@dataclass(frozen=True, slots=True)
class Entry:
    """A portfolio as the store has it. `read_entries` gives one for each."""

    portfolio: str
    status: PortfolioStatus | None = field(repr=False)
    """None before its first close."""
    problem: str | None = None
    """Why it cannot go on."""
    unpriced: tuple[str, ...] = ()
    """The instruments whose first price it is waiting for."""
    traded: bool = False
    """Whether a new position starts at the next close: its own, or that of one of its leaves."""
    token: str = ""
    """It changes whenever the status does."""
    live: bool = False
    """Whether the first replay of its history is over."""
    exception_noticed_at: dt.datetime | None = None
    """When the model and level that alert last had an exception that was news."""
    empty: bool = False
    """Whether it has never held anything that has a price."""
    outdated_presets: Mapping[str, ModelSpec] = field(default_factory=dict)
    """What it keeps of the presets that have changed since it first used them."""
    readjustments: tuple[Flag, ...] = ()
    """The unresolved ones of its instruments. They are among the flags of its status too."""
    is_refused: bool = False
    """Whether its problem is an edit of its settings."""
    to_explain: tuple[dt.date, ...] = ()
    """The dates of the exceptions that supervisors ask about, whether reviewed or not."""
    seen_batch: int = field(default=0, repr=False)
    """Its closed days reflect the store up to this batch."""
    has_days_waiting: bool = field(default=False, repr=False)
    """Whether the batches that it has seen hold days that it has yet to close."""
    stress: StressResults | None = field(default=None, repr=False)
    """The stress tests of its latest close, without their moves, if they have been run."""
    var_changes: VarChanges | None = field(default=None, repr=False)
    """Why its VaR changed at that close, if that has been worked out."""
    analyses_key: str | None = field(default=None, repr=False)
    """The `Analyses.key` of the settings with which those were made."""


class _Row(NamedTuple):
    """The parts of an entry that are read each time, in the order of the query's columns."""

    name: str
    active: bool
    token: str
    problem: str | None
    refusal: str | None
    symbols_json: str
    live: bool
    exception_noticed_at: dt.datetime | None
    seen_batch: int
    pending: bool

    @property
    def symbols(self) -> list[str]:
        """All that it has ever held. Few readings need them, so they are not decoded sooner."""
        return list(from_json(self.symbols_json))


class _LatestClose(NamedTuple):
    """The parts of an entry that are slow to read, and change only when its token does."""

    status: PortfolioStatus | None
    outdated_presets: Mapping[str, ModelSpec]
    to_explain: tuple[dt.date, ...]
    stress: StressResults | None
    var_changes: VarChanges | None
    analyses_key: str | None


def read_entries(
    connection: Connection, names: Collection[str], known: dict[str, Entry] | None = None
) -> list[Entry]:
    """Read some portfolios in order of name.

    `known` keeps their entries between calls, so that an unchanged status is not read again.
    """
    known = {} if known is None else known
    rows = _read_rows(connection, names)
    latest: dict[str, Entry | _LatestClose] = {}
    for name, row in rows.items():
        if (last := known.get(name)) and last.token == row.token:
            latest[name] = last
    changed = sorted(rows.keys() - latest.keys())
    for start in range(0, len(changed), _AT_A_TIME):
        some = changed[start : start + _AT_A_TIME]
        latest |= _read_latest_closes(connection, some)
        for name in some:  # so that the old statuses do not all outlive the reading of the new
            known.pop(name, None)

    awaited = {
        each for name, row in rows.items() if not latest[name].status for each in row.symbols
    }
    unpriced = set(without_prices(connection, sorted(awaited)))
    readjustments = read_readjustments(connection)
    traded = _with_later_positions(connection, names)
    entries = []
    for name in sorted(names):
        if name not in rows:
            entries.append(Entry(name, None))
            continue
        row, close = rows[name], latest[name]
        known[name] = entry = Entry(
            name,
            close.status,
            problem=(row.refusal or row.problem) if row.active else _REMOVED,
            unpriced=() if close.status else tuple(filter(unpriced.__contains__, row.symbols)),
            traded=name in traded,
            token=row.token,
            live=row.live,
            exception_noticed_at=row.exception_noticed_at,
            empty=row.symbols_json == "[]",
            outdated_presets=close.outdated_presets,
            is_refused=row.refusal is not None,
            to_explain=close.to_explain,
            seen_batch=row.seen_batch,
            has_days_waiting=row.pending,
            stress=close.stress,
            var_changes=close.var_changes,
            analyses_key=close.analyses_key,
        )
        if readjustments:
            held = set(row.symbols)
            entry = _with_readjustments(entry, [f for f in readjustments if f.symbol in held])
        entries.append(entry)
    return entries


def read_tokens(connection: Connection) -> dict[str, str]:
    """Read each portfolio's token, which changes whenever its status does."""
    p = tables.portfolio_rows.c
    return dict(connection.execute(select(p.name, p.token)).all())


def _read_rows(connection: Connection, names: Collection[str]) -> dict[str, _Row]:
    p = tables.portfolio_rows.c
    query = select(
        p.name,
        p.active,
        p.token,
        p.problem,
        p.refusal,
        cast(p.symbols, Text),
        p.live,
        p.exception_noticed_at,
        p.seen_batch,
        p.pending,
    )
    if len(names) <= _AT_A_TIME:
        query = query.where(p.name.in_(list(names)))
    wanted = set(names)
    rows = map(_Row._make, connection.execute(query).all())
    return {row.name: row for row in rows if row.name in wanted}


def _with_later_positions(connection: Connection, names: Collection[str]) -> set[str]:
    """Name the portfolios with a position from after their close: their own, or a leaf's.

    Each case is a query of its own. Nested in one condition, they cost PostgreSQL a scan of the
    leaves for every portfolio.
    """
    p, leaves = tables.portfolio_rows.c, tables.leaf_rows.c
    held, sent = tables.position_rows.c, tables.event_rows.c
    alone = select(p.name)
    if len(names) <= _AT_A_TIME:
        alone = alone.where(p.name.in_(list(names)))
    with_leaves = alone.join(tables.leaf_rows, leaves.parent == p.name)
    cases = []
    for query, holder in ((alone, p.name), (with_leaves, leaves.leaf)):
        in_settings = held.portfolio == holder, held.since > p.as_of, held.superseded_at.is_(None)
        was_sent = sent.kind == "positions", sent.subject == holder, sent.date > p.as_of
        cases += [query.where(exists().where(*each)) for each in (in_settings, was_sent)]
    return set(connection.scalars(union_all(*cases)))


def _read_latest_closes(connection: Connection, names: Sequence[str]) -> dict[str, _LatestClose]:
    p = tables.portfolio_rows.c
    query = select(p.name, p.status, cast(p.options, Text), p.analyses_key).where(p.name.in_(names))
    rows = connection.execute(query).all()
    statuses = {row.name: read_status(row.status) for row in rows if row.status}

    counts: dict[tuple[str, float], dict[str, int]] = defaultdict(dict)
    for name, status in statuses.items():
        model, at = status.models[0].model, status.models[0].headline
        counts[model, at.level][name] = at.windows["250"].exceptions
    to_explain: dict[str, tuple[dt.date, ...]] = {}
    for (model, level), alike in counts.items():
        to_explain |= dates_to_explain(connection, alike, model, level)

    stress = STRESS.read_latest(connection, names)
    var_changes = VAR_CHANGES.read_latest(connection, names)
    closes = {}
    outdated: dict[str, Mapping[str, ModelSpec]] = {}  # most portfolios keep the same presets
    for name, _, options_json, analyses_key in rows:
        options = from_json(options_json)
        presets = repr(options.get("presets"))
        if presets not in outdated:
            outdated[presets] = read_outdated_presets(options)
        closes[name] = _LatestClose(
            statuses.get(name),
            outdated[presets],
            to_explain.get(name, ()),
            stress.get(name),
            var_changes.get(name),
            analyses_key,
        )
    return closes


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
