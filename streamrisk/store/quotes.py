"""Stores prices. For one symbol and date the newest message wins."""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Connection, Date, DateTime, bindparam, func, select, text, update

from streamrisk.market.cutoff import utc_now
from streamrisk.store import readjustments
from streamrisk.store.batches import next_batch
from streamrisk.store.readjustments import Span
from streamrisk.store.staging import stage
from streamrisk.store.stamps import Referee, Stamp
from streamrisk.store.tables import quotes, replaced_quotes, store_info, withdrawals


class StampedQuote(NamedTuple):
    symbol: str
    date: dt.date
    price: float
    sent_ms: int
    kafka_offset: int = -1
    kafka_partition: int = -1


class Stored(NamedTuple):
    new: int = 0
    corrected: int = 0
    outdated: int = 0
    """Differing from a stored price that was sent later, which stays, or withdrawn later."""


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
    """Whatever is new or changed becomes the next batch."""
    referee = Referee()
    newest: dict[tuple[str, dt.date], StampedQuote] = {}
    for quote in arrived:
        rival = newest.get(key := quote[:2])
        newest[key] = quote if rival is None else _winner(referee, quote, rival)
    if not newest:
        return Stored()
    batch = next_batch(connection)
    stage(connection, newest.values())
    has_withdrawals = connection.scalar(select(withdrawals.c.symbol).limit(1)) is not None
    if has_withdrawals:
        _overrule(connection, referee, _LOSING_TO_WITHDRAWALS)
    withdrawn = connection.execute(text(_DROP_WITHDRAWN)).rowcount if has_withdrawals else 0
    new, corrected, differing = connection.execute(text(_ADD), {"batch": batch}).rowcount, 0, 0
    has_repeats = new < len(newest) - withdrawn
    if has_repeats:
        corrected, differing = connection.execute(text(_COMPARE)).one()
        if differing > corrected and _overrule(connection, referee, _LOSING_TO_QUOTES):
            corrected, differing = connection.execute(text(_COMPARE)).one()
        if corrected:
            if any(quote.sent_ms > referee.future_ms for quote in newest.values()):
                _note_fast_replacements(connection, referee)
            now = bindparam("now", utc_now(), DateTime(timezone=True))
            connection.execute(text(_KEEP_REPLACED).bindparams(now, batch=batch))
        connection.execute(text(_MERGE), {"batch": batch})
    changed = _replaced_in(connection, batch) if corrected else []
    changed += _brought_back_in(connection, batch) if has_withdrawals and new else []
    if has_repeats or changed:
        readjustments.review(connection, {symbol for symbol, _ in newest}, changed)
    if new or corrected:
        connection.execute(update(store_info).values(batch=batch))
    referee.report(connection)
    return Stored(new, corrected, differing - corrected + withdrawn)


def _winner(referee: Referee, one: StampedQuote, other: StampedQuote) -> StampedQuote:
    earlier, later = (other, one) if one[3:] >= other[3:] else (one, other)
    is_overruled = one.price != other.price and referee.overrules(
        f"{one.symbol} on {one.date}",
        (earlier.price, Stamp(*earlier[3:])),
        (later.price, Stamp(*later[3:])),
    )
    return earlier._replace(sent_ms=later.sent_ms + 1) if is_overruled else later


def _overrule(connection: Connection, referee: Referee, losing: str) -> bool:
    """Stamp anew those `losing` quotes that win all the same. Says whether there were any."""
    winners = []
    rows = connection.execute(text(losing).columns(date=Date))
    for symbol, date, price, *stamps, stored_price, batch in rows:
        incoming = price, Stamp(*stamps[:3])
        stored = "a withdrawal" if stored_price is None else stored_price, Stamp(*stamps[3:])
        # A batch's number is the time in microseconds.
        if referee.overrules(f"{symbol} on {date}", incoming, stored, batch / 1000):
            winners.append({"symbol": symbol, "date": date, "sent_ms": stored[1].sent_ms + 1})
    if winners:
        connection.execute(text(_STAMP_ANEW).bindparams(bindparam("date", type_=Date)), winners)
    return bool(winners)


def _note_fast_replacements(connection: Connection, referee: Referee) -> None:
    rows = connection.execute(text(_FROM_THE_FUTURE), {"future": referee.future_ms})
    for symbol, date, price, *stamps, stored_price, _ in rows:
        stored, new = (stored_price, Stamp(*stamps[3:])), (price, Stamp(*stamps[:3]))
        referee.note_replacement(f"{symbol} on {date}", stored, new)


def _replaced_in(connection: Connection, batch: int) -> list[Span]:
    """The dates on which a batch replaced each symbol's price."""
    old = replaced_quotes.c
    query = select(old.symbol, func.min(old.date), func.max(old.date)).group_by(old.symbol)
    return [Span(*row) for row in connection.execute(query.where(old.replaced_in == batch))]


def _brought_back_in(connection: Connection, batch: int) -> list[Span]:
    """The dates on which a batch gave each symbol a price after one had been withdrawn."""
    w, q = withdrawals.c, quotes.c
    query = select(w.symbol, func.min(w.date), func.max(w.date)).group_by(w.symbol)
    query = query.where(w.symbol == q.symbol, w.date == q.date, q.batch == batch)
    return [Span(*row) for row in connection.execute(query)]
