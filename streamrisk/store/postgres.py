"""Connects to PostgreSQL so that the defaults of its server, database and role do not matter.

What the store needs is set for one transaction at a time. So it holds behind a pooler, which may
give each transaction another session, and it leaves nothing behind for the pooler's next client.
"""

import logging
import os
import re
from pathlib import Path
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError

from streamrisk.errors import InputError
from streamrisk.store.narrow_encodings import escape_text_on

log = logging.getLogger(__name__)

_TIMEOUTS = {"connect_timeout": 5, "keepalives_idle": 30, "tcp_user_timeout": 60_000}
_NEEDED = {
    "extra_float_digits": "3",  # below 1, a float is rounded as it is read
    "DateStyle": "ISO",
    "TimeZone": "UTC",
    "bytea_output": "hex",
    "standard_conforming_strings": "on",
    # A restatement is one transaction of any length, and under a limit it would never be saved.
    "statement_timeout": "0",
    "lock_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
}
_BEGIN_READING = "BEGIN ISOLATION LEVEL REPEATABLE READ"
# Writers take turns under row locks, and each has to see what the one before it committed.
_BEGIN_WRITING = "BEGIN ISOLATION LEVEL READ COMMITTED"
_COMMIT_TO_DISK = """SELECT set_config('synchronous_commit', 'local', true)
    WHERE current_setting('synchronous_commit') = 'off'"""
_DESCRIBE_SESSION = """SELECT pg_backend_pid(), coalesce(
    (SELECT relnamespace::regnamespace::text FROM pg_class
        WHERE oid = to_regclass('streamrisk_schema')),
    CASE WHEN current_setting('search_path') IN ('', '""') THEN 'public' END)"""

_HOSTS = re.compile(r"[\w+]+://(?:[^:/]*(?::[^@]*)?@)?(?P<hosts>[^/?]*)")
_BEYOND_SQLALCHEMY = re.compile(r"[:\]].*,|,\[|^%2[Ff]")
"""A list of hosts with ports or IPv6 addresses, or a socket's folder."""


def open_engine(url: str) -> tuple[Engine, str]:
    """Give an engine that has not connected yet, and a name for it that holds no password."""
    parsed, name = _parse(url)
    defaults = _TIMEOUTS | _without_unreachable_certificates(parsed)
    if _has_several_hosts(parsed) and "PGTARGETSESSIONATTRS" not in os.environ:
        defaults["target_session_attrs"] = "read-write"
    arguments = {key: value for key, value in defaults.items() if key not in parsed.query}
    # Transactions are begun by `begin`, not by the driver.
    arguments |= {"autocommit": True, "client_encoding": "UTF8"}
    try:
        engine = create_engine(
            parsed, pool_pre_ping=True, use_native_hstore=False, connect_args=arguments
        )
    except ArgumentError as error:
        raise InputError(f"store.url: {error}") from None
    # SQLAlchemy's own first queries come between these two.
    event.listen(engine, "connect", _prepare_connection, insert=True)
    event.listen(engine, "connect", lambda connection, _: connection.rollback())
    event.listen(engine, "handle_error", _leave_a_read_only_server)
    return engine, name


def begin(connection: Connection, to_write: bool) -> None:
    """Begin a transaction and set what it needs, in one round trip."""
    settings = connection.info["settings"]
    script = [_BEGIN_WRITING, settings, _COMMIT_TO_DISK] if to_write else [_BEGIN_READING, settings]
    connection.exec_driver_sql("; ".join(script), execution_options={"no_parameters": True})


def _prepare_connection(connection: psycopg.Connection[Any], record: Any) -> None:
    """Fit a new connection to its server. This leaves a transaction open."""
    encoding = connection.info.parameter_status("server_encoding")
    if encoding not in ("UTF8", "SQL_ASCII"):
        # Then the server converts nothing, and can refuse nothing. Poolers do keep this setting.
        connection.execute(f"SET client_encoding = '{encoding}'")
    needed = dict(_NEEDED)
    if connection.info.server_version >= 170000:
        needed["transaction_timeout"] = "0"
    settings = "; ".join(f"SET LOCAL {name} = '{value}'" for name, value in needed.items())
    connection.execute(f"{_BEGIN_READING}; {settings}")
    ((process, schema),) = connection.execute(_DESCRIBE_SESSION)
    if schema:  # or another schema's `quotes` could hide ours
        settings += f"; SET LOCAL search_path = {schema}"
    record.info["settings"] = settings
    # A pooler makes up the number that it announces. Prepared statements stay in one session.
    if process != connection.info.backend_pid:
        connection.prepare_threshold = None
    if encoding != "UTF8":
        escape_text_on(connection)


def _leave_a_read_only_server(context: ExceptionContext) -> None:
    """Drop the connections to a primary that has been demoted, so that new ones find the next."""
    if isinstance(context.original_exception, psycopg.errors.ReadOnlySqlTransaction):
        context.is_disconnect = True


def _parse(url: str) -> tuple[URL, str]:
    """Give a URL as SQLAlchemy needs it, and a name for it that holds no password."""
    found = _HOSTS.match(url)
    if found is None:
        raise ValueError("not a URL")
    hosts = found["hosts"]
    if "@" in hosts:
        raise InputError("store.url: write an @ in the password as %40")
    if not _BEYOND_SQLALCHEMY.search(hosts):
        parsed = make_url(url).set(drivername="postgresql+psycopg")
        return parsed, parsed.set(query={}).render_as_string(hide_password=True)
    try:
        addresses = conninfo_to_dict(f"postgresql://{hosts}")
    except psycopg.Error:
        raise InputError("store.url: write several hosts as HOST:PORT,HOST:PORT") from None
    parsed = make_url(url[: found.start("hosts")] + url[found.end("hosts") :])
    parsed = parsed.set(drivername="postgresql+psycopg")
    login = URL.create(parsed.drivername, parsed.username, parsed.password)
    name = f"{login.render_as_string(hide_password=True)}{hosts}/{parsed.database or ''}"
    return parsed.update_query_dict({key: str(value) for key, value in addresses.items()}), name


def _has_several_hosts(url: URL) -> bool:
    return "," in ",".join(url.normalized_query.get("host") or [url.host or ""])


def _without_unreachable_certificates(url: URL) -> dict[str, Any]:
    """Keep libpq from looking for a client certificate in a home that it may not enter.

    It takes that refusal for a failure of TLS, and by default then connects in plain text.
    """
    if any(key in url.query or f"PG{key.upper()}" in os.environ for key in ("sslcert", "service")):
        return {}
    if url.query.get("sslmode", os.environ.get("PGSSLMODE")) == "disable":
        return {}
    try:
        (Path.home() / ".postgresql/postgresql.crt").stat()
    except PermissionError:
        log.warning(
            "%s cannot be read, so no certificate in it is used to connect to PostgreSQL; "
            "set HOME to a folder that this user can enter",
            Path.home() / ".postgresql",
        )
        return {"sslcert": f"{os.devnull}/none"}  # a file that is known to be missing is no failure
    except (OSError, RuntimeError):  # there is no certificate, or no home
        pass
    return {}
