"""The stores that earlier releases made, and how to put one on a `Desk`.

release = restore(desk)  # the desk now has that release's store and settings
desk.do("db", "upgrade")
desk.load_and_run(release.later_prices)
"""

import datetime as dt
import hashlib
import json
import lzma
import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
import psycopg
from sqlalchemy import inspect, make_url

from streamrisk.store.database import Database

HERE = Path(__file__).parent
VERSIONS = sorted(folder.name for folder in HERE.glob("[0-9][0-9][0-9][0-9]"))
"""The schema version of each release that has left its stores here."""

STORE_FILES = {"sqlite": "store.sqlite.xz", "postgresql": "store.postgresql.sql.xz"}


@dataclass(frozen=True)
class Release:
    """What one release left for one database, which is "sqlite" or "postgresql"."""

    folder: Path
    database: str

    @property
    def later_prices(self):
        """The 30 days that follow the store's last close, with a column for each symbol."""
        return self._read_prices("later-prices.csv")

    @property
    def correction(self):
        """One corrected price, for a day about three months before the store's last close."""
        return self._read_prices("correction.csv")

    @cached_property
    def recorded(self):
        """What the release itself answered. `record_answers` in make.py describes each key."""
        packed = (self.folder / f"answers.{self.database}.json.xz").read_bytes()
        return json.loads(lzma.decompress(packed))

    def _read_prices(self, name):
        return pd.read_csv(self.folder / name, index_col="date", parse_dates=True)


def restore(desk, version="0001", store_url=None):
    """Give the desk a release's store, not yet upgraded, and that release's settings.

    The store goes to `store_url`, or else to the desk's own URL. It must name a SQLite file that
    does not exist yet, or an empty PostgreSQL database. The desk keeps its `[store]`, `[http]`
    and `[kafka]` sections.
    """
    if store_url:
        desk.document["store"] = {"url": store_url}
    release = Release(HERE / version, database_of(desk))
    use_settings(desk, (release.folder / "streamrisk.toml").read_text())

    url = desk.settings.store.url
    content = lzma.decompress((release.folder / STORE_FILES[release.database]).read_bytes())
    if release.database == "sqlite":
        with Path(make_url(url).database).open("xb") as file:
            file.write(content)
    else:
        with psycopg.connect(url) as connection:
            connection.execute(content)
    return release


def use_settings(desk, text):
    """Replace the desk's portfolios, models and instruments with those of a settings file."""
    servers = {name: desk.document.get(name) for name in ("store", "http", "kafka")}
    desk.document = tomllib.loads(text) | {name: each for name, each in servers.items() if each}
    desk.save()


def database_of(desk):
    return make_url(desk.document["store"]["url"]).get_backend_name()


def view_columns(desk):
    """Each SQL view of the store, with its columns in order."""
    with Database(desk.settings.store.url) as database, database.read() as connection:
        inspector = inspect(connection)
        return {
            view: [column["name"] for column in inspector.get_columns(view)]
            for view in sorted(inspector.get_view_names())
        }


def view_rows(desk, view, columns, where="TRUE"):
    """A view's rows as sorted lines of JSON, which hold every bit of each number."""
    rows = desk.sql(f"SELECT {', '.join(columns)} FROM {view} WHERE {where}")
    return sorted(json.dumps(row, default=_date_as_text, sort_keys=True) for row in rows)


def digest(rows):
    """A fingerprint of the lines that `view_rows` gives, which is the same on any machine.

    It takes eight digits of each number, because versions of SQLite differ in the last bit of a
    number that a view reads out of JSON.
    """
    rounded = [json.loads(row, parse_float=lambda text: f"{float(text):.7e}") for row in rows]
    return hashlib.sha256("\n".join(sorted(map(json.dumps, rounded))).encode()).hexdigest()


def forecasts_from(desk, day):
    """The VaR and ES made at the closes from a day on, by "portfolio model close level"."""
    rows = desk.sql(
        f"SELECT portfolio, model, as_of, level, var, es FROM forecasts WHERE as_of >= '{day:%F}'"
    )
    return {" ".join(map(str, key)): {"var": var, "es": es} for *key, var, es in sorted(rows)}


def _date_as_text(value):
    """PostgreSQL gives a moment in the time zone of the machine, so it is put in UTC."""
    if isinstance(value, dt.datetime):
        value = value.astimezone(dt.UTC)
    return value.isoformat()
