"""Takes stored prices back. As between two prices, the newer message wins.

A withdrawal is kept with its stamp, so that an older message cannot bring the price back.
"""

import datetime as dt
import logging
from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, delete, insert, select, update

from streamrisk.market.cutoff import utc_now
from streamrisk.store import readjustments
from streamrisk.store.batches import next_batch
from streamrisk.store.stamps import Referee, Stamp
from streamrisk.store.tables import quotes, replaced_quotes, store_info, withdrawals

log = logging.getLogger(__name__)


class StampedWithdrawal(NamedTuple):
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
    """The prices that go become the next batch."""
    if not (listed := list(arrived)):
        return
    batch, referee, symbols = next_batch(connection), Referee(), set()
    for each in listed:
        its_price = (quotes.c.symbol == each.symbol) & (quotes.c.date == each.date)
        stored = connection.execute(select(quotes).where(its_price)).first()
        if stored is None:
            _remember(connection, each)
            continue
        if each.only_if_price not in (None, stored.price):
            text = "kept the price of %s on %s, since the row that left had another: %.15g"
            log.info(text, each.symbol, each.date, each.only_if_price)
            continue
        if winner := _against(referee, each, stored):
            _remember(connection, winner)
            _withdraw(connection, stored, batch)
            symbols.add(each.symbol)
        elif each.sent_ms > stored.sent_ms:
            connection.execute(update(quotes).where(its_price).values(sent_ms=each.sent_ms + 1))
    if symbols:
        connection.execute(update(store_info).values(batch=batch))
        readjustments.review(connection, symbols, ())
    referee.report(connection)


def _against(
    referee: Referee, withdrawal: StampedWithdrawal, stored: Row[Any]
) -> StampedWithdrawal | None:
    """The withdrawal with the stamp that it is kept under, or None if the stored price wins."""
    subject, ours = f"{stored.symbol} on {stored.date}", ("a withdrawal", withdrawal.stamp)
    theirs = stored.price, Stamp(stored.sent_ms, stored.kafka_offset, stored.kafka_partition)
    if ours[1] >= theirs[1]:
        is_from_the_topic = stored.kafka_offset >= 0
        return (
            None if is_from_the_topic and referee.overrules(subject, theirs, ours) else withdrawal
        )
    if referee.overrules(subject, ours, theirs, stored.batch / 1000):
        return withdrawal._replace(sent_ms=stored.sent_ms + 1)
    return None


def _withdraw(connection: Connection, stored: Row[Any], batch: int) -> None:
    connection.execute(
        insert(replaced_quotes).values(
            symbol=stored.symbol,
            date=stored.date,
            batch=stored.batch,
            price=stored.price,
            replaced_in=batch,
            replaced_at=utc_now(),
            withdrawn=True,
        )
    )
    connection.execute(
        delete(quotes).where(quotes.c.symbol == stored.symbol, quotes.c.date == stored.date)
    )


def _remember(connection: Connection, withdrawal: StampedWithdrawal) -> None:
    w, stamp = withdrawals.c, withdrawal.stamp
    same = (w.symbol == withdrawal.symbol) & (w.date == withdrawal.date)
    query = select(w.sent_ms, w.kafka_offset, w.kafka_partition).where(same)
    if (known := connection.execute(query).first()) is None:
        place = {"symbol": withdrawal.symbol, "date": withdrawal.date}
        connection.execute(insert(withdrawals), place | stamp._asdict())
    elif tuple(known) < stamp:
        connection.execute(update(withdrawals).where(same), stamp._asdict())
