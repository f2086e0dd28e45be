"""Finds out whether the last message that was read from a partition is still in its place.

Epochs cannot tell when a whole cluster is restored, since it then gives out the same ones again.
"""

from collections.abc import Mapping
from typing import Any

from kafka import errors
from kafka.protocol.consumer import FetchRequest
from kafka.record import MemoryRecords


def find_overwritten(admin: Any, topic: str, last_read: Mapping[int, tuple[int, int]]) -> set[int]:
    """The partitions that hold something else at an offset. `last_read` has it, and a timestamp."""
    (described,) = admin.describe_topics([topic])
    return {
        part
        for each in described["partitions"]
        if (part := each["partition_index"]) in last_read
        and _is_overwritten(admin, each["leader_id"], topic, part, *last_read[part])
    }


def _is_overwritten(
    admin: Any, leader: int, topic: str, partition: int, offset: int, timestamp: int
) -> bool:
    """False also if retention or compaction has removed the message."""
    # A broker always sends one whole batch, however little is asked for.
    wanted = FetchRequest.FetchTopic.FetchPartition(
        partition=partition, fetch_offset=offset, partition_max_bytes=1
    )
    request = FetchRequest(max_wait_ms=0, min_bytes=0, topics=[(topic, [wanted])], max_version=12)

    async def send() -> Any:
        return await admin._manager.send(request, node_id=leader)

    (answer,) = admin._manager.run(send).responses[0].partitions
    if answer.error_code == errors.OffsetOutOfRangeError.errno:
        return False
    if answer.error_code:
        raise errors.for_code(answer.error_code)(f"partition {partition} of {topic}")
    batch = MemoryRecords(answer.records or b"").next_batch() or ()
    return any(record.offset == offset and record.timestamp != timestamp for record in batch)
