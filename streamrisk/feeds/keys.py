"""The keys of the messages that `publish` sends.

A compacted topic keeps only the last message of each key. So two messages share a key only if
the later one replaces everything in the earlier one.
"""

import datetime as dt
import hashlib
import re
from collections.abc import Iterable

from streamrisk.market.events import UNDATED_KINDS, Event

_OWN = re.compile(
    rb"\d{4}-\d\d-\d\d/(prices/[0-9a-f]{32}|(positions|actual|hypothetical|split|dividend)/.+)"
    rb"|(currency|tag|terms|curve)/.+"
)


def of_prices(day: dt.date, symbols: Iterable[str]) -> bytes:
    """Make a key from the date and a digest of the symbols, whose order does not matter."""
    digest = hashlib.blake2b("\n".join(sorted(symbols)).encode(), digest_size=16)
    return f"{day}/prices/{digest.hexdigest()}".encode()


def of_event(event: Event) -> bytes:
    kind, subject, date = event.key
    return (f"{kind}/{subject}" if kind in UNDATED_KINDS else f"{date}/{kind}/{subject}").encode()


def partitioning_part(key: bytes) -> bytes:
    """Give the part that chooses the partition: the date, so that a day stays in order."""
    return key.partition(b"/")[0]


def is_own(key: bytes) -> bool:
    """Say whether a key has one of the forms that this module makes."""
    return _OWN.fullmatch(key) is not None
