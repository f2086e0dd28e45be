"""Keeps what is known of the topic: offsets, gaps and rejected messages."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, select, update

from streamrisk.market.cutoff import utc_now
from streamrisk.rules.offsets import OffsetGap, StoredOffset, resume
from streamrisk.store.batches import lock_ingest
from streamrisk.store.tables import gap_rows, offsets, reject_rows, reject_totals, store_info

KEPT_REJECTS = 10_000
KEPT_PAYLOAD_BYTES = 4096


class Reject(NamedTuple):
    """A message that was refused, and why. `store_rejects` keeps it."""

    partition: int
    offset: int
    reason: str
    detail: str
    payload: bytes


@dataclass(frozen=True)
class FeedRecord:
    """What has gone wrong with the feed."""

    rejected: dict[str, int] = field(default_factory=dict)
    """The number of rejected messages, by reason."""
    last_rejected_at: dt.datetime | None = None
    gaps: int = 0
    latest_gaps: list[tuple[dt.datetime, str]] = field(default_factory=list)
    """When each was found and what it was, newest first."""


def read_feed_record(connection: Connection) -> FeedRecord:
    gaps, rejects = gap_rows.c, reject_rows.c
    latest_gaps = select(gaps.found_at, gaps.detail).order_by(gaps.id.desc()).limit(5)
    last_reject = select(rejects.received_at).order_by(rejects.id.desc()).limit(1)
    return FeedRecord(
        rejected=_reject_totals(connection),
        last_rejected_at=connection.scalar(last_reject),
        gaps=connection.execute(select(func.count(gaps.id))).scalar_one(),
        latest_gaps=[(found_at, detail) for found_at, detail in connection.execute(latest_gaps)],
    )


def identity(connection: Connection) -> str:
    """Read the random name that the store was given when it was created."""
    name: str = connection.execute(select(store_info.c.identity)).scalar_one()
    return name


def read_offsets(connection: Connection, topic: str, topic_id: str) -> dict[int, int]:
    """Read, for each partition, the offset of the next message to store."""
    query = select(offsets.c.kafka_partition, offsets.c.next_offset).where(
        offsets.c.topic == topic, offsets.c.topic_id == topic_id
    )
    return dict(connection.execute(query).all())


def read_leader_epochs(connection: Connection, topic: str) -> dict[int, int | None]:
    """Read, for each partition, the leader epoch of what came just before its next offset."""
    query = select(offsets.c.kafka_partition, offsets.c.leader_epoch)
    return dict(connection.execute(query.where(offsets.c.topic == topic)).all())


def read_last_messages(
    connection: Connection, topic: str, topic_id: str
) -> dict[int, tuple[int, int]]:
    """Read the offset and timestamp of each partition's last stored message, if it has had one."""
    here = offsets.c.topic == topic, offsets.c.topic_id == topic_id
    rows = connection.execute(select(offsets).where(*here, offsets.c.last_offset.is_not(None)))
    return {row.kafka_partition: (row.last_offset, row.last_sent_ms) for row in rows}


def advance_offsets(
    connection: Connection,
    topic: str,
    reached: Mapping[int, int],
    leader_epochs: Mapping[int, int],
    last_messages: Mapping[int, tuple[int, int]],
) -> None:
    """Store the next offset of some partitions, in the transaction that stores their messages."""
    for partition, offset in reached.items():
        values = {"next_offset": offset, "leader_epoch": leader_epochs.get(partition)}
        if partition in last_messages:
            values["last_offset"], values["last_sent_ms"] = last_messages[partition]
        connection.execute(
            update(offsets)
            .where(offsets.c.topic == topic, offsets.c.kafka_partition == partition)
            .values(values)
        )


def align_offsets(
    connection: Connection,
    topic: str,
    topic_id: str,
    spans: Mapping[int, tuple[int, int]],
    divergences: Mapping[int, int],
) -> list[str]:
    """Bring the offsets within what each partition holds, its first offset to its end.

    A partition that has lost its tail goes back to its offset in `divergences`. Whatever is
    skipped, or may have been, is recorded as a gap. Give the gaps in words.
    """
    lock_ingest(connection)
    here = offsets.c.topic == topic
    query = select(offsets.c.kafka_partition, *(offsets.c[name] for name in StoredOffset._fields))
    stored = {row[0]: StoredOffset(*row[1:]) for row in connection.execute(query.where(here))}
    unread = [partition for partition in spans if partition not in stored]
    rows, gaps = [], []
    for partition in (*stored, *unread):
        span, agrees_until = spans.get(partition), divergences.get(partition)
        offset, gap = resume(partition, stored.get(partition), topic_id, span, agrees_until)
        if offset:
            rows.append({"kafka_partition": partition, **offset._asdict()})
        if gap:
            _record_gap(connection, topic, partition, gap)
            gaps.append(gap.detail)
    connection.execute(delete(offsets).where(here))
    connection.execute(insert(offsets).values(topic=topic), rows)
    return gaps


def _record_gap(connection: Connection, topic: str, partition: int, gap: OffsetGap) -> None:
    where = {"topic": topic, "kafka_partition": partition}
    connection.execute(insert(gap_rows).values(found_at=utc_now(), **where, **gap._asdict()))


def _reject_totals(connection: Connection) -> dict[str, int]:
    return dict(connection.execute(select(reject_totals)).all())


def store_rejects(connection: Connection, topic: str, rejects: Sequence[Reject]) -> None:
    """Count rejected messages, and keep the latest of them. Call it under the ingest lock."""
    if not rejects:
        return
    totals = Counter(_reject_totals(connection))
    rows = [
        {
            "id": number,
            "kafka_partition": reject.partition,
            "kafka_offset": reject.offset,
            "reason": reject.reason,
            "detail": _storable(reject.detail.encode(errors="backslashreplace")),
            "size": len(reject.payload),
            "payload": _storable(reject.payload),
        }
        for number, reject in enumerate(rejects, totals.total() + 1)
    ]
    connection.execute(insert(reject_rows).values(received_at=utc_now(), topic=topic), rows)
    totals.update(reject.reason for reject in rejects)
    connection.execute(delete(reject_rows).where(reject_rows.c.id <= totals.total() - KEPT_REJECTS))
    connection.execute(delete(reject_totals))
    connection.execute(
        insert(reject_totals), [{"reason": key, "messages": n} for key, n in totals.items()]
    )


def _storable(raw: bytes) -> str:
    """Give the start of some bytes as text that PostgreSQL can hold: valid UTF-8 without NUL."""
    return raw[:KEPT_PAYLOAD_BYTES].decode(errors="backslashreplace").replace("\0", "\\x00")
