"""Which checkpoints are kept."""

import datetime as dt
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from streamrisk.rules.checkpoints import (
    CHAIN_DAYS,
    Checkpoint,
    begins_a_chain,
    expired,
    is_worth_saving,
)


def has_one_near(kept, day, latest):
    start = max((checkpoint for checkpoint in kept if checkpoint <= day), default=0)
    return latest - start <= 2 * (latest - day) + 1


@given(st.integers(10, 20_000), st.data())
def test_a_backlog_saves_few_checkpoints_and_one_is_near_any_day(latest, data):
    kept = [day for day in range(latest + 1) if is_worth_saving(day, latest)]
    assert len(kept) <= 2 * latest.bit_length() + 2
    assert has_one_near(kept, data.draw(st.integers(0, latest)), latest)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.text(max_size=3), st.integers(1, 1500))
def test_daily_checkpoints_thin_out_and_none_loses_the_one_that_it_needs(name, latest):
    kept = []
    for day in range(latest + 1):
        is_whole = not kept or begins_a_chain(name, day, day - 1)
        kept.append(Checkpoint(dt.date.fromordinal(day + 1), day, is_whole))
        if is_whole:
            kept = sorted(set(kept).difference(expired(kept)))
    numbers = [each.day_number for each in kept]
    assert kept[0].is_whole
    assert all(b.is_whole or b.day_number == a.day_number + 1 for a, b in pairwise(kept))
    assert all(has_one_near(numbers, day, latest) for day in range(latest + 1))
    assert sum(each.is_whole for each in kept) <= 2 * latest.bit_length()
    assert len(kept) <= 2 * CHAIN_DAYS + 2 * latest.bit_length()
