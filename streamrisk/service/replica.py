"""A daemon's part among the replicas on one PostgreSQL: its heartbeat, and who else is at work."""

import logging
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress

from streamrisk.service.shares import Closers, closers_of
from streamrisk.store import replicas
from streamrisk.store.database import Database, StoreError

log = logging.getLogger(__name__)

_BEAT_SECONDS = 1.0


class Replica:
    """Tells the other replicas that this one is at work, and learns which of them are.

    Call `run` on a thread of its own. Once `has_looked` is set, share the portfolios with
    `other_closers`. Shares only spare work: two replicas that disagree still take turns under
    the row locks. So in any doubt, a replica counts nobody else, and takes every portfolio.
    """

    def __init__(self, url: str, workers: int) -> None:
        self.number = secrets.randbits(63)
        self.database = replicas.ReplicaDatabase(url, self.number)
        """The store, for claiming portfolios."""
        self.has_looked = threading.Event()
        self.other_closers: Closers = frozenset()
        self._url, self._workers = url, workers
        self._has_failed = False

    def run(
        self, can_close: Callable[[], bool], changed: Callable[[], None], halt: threading.Event
    ) -> None:
        """Beat until `halt` is set, and then leave. Call `changed` when the others do."""
        # It has its own connection, whose end tells the others of this process's death.
        with Database(self._url) as database:
            while not halt.is_set():
                others = self._beat(database, self._workers if can_close() else 0)
                closers = frozenset().union(*(closers_of(*each) for each in others.items()))
                if closers != self.other_closers:
                    log.info("other replicas that share the portfolios: %d", len(others))
                    self.other_closers = closers
                    changed()
                self.has_looked.set()
                halt.wait(_BEAT_SECONDS)
            if not self._has_failed:
                with suppress(StoreError), database.write() as connection:
                    replicas.leave(connection, self.number)

    def close(self) -> None:
        """Close the connections of `database`, once no more days will be closed."""
        self.database.__exit__()

    def _beat(self, database: Database, workers: int) -> dict[int, int]:
        try:
            with database.write() as connection:
                others = replicas.beat(connection, self.number, workers)
                ended = replicas.cut_off_the_silent(connection)
        except StoreError as error:
            if not self._has_failed:
                log.warning("heartbeat: %s; no portfolio is left to other replicas", error)
            self._has_failed = True
            return {}
        if self._has_failed:
            log.info("heartbeat: working again")
        self._has_failed = False
        if ended:
            text = "a replica has been silent for %d seconds, so its claims were cut off"
            log.warning(text, replicas.CUT_OFF_SECONDS)
        return others
