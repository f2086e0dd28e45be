"""Creates the schema in an empty database, and migrates an older one."""

import logging
from pathlib import Path

from sqlalchemy import Connection, inspect, text

from streamrisk.errors import StreamriskError
from streamrisk.store.database import Database

VERSION = "0009"
"""The latest migration. It is stated here so that opening a store need not import Alembic."""
VERSION_TABLE = "streamrisk_schema"

_MIGRATION_LOCK = 0x73747265616D  # any number that all replicas agree on
_OTHER_STORES = """SELECT string_agg(relnamespace::regnamespace::text, ', ')
    FROM pg_class WHERE relname = :table"""

log = logging.getLogger(__name__)


def ensure_schema(database: Database) -> None:
    """Create the schema on first use. Changing one that holds data is the user's decision."""
    with database.read() as connection:
        found = _version(connection)
    if found is None:
        upgrade(database)
    elif found != VERSION:
        _refuse_newer(database, found)
        raise StreamriskError(
            f"store {database.name}: its schema is version {found} and this streamrisk needs "
            f"{VERSION}; back it up, then run `streamrisk db upgrade`"
        )


def upgrade(database: Database, target: str = VERSION) -> str | None:
    """Migrate in one transaction, and give the version that the store had, if any."""
    from alembic import command
    from alembic.config import Config

    with database.write() as connection:
        if not database.file:
            connection.execute(text("SELECT pg_advisory_xact_lock(:id)"), {"id": _MIGRATION_LOCK})
        found = _version(connection)
        _refuse_newer(database, found)
        if found is None and not database.file:
            _warn_of_other_stores(database, connection)
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
        command.upgrade(config, target)
    return found


def migrations_folder() -> Path:
    """Find the migrations, which are inside the package in a wheel and beside it in a checkout."""
    package = Path(__file__).parents[1]
    bundled = package / "_migrations"
    return bundled if bundled.is_dir() else package.parent / "migrations"


def _version(connection: Connection) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    version: str | None = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))
    return version


def _refuse_newer(database: Database, found: str | None) -> None:
    if found is not None and found > VERSION:
        raise StreamriskError(
            f"store {database.name}: its schema is version {found}, newer than this "
            f"streamrisk's {VERSION}; install a later streamrisk"
        )


def _warn_of_other_stores(database: Database, connection: Connection) -> None:
    """Warn of a store that a change of search_path hides, whose history would seem to be gone."""
    if schemas := connection.scalar(text(_OTHER_STORES), {"table": VERSION_TABLE}):
        log.warning(
            "store %s: starting a new store, though there is one in the schema %s; "
            "to use that one, put its schema in the role's search_path",
            database.name,
            schemas,
        )
