"""When a readjustment is opened and resolved."""

import datetime as dt

import pytest

from streamrisk.market.readjustment import StoredPrice, Version
from streamrisk.rules.readjustments import SymbolDate, examine, size_of_false_move

DATES = [dt.date(2020, 1, day) for day in range(1, 9)]
STEP = SymbolDate("A", DATES[4])


def halved_from(first):
    """Give prices of 100, of which those from one on were sent again, a day later, as 50."""
    old, new = Version(0, 100.0), Version(86_400, 50.0)
    return [
        StoredPrice(date, [old], 0) if k < first else StoredPrice(date, [old, new], 86_400)
        for k, date in enumerate(DATES)
    ]


@pytest.mark.parametrize(
    ("first", "unresolved", "opened", "resolved"),
    [(4, set(), [STEP], set()), (4, {STEP}, [], set()), (0, {STEP}, [], {STEP})],
)
def test_examining_prices(first, unresolved, opened, resolved):
    changes = examine([("A", halved_from(first))], unresolved)
    assert (list(changes.opened), changes.resolved) == (opened, resolved)


@pytest.mark.parametrize(("ratio", "size"), [(1.25, 0.25), (0.8, 0.25), (None, 1.0)])
def test_a_false_move_is_as_large_as_it_could_be_in_either_direction(ratio, size):
    assert size_of_false_move(ratio) == size
