"""The one case in which the one-market model looks beyond a factor's own prices: a tight hedge.

If one leg misses a wild day, its own prices never show that day. Its variance then parts from the
other leg's, and for weeks the hedge looks two or three times as risky as it is. So where a book
offsets a factor with a near twin, the twin's moves stand in on the days that the factor lacks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.market.gaps import LONGEST_GAP
from streamrisk.market.own_moves import OwnDay, OwnMoves

TWIN_CORRELATION = 0.95
LEAST_OFFSET = 0.5
"""The share of a factor's risk that its twin must offset. A small line so changes nothing."""
_FEWEST_DAYS = 30


class Twin(NamedTuple):
    """A factor that follows another closely. Both are given by their columns."""

    column: int
    leader: int
    slope: float
    """The factor's move for a move of one in its leader."""


def find(histories: Sequence[OwnMoves], correlation: Floats) -> list[Twin]:
    """List the pairs with a high long-run `correlation`, both ways round and the closest first."""
    closeness = np.abs(correlation - np.eye(len(correlation)))
    pairs = np.argwhere(closeness >= TWIN_CORRELATION).tolist()
    twins = []
    for column, leader in sorted(pairs, key=lambda pair: -closeness[pair[0], pair[1]]):
        y, x = _paired_moves(histories[column], histories[leader])
        if len(x) >= _FEWEST_DAYS and x @ y:
            twins.append(Twin(column, leader, slope=float(x @ y / (x @ x))))
    return twins


def _paired_moves(one: OwnMoves, other: OwnMoves) -> tuple[Floats, Floats]:
    days = one.days[: one.in_window], other.days[: other.in_window]
    _, mine, theirs = np.intersect1d(*days, assume_unique=True, return_indices=True)
    is_paired = one.since[mine] == other.since[theirs]
    return one.moves[mine[is_paired]], other.moves[theirs[is_paired]]


def in_a_hedge(twins: Sequence[Twin], sensitivities: Floats) -> list[Twin]:
    """Keep, for each factor, the closest twin with which a book offsets it."""
    closest: dict[int, Twin] = {}
    for twin in twins:
        exposure = sensitivities[twin.column] * twin.slope
        if exposure and -sensitivities[twin.leader] / exposure >= LEAST_OFFSET:
            closest.setdefault(twin.column, twin)
    return list(closest.values())


def are_out_of_step(hedges: Sequence[Twin], day: OwnDay) -> bool:
    """Say whether, on this day, the legs of some hedge did not move over the same days."""
    return any(
        day.since[column] != day.since[leader] and np.isfinite(day.moves[[column, leader]]).any()
        for column, leader, _ in hedges
    )


def bridged(own: OwnMoves, leader: OwnMoves, slope: float) -> OwnMoves:
    """Spread each move that covers a gap over its days, or give `own` if there is no gap.

    A missing day gets what the leader implies for it, and the day of the next price gets the rest.
    Those days are paired like any others, unless the gap is so long that the hedge would come to
    look perfect.
    """
    is_kept = np.isfinite(own.moves) & (own.days >= leader.days[0])
    days, moves, since = own.days[is_kept], own.moves[is_kept], own.since[is_kept]
    if not len(days):
        return own
    is_a_gap = np.isfinite(leader.moves) & (leader.days > days[0]) & ~np.isin(leader.days, days)
    if not is_a_gap.any():
        return own
    gap_days, implied = leader.days[is_a_gap], slope * leader.whole[is_a_gap]

    next_price = np.searchsorted(days, gap_days)
    gap_before = np.bincount(next_price, minlength=len(days) + 1)
    rest = own.whole[is_kept] - np.bincount(next_price, implied, len(days) + 1)[:-1]
    moves = np.insert(np.where(gap_before[:-1] > 0, rest, moves), next_price, implied)
    gap = np.insert(gap_before[:-1], next_price, gap_before[next_price])
    days, since = np.insert(days, next_price, gap_days), np.insert(since, next_price, np.nan)
    is_short = (gap > 0) & (gap <= LONGEST_GAP) & np.isin(days, leader.days)
    since[gap > 0] = np.nan
    since[is_short] = leader.since[np.searchsorted(leader.days, days[is_short])]
    in_window = int((days <= own.days[own.in_window - 1]).sum())
    return OwnMoves(days, moves, moves, since, in_window)
