"""Finds out whether the last message that was read from a partition is still in its place.

Epochs cannot tell when a whole cluster is restored, since it then gives out the same ones again.
"""

from collections.abc import Mapping
from typing import Any

from kafka import errors
from kafka.protocol.consumer import FetchRequest
from kafka.record import MemoryRecords


def find_overwritten(admin: Any, topic: str, last_read: Mapping[int, tuple[int, int]]) -> set[int]:
    """Find the partitions that hold something else where the last message was read.

    `last_read` has that message's offset and timestamp, for each partition.
    """
    (described,) = admin.describe_topics([topic])
    overwritten = set()
    for each in described["partitions"]:
        partition, leader = each["partition_index"], each["leader_id"]
        if partition in last_read:
            offset, timestamp = last_read[partition]
            if _is_overwritten(admin, leader, topic, partition, offset, timestamp):
                overwritten.add(partition)
    return overwritten


def _is_overwritten(
    admin: Any, leader: int, topic: str, partition: int, offset: int, timestamp: int
) -> bool:
    """Say whether the message at an offset has another timestamp.

    One that retention or compaction has removed does not count.
    """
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
