"""Stores prices in bulk. `rules.precedence` says which message for a symbol and date wins.

The usual case of that rule, that the later stamp wins, is applied in SQL to a whole delivery at
once. Only a quote that would lose by it, or comes from the future, is put to the rule itself.
"""

import datetime as dt
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from sqlalchemy import Connection, Date, DateTime, bindparam, func, select, text

from streamrisk.market.cutoff import utc_now
from streamrisk.rules.precedence import WITHDRAWAL, Precedence, Stamp, Statement
from streamrisk.rules.readjustments import Span
from streamrisk.store.batches import finish_batch, next_batch, stored_ms
from streamrisk.store.conflicts import settling_conflicts
from streamrisk.store.readjustments import update_readjustments
from streamrisk.store.staging import stage
from streamrisk.store.tables import quotes, replaced_quotes, withdrawals


class StampedQuote(NamedTuple):
    """A price with the fields of its `Stamp`. It is flat, since it is copied as a row."""

    symbol: str
    date: dt.date
    price: float
    sent_ms: int
    kafka_offset: int = -1
    kafka_partition: int = -1


class Stored(NamedTuple):
    """How many prices or events of a delivery changed the store, or were too late to."""

    new: int = 0
    corrected: int = 0
    outdated: int = 0
    """Those that lost to a differing message or to a withdrawal."""


class _Rivals(NamedTuple):
    """An incoming quote, and the differing price or the withdrawal that is stored in its place."""

    symbol: str
    date: dt.date
    incoming: Statement
    stored: Statement
    stored_in_batch: int


_NEWER = """({0}.sent_ms, {0}.kafka_offset, {0}.kafka_partition)
    >= (quotes.sent_ms, quotes.kafka_offset, quotes.kafka_partition)"""
_DROP_WITHDRAWN = """
DELETE FROM incoming WHERE EXISTS (
    SELECT 1 FROM withdrawals w WHERE w.symbol = incoming.symbol AND w.date = incoming.date
    AND (w.sent_ms, w.kafka_offset, w.kafka_partition)
        >= (incoming.sent_ms, incoming.kafka_offset, incoming.kafka_partition)
)"""
_COMPARE = f"""
SELECT count(CASE WHEN quotes.price <> incoming.price AND {_NEWER.format("incoming")} THEN 1 END),
       count(CASE WHEN quotes.price <> incoming.price THEN 1 END)
FROM incoming CROSS JOIN quotes
WHERE quotes.symbol = incoming.symbol AND quotes.date = incoming.date"""
_RIVALS = """
SELECT incoming.*, s.sent_ms, s.kafka_offset, s.kafka_partition, {columns}
FROM incoming CROSS JOIN {table} s
WHERE s.symbol = incoming.symbol AND s.date = incoming.date"""
_IS_LOSING = """(s.sent_ms, s.kafka_offset, s.kafka_partition)
    > (incoming.sent_ms, incoming.kafka_offset, incoming.kafka_partition)"""
_DIFFERING = (
    _RIVALS.format(table="quotes", columns="s.price, s.batch") + " AND s.price <> incoming.price"
)
_LOSING_TO_WITHDRAWALS = (
    _RIVALS.format(table="withdrawals", columns="NULL, 0") + f" AND {_IS_LOSING}"
)
_LOSING_TO_QUOTES = f"{_DIFFERING} AND {_IS_LOSING}"
_FROM_THE_FUTURE = f"{_DIFFERING} AND incoming.sent_ms > :future"
_STAMP_ANEW = "UPDATE incoming SET sent_ms = :sent_ms WHERE symbol = :symbol AND date = :date"
_KEEP_REPLACED = f"""
INSERT INTO replaced_quotes (symbol, date, batch, price, replaced_in, replaced_at)
SELECT quotes.symbol, quotes.date, quotes.batch, quotes.price, :batch, :now
FROM incoming CROSS JOIN quotes
WHERE quotes.symbol = incoming.symbol AND quotes.date = incoming.date
  AND quotes.price <> incoming.price AND {_NEWER.format("incoming")}"""
_INSERT = """
INSERT INTO quotes (symbol, date, price, sent_ms, kafka_offset, kafka_partition, batch)
SELECT incoming.*, :batch FROM incoming WHERE true
ON CONFLICT (symbol, date)"""
_ADD = f"{_INSERT} DO NOTHING"
# A repeat of the stored price takes the newer stamp, but is no change and keeps its batch.
_MERGE = f"""{_INSERT} DO UPDATE SET
    price = excluded.price, sent_ms = excluded.sent_ms,
    kafka_offset = excluded.kafka_offset, kafka_partition = excluded.kafka_partition,
    batch = CASE WHEN quotes.price = excluded.price THEN quotes.batch ELSE excluded.batch END
WHERE {_NEWER.format("excluded")}"""


def store_quotes(connection: Connection, arrived: Iterable[StampedQuote]) -> Stored:
    """Store some prices. Whatever is new or changed becomes the next batch."""
    with settling_conflicts(connection) as precedence:
        newest: dict[tuple[str, dt.date], StampedQuote] = {}
        for quote in arrived:
            key = quote[:2]
            held = newest.get(key)
            newest[key] = quote if held is None else _winner(precedence, held, quote)
        return _store_distinct(connection, precedence, newest.values()) if newest else Stored()


def _winner(precedence: Precedence, held: StampedQuote, arrival: StampedQuote) -> StampedQuote:
    """Choose between two quotes of one delivery that have the same symbol and date."""
    held_stamp, arrival_stamp = held[3:], arrival[3:]
    earlier, later = (held, arrival) if arrival_stamp >= held_stamp else (arrival, held)
    if held.price == arrival.price:
        return later
    stamp = precedence.overrule(
        f"{held.symbol} on {held.date}",
        Statement(earlier.price, Stamp(*earlier[3:])),
        Statement(later.price, Stamp(*later[3:])),
    )
    return earlier._replace(sent_ms=stamp.sent_ms) if stamp else later


def _store_distinct(
    connection: Connection, precedence: Precedence, distinct: Collection[StampedQuote]
) -> Stored:
    """Store quotes of which no two have the same symbol and date."""
    batch = next_batch(connection)
    stage(connection, distinct)

    withdrawn = 0
    has_withdrawals = connection.scalar(select(withdrawals.c.symbol).limit(1)) is not None
    if has_withdrawals:
        _restamp_winners(connection, precedence, _LOSING_TO_WITHDRAWALS)
        withdrawn = connection.execute(text(_DROP_WITHDRAWN)).rowcount

    new = connection.execute(text(_ADD), {"batch": batch}).rowcount
    has_repeats = new < len(distinct) - withdrawn
    corrected, outdated = 0, 0
    if has_repeats:
        corrected, outdated = _merge_repeats(connection, precedence, distinct, batch)

    changed = _replaced_in(connection, batch) if corrected else []
    if has_withdrawals and new:
        changed += _brought_back_in(connection, batch)
    if has_repeats or changed:
        update_readjustments(connection, {quote.symbol for quote in distinct}, changed)
    if new or corrected:
        finish_batch(connection, batch)
    return Stored(new, corrected, outdated + withdrawn)


def _merge_repeats(
    connection: Connection, precedence: Precedence, staged: Iterable[StampedQuote], batch: int
) -> tuple[int, int]:
    """Merge the quotes whose dates have a price already. Count the corrected and the outdated."""
    corrected, differing = connection.execute(text(_COMPARE)).one()
    if differing > corrected and _restamp_winners(connection, precedence, _LOSING_TO_QUOTES):
        corrected, differing = connection.execute(text(_COMPARE)).one()
    if corrected:
        if any(quote.sent_ms > precedence.future_ms for quote in staged):
            _note_replacements_from_the_future(connection, precedence)
        now = bindparam("now", utc_now(), DateTime(timezone=True))
        connection.execute(text(_KEEP_REPLACED).bindparams(now, batch=batch))
    connection.execute(text(_MERGE), {"batch": batch})
    return corrected, differing - corrected


def _restamp_winners(connection: Connection, precedence: Precedence, losing: str) -> bool:
    """Stamp anew those `losing` quotes that win all the same, and say whether there were any."""
    winners = []
    for symbol, date, incoming, stored, batch in _rivals(connection, losing):
        stamp = precedence.overrule(f"{symbol} on {date}", incoming, stored, stored_ms(batch))
        if stamp:
            winners.append({"symbol": symbol, "date": date, "sent_ms": stamp.sent_ms})
    if winners:
        connection.execute(text(_STAMP_ANEW).bindparams(bindparam("date", type_=Date)), winners)
    return bool(winners)


def _note_replacements_from_the_future(connection: Connection, precedence: Precedence) -> None:
    for each in _rivals(connection, _FROM_THE_FUTURE, future=precedence.future_ms):
        precedence.note_replacement(f"{each.symbol} on {each.date}", each.stored, each.incoming)


def _rivals(connection: Connection, query: str, **parameters: int) -> Iterator[_Rivals]:
    """Run one of the queries that are made from `_RIVALS`."""
    rows = connection.execute(text(query).columns(date=Date), parameters)
    for symbol, date, price, *stamps, stored_price, batch in rows:
        incoming = Statement(price, Stamp(*stamps[:3]))
        stored = Statement(WITHDRAWAL if stored_price is None else stored_price, Stamp(*stamps[3:]))
        yield _Rivals(symbol, date, incoming, stored, batch)


def _replaced_in(connection: Connection, batch: int) -> list[Span]:
    """Give the dates on which a batch replaced each symbol's price."""
    old = replaced_quotes.c
    query = select(old.symbol, func.min(old.date), func.max(old.date)).group_by(old.symbol)
    return [Span(*row) for row in connection.execute(query.where(old.replaced_in == batch))]


def _brought_back_in(connection: Connection, batch: int) -> list[Span]:
    """Give the dates on which a batch gave each symbol a price after one had been withdrawn."""
    w, q = withdrawals.c, quotes.c
    query = select(w.symbol, func.min(w.date), func.max(w.date)).group_by(w.symbol)
    query = query.where(w.symbol == q.symbol, w.date == q.date, q.batch == batch)
    return [Span(*row) for row in connection.execute(query)]
