"""Decides which of a portfolio's checkpoints are stored whole, and which of them are kept.

A whole checkpoint begins a chain. Each later one in the chain is stored as its difference from
the one before, and so is of no use without it.
"""

import datetime as dt
import zlib
from collections.abc import Sequence
from typing import NamedTuple

CHAIN_DAYS = 32
"""The most days that a chain spans, which bounds what a restart has to read."""


class Checkpoint(NamedTuple):
    """A stored state of a portfolio's engine."""

    as_of: dt.date
    day_number: int
    is_whole: bool


def begins_a_chain(portfolio: str, day_number: int, earlier_day_number: int) -> bool:
    """Say whether a checkpoint is stored whole. Portfolios take turns, so evenings cost alike."""
    phase = zlib.crc32(portfolio.encode())
    return (day_number + phase) // CHAIN_DAYS != (earlier_day_number + phase) // CHAIN_DAYS


def is_worth_saving(day_number: int, latest: int) -> bool:
    """Say whether a day's checkpoint is saved, when many days up to `latest` are saved at once.

    Day n is worth it for 4 × (the largest power of 2 in n) days. That gives about 2 log₂(days) of
    them, and one that lies at most twice as far back as any day to restate from, unless the start
    of history does.
    """
    largest_power_of_two = (day_number & -day_number) or 1
    return latest - day_number < 4 * largest_power_of_two


def expired(checkpoints: Sequence[Checkpoint]) -> list[Checkpoint]:
    """List those of a portfolio's checkpoints, given in order, that are no longer worth keeping.

    One goes if no later one needs it, and if every day that it would serve has an earlier one that
    is at most twice as far back. So they thin out with age.
    """
    if not checkpoints:
        return []
    following = checkpoints[-1]
    latest, found = following.day_number, []
    for index in reversed(range(len(checkpoints) - 1)):
        earlier = checkpoints[index - 1].day_number if index else 0
        last_day_served = following.day_number - 1
        if following.is_whole and latest - earlier <= 2 * (latest - last_day_served):
            found.append(checkpoints[index])
        else:
            following = checkpoints[index]
    return found
