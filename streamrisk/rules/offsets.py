"""Decides where to go on reading a partition, and what has been lost if not where it was left."""

from typing import NamedTuple


class StoredOffset(NamedTuple):
    """How far one partition has been read."""

    topic_id: str
    """It tells a topic from an earlier one of the same name."""
    next_offset: int
    leader_epoch: int | None = None
    """The leader epoch of what came just before `next_offset`."""
    last_offset: int | None = None
    """The offset of the last message that was read."""
    last_sent_ms: int | None = None
    """The timestamp of that message."""


class OffsetGap(NamedTuple):
    """Messages of one partition that were never read, or may not have been."""

    first_offset: int
    messages: int | None
    """How many, if that is known."""
    detail: str


class Resumption(NamedTuple):
    """Where the reading of a partition goes on."""

    offset: StoredOffset | None
    """None if the topic no longer has the partition."""
    gap: OffsetGap | None = None


def resume(
    partition: int,
    stored: StoredOffset | None,
    topic_id: str,
    span: tuple[int, int] | None,
    agrees_until: int | None,
) -> Resumption:
    """Say where to go on in a partition. The first case that fits decides.

    `span` is its first offset and its end, if the broker has it. `agrees_until` is the offset from
    which the broker's log differs from the one that was read, if it does.

    | Case                                          | Goes on from      | Gap             |
    |-----------------------------------------------|-------------------|-----------------|
    | It was never read                             | Its first offset  | None            |
    | The broker lost its tail                      | `agrees_until`    | Of unknown size |
    | The topic was replaced, or the log cut short  | Its first offset  | Of unknown size |
    | Unread messages were deleted                  | Its first offset  | Those messages  |
    | Otherwise                                     | The stored offset | None            |
    """
    first, end = span or (0, -1)
    from_the_start = StoredOffset(topic_id, first) if span else None
    if stored is None:
        return Resumption(from_the_start)
    offset, is_same_topic = stored.next_offset, stored.topic_id == topic_id
    if is_same_topic and agrees_until is not None and agrees_until > first:
        detail = (
            f"the broker lost the tail of partition {partition}, from offset {agrees_until}, "
            f"so anything in it from offset {offset} on was never read; it is read again from "
            f"offset {agrees_until}; load the latest days with --only-missing"
        )
        from_the_loss = StoredOffset(topic_id, agrees_until, stored.leader_epoch)
        return Resumption(from_the_loss, OffsetGap(agrees_until, None, detail))
    if not is_same_topic or offset > end or agrees_until is not None:
        detail = (
            f"the topic was replaced or cut short, so anything sent to partition {partition} "
            f"from offset {offset} before that is lost; it is read again from its start"
        )
        return Resumption(from_the_start, OffsetGap(offset, None, detail))
    if offset < first:
        detail = (
            f"offsets {offset} to {first - 1} of partition {partition} were deleted "
            "before they were read; load those prices with --only-missing"
        )
        return Resumption(from_the_start, OffsetGap(offset, first - offset, detail))
    return Resumption(stored)
