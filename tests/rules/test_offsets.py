"""Where the reading of a partition goes on."""

import pytest

from streamrisk.rules.offsets import StoredOffset, resume

STORED = StoredOffset("id", next_offset=50, leader_epoch=3, last_offset=49, last_sent_ms=1000)


@pytest.mark.parametrize(
    ("topic_id", "span", "agrees_until", "offset", "gap"),
    [
        ("id", (50, 50), None, STORED, None),
        ("id", (10, 90), 40, StoredOffset("id", 40, 3), (40, None, "lost the tail")),
        ("id", (10, 90), 10, StoredOffset("id", 10), (50, None, "replaced or cut short")),
        ("id", (10, 49), None, StoredOffset("id", 10), (50, None, "replaced or cut short")),
        ("new", (10, 90), 40, StoredOffset("new", 10), (50, None, "replaced or cut short")),
        ("new", None, None, None, (50, None, "replaced or cut short")),
        ("id", (60, 90), None, StoredOffset("id", 60), (50, 10, "offsets 50 to 59 of partition 2")),
    ],
)
def test_resuming(topic_id, span, agrees_until, offset, gap):
    found = resume(2, STORED, topic_id, span, agrees_until)
    assert found.offset == offset
    if gap is None:
        assert found.gap is None
    else:
        assert found.gap[:2] == gap[:2]
        assert gap[2] in found.gap.detail


def test_a_new_partition_is_read_from_its_start():
    assert resume(2, None, "id", (10, 90), None) == (StoredOffset("id", 10), None)
