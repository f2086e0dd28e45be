"""Divides the portfolios among the processes that close days, on all replicas. It does no I/O."""

import hashlib
import math
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray


class CloserId(NamedTuple):
    """Names one process that closes days."""

    replica: int
    worker: int


Closers: TypeAlias = frozenset[CloserId]


def closers_of(replica: int, workers: int) -> Closers:
    return frozenset(CloserId(replica, worker) for worker in range(workers))


@lru_cache(maxsize=1)
def share_of(closer: CloserId, closers: Closers, portfolios: frozenset[str]) -> frozenset[str]:
    """Give one closer's portfolios. All who know the same closers and portfolios agree.

    This is rendezvous hashing with bounded loads. Each portfolio ranks the closers by a hash, and
    goes to the first that has room. So no share is above the mean, rounded up, and when a closer
    comes or goes, few portfolios move but its own.

    >>> first, second = both = closers_of(replica=7, workers=2)
    >>> [len(share_of(each, both, frozenset("abcdefgh"))) for each in (first, second)]
    [4, 4]
    """
    names, everyone = sorted(portfolios), sorted(closers)
    scores = _scores(names, [f"{each.replica}/{each.worker}" for each in everyone])
    rankings = np.argsort(-scores, axis=1, kind="stable").tolist()
    room = [math.ceil(len(names) / len(everyone))] * len(everyone)
    own, share = everyone.index(closer), set()
    # The keenest choose first, so those that are turned away are the same from time to time.
    for row in np.argsort(-scores.max(axis=1), kind="stable").tolist():
        chosen = next(column for column in rankings[row] if room[column])
        room[chosen] -= 1
        if chosen == own:
            share.add(names[row])
    return frozenset(share)


def _scores(portfolios: Sequence[str], closers: Sequence[str]) -> NDArray[np.int64]:
    """Hash each pair, by the finaliser of SplitMix64. Shape (portfolios, closers)."""
    mixed = _hashes(portfolios)[:, None] ^ _hashes(closers)
    mixed = (mixed ^ mixed >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> 27) * np.uint64(0x94D049BB133111EB)
    return ((mixed ^ mixed >> 31) >> 1).astype(np.int64)


def _hashes(names: Collection[str]) -> NDArray[np.uint64]:
    digests = (hashlib.blake2b(name.encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(b"".join(digests), "<u8")
