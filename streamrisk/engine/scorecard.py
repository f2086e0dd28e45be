"""A model's score at each level, kept up at a cost that history does not change."""

from collections.abc import Sequence

import numpy as np

from streamrisk.arrays import Floats, State
from streamrisk.backtesting.score import Score, score
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.tally import Tally

WINDOW = 250


class Scorecard:
    """It holds the last WINDOW scored days, and folds each full WINDOW into a tally of all days.

    Folding falls on a count, so sums add up in the same order however the days were batched.
    """

    def __init__(self, levels: Sequence[float]) -> None:
        self._levels = levels
        self._recent = np.empty((0, 2 + 2 * len(levels)))  # P&L, PIT, each VaR, each ES
        self._folded = [Tally(level) for level in levels]
        self._scored = 0
        self._unscored: list[int] = []  # for each recent day without a VaR, the days scored by then

    def add(self, pnl: float, pit: float, var: Floats, es: Floats) -> None:
        self._recent = np.vstack([self._recent[1 - WINDOW :], [pnl, pit, *var, *es]])
        self._scored += 1
        if self._scored % WINDOW == 0:
            self._folded = [tally.extend(self._series(k)) for k, tally in enumerate(self._folded)]

    def add_day_without_var(self) -> None:
        self._unscored = [*self._unscored[1 - WINDOW :], self._scored]

    def scores(self, k: int) -> dict[str, Score]:
        """Of the k-th level."""
        recent = self._series(k)
        unfolded = recent[len(recent) - self._scored % WINDOW :]
        without_var = sum(scored > self._scored - WINDOW for scored in self._unscored)
        return {
            str(WINDOW): score(Tally.of(recent, self._levels[k]), without_var),
            "all": score(self._folded[k].extend(unfolded), without_var),
        }

    def _series(self, k: int) -> Series:
        pnl, pit, *columns = np.ascontiguousarray(self._recent.T)
        return Series(pnl, columns[k], columns[len(self._levels) + k], pit)

    def dump(self) -> State:
        return {
            "recent": self._recent,
            "folded": [tally.dump() for tally in self._folded],
            "scored": self._scored,
            "unscored": self._unscored,
        }

    def load(self, state: State) -> None:
        self._recent, self._scored = state["recent"], state["scored"]
        self._folded = [Tally.load(tally) for tally in state["folded"]]
        self._unscored = state["unscored"]
