"""Pairs one day's returns with one day's, across a gap in one risk factor's prices.

When one leg of a hedge misses a day, its next return covers two days and the other's covers one.
Paired as they are, they look like a hedge that has broken. So where the other factors explain
a factor well, its move is spread over the gap: each missing day gets what they imply for it,
and the day of the next price gets the rest. The returns still add up to the move that was quoted.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.market.moves import Moves
from streamrisk.market.quotes import QuoteKind

EXPLAINED = 0.5
"""The share of a factor's variance that the others must explain, to stand in for it."""
LONGEST_GAP = 10
"""Later days of a gap stay empty, or the hedge would come to look perfect."""

_TWIN = 0.9  # beyond this share, a repeat can be told from a calm day by the others' moves
_SURPRISE = 3.0  # in residual standard deviations
_CLOSE, _VERY_CLOSE = 0.15, 0.6  # the best squared correlation: for a gap, and for a repeat
_FEWEST_DAYS, _DAYS_PER_PARTNER, _MOST_PARTNERS = 30, 8, 20


class Paired(NamedTuple):
    """One-day returns that can be paired. Arrays have shape (days, factors)."""

    returns: Floats
    """NaN where nothing is known."""
    ordinary: Booleans
    """Those that are one day's move, as quoted."""
    implied: Booleans
    """Those that the other factors stand in for."""

    @classmethod
    def empty(cls, factors: int) -> "Paired":
        return cls(np.empty((0, factors)), *np.empty((2, 0, factors), bool))

    def last(self, count: int) -> "Paired":
        start = max(len(self.returns) - count, 0)
        return Paired(self.returns[start:], self.ordinary[start:], self.implied[start:])


def pair(earlier: Paired, moves: Moves) -> Paired:
    """Add the days of `moves` to the `earlier` returns, and bridge their gaps."""
    start, ordinary = len(earlier.returns), moves.ordinary
    paired = Paired(
        np.concatenate([earlier.returns, moves.daily]),
        np.concatenate([earlier.ordinary, ordinary]),
        np.concatenate([earlier.implied, np.zeros_like(ordinary)]),
    )
    is_irregular, was_implied = (
        moves.kinds != QuoteKind.MOVE.value,
        earlier.implied[-1:].any(axis=0),
    )
    irregular = is_irregular.any(axis=0) | was_implied
    if len(irregular) > 1 and irregular.any():
        columns = np.flatnonzero(irregular)
        is_a_gap = is_irregular & (moves.kinds != QuoteKind.UNCHANGED.value)
        has_gaps = (is_a_gap.any(axis=0) | was_implied)[columns]
        sample = _Sample(paired, columns)
        # A factor with no close partner is not worth a regression.
        closest = sample.closeness.max(axis=1)
        shares_needed = np.where(has_gaps, EXPLAINED, _TWIN)
        for k in np.flatnonzero(closest >= np.where(has_gaps, _CLOSE, _VERY_CLOSE)).tolist():
            imply = partial(sample.imply, k, shares_needed[k])
            _bridge(int(columns[k]), paired, moves, start, imply)
    return paired


def _bridge(
    column: int, paired: Paired, moves: Moves, start: int, imply: Callable[[Integers], Floats]
) -> None:
    """Rewrite one factor's returns from the row `start` on, which are those of `moves`."""
    returns = paired.returns[:, column]
    ordinary, implied = paired.ordinary[:, column], paired.implied[:, column]
    kinds = moves.kinds[:, column]
    in_a_gap = np.isnan(returns[start:])
    candidates = (
        in_a_gap | (kinds == QuoteKind.UNCHANGED.value) | (kinds == QuoteKind.CATCH_UP.value)
    )
    guesses, shares, errors = imply(start + np.flatnonzero(candidates))
    if not (implied.any() or (shares >= EXPLAINED).any()):
        return

    is_stale = (returns == 0) & (shares >= _TWIN) & (np.abs(guesses) > _SURPRISE * errors)
    is_lacking = np.isnan(returns) | implied | is_stale
    rows = np.arange(len(returns))
    # For each row, the latest row before it that has a return of the factor's own.
    last_return = np.maximum.accumulate(np.append(-1, np.where(is_lacking, -1, rows)))[:-1]
    gap_days = rows - last_return - 1

    to_fill = is_lacking & (shares >= EXPLAINED) & (gap_days < LONGEST_GAP) & (last_return >= 0)
    returns[to_fill], implied[to_fill], ordinary[to_fill] = guesses[to_fill], True, False

    for t in start + np.flatnonzero(~is_lacking[start:] & (gap_days[start:] > 0)):
        gap = slice(last_return[t] + 1, t)
        if not implied[gap].any():
            continue
        rest = moves.whole[t - start, column] - returns[gap][implied[gap]].sum()
        sessions_left = max(moves.sessions[t - start, column] - implied[gap].sum(), 1)
        is_beyond_repair = gap_days[t] > LONGEST_GAP and shares[t] >= _TWIN
        returns[t] = guesses[t] if is_beyond_repair else rest / np.sqrt(sessions_left)
        ordinary[t] = False


class _Sample:
    """The ordinary returns, for regressing some factors on those most correlated with them."""

    def __init__(self, paired: Paired, columns: Integers) -> None:
        self._columns, self._ordinary = columns, paired.ordinary.copy()
        self._known = np.where(paired.ordinary, paired.returns, 0.0)

        # A repeat may be stale, and the move after it a catch-up, so neither is learnt from.
        own = self._known[:, columns]
        is_a_repeat = paired.ordinary[:, columns] & (own == 0)
        own[1:][is_a_repeat[:-1]] = 0
        self._has_moved = own != 0

        mine, theirs = self._has_moved.T.astype(float), paired.ordinary.astype(float)
        scales = ((own * own).T @ theirs) * (mine @ self._known**2)
        usable = (mine @ theirs >= _FEWEST_DAYS) & (scales > 0)
        usable[np.arange(len(columns)), columns] = False
        products = (own.T @ self._known) ** 2
        self.closeness = np.divide(products, scales, out=np.full_like(scales, -1), where=usable)
        """Squared correlations, shape (columns, factors); −1 where there is none to use."""

    def imply(self, k: int, share_needed: float, rows: Integers) -> Floats:
        """Estimate the k-th column's returns on some rows from those of its partners.

        The result has shape (3, days): the estimate, the share of its variance that they explain,
        and their standard error. It is zero on other rows.
        It is all zero if even all the partners together explain less than `share_needed`.
        """
        found = np.zeros((3, len(self._known)))
        closeness = self.closeness[k]
        ranked = np.argsort(-closeness, kind="stable")[: (closeness >= 0).sum()]
        days = self._has_moved[:, k] & self._ordinary[:, ranked[0]]
        partners = ranked[: min(days.sum() // _DAYS_PER_PARTNER, _MOST_PARTNERS)]
        x, y = self._known[days][:, partners], self._known[days, self._columns[k]]
        among, across, total = x.T @ x, x.T @ y, y @ y
        has_moved = among.diagonal() > 0
        among += 1e-8 * np.diag(among.diagonal())  # partners may be twins of one another
        moving = np.flatnonzero(has_moved)
        explained = np.linalg.solve(among[moving][:, moving], across[moving]) @ across[moving]
        if explained < share_needed * total:
            return found

        # Each set of partners that is present on a day has a regression of its own.
        present = self._ordinary[rows][:, partners] & has_moved
        patterns: dict[bytes, list[int]] = {}
        for index, pattern in enumerate(present):
            patterns.setdefault(pattern.tobytes(), []).append(index)
        for alike in patterns.values():
            if len(used := np.flatnonzero(present[alike[0]])):
                slopes, at = np.linalg.solve(among[used][:, used], across[used]), rows[alike]
                variance = max(float(total - slopes @ across[used]), 0) / (len(y) - len(used))
                found[0, at] = self._known[at][:, partners[used]] @ slopes
                found[1:, at] = [[1 - variance * len(y) / total], [np.sqrt(variance)]]
        return found
