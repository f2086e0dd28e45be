"""A URL with two hosts, whose primary dies or steps down."""

import pytest

from streamrisk.store.database import Database, StoreError
from tests.desk import to_messages
from tests.servers.fixtures import skipping_if_unavailable
from tests.servers.postgres import PASSWORD, URL_PASSWORD, Postgres
from tests.servers.process import eventually, free_port


@pytest.fixture
def pair():
    with skipping_if_unavailable():
        primary = Postgres().start()
    try:
        primary.execute("CREATE DATABASE risk")
        primary.execute("ALTER DATABASE risk SET default_transaction_isolation = serializable")
        standby = Postgres(standby_of=primary).start()
        yield primary, standby
        standby.remove()
    finally:
        primary.remove()


def url_of(*servers):
    hosts = ",".join(f"127.0.0.1:{server.port}" for server in servers)
    return f"postgresql://risk:{URL_PASSWORD}@{hosts}/risk"


def test_a_standby_that_lagged_takes_over_under_a_running_daemon(desk, pair, topic, prices):
    primary, standby = pair
    both = f"{url_of(standby, primary)}?target_session_attrs=read-write"
    desk.document |= {"store": {"url": both}, "kafka": topic.settings}
    topic.send(to_messages(prices.iloc[:100]))
    daemon = desk.daemon()
    daemon.until_closed(prices.index[99])

    ((written,),) = primary.execute("SELECT pg_current_wal_lsn()")
    eventually(lambda: standby.execute(f"SELECT 1 WHERE pg_last_wal_replay_lsn() >= '{written}'"))
    desk.document["store"]["url"] = url_of(standby)
    assert desk.status()["as_of"] == str(prices.index[99].date())
    refused = desk.try_to("load", desk.file(prices))
    assert (refused.status, "read-only transaction" in refused.err) == (1, True)
    desk.document["store"]["url"] = both

    standby.execute("ALTER SYSTEM SET primary_conninfo = ''")
    standby.execute("SELECT pg_reload_conf()")
    eventually(lambda: not primary.execute("SELECT 1 FROM pg_stat_replication"))
    topic.send(to_messages(prices.iloc[100:150]))
    daemon.until_closed(prices.index[149])
    primary.stop()
    topic.send(to_messages(prices.iloc[150:]))
    causes = ("Connection refused", "session is read-only")
    daemon.until(lambda: all(cause in daemon.get("/readyz")[1] for cause in causes))
    shown = daemon.get("/readyz")[1] + daemon.get("/")[1]

    standby.execute("SELECT pg_promote()")
    daemon.until_closed(prices.index[-1])
    desk.until_store_equals_backtest(prices, daemon)
    daemon.until(lambda: daemon.get("/readyz")[0] == 200)
    assert daemon.stop() == 0
    assert f"risk:***@127.0.0.1:{standby.port},127.0.0.1:{primary.port}/risk" in daemon.log
    assert PASSWORD not in shown + daemon.log
    assert URL_PASSWORD not in shown + daemon.log


def test_a_primary_that_steps_down_and_keeps_its_connections_is_left(pair):
    primary, standby = pair

    def port_written_to():
        with database.write() as connection:
            connection.exec_driver_sql("CREATE TABLE t (); DROP TABLE t")
            return connection.exec_driver_sql("SELECT inet_server_port()").scalar()

    with Database(url_of(standby, primary)) as database:
        assert port_written_to() == primary.port
        primary.execute("ALTER SYSTEM SET default_transaction_read_only = on")
        primary.execute("SELECT pg_reload_conf()")
        standby.execute("SELECT pg_promote()")
        with pytest.raises(StoreError, match="read-only"):
            eventually(lambda: port_written_to() != primary.port, 20)
        assert port_written_to() == standby.port


@pytest.mark.parametrize(
    "address",
    [
        "127.0.0.1:{dead},127.0.0.1:{live}/postgres",
        "[::1]:{dead},127.0.0.1:{live}/postgres?target_session_attrs=any",
        "{socket}:{dead},127.0.0.1:{live}/postgres",
        "127.0.0.1,127.0.0.1:{live}/postgres",
        "/postgres?host=127.0.0.1:{dead}&host=127.0.0.1:{live}",
        "/postgres?host=127.0.0.1,127.0.0.1&port={dead},{live}",
    ],
)
def test_the_ways_to_write_several_hosts(postgres, tmp_path, address):
    socket = str(tmp_path).replace("/", "%2F")
    address = address.format(dead=free_port(), live=postgres.port, socket=socket)
    with Database(f"postgres://risk:{URL_PASSWORD}@{address}") as database, database.read() as c:
        assert c.exec_driver_sql("SELECT inet_server_port()").scalar() == postgres.port
    assert "s3cret" not in database.name
