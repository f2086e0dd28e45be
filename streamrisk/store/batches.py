"""Each transaction that changes a price or an event is a batch. They take turns, under a lock."""

import time

from sqlalchemy import Connection, select, text

from streamrisk.store.tables import store_info

LONGEST_PAUSE, _LONGEST_WAIT = "45s", "60s"
_BE_IMPATIENT = """SELECT set_config('idle_in_transaction_session_timeout', :hold, true),
    set_config('lock_timeout', :wait, true)"""


def lock_ingest(connection: Connection) -> int:
    """Wait for any other writer of quotes, events or offsets. Returns the latest batch."""
    if connection.dialect.name == "postgresql":
        # A holder that hangs is cut off, and whoever waits for it says so.
        connection.execute(text(_BE_IMPATIENT), {"hold": LONGEST_PAUSE, "wait": _LONGEST_WAIT})
    batch: int = connection.execute(select(store_info.c.batch).with_for_update()).scalar_one()
    return batch


def next_batch(connection: Connection) -> int:
    """From the clock, so that a store restored from a backup does not use a number twice."""
    return max(lock_ingest(connection) + 1, time.time_ns() // 1000)


def latest_batch(connection: Connection) -> int:
    batch: int = connection.execute(select(store_info.c.batch)).scalar_one()
    return batch
