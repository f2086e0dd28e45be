"""Applies the rule for differing messages by the clock, and keeps the warnings that it gives."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from streamrisk.rules.precedence import Precedence
from streamrisk.store.feed_warnings import raise_warnings


@contextmanager
def settling_conflicts(connection: Connection) -> Iterator[Precedence]:
    """Give the `Precedence` of this moment, and store its warnings when the block ends."""
    precedence = Precedence(now_ms=time.time_ns() // 1_000_000)
    yield precedence
    raise_warnings(connection, "clock_conflict", precedence.conflicts)
