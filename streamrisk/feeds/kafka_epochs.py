"""Finds out whether a partition still holds what was read from it.

Each change of leader begins a new epoch, and a leader can say at which offset an epoch ended.
If that is before the offset that was read in it, the log has lost its tail, however long it has
grown since.
"""

import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from kafka import errors
from kafka.protocol.consumer import OffsetForLeaderEpochRequest

from streamrisk.feeds.feed import ReadOffset

_TRIES, _RETRY_SECONDS = 10, 0.2
_Topic = OffsetForLeaderEpochRequest.OffsetForLeaderTopic
_Partition = _Topic.OffsetForLeaderPartition


class EpochEnd(NamedTuple):
    """A leader's answer about an epoch. Each number is -1 if it does not know."""

    epoch: int
    """The epoch that was asked about, or the latest before it if the log has no such epoch."""
    offset: int
    current_epoch: int


def divergence(offset: int, epoch: int, end: EpochEnd, is_compacted: bool) -> int | None:
    """Find where the log stops agreeing with what was read up to `offset`, in `epoch`.

    Give None if it agrees throughout, and 0 if the place cannot be told.
    """
    if end.epoch < 0 or end.offset < 0:
        return 0 if 0 <= end.current_epoch < epoch else None
    if end.offset >= offset:
        # Compaction can leave a replica without any batch of an epoch, and so without the epoch.
        return 0 if end.epoch < epoch and not is_compacted else None
    # An epoch that is still open may have been refilled before its present end.
    return end.offset if end.epoch == epoch < end.current_epoch else 0


def find_divergences(
    admin: Any, topic: str, positions: Mapping[int, ReadOffset], is_compacted: bool
) -> dict[int, int]:
    """Give the `divergence` of each partition that has one."""
    epochs = {part: epoch for part, (_, epoch) in positions.items() if epoch is not None}
    if not epochs:
        return {}
    found = {
        part: divergence(positions[part].offset, epochs[part], end, is_compacted)
        for part, end in _ask_with_retries(admin, topic, epochs).items()
    }
    return {part: offset for part, offset in found.items() if offset is not None}


def _ask_with_retries(admin: Any, topic: str, epochs: Mapping[int, int]) -> dict[int, EpochEnd]:
    """Ask again if need be, since a leader may change between looking it up and asking it."""
    for _ in range(_TRIES - 1):
        try:
            return _ask(admin, topic, epochs)
        except errors.NotLeaderForPartitionError:
            time.sleep(_RETRY_SECONDS)
    return _ask(admin, topic, epochs)


def _ask(admin: Any, topic: str, epochs: Mapping[int, int]) -> dict[int, EpochEnd]:
    """Ask each partition's leader where an epoch ended."""
    (described,) = admin.describe_topics([topic])
    current_epochs, questions = {}, defaultdict(list)
    for each in described["partitions"]:
        if (part := each["partition_index"]) in epochs:
            current_epochs[part] = each.get("leader_epoch", -1)
            question = _Partition(
                partition=part, current_leader_epoch=-1, leader_epoch=epochs[part]
            )
            questions[each["leader_id"]].append(question)

    async def send(request: Any, leader: int) -> Any:
        return await admin._manager.send(request, node_id=leader)  # the admin has no such call

    ends = {}
    for leader, asked in questions.items():
        if leader < 0:
            raise errors.LeaderNotAvailableError(f"partition {asked[0].partition} of {topic}")
        # Before version 3, which came with Kafka 2.3, only brokers were allowed to ask.
        request = OffsetForLeaderEpochRequest(replica_id=-1, topics=[(topic, asked)], min_version=3)
        try:
            response = admin._manager.run(send, request, leader)
        except errors.IncompatibleBrokerVersion:
            continue
        for answer in (each for of_topic in response.topics for each in of_topic.partitions):
            part = answer.partition
            if answer.error_code:
                raise errors.for_code(answer.error_code)(f"partition {part} of {topic}")
            ends[part] = EpochEnd(answer.leader_epoch, answer.end_offset, current_epochs[part])
    return ends
