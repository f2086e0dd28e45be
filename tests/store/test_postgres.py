"""PostgreSQL as others have set it up: encodings, defaults, privileges and PgBouncer."""

import json
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.store import batches, schema
from streamrisk.store.database import Database
from streamrisk.store.narrow_encodings import escape, unescape
from tests.desk import WEIGHTS, catch_up, quick_settings, to_messages
from tests.servers.fixtures import skipping_if_unavailable
from tests.servers.postgres import PASSWORD, PgBouncer
from tests.servers.process import eventually

ODD_DEFAULTS = {
    "extra_float_digits": "-3",
    "DateStyle": "German, DMY",
    "TimeZone": "Pacific/Kiritimati",
    "IntervalStyle": "sql_standard",
    "client_encoding": "SQL_ASCII",
    "bytea_output": "escape",
    "standard_conforming_strings": "off",
    "default_transaction_isolation": "serializable",
    "synchronous_commit": "off",
    "search_path": "",
    "statement_timeout": "500ms",
    "lock_timeout": "1ms",
    "idle_in_transaction_session_timeout": "1ms",
}
NAMES = {"SPX": "Zürich σ", "NASDAQ": "日経 ¥ [U+03C3]", "WTI": "“oil” \\ 5% €"}
BOOK = "Żuraw × σ"


@pytest.fixture(scope="module")
def pgbouncer(postgres):
    with skipping_if_unavailable():
        running = PgBouncer(postgres).start()
    yield running
    running.remove()


def name_of(url):
    return url.rpartition("/")[2]


def odd_database(postgres, encoding="UTF8"):
    url = postgres.new_database(f"ENCODING '{encoding}' TEMPLATE template0")
    postgres.execute(
        "; ".join(
            f"ALTER DATABASE {name_of(url)} SET {name} = '{value}'"
            for name, value in ODD_DEFAULTS.items()
        )
    )
    return url


@pytest.mark.parametrize(
    ("encoding", "is_pooled"),
    [("UTF8", True), ("LATIN1", False), ("LATIN1", True), ("SQL_ASCII", False), ("EUC_JP", False)],
)
def test_any_encoding_and_defaults_give_the_backtest(
    desk, postgres, pgbouncer, prices, encoding, is_pooled
):
    url = odd_database(postgres, encoding)
    desk.document["store"]["url"] = pgbouncer.in_front_of(url) if is_pooled else url
    weights = {NAMES[symbol]: weight for symbol, weight in WEIGHTS.items()}
    desk.document["portfolios"] = {BOOK: desk.portfolio | {"weights": weights}}
    prices = prices.iloc[:130].rename(columns=NAMES)
    junk = "σ × “ ” [U+03C3] 😀"
    messages = [*to_messages(prices), junk.encode()]
    catch_up(desk, messages)
    prices.iloc[120, 0] *= 1.2
    desk.load_and_run(prices)

    desk.assert_store_equals_backtest(prices)
    assert desk.sql("SELECT payload FROM rejected_messages") == [(junk,)]
    for view in ("holdings", "contributions", "prices"):
        assert set(desk.sql(f"SELECT symbol FROM {view}")) == {(s,) for s in NAMES.values()}
    assert set(desk.export("prices").symbol) == set(NAMES.values())
    (cause,) = set(desk.sql("SELECT superseded_because FROM forecast_revisions")) - {(None,)}
    assert NAMES["SPX"] in cause[0]
    assert (BOOK,) in desk.sql("SELECT portfolio FROM flags")


def test_other_readers_of_latin1_see_its_letters_and_code_points_for_the_rest(
    desk, postgres, prices
):
    url = postgres.new_database("ENCODING 'LATIN1' TEMPLATE template0")
    desk.document["store"]["url"] = url
    desk.portfolio["weights"] = {"Zürich σ": 1.0}
    desk.load_and_run(prices.iloc[:5].rename(columns=NAMES))
    with psycopg.connect(url, client_encoding="UTF8") as reader:
        query = "SELECT DISTINCT symbol FROM holdings JOIN prices USING (symbol, date)"
        assert reader.execute(query).fetchall() == [("Zürich [U+03C3]",)]


@given(
    st.lists(st.sampled_from(["[", "U+", "005B", "03C3", "]", "σ", "¥"]) | st.text()).map("".join),
    st.sampled_from(["iso8859-1", "cp1251", "euc_jp", "euc_kr", "utf-8"]),
)
def test_escaped_text_comes_back_as_it_was(text, codec):
    assert unescape(escape(text, codec).encode(codec).decode(codec)) == text
    document = json.dumps([text], ensure_ascii=False)
    assert json.loads(escape(document, codec)) == [escape(text, codec)]


def test_the_servers_limits_do_not_end_a_slow_transaction(postgres):
    with Database(odd_database(postgres)) as database, ThreadPoolExecutor(1) as other:
        schema.ensure_schema(database)

        def add_one():
            with database.write() as connection:
                connection.exec_driver_sql("UPDATE store_info SET batch = batch + 1")

        with database.write() as connection:
            connection.exec_driver_sql("UPDATE store_info SET batch = 41")
            waiting = other.submit(add_one)
            eventually(lambda: postgres.execute("SELECT 1 FROM pg_locks WHERE NOT granted"), 20)
            time.sleep(0.6)
            assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "local"
        waiting.result()
        with database.read() as connection:
            assert batches.latest_batch(connection) == 42


def test_a_stricter_commit_is_kept_and_a_frozen_database_stays_frozen(desk, postgres, prices):
    url = desk.document["store"]["url"] = postgres.new_database()
    postgres.execute(f"ALTER DATABASE {name_of(url)} SET synchronous_commit = remote_apply")
    assert desk.sql("SHOW synchronous_commit") == [("remote_apply",)]
    desk.load_and_run(prices.iloc[:5])
    postgres.execute(f"ALTER DATABASE {name_of(url)} SET default_transaction_read_only = on")
    assert desk.status()["as_of"] == str(prices.index[4].date())
    refused = desk.try_to("load", desk.file(prices))
    assert (refused.status, "read-only transaction" in refused.err) == (1, True)


def test_the_search_path_chooses_the_store_and_cannot_hide_its_tables(desk, postgres, prices):
    url = desk.document["store"]["url"] = postgres.new_database()
    name, prices = name_of(url), prices.iloc[:130]
    postgres.execute('CREATE SCHEMA "Risk 100%"; CREATE SCHEMA vendor', name)
    postgres.execute("CREATE TABLE vendor.quotes (ticker text)", name)
    postgres.execute(f'ALTER DATABASE {name} SET search_path = "Risk 100%"')
    desk.load_and_run(prices.iloc[:100])
    postgres.execute(f'ALTER DATABASE {name} SET search_path = vendor, "Risk 100%", pg_temp')
    desk.load_and_run(prices)
    desk.assert_store_equals_backtest(prices)

    postgres.execute(f"ALTER DATABASE {name} RESET search_path")
    assert 'there is one in the schema "Risk 100%"' in desk.do("run", "--once").err


def test_a_role_that_may_only_read_and_write_rows(desk, postgres, prices):
    url = desk.document["store"]["url"] = postgres.new_database()
    desk.do("db", "upgrade")
    role, prices = f"writer_{uuid.uuid4().hex}", prices.iloc[:130]
    postgres.execute(
        f"""CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}';
        REVOKE TEMP ON DATABASE {name_of(url)} FROM PUBLIC;
        GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {role};
        GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO {role}""",
        name_of(url),
    )
    desk.document["store"]["url"] = url.replace("risk:", f"{role}:")
    desk.load_and_run(prices.iloc[:100])
    prices.iloc[90, 0] *= 1.05
    desk.load_and_run(prices)
    desk.assert_store_equals_backtest(prices)
    assert desk.sql("SELECT has_database_privilege(current_database(), 'TEMP')") == [(False,)]


def test_replicas_start_together_behind_pgbouncer(desk, postgres, pgbouncer, topic, prices):
    url = desk.document["store"]["url"] = pgbouncer.in_front_of(postgres.new_database())
    desk.document["kafka"] = topic.settings
    desk.document["portfolios"]["other"] = quick_settings(value=2e6)["portfolios"]["macro"]
    desk.save()
    topic.send(to_messages(prices.iloc[:100]))
    with ThreadPoolExecutor(2) as both, Database(url) as database:
        list(both.map(schema.ensure_schema, [database, database]))
    replicas = [desk.daemon(), desk.daemon()]
    replicas[0].until_closed(prices.index[99])
    prices.iloc[90, 0] *= 1.05
    topic.send(to_messages(prices.iloc[90:]))
    replicas[1].until_closed(prices.index[-1])
    desk.until_store_equals_backtest(prices, replicas[1])
    for replica in replicas:
        assert replica.stop() == 0
        assert "trying again" not in replica.log


def test_pgbouncers_next_client_finds_the_session_as_it_was(postgres, pgbouncer):
    url = pgbouncer.in_front_of(postgres.new_database())
    changed = """SELECT name FROM pg_settings WHERE source = 'session'
        UNION ALL SELECT name FROM pg_prepared_statements"""
    with Database(url) as database:
        schema.ensure_schema(database)
        for _ in range(12):
            with database.write() as connection:
                batches.lock_ingest(connection)
    with psycopg.connect(url, autocommit=True, prepare_threshold=None) as other:
        assert [other.execute(changed).fetchall() for _ in range(6)] == [[]] * 6


def test_a_direct_connection_still_prepares_its_statements(postgres):
    with Database(postgres.new_database()) as database, database.read() as connection:
        count = "SELECT count(*) FROM pg_prepared_statements"
        assert [connection.exec_driver_sql(count).scalar() for _ in range(10)][-1] > 0


def test_exports_are_in_the_backtests_order_under_a_linguistic_collation(desk, postgres, prices):
    options = "LOCALE_PROVIDER icu ICU_LOCALE 'de' TEMPLATE template0"
    desk.document["store"]["url"] = postgres.new_database(options)
    names = {"NASDAQ": "a", "WTI": "B"}
    desk.portfolio.update(weights={"SPX": 1, "a": 1, "B": 1}, models=["historical"])
    prices = prices.rename(columns=names)
    prices.loc[prices.index[100], ["a", "B"]] = None
    desk.load_and_run(prices)
    desk.assert_store_equals_backtest(prices)
