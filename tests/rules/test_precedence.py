"""Which of two differing messages counts. tests/store/test_clocks.py applies this to a store."""

import math

import pytest

from streamrisk.rules.precedence import Precedence, Stamp, Statement, compare_stamps

NOW, MINUTE = 1_600_000_000_000, 60_000
NOT_STORED = math.inf


def at(minutes, offset=-1, partition=-1):
    return Stamp(NOW + minutes * MINUTE, offset, partition)


@pytest.mark.parametrize(
    ("earlier", "later", "stored_ms", "earlier_wins", "is_conflict"),
    [
        (at(0), at(50, 0, 0), NOW, True, True),
        (Stamp(-NOW, -1, -1), at(50, 0, 0), NOW, False, False),
        # One partition.
        (at(0, 1, 0), at(50, 0, 0), NOT_STORED, True, True),
        (at(-50, 1, 0), at(-10, 0, 0), NOT_STORED, False, True),
        (at(40, 1, 0), at(50, 0, 0), NOT_STORED, False, True),
        (at(0, 0, 0), at(50, 1, 0), NOT_STORED, False, False),
        (at(0, 1, 0), Stamp(NOW + 5000, 0, 0), NOT_STORED, False, True),
        (at(0, 1, 0), Stamp(NOW + 5001, 0, 0), NOT_STORED, True, True),
        # Two partitions.
        (at(0, 0, 1), at(50, 7, 0), NOW - MINUTE, True, True),
        (at(-50, 0, 1), at(-10, 7, 0), NOW - 60 * MINUTE, False, True),
        (at(-2, 0, 1), at(50, 7, 0), NOW - MINUTE, False, True),
        (at(-2, 9, 1), at(-1, 7, 0), NOW, False, False),
        (at(40, 9, 1), at(50, 7, 0), NOW, False, False),
    ],
)
def test_comparing_stamps(earlier, later, stored_ms, earlier_wins, is_conflict):
    assert compare_stamps(earlier, later, stored_ms, NOW) == (earlier_wins, is_conflict)


@pytest.mark.parametrize(
    ("price", "withdrawal", "is_withdrawn", "kept_ms"),
    [
        (at(-1, 0, 0), at(0, 1, 0), True, NOW),
        (at(0, 0, 0), at(0, 0, 0), True, NOW),
        (at(0, 1, 0), at(-1, 0, 0), False, NOW),
        (at(50, 0, 0), at(0, 1, 0), True, NOW + 50 * MINUTE + 1),
        (at(0, 1, 0), at(50, 0, 0), False, NOW + 50 * MINUTE + 1),
        (at(-1), at(0, 0, 0), True, NOW),
    ],
)
def test_a_price_against_its_withdrawal(price, withdrawal, is_withdrawn, kept_ms):
    winner = Precedence(NOW).of_withdrawal("SPX", Statement(2.0, price), withdrawal, NOW)
    whose = withdrawal if is_withdrawn else price
    assert winner == (is_withdrawn, whose._replace(sent_ms=kept_ms))


@pytest.mark.parametrize(
    ("stored", "arrival", "kept", "warning"),
    [
        (at(-1, 0, 0), at(0, 1, 0), at(0, 1, 0), None),
        (at(0, 1, 0), at(-1, 0, 0), None, None),
        (at(50, 0, 0), at(0, 1, 0), Stamp(NOW + 50 * MINUTE + 1, 1, 0), "one stamped"),
        (at(0, 0, 1), at(50, 7, 0), at(50, 7, 0), "a message stamped"),
        (at(0, 0, 0), at(50, 7, 0), at(50, 7, 0), None),
        (at(-25 * 60, 0, 1), at(50, 7, 0), at(50, 7, 0), None),
    ],
)
def test_an_event_against_a_stored_one(stored, arrival, kept, warning):
    precedence = Precedence(NOW)
    assert precedence.of_event("it", stored, arrival, NOW) == kept
    beginnings = [text.partition(" 2020-")[0] for text in precedence.conflicts.values()]
    assert beginnings == ([f"For it, {warning}"] if warning else [])
