"""Keeps a record of the places where stored prices were rescaled and their neighbours were not.

That follows from how the prices arrived, and not from what they are. So the store finds it, and
no backtest can.
"""

from collections import defaultdict
from collections.abc import Collection, Container, Iterable

from sqlalchemy import Connection, insert, select, update

from streamrisk.engine.records import Flag
from streamrisk.market.cutoff import utc_now
from streamrisk.market.readjustment import StoredPrice, Version
from streamrisk.rules import readjustments as rules
from streamrisk.rules.readjustments import Span, SymbolDate
from streamrisk.store.tables import quotes, readjustment_rows, replaced_quotes

_R = readjustment_rows.c
_IS_UNRESOLVED = _R.resolved_at.is_(None)


def read_readjustments(connection: Connection) -> list[Flag]:
    """Read the unresolved readjustments of all symbols, as flags in date order."""
    query = select(_R.date, _R.detail, _R.symbol).where(_IS_UNRESOLVED)
    return [
        Flag(date, "readjusted_prices", detail, symbol=symbol)
        for date, detail, symbol in connection.execute(query.order_by(_R.date, _R.id))
    ]


def false_moves(connection: Connection, symbols: Container[str]) -> dict[SymbolDate, float]:
    """Read the size of each unresolved false move in some symbols, as a share of the price."""
    query = select(_R.symbol, _R.date, _R.ratio).where(_IS_UNRESOLVED)
    return {
        SymbolDate(symbol, date): rules.size_of_false_move(ratio)
        for symbol, date, ratio in connection.execute(query)
        if symbol in symbols
    }


def is_being_resent(connection: Connection, symbols: Container[str]) -> bool:
    """Say whether a symbol has a readjustment so new that the rest of its history may be coming."""
    is_new = _R.found_at > utc_now() - rules.RESENDING_TAKES
    readjusted = connection.scalars(select(_R.symbol).where(_IS_UNRESOLVED, is_new))
    return any(symbol in symbols for symbol in readjusted)


def update_readjustments(
    connection: Connection, sent: Collection[str], changed: Iterable[Span]
) -> None:
    """Record new readjustments, and resolve old ones, after prices of some symbols were `sent`.

    Stored prices have `changed` within these spans.
    """
    flags = read_readjustments(connection)
    unresolved = {SymbolDate(flag.symbol, flag.date) for flag in flags if flag.symbol in sent}
    spans = rules.spans_to_examine(changed, unresolved)
    histories = ((span.symbol, _read_history(connection, span)) for span in spans)
    changes = rules.examine(histories, unresolved)

    for symbol, date in changes.resolved:
        its_row = (_R.symbol == symbol) & (_R.date == date) & _IS_UNRESOLVED
        connection.execute(update(readjustment_rows).where(its_row), {"resolved_at": utc_now()})
    for (symbol, date), step in changes.opened.items():
        row = {"symbol": symbol, "date": date, "detail": step.advice(symbol), "ratio": step.ratio}
        connection.execute(insert(readjustment_rows), row | {"found_at": utc_now()})


def _read_history(connection: Connection, span: Span) -> list[StoredPrice]:
    """Read the prices of a span in date order, each with all the versions that it has had."""
    q, old = quotes.c, replaced_quotes.c
    replaced = select(old.date, old.price, old.batch).order_by(old.batch)
    replaced = replaced.where(old.symbol == span.symbol, old.date.between(span.first, span.last))
    current = select(q.date, q.price, q.batch, q.sent_ms).order_by(q.date)
    current = current.where(q.symbol == span.symbol, q.date.between(span.first, span.last))
    earlier = connection.execute(replaced).all()
    present = connection.execute(current).all()
    versions = defaultdict(list)
    for date, price, batch, *_ in (*earlier, *present):
        # A batch's number is the time in microseconds.
        versions[date].append(Version(batch / 1e6, price))
    return [StoredPrice(row.date, versions[row.date], row.sent_ms / 1e3) for row in present]
