"""Commits the days of several portfolios together, which on SQLite writes far fewer pages.

Each portfolio's day is still saved whole or not at all, and one that fails holds up no other.
"""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from sqlalchemy import Connection

from streamrisk.store.database import Database

_MOST_SAVES = 32
_LONGEST_WAIT_SECONDS = 0.5

Write: TypeAlias = Callable[[Connection], Callable[[], None]]
"""Writes a portfolio's days, and gives what to do once they are committed. It may be repeated."""


class Failure(NamedTuple):
    """A portfolio whose days could not be saved."""

    name: str
    error: Exception


class SaveGroup:
    """The days that have been computed and wait for their commit.

    `add` each portfolio's, and call `finish` before any of those portfolios is claimed again. The
    store is locked only while they are written, so ingest goes on while they are computed.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: dict[str, Write] = {}
        self._waiting_since = 0.0
        self._failures: list[Failure] = []

    def add(self, name: str, write: Write) -> None:
        if not self._waiting:
            self._waiting_since = time.monotonic()
        self._waiting[name] = write
        has_waited = time.monotonic() - self._waiting_since > _LONGEST_WAIT_SECONDS
        if has_waited or len(self._waiting) >= _MOST_SAVES:
            self.commit()

    def commit(self) -> None:
        """Save all that waits. If that fails, find out whose fault it is by saving each alone."""
        waiting, self._waiting = self._waiting, {}
        if len(waiting) > 1 and self._try(*waiting.values()) is None:
            return
        for name, write in waiting.items():
            if error := self._try(write):
                self._failures.append(Failure(name, error))

    def finish(self) -> list[Failure]:
        """Commit, and list the saves that have failed since the last call."""
        self.commit()
        failures, self._failures = self._failures, []
        return failures

    def abandon(self) -> None:
        """Forget what waits. Its portfolios are still due, and their engines are in no cache."""
        self._waiting, self._failures = {}, []

    def _try(self, *writes: Write) -> Exception | None:
        """Run some writes in one transaction, and give the error that has undone it, if any."""
        try:
            with self._database.write() as connection:
                to_follow = [write(connection) for write in writes]
        except Exception as error:
            return error
        for follow in to_follow:
            follow()
        return None
