import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect, text

from streamrisk.store import schema, tables
from streamrisk.store.database import Database
from tests.servers.postgres import PASSWORD, URL_PASSWORD


def test_the_version_is_the_latest_migration():
    assert ScriptDirectory(schema.migrations_folder()).get_current_head() == schema.VERSION


def test_migrations_build_the_tables_and_working_views(store_url):
    with Database(store_url) as database:
        schema.ensure_schema(database)
        with database.read() as connection:
            # Only SQL text uses `incoming`, and tests/store/test_postgres.py runs on it.
            options = {
                "version_table": schema.VERSION_TABLE,
                "include_name": lambda name, *_: name != "incoming",
            }
            context = MigrationContext.configure(connection, opts=options)
            assert compare_metadata(context, tables.metadata) == []
            views = inspect(connection).get_view_names()
            assert {"forecasts", "exceptions", "prices"} <= set(views)
            for view in views:
                assert connection.scalar(text(f"SELECT count(*) FROM {view}")) == 0


def test_upgrade_creates_once(any_desk):
    assert "is now at" in any_desk.do("db", "upgrade").out
    assert "is already at" in any_desk.do("db", "upgrade").out


@pytest.mark.parametrize(("version", "advice"), [("0000", "db upgrade"), ("9999", "a later")])
def test_another_version_is_refused(any_desk, version, advice):
    any_desk.do("db", "upgrade")
    any_desk.sql("UPDATE streamrisk_schema SET version_num = :version", version=version)
    ran = any_desk.try_to("status")
    assert ran.status == 1
    assert advice in ran.err


def test_a_refused_login_is_explained_without_the_password(desk, postgres):
    desk.document["store"]["url"] = postgres.url("postgres").replace("risk:", "stranger:")
    ran = desk.try_to("status")
    assert ran.status == 1
    assert "authentication failed" in ran.err
    assert PASSWORD not in ran.err
    assert URL_PASSWORD not in ran.err


@pytest.mark.parametrize(
    "url",
    [
        "risk.db",
        "mysql://127.0.0.1/x",
        "sqlite://",
        "sqlite:///no/x.db",
        "sqlite://127.0.0.1/x.db",
        "postgresql://risk:hush@hush@127.0.0.1:1,127.0.0.1:2/x",
        "postgresql://risk:hush@127.0.0.1:1,127.0.0.1:two/x",
        "postgresql://risk:hush@127.0.0.1:1,[::1/x",
        "postgresql://risk:hush@/x?host=127.0.0.1,127.0.0.1&port=1,2,3",
    ],
)
def test_a_bad_url_is_bad_input(desk, url):
    desk.document["store"]["url"] = url
    ran = desk.try_to("status")
    assert ran.status == 2
    assert "store.url: " in ran.err
    assert "hush" not in ran.err
