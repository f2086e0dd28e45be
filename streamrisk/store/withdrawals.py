"""Takes stored prices back. `rules.precedence` says whether a withdrawal or its price wins.

A withdrawal is kept with its stamp, so that an older message cannot bring the price back.
"""

import datetime as dt
import logging
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, delete, insert, select, update

from streamrisk.market.cutoff import utc_now
from streamrisk.rules.precedence import Precedence, Stamp, Statement
from streamrisk.store.batches import finish_batch, next_batch, stored_ms
from streamrisk.store.conflicts import settling_conflicts
from streamrisk.store.readjustments import update_readjustments
from streamrisk.store.tables import quotes, replaced_quotes, withdrawals

log = logging.getLogger(__name__)


class StampedWithdrawal(NamedTuple):
    """An order to take one price back, with the fields of its `Stamp`."""

    symbol: str
    date: dt.date
    sent_ms: int
    kafka_offset: int = -1
    kafka_partition: int = -1
    only_if_price: float | None = None
    """If given, it leaves any other price where it is."""

    @property
    def stamp(self) -> Stamp:
        return Stamp(self.sent_ms, self.kafka_offset, self.kafka_partition)


def store_withdrawals(connection: Connection, arrived: Iterable[StampedWithdrawal]) -> None:
    """Apply some withdrawals in order. The prices that go become the next batch."""
    listed = list(arrived)
    if not listed:
        return
    batch = next_batch(connection)
    with settling_conflicts(connection) as precedence:
        symbols = set()
        for withdrawal in listed:
            if _apply(connection, precedence, withdrawal, batch):
                symbols.add(withdrawal.symbol)
        if symbols:
            finish_batch(connection, batch)
            update_readjustments(connection, symbols, ())


def _apply(
    connection: Connection, precedence: Precedence, withdrawal: StampedWithdrawal, batch: int
) -> bool:
    """Apply one withdrawal, and say whether it took a price back."""
    symbol, date, its_price = withdrawal.symbol, withdrawal.date, _row_in(quotes, withdrawal)
    stored = connection.execute(select(quotes).where(its_price)).first()
    if stored is None:
        _remember(connection, withdrawal, withdrawal.stamp)
        return False
    if withdrawal.only_if_price not in (None, stored.price):
        text = "kept the price of %s on %s, since the row that left had another: %.15g"
        log.info(text, symbol, date, withdrawal.only_if_price)
        return False

    stamp = Stamp(stored.sent_ms, stored.kafka_offset, stored.kafka_partition)
    price, subject = Statement(stored.price, stamp), f"{symbol} on {date}"
    winner = precedence.of_withdrawal(subject, price, withdrawal.stamp, stored_ms(stored.batch))
    if not winner.is_withdrawal:
        if winner.stamp != stamp:
            connection.execute(update(quotes).where(its_price), winner.stamp._asdict())
        return False

    _remember(connection, withdrawal, winner.stamp)
    connection.execute(
        insert(replaced_quotes).values(
            symbol=symbol,
            date=date,
            batch=stored.batch,
            price=stored.price,
            replaced_in=batch,
            replaced_at=utc_now(),
            withdrawn=True,
        )
    )
    connection.execute(delete(quotes).where(its_price))
    return True


def _remember(connection: Connection, withdrawal: StampedWithdrawal, stamp: Stamp) -> None:
    """Keep a withdrawal under a stamp, unless it is already kept under a later one."""
    w, same = withdrawals.c, _row_in(withdrawals, withdrawal)
    query = select(w.sent_ms, w.kafka_offset, w.kafka_partition).where(same)
    known = connection.execute(query).first()
    if known is None:
        key = {"symbol": withdrawal.symbol, "date": withdrawal.date}
        connection.execute(insert(withdrawals), key | stamp._asdict())
    elif Stamp(*known) < stamp:
        connection.execute(update(withdrawals).where(same), stamp._asdict())


def _row_in(table: Table, withdrawal: StampedWithdrawal) -> ColumnElement[bool]:
    return (table.c.symbol == withdrawal.symbol) & (table.c.date == withdrawal.date)
