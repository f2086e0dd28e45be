"""Keeps a record of the places where stored prices were rescaled and their neighbours were not.

That follows from how the prices arrived, and not from what they are. So the store finds it, and
no backtest can.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Container, Iterable
from typing import NamedTuple

from sqlalchemy import Connection, insert, select, update

from streamrisk.engine.records import Flag
from streamrisk.market import readjustment
from streamrisk.market.cutoff import utc_now
from streamrisk.market.readjustment import StoredPrice, Version
from streamrisk.store.tables import quotes, readjustment_rows, replaced_quotes

_R = readjustment_rows.c
_NEAR = dt.timedelta(days=14)


class Span(NamedTuple):
    symbol: str
    first: dt.date
    last: dt.date


def read_readjustments(connection: Connection) -> list[Flag]:
    """Those that still stand, of all symbols."""
    query = select(_R.date, _R.detail, _R.symbol).where(_R.resolved_at.is_(None))
    return [
        Flag(date, "readjusted_prices", detail, symbol=symbol)
        for date, detail, symbol in connection.execute(query.order_by(_R.date, _R.id))
    ]


def false_moves(
    connection: Connection, symbols: Container[str]
) -> dict[tuple[str, dt.date], float]:
    """The size of each that still stands in some symbols, as a share of the price."""
    query = select(_R.symbol, _R.date, _R.ratio).where(_R.resolved_at.is_(None))
    return {
        (symbol, date): max(ratio, 1 / ratio) - 1 if ratio else 1.0
        for symbol, date, ratio in connection.execute(query)
        if symbol in symbols
    }


def is_being_resent(connection: Connection, symbols: Container[str]) -> bool:
    """Whether one of them has a readjustment so new that the rest of its history may be coming."""
    is_new = _R.resolved_at.is_(None) & (_R.found_at > utc_now() - dt.timedelta(days=1))
    return any(symbol in symbols for symbol in connection.scalars(select(_R.symbol).where(is_new)))


def review(connection: Connection, sent: Collection[str], changed: Iterable[Span]) -> None:
    """Record new readjustments, and resolve old ones, after prices of some symbols were `sent`.

    Stored prices have `changed` within these spans.
    """
    status = {(f.symbol, f.date) for f in read_readjustments(connection) if f.symbol in sent}
    spans = [*changed, *(Span(symbol, date, date) for symbol, date in status)]
    found = {}
    for symbol, first, last in spans:
        known = {date for of, date in status if of == symbol}
        for step in readjustment.steps(_around(connection, symbol, first, last), known):
            found[symbol, step.date] = step

    for symbol, date in status - found.keys():
        still_open = (_R.symbol == symbol) & (_R.date == date) & _R.resolved_at.is_(None)
        connection.execute(update(readjustment_rows).where(still_open), {"resolved_at": utc_now()})
    for symbol, date in sorted(found.keys() - status):
        step = found[symbol, date]
        row = {"symbol": symbol, "date": date, "detail": step.advice(symbol), "ratio": step.ratio}
        connection.execute(insert(readjustment_rows), row | {"found_at": utc_now()})


def _around(
    connection: Connection, symbol: str, first: dt.date, last: dt.date
) -> list[StoredPrice]:
    q, old, span = quotes.c, replaced_quotes.c, (first - _NEAR, last + _NEAR)
    versions = defaultdict(list)
    replaced = select(old.date, old.price, old.batch).where(old.symbol == symbol)
    current = select(q.date, q.price, q.batch, q.sent_ms).where(q.symbol == symbol)
    earlier = connection.execute(replaced.where(old.date.between(*span)).order_by(old.batch)).all()
    present = connection.execute(current.where(q.date.between(*span)).order_by(q.date)).all()
    for date, price, batch, *_ in (*earlier, *present):
        # A batch's number is the time in microseconds.
        versions[date].append(Version(batch / 1e6, price))
    return [StoredPrice(row.date, versions[row.date], row.sent_ms / 1e3) for row in present]
