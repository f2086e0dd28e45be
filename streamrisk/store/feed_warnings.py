"""Keeps warnings about the topic and its producers, where nothing is rejected or known lost."""

import datetime as dt
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias, get_args

from sqlalchemy import Connection, delete, func, insert, select

from streamrisk.market.cutoff import utc_now
from streamrisk.store.tables import feed_warning_rows

WarningKind: TypeAlias = Literal["clock_conflict", "compaction"]
WARNING_KINDS: tuple[WarningKind, ...] = get_args(WarningKind)
_SHOWN_FOR = dt.timedelta(days=1)
"""How long a warning is shown after it was last raised."""
_MOST_AT_ONCE = 1000
_W = feed_warning_rows.c


class RecentWarning(NamedTuple):
    """The latest warning of one kind."""

    kind: str
    detail: str
    others: int
    """How many more of its kind are shown."""


def raise_warnings(connection: Connection, kind: WarningKind, details: Mapping[str, str]) -> None:
    """Store a warning for each subject, replacing its last one. Call it under the ingest lock."""
    if not details:
        return
    subjects = list(details)[:_MOST_AT_ONCE]
    connection.execute(delete(feed_warning_rows).where(_W.kind == kind, _W.subject.in_(subjects)))
    connection.execute(
        insert(feed_warning_rows).values(kind=kind, found_at=utc_now()),
        [{"subject": subject, "detail": details[subject]} for subject in subjects],
    )


def read_recent_warnings(connection: Connection) -> list[RecentWarning]:
    """Read the latest warning of each kind that has been raised within the last day."""
    is_recent = _W.found_at > utc_now() - _SHOWN_FOR
    counts = select(_W.kind, func.count()).where(is_recent).group_by(_W.kind).order_by(_W.kind)
    found = []
    for kind, count in connection.execute(counts).all():
        latest = select(_W.detail).where(_W.kind == kind).order_by(_W.found_at.desc(), _W.subject)
        detail = connection.execute(latest.limit(1)).scalar_one()
        found.append(RecentWarning(kind, detail, count - 1))
    return found
