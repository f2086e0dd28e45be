"""Takes stored prices back. As between two prices, the newer message wins.

A withdrawal is kept with its stamp, so that an older message cannot bring the price back.
"""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select, update

from streamrisk.market.cutoff import utc_now
from streamrisk.store.batches import next_batch
from streamrisk.store.quotes import Stored
from streamrisk.store.stamps import Referee, Stamp
from streamrisk.store.tables import quotes, replaced_quotes, store_info, withdrawals


class StampedWithdrawal(NamedTuple):
    symbol: str
    date: dt.date
    sent_ms: int
    kafka_offset: int = -1
    kafka_partition: int = -1


def store_withdrawals(connection: Connection, arrived: Iterable[StampedWithdrawal]) -> Stored:
    """The prices that go become the next batch, and are counted as `corrected`."""
    if not (listed := list(arrived)):
        return Stored()
    batch, withdrawn, outdated = next_batch(connection), 0, 0
    referee = Referee()
    for each in listed:
        _remember(connection, each)
        its_price = (quotes.c.symbol == each.symbol) & (quotes.c.date == each.date)
        stored = connection.execute(select(quotes).where(its_price)).first()
        if stored is None:
            continue
        stamp = Stamp(stored.sent_ms, stored.kafka_offset, stored.kafka_partition)
        if stamp > each[2:] and not referee.overrules(
            f"{each.symbol} on {each.date}",
            ("a withdrawal", Stamp(*each[2:])),
            (stored.price, stamp),
            stored.batch / 1000,
        ):
            outdated += 1
            continue
        connection.execute(
            insert(replaced_quotes).values(
                symbol=each.symbol,
                date=each.date,
                batch=stored.batch,
                price=stored.price,
                replaced_in=batch,
                replaced_at=utc_now(),
                withdrawn=True,
            )
        )
        connection.execute(delete(quotes).where(its_price))
        withdrawn += 1
    if withdrawn:
        connection.execute(update(store_info).values(batch=batch))
    referee.report(connection)
    return Stored(corrected=withdrawn, outdated=outdated)


def _remember(connection: Connection, withdrawal: StampedWithdrawal) -> None:
    w = withdrawals.c
    same = (w.symbol == withdrawal.symbol) & (w.date == withdrawal.date)
    stamp = select(w.sent_ms, w.kafka_offset, w.kafka_partition).where(same)
    if (known := connection.execute(stamp).first()) is None:
        connection.execute(insert(withdrawals), withdrawal._asdict())
    elif tuple(known) < withdrawal[2:]:
        connection.execute(update(withdrawals).where(same), withdrawal._asdict())
