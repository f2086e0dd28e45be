"""Each transaction that changes a price or an event is a batch. They take turns, under a lock."""

import time

from sqlalchemy import Connection, select, text, update

from streamrisk.store.tables import store_info

LONGEST_PAUSE = "45s"
_LONGEST_WAIT = "60s"
_SET_TIMEOUTS = """SELECT set_config('idle_in_transaction_session_timeout', :hold, true),
    set_config('lock_timeout', :wait, true)"""


def lock_ingest(connection: Connection) -> int:
    """Wait for any other writer of quotes, events or offsets, and give the latest batch."""
    if connection.dialect.name == "postgresql":
        # A holder that hangs is cut off, and whoever waits for it says so.
        connection.execute(text(_SET_TIMEOUTS), {"hold": LONGEST_PAUSE, "wait": _LONGEST_WAIT})
    batch: int = connection.execute(select(store_info.c.batch).with_for_update()).scalar_one()
    return batch


def next_batch(connection: Connection) -> int:
    """Take the ingest lock, and give the next batch a number: the time in microseconds.

    It comes from the clock so that a store restored from a backup does not use a number twice.
    """
    return max(lock_ingest(connection) + 1, time.time_ns() // 1000)


def finish_batch(connection: Connection, batch: int) -> None:
    """Make a batch the latest one, so that readers learn that something has changed."""
    connection.execute(update(store_info).values(batch=batch))


def stored_ms(batch: int) -> float:
    """Give the time at which a batch was stored, in milliseconds."""
    return batch / 1000


def latest_batch(connection: Connection) -> int:
    batch: int = connection.execute(select(store_info.c.batch)).scalar_one()
    return batch
