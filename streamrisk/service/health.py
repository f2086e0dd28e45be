"""What keeps the daemon from being ready, and how it retries."""

import logging
import threading
from collections.abc import Callable

from streamrisk.feeds.feed import FeedError
from streamrisk.store.database import StoreError

log = logging.getLogger(__name__)

_FIRST_WAIT, _LONGEST_WAIT = 0.25, 10.0


class Health:
    """What each part of the daemon, such as "store" or "ingest", is waiting for.

    A part calls `waiting` and `ready` as it goes, and runs its work through `retry`.
    The daemon is ready while there are no `obstacles`.
    """

    def __init__(self) -> None:
        self._obstacles: dict[str, str] = {}
        self.outages: dict[str, Exception] = {}
        """The latest error of each part whose server is down."""

    def obstacles(self) -> list[str]:
        return [f"{part}: {why}" for part, why in sorted(self._obstacles.copy().items())]

    def waiting(self, part: str, why: str) -> None:
        self._obstacles[part] = why

    def ready(self, part: str) -> None:
        self._obstacles.pop(part, None)
        if self.outages.pop(part, None):
            log.info("%s: working again", part)

    def retry(self, part: str, work: Callable[[], None], stop: threading.Event) -> None:
        """Call `work` until it returns, backing off for as long as a server is down."""
        wait = _FIRST_WAIT
        while not stop.is_set():
            try:
                work()
                return
            except (FeedError, StoreError) as error:
                wait = min(2 * wait, _LONGEST_WAIT) if part in self.outages else _FIRST_WAIT
                if self._obstacles.get(part) != str(error):
                    log.warning("%s: %s; trying again until it works", part, error)
                self.outages[part] = error
                self.waiting(part, str(error))
                stop.wait(wait)
