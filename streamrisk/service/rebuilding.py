"""Hands the portfolios of a rebuild to an executor's workers, which write to the store."""

import socket
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from streamrisk.config.secrets import remember_secrets
from streamrisk.config.settings import Settings
from streamrisk.errors import InputError
from streamrisk.executors.executor import Executor
from streamrisk.progress import Progress, no_progress
from streamrisk.service.closer import Closer, CloserSettings
from streamrisk.service.passes import ClosingPass
from streamrisk.store.database import Database, StoreError
from streamrisk.store.feed import identity


class _Rebuild(NamedTuple):
    """What every worker needs."""

    settings: CloserSettings
    store_identity: str
    closing_pass: ClosingPass


def check_store_is_shared(database: Database, executor: Executor) -> None:
    if database.file and not executor.is_on_this_machine:
        raise InputError(
            f"store {database.name}: the workers of a cluster cannot share a SQLite file; "
            "use --workers in place of --dask-scheduler, or keep the store in PostgreSQL"
        )


def rebuild_on(
    executor: Executor,
    settings: Settings,
    database: Database,
    names: Collection[str],
    closing_pass: ClosingPass,
    progress: Progress,
) -> None:
    """Make one pass over some portfolios. It leaves out any that a replica is at work on.

    A portfolio's restatement is one transaction, so a worker that dies leaves no trace, and a
    task that is run again after its commit finds nothing to do.
    """
    with database.read() as connection:
        rebuild = _Rebuild(CloserSettings.of(settings), identity(connection), closing_pass)
    items = {name: name for name in names}
    for _ in executor.map(_rebuild_one, rebuild, items, rebuild.settings.parents, progress):
        pass


@lru_cache(maxsize=1)
def _database(url: str, store_identity: str) -> Database:
    """Give the same one to each task of a worker, since it keeps the prices that have been read.

    Its connections still close as each task ends, so an idle worker holds none.
    """
    return Database(url)


def _rebuild_one(rebuild: _Rebuild, name: str) -> None:
    settings = rebuild.settings
    remember_secrets(Settings.model_construct(store=settings.store))
    try:
        with _database(settings.store.url, rebuild.store_identity) as database:
            with database.read() as connection:
                if identity(connection) != rebuild.store_identity:
                    raise StoreError(f"store {database.name}: is another store there than here")
            closer = Closer(database, settings, lambda _: None, no_progress, lambda: False)
            closer.run_for(name, rebuild.closing_pass)
    except StoreError as error:
        raise StoreError(f"a worker on {socket.gethostname()}: {error}") from None
