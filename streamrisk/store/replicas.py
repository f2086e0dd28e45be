"""The heartbeats by which the replicas on one PostgreSQL know of each other.

Every time here is the server's, so the replicas' own clocks need not agree.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import BigInteger, Column, Connection, DateTime, Integer, Table, select, text

from streamrisk.store.database import Database
from streamrisk.store.tables import metadata, portfolio_rows

LEASE_SECONDS = 10
"""A replica that is silent for this long loses its share."""
CUT_OFF_SECONDS = 45
"""One that is silent for this long also loses the portfolios that it has claimed."""

replica_rows = Table(
    "replica_rows",
    metadata,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    Column("workers", Integer, nullable=False),  # 0 while it cannot close days
    Column("heard_at", DateTime(timezone=True), nullable=False),
    Column("server_process", Integer),  # of its heartbeat's session, unless that is pooled
)

# After a failover, the new server's clock may be behind the old one's.
_SILENCE = "abs(extract(epoch FROM clock_timestamp() - heard_at))"
# A heartbeat that hangs half way must not keep the rows that it has locked.
_LIMIT_A_HANG = f"SET LOCAL idle_in_transaction_session_timeout = '{LEASE_SECONDS}s'"
_BEAT = """INSERT INTO replica_rows (id, workers, heard_at, server_process)
    VALUES (:id, :workers, clock_timestamp(),
        CASE WHEN pg_backend_pid() = :announced THEN pg_backend_pid() END)
    ON CONFLICT (id) DO UPDATE SET workers = excluded.workers, heard_at = excluded.heard_at,
        server_process = excluded.server_process"""
_AT_WORK = f"""SELECT id, workers FROM replica_rows
    WHERE id <> :id AND workers > 0 AND {_SILENCE} < {LEASE_SECONDS}
        AND (server_process IS NULL OR server_process IN (SELECT pid FROM pg_stat_activity))"""
_FORGET_THE_SILENT = f"""DELETE FROM replica_rows WHERE id IN (
    SELECT id FROM replica_rows WHERE {_SILENCE} > {CUT_OFF_SECONDS} FOR UPDATE SKIP LOCKED)
    RETURNING id"""
_END_TRANSACTIONS = """SELECT pg_terminate_backend(pid)
    FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND (classid::bigint << 32 | objid::bigint) = :id
        AND objsubid = 1 AND datname = current_database() AND usename = session_user"""


class ReplicaDatabase(Database):
    """A store whose writing transactions bear a replica's number, so that they can be cut off.

    The mark is a shared advisory lock. It blocks nobody, and ends with the transaction.
    """

    def __init__(self, url: str, replica: int) -> None:
        super().__init__(url)
        self._mark = f"SELECT pg_advisory_xact_lock_shared({replica:d})"

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with super().write() as connection:
            connection.exec_driver_sql(self._mark)
            yield connection


def beat(connection: Connection, replica: int, workers: int) -> dict[int, int]:
    """Record that a replica is alive, and give the number of workers of each other one at work.

    A replica whose session has ended is dead at once. A pooler's sessions outlive their clients,
    and it announces a number of its own for them, so behind one only silence tells.
    """
    driver = connection.connection.driver_connection
    assert driver is not None
    connection.exec_driver_sql(_LIMIT_A_HANG)
    values = {"id": replica, "workers": workers, "announced": driver.info.backend_pid}
    connection.execute(text(_BEAT), values)
    return {row.id: row.workers for row in connection.execute(text(_AT_WORK), {"id": replica})}


def cut_off_the_silent(connection: Connection) -> int:
    """Forget replicas that have long been silent, and count the transactions of theirs ended."""
    silent = connection.scalars(text(_FORGET_THE_SILENT)).all()
    return sum(sum(connection.scalars(text(_END_TRANSACTIONS), {"id": each})) for each in silent)


def leave(connection: Connection, replica: int) -> None:
    connection.execute(replica_rows.delete().where(replica_rows.c.id == replica))


def read_names_to_share(connection: Connection) -> frozenset[str]:
    """Name the running portfolios. Replicas agree on these even while their settings differ."""
    p = portfolio_rows.c
    return frozenset(connection.scalars(select(p.name).where(p.active, p.refusal.is_(None))))
