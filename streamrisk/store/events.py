"""Stores positions, a desk's P&L, splits and all other events, and reads them back.

`rules.precedence` says which of two messages about one event wins.
"""

import datetime as dt
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    FromClause,
    Select,
    bindparam,
    func,
    insert,
    or_,
    select,
    union_all,
    update,
)

from streamrisk.market.events import (
    PNL_KINDS,
    PORTFOLIO_KINDS,
    UNDATED_KINDS,
    Event,
    EventKey,
    PositionEvent,
    Tags,
    tags_among,
)
from streamrisk.rules.precedence import Precedence, Stamp, Statement
from streamrisk.store.batches import finish_batch, next_batch, stored_ms
from streamrisk.store.conflicts import settling_conflicts
from streamrisk.store.forms.events import read_event, read_position_event, write_body
from streamrisk.store.quotes import Stored
from streamrisk.store.tables import event_rows, leaf_rows, portfolio_rows

_E = event_rows.c
_CURRENT = select(event_rows).where(
    _E.kind == bindparam("kind"),
    _E.subject == bindparam("subject"),
    _E.date.between(bindparam("first"), bindparam("last")),
    _E.replaced_in.is_(None),
)


class StampedEvent(NamedTuple):
    """An event with the fields of its `Stamp`."""

    event: Event
    sent_ms: int
    kafka_offset: int = -1
    kafka_partition: int = -1

    @property
    def stamp(self) -> Stamp:
        return Stamp(self.sent_ms, self.kafka_offset, self.kafka_partition)


class _EventRow(NamedTuple):
    """What is stored of an event beside its key."""

    body: str
    stamp: Stamp
    batch: int


@dataclass
class _Writes:
    """What one delivery of events changes. `add` each of them, and then `write`."""

    batch: int
    inserted: dict[EventKey, _EventRow] = field(default_factory=dict)
    replaced: list[EventKey] = field(default_factory=list)
    repeated: dict[EventKey, Stamp] = field(default_factory=dict)
    """A repeat of a stored event takes the newer stamp, but is no change and keeps its batch."""
    outdated: int = 0

    def add(self, precedence: Precedence, arrival: StampedEvent, old: _EventRow | None) -> None:
        key, body = arrival.event.key, write_body(arrival.event)
        if old is None:
            self.inserted[key] = _EventRow(body, arrival.stamp, self.batch)
            return
        if body == old.body:
            if arrival.stamp >= old.stamp:
                self.repeated[key] = arrival.stamp
            return
        stamp = precedence.of_event(_in_words(key), old.stamp, arrival.stamp, stored_ms(old.batch))
        if stamp is None:
            self.outdated += 1
        else:
            self.inserted[key] = _EventRow(body, stamp, self.batch)
            self.replaced.append(key)

    def write(self, connection: Connection) -> Stored:
        _update_current(connection, {key: stamp._asdict() for key, stamp in self.repeated.items()})
        _update_current(connection, {key: {"replaced_in": self.batch} for key in self.replaced})
        if self.inserted:
            _insert(connection, self.inserted)
            finish_batch(connection, self.batch)
        corrected = len(self.replaced)
        return Stored(len(self.inserted) - corrected, corrected, self.outdated)


def store_events(connection: Connection, arrived: Iterable[StampedEvent]) -> Stored:
    """Store some events. What is new or changed becomes the next batch, and the old is kept."""
    with settling_conflicts(connection) as precedence:
        by_subject = defaultdict(list)
        for key, winner in _winners_within(precedence, arrived).items():
            by_subject[key.kind, key.subject].append(winner)
        if not by_subject:
            return Stored()
        writes = _Writes(next_batch(connection))
        for (kind, subject), events in by_subject.items():
            stored = _read_current(connection, kind, subject, [each.event.date for each in events])
            for each in events:
                writes.add(precedence, each, stored.get(each.event.date))
        return writes.write(connection)


def _winners_within(
    precedence: Precedence, arrived: Iterable[StampedEvent]
) -> dict[EventKey, StampedEvent]:
    """Choose one event for each key among those of a delivery, taking them as they arrived."""
    winners: dict[EventKey, StampedEvent] = {}
    for arrival in arrived:
        key = arrival.event.key
        earlier, later = sorted([winners.get(key, arrival), arrival], key=lambda each: each.stamp)
        winners[key] = later
        if earlier.event != later.event:
            rivals = Statement(None, earlier.stamp), Statement(None, later.stamp)
            if stamp := precedence.overrule(_in_words(key), *rivals):
                winners[key] = StampedEvent(earlier.event, *stamp)
    return winners


def _in_words(key: EventKey) -> str:
    when = "" if key.kind in UNDATED_KINDS else f" on {key.date}"
    return f"the {key.kind} of {key.subject}{when}"


def _read_current(
    connection: Connection, kind: str, subject: str, dates: Sequence[dt.date]
) -> dict[dt.date, _EventRow]:
    """Read one subject's current events of a kind, on some dates and any between them."""
    span = {"kind": kind, "subject": subject, "first": min(dates), "last": max(dates)}
    found = {}
    for row in connection.execute(_CURRENT, span):
        stamp = Stamp(row.sent_ms, row.kafka_offset, row.kafka_partition)
        found[row.date] = _EventRow(row.body, stamp, row.batch)
    return found


def _update_current(connection: Connection, values: Mapping[EventKey, dict[str, int]]) -> None:
    """Set the same columns in the current row of each key."""
    if not values:
        return
    has_the_key = (_E[name] == bindparam(f"at_{name}") for name in EventKey._fields)
    rows = [
        {"at_kind": key.kind, "at_subject": key.subject, "at_date": key.date, **columns}
        for key, columns in values.items()
    ]
    connection.execute(update(event_rows).where(*has_the_key, _E.replaced_in.is_(None)), rows)


def _insert(connection: Connection, events: Mapping[EventKey, _EventRow]) -> None:
    rows = [
        {**key._asdict(), **row.stamp._asdict(), "batch": row.batch, "body": row.body}
        for key, row in events.items()
    ]
    connection.execute(insert(event_rows), rows)


def as_of_batch(
    batch: int | ColumnElement[int], rows: FromClause = event_rows
) -> ColumnElement[bool]:
    """Give the condition that an event's row was the current one after a batch."""
    e = rows.c
    return (e.batch <= batch) & or_(e.replaced_in.is_(None), e.replaced_in > batch)


def read_events(
    connection: Connection, batch: int, portfolio: str, after: dt.date, is_parent: bool = False
) -> list[Event]:
    """Read the `own_events` of a portfolio that has closed a date.

    A parent also gets the position that each leaf had on that date, and all later ones.
    """
    every = select(_E.kind, _E.subject, _E.date, _E.body).where(as_of_batch(batch))
    queries = own_events(every, batch, portfolio, after)
    if is_parent:
        queries.append(_of_leaves(every, batch, portfolio, after))
    rows = connection.execute(union_all(*queries))
    return [read_event(EventKey(kind, subject, date), body) for kind, subject, date, body in rows]


def own_events(
    events: Select[Any],
    batch: int | ColumnElement[int],
    portfolio: str | ColumnElement[str],
    after: dt.date | ColumnElement[dt.date],
) -> list[Select[Any]]:
    """Keep a portfolio's events that are later than a date, and its last P&L up to that date.

    The next P&L is padding if it repeats that one. The queries are the parts of a union.
    """
    its_own, earlier = events.where(_E.subject == portfolio), event_rows.alias("earlier")
    e = earlier.c
    so_far = select(e.date).where(
        e.subject == portfolio, e.date <= after, as_of_batch(batch, earlier)
    )
    queries = [its_own.where(_E.kind.in_(PORTFOLIO_KINDS), _E.date > after)]
    for kind in PNL_KINDS:  # one at a time, so that the key finds each without a search
        latest = so_far.where(e.kind == kind).order_by(e.date.desc()).limit(1).scalar_subquery()
        queries.append(its_own.where(_E.kind == kind, _E.date == latest))
    return queries


def _of_leaves(events: Select[Any], batch: int, parent: str, date: dt.date) -> Select[Any]:
    """Keep the positions of a parent's leaves, each from the one in force on a date."""
    leaves, earlier = leaf_rows.c, event_rows.alias("earlier")
    e = earlier.c
    in_force = select(e.date).where(
        e.kind == "positions", e.subject == leaves.leaf, e.date <= date, as_of_batch(batch, earlier)
    )
    latest = in_force.order_by(e.date.desc()).limit(1).correlate(leaf_rows).scalar_subquery()
    # Each leaf's date is looked up once, so that the cost does not grow with its history.
    starts = select(leaves.leaf, func.coalesce(latest, date).label("date"))
    start = starts.where(leaves.parent == parent).cte("starts").prefix_with("MATERIALIZED")
    of_a_leaf = (_E.subject == start.c.leaf) & (_E.date >= start.c.date)
    return events.select_from(start.join(event_rows, of_a_leaf)).where(_E.kind == "positions")


def read_tags(connection: Connection, batch: int) -> Tags:
    """Read the tags that files and messages had given each symbol after a batch."""
    query = select(_E.subject, _E.date, _E.body).where(_E.kind == "tag", as_of_batch(batch))
    rows = connection.execute(query)
    return tags_among(read_event(EventKey("tag", *key), body) for *key, body in rows)


def changes_of_parents(since: int, batch: int) -> Select[Any]:
    """Select, for each parent, the earliest position that a leaf got between two batches."""
    leaves = leaf_rows.c
    # On the bare column, SQLite would search by kind, through every position that was ever sent.
    is_a_position = _E.kind.concat("") == "positions"
    query = select(_E.kind, leaves.parent, func.min(_E.date)).where(
        is_a_position, _E.subject == leaves.leaf, _E.batch > since, as_of_batch(batch)
    )
    return query.group_by(_E.kind, leaves.parent)


def first_position_dates(connection: Connection) -> dict[str, dt.date]:
    """Read the date of the earliest position that each portfolio was ever sent."""
    query = select(_E.subject, func.min(_E.date)).where(_E.kind == "positions")
    return dict(connection.execute(query.group_by(_E.subject)).all())


def symbols_in_positions(connection: Connection) -> set[str]:
    """Name every symbol that a portfolio has held, or has been sent a position in."""
    p = portfolio_rows.c
    symbols: set[str] = set()
    for held in connection.scalars(select(p.symbols).where(p.active)):
        symbols.update(held)
    unseen = select(_E.subject, _E.date, _E.body).where(
        _E.kind == "positions", _E.subject == p.name, _E.batch > p.seen_batch, p.active
    )
    for subject, date, body in connection.execute(unseen):
        symbols.update(read_position_event(subject, date, body).position.sizes)
    return symbols


def read_currencies(connection: Connection) -> dict[str, str]:
    """Read the currency of each symbol that a file or a message has given one."""
    query = select(_E.subject, _E.body).where(_E.kind == "currency", _E.replaced_in.is_(None))
    return {symbol: json.loads(body) for symbol, body in connection.execute(query)}


def symbols_with_dividends(connection: Connection) -> set[str]:
    """Name the symbols that have a dividend which has not been taken back."""
    stands = (_E.kind == "dividend") & _E.replaced_in.is_(None) & (_E.body != json.dumps(0.0))
    return set(connection.scalars(select(_E.subject).where(stands).distinct()))


def latest_position(connection: Connection, portfolio: str, date: dt.date) -> PositionEvent | None:
    """Read the dated position that is in force on a date."""
    query = select(_E.date, _E.body).where(_E.kind == "positions", _E.subject == portfolio)
    query = query.where(_E.date <= date, _E.replaced_in.is_(None)).order_by(_E.date.desc())
    row = connection.execute(query.limit(1)).first()
    return None if row is None else read_position_event(portfolio, row.date, row.body)
