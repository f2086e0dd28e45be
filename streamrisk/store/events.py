"""Stores positions, a desk's P&L, splits and currencies. The newest message wins."""

import datetime as dt
import json
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, insert, or_, select, update

from streamrisk.market.events import (
    MARKET_KINDS,
    PORTFOLIO_KINDS,
    Event,
    EventKey,
    EventLog,
    PositionEvent,
)
from streamrisk.store.batches import next_batch
from streamrisk.store.forms.events import read_event, read_position_event, write_body
from streamrisk.store.quotes import Stored
from streamrisk.store.stamps import Referee, Stamp
from streamrisk.store.tables import event_rows, portfolio_rows, store_info

_E = event_rows.c
_STAMP = ("sent_ms", "kafka_offset", "kafka_partition")


class StampedEvent(NamedTuple):
    event: Event
    sent_ms: int
    kafka_offset: int = -1
    kafka_partition: int = -1


def store_events(connection: Connection, arrived: Iterable[StampedEvent]) -> Stored:
    """Whatever is new or changed becomes the next batch. What it replaces is kept."""
    newest: dict[tuple[str, str], dict[dt.date, StampedEvent]] = defaultdict(dict)
    referee = Referee()
    for each in sorted(arrived, key=lambda each: each[1:]):
        rival = newest[each.event.key[:2]].get(each.event.date)
        if rival is not None and rival.event != each.event:
            each = _overruling(referee, rival, Stamp(*each[1:]), math.inf) or each
        newest[each.event.key[:2]][each.event.date] = each
    if not newest:
        return Stored()
    batch, outdated = next_batch(connection), 0
    added: list[dict[str, Any]] = []
    replaced: list[dict[str, Any]] = []
    repeated: list[dict[str, Any]] = []
    for (kind, subject), by_date in newest.items():
        query = select(event_rows).where(_E.kind == kind, _E.subject == subject)
        query = query.where(_E.date.between(min(by_date), max(by_date)), _E.replaced_in.is_(None))
        stored = {row.date: row for row in connection.execute(query)}
        for date, each in by_date.items():
            body, old = write_body(each.event), stored.get(date)
            key = {"kind": kind, "subject": subject, "date": date}
            where = {f"at_{name}": value for name, value in key.items()}
            stored_stamp = Stamp(*(getattr(old, name) for name in _STAMP)) if old else None
            if old and stored_stamp and each[1:] < stored_stamp and body != old.body:
                each = _overruling(referee, each, stored_stamp, old.batch) or each
            stamp = dict(zip(_STAMP, each[1:], strict=True))
            if old and stored_stamp and each[1:] < stored_stamp:
                outdated += body != old.body
            elif old and body == old.body:
                repeated.append(where | stamp)
            else:
                if stored_stamp and each.sent_ms > referee.future_ms:
                    said = ("one", stored_stamp), ("a message", Stamp(*each[1:]))
                    referee.note_replacement(f"the {kind} of {subject} on {date}", *said)
                added.append(key | stamp | {"batch": batch, "body": body})
                replaced += [where | {"replaced_in": batch}] if old else []
    current = update(event_rows).where(
        *(_E[name] == bindparam(f"at_{name}") for name in ("kind", "subject", "date")),
        _E.replaced_in.is_(None),
    )
    for statement, rows in ((current, repeated), (current, replaced), (insert(event_rows), added)):
        if rows:
            connection.execute(statement, rows)
    if added:
        connection.execute(update(store_info).values(batch=batch))
    referee.report(connection)
    return Stored(len(added) - len(replaced), len(replaced), outdated)


def _overruling(
    referee: Referee, earlier: StampedEvent, later: Stamp, batch: float
) -> StampedEvent | None:
    """The `earlier` event, stamped anew, if it wins over one that was stored in `batch`."""
    kind, subject, date = earlier.event.key
    messages = ("one", Stamp(*earlier[1:])), ("a message", later)
    if referee.overrules(f"the {kind} of {subject} on {date}", *messages, batch / 1000):
        return earlier._replace(sent_ms=later.sent_ms + 1)
    return None


def as_of_batch(batch: int) -> ColumnElement[bool]:
    return (_E.batch <= batch) & or_(_E.replaced_in.is_(None), _E.replaced_in > batch)


def read_events(connection: Connection, batch: int, portfolio: str, after: dt.date) -> EventLog:
    """Read a portfolio's own events that are later than a date, and all those of the market."""
    every = select(_E.kind, _E.subject, _E.date, _E.body).where(as_of_batch(batch))
    own = every.where(_E.kind.in_(PORTFOLIO_KINDS), _E.subject == portfolio, _E.date > after)
    rows = connection.execute(own.union_all(every.where(_E.kind.in_(MARKET_KINDS))))
    return EventLog(read_event(EventKey(row.kind, row.subject, row.date), row.body) for row in rows)


def symbols_in_positions(connection: Connection) -> set[str]:
    """All that a portfolio has held, or has been sent a position in."""
    p = portfolio_rows.c
    symbols = {s for known in connection.scalars(select(p.symbols).where(p.active)) for s in known}
    unseen = select(_E.subject, _E.date, _E.body).where(
        _E.kind == "positions", _E.subject == p.name, _E.batch > p.seen_batch, p.active
    )
    for subject, date, body in connection.execute(unseen):
        symbols.update(read_position_event(subject, date, body).position.sizes)
    return symbols


def read_currencies(connection: Connection) -> dict[str, str]:
    """Of each symbol that a file or a message has given one."""
    query = select(_E.subject, _E.body).where(_E.kind == "currency", _E.replaced_in.is_(None))
    return {symbol: json.loads(body) for symbol, body in connection.execute(query)}


def latest_position(connection: Connection, portfolio: str, date: dt.date) -> PositionEvent | None:
    """The dated position that is in force on a date."""
    query = select(_E.date, _E.body).where(_E.kind == "positions", _E.subject == portfolio)
    query = query.where(_E.date <= date, _E.replaced_in.is_(None)).order_by(_E.date.desc())
    row = connection.execute(query.limit(1)).first()
    return None if row is None else read_position_event(portfolio, row.date, row.body)
