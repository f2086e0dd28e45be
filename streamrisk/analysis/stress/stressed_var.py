"""Stressed VaR and ES: historical simulation on the 250 consecutive days that are worst for a book.

At each level, the worst window is the one with the greatest VaR. Of those that share that VaR,
it is the first with the greatest ES.
"""

import datetime as dt
import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from streamrisk.analysis.stress.history import date_of
from streamrisk.analysis.stress.past_days import PastDays
from streamrisk.analysis.stress.records import StressedVarRecord
from streamrisk.arrays import Floats
from streamrisk.measures.tail import quantile_rank

WINDOW = 250


class WorstWindow(NamedTuple):
    start: int
    var: float
    es: float


def stressed_var(past: PastDays, as_of: dt.date, level: float) -> StressedVarRecord:
    if len(past.pnl) < WINDOW:
        reason = f"it needs {WINDOW} days of history, and there are {len(past.pnl)}"
        coverage = past.coverage(None, reason)
        return StressedVarRecord(as_of, level, None, None, None, None, *coverage)
    start, var, es = worst_window(-past.pnl, level)
    first, last = date_of(past.day(start)), date_of(past.day(start + WINDOW - 1))
    coverage = past.coverage(slice(start, start + WINDOW))
    return StressedVarRecord(as_of, level, var + 0.0, es + 0.0, first, last, *coverage)


def worst_window(losses: Floats, level: float, size: int = WINDOW) -> WorstWindow:
    """Find the worst `size` consecutive losses, without measuring every window.

    VaR is a window's k-th worst loss. So the greatest VaR is the greatest loss for which some k
    days, all at least as bad, fit in one window. Only the worst few days of all can be among them.

    >>> worst_window(np.array([9.0, 0, 0, 0, 5, 0, 7, 0]), level=0.75, size=4)
    WorstWindow(start=3, var=5.0, es=7.0)
    """
    k = size + 1 - quantile_rank(size, level)
    # Of this many days, some k must share one of the windows that tile the history.
    count = min((k - 1) * math.ceil(len(losses) / size) + 1, len(losses))
    worst = np.sort(np.partition(losses, -count)[-count:])[::-1]
    days = np.flatnonzero(losses >= worst[-1])
    of_days = losses[days]

    def fit_in_a_window(least: float) -> bool:
        bad = days[of_days >= least]
        return len(bad) >= k and bool((bad[k - 1 :] - bad[: len(bad) + 1 - k]).min() < size)

    var = worst[bisect_left(worst, True, lo=k - 1, key=fit_in_a_window)]

    # The first window with each set of such days is the one that ends on the last of them.
    bad = days[of_days >= var]
    starts = np.maximum(bad + 1 - size, 0)
    first, stop = bad.searchsorted(starts), bad.searchsorted(starts + size)
    so_far = np.append(0.0, np.cumsum(losses[bad] - var))
    excesses = np.where(stop - first >= k, so_far[stop] - so_far[first], -1.0)
    best = int(excesses.argmax())
    es = var + excesses[best] / (size * (1 - level))
    return WorstWindow(int(starts[best]), float(var), float(es))
