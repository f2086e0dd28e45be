"""A model's score at each level, kept up at a cost that history does not change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.backtesting.saved_tally import dump_tally, load_tally
from streamrisk.backtesting.score import DeskCounts, Score, score
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.tally import Tally
from streamrisk.backtesting.traffic_light import REGULATORY_DAYS
from streamrisk.market.events import PnlKind
from streamrisk.saved_state import SavedScorecard

WINDOW = REGULATORY_DAYS
_PNL, _PIT, _ACTUAL, _HYPOTHETICAL, _VAR = range(5)  # a day's columns: each VaR, then each ES
_NOT_REGULATED: dict[str, Any] = dict.fromkeys(
    ("frtb_exceptions", "frtb_multiplier", "frtb_desk_limit", "frtb_desk_breached")
)
"""FRTB's verdict takes in both kinds of P&L, and is given once, with the engine's own."""


class Scorecard:
    """It holds the last WINDOW scored days, and folds each full WINDOW into a tally of all days.

    Folding falls on a count, so sums add up in the same order however the days were batched.
    """

    def __init__(self, levels: Sequence[float]) -> None:
        self._levels = levels
        self._recent = np.empty((0, _VAR + 2 * len(levels)))
        self._folded = [Tally(level) for level in levels]
        self._folded_actual = list(self._folded)
        self._scored = 0
        self._before_actual = 0  # the days scored before the first actual P&L
        self._unscored: list[int] = []  # for each recent untested day, the days scored by then
        self._untested_desk = np.empty((0, 3 + len(levels)))
        """For such a day with the desk's P&L: the days scored by then, both kinds, and each VaR."""

    def add(
        self, pnl: float, pit: float, reported: Mapping[PnlKind, float], var: Floats, es: Floats
    ) -> None:
        desk = reported.get("actual", np.nan), reported.get("hypothetical", pnl)
        self._recent = np.vstack([self._recent[1 - WINDOW :], [pnl, pit, *desk, *var, *es]])
        self._before_actual += self._before_actual == self._scored and "actual" not in reported
        self._scored += 1
        if self._scored % WINDOW == 0:
            self._folded, self._folded_actual = (
                [tally.extend(series(k, self._recent)) for k, tally in enumerate(folded)]
                for folded, series in ((self._folded, _series), (self._folded_actual, _actual))
            )

    def add_untested_days(self, days: int) -> None:
        """They had no VaR, or no P&L. The tests leave them out, and FRTB counts them."""
        if days:
            self._unscored = [*self._unscored, *[self._scored] * min(days, WINDOW)][-WINDOW:]

    def add_untested_desk_pnl(self, reported: Mapping[PnlKind, float], var: Floats) -> None:
        desk = reported.get("actual", np.nan), reported.get("hypothetical", np.nan)
        earlier = self._untested_desk[1 - WINDOW :]
        self._untested_desk = np.vstack([earlier, [self._scored, *desk, *var]])

    def scores(self, k: int) -> dict[str, Score]:
        """Of the k-th level."""
        untested = sum(scored > self._scored - WINDOW for scored in self._unscored)
        desk = self._desk_counts(k)
        tallies = self._tallies(k, self._folded[k], _series)
        has_only_recent_days = self._scored <= WINDOW
        return {
            name: score(tally, untested, desk if name != "all" or has_only_recent_days else None)
            for name, tally in tallies.items()
        }

    def actual_scores(self, k: int) -> dict[str, Score] | None:
        tallies = self._tallies(k, self._folded_actual[k], _actual)
        if not tallies["all"].counts.observations:
            return None
        return {name: replace(score(tally), **_NOT_REGULATED) for name, tally in tallies.items()}

    def desk_pnl(self) -> dict[PnlKind, tuple[Floats, Floats]]:
        """For each kind: the desk's recent P&L, NaN where it sent none, and the engine's own."""
        own, actual, hypothetical = self._recent[:, [_PNL, _ACTUAL, _HYPOTHETICAL]].T
        was_sent = hypothetical != own
        return {
            "actual": (actual, own),
            "hypothetical": (np.where(was_sent, hypothetical, np.nan), own),
        }

    def _tallies(
        self, k: int, folded: Tally, series: Callable[[int, Floats], Series]
    ) -> dict[str, Tally]:
        unfolded = self._recent[len(self._recent) - self._scored % WINDOW :]
        return {
            str(WINDOW): Tally.of(series(k, self._recent), self._levels[k]),
            "all": folded.extend(series(k, unfolded)),
        }

    def _desk_counts(self, k: int) -> DeskCounts:
        """Once the desk sends its actual P&L, a day without one is missing.

        The latest day is not, since its figure may be on its way.
        """
        actual, hypothetical, var = self._recent[:, [_ACTUAL, _HYPOTHETICAL, _VAR + k]].T
        first_due = max(len(actual) - self._scored + self._before_actual, 0)
        untested = self._untested_desk[self._untested_desk[:, 0] > self._scored - WINDOW]
        untested_actual, untested_hypothetical, untested_var = untested[:, [1, 2, 3 + k]].T
        return DeskCounts(
            hypothetical=int((-hypothetical > var).sum()),
            actual=int((-actual > var).sum()),
            missing_actual=int(np.isnan(actual[first_due:-1]).sum()),
            untested_hypothetical=int((-untested_hypothetical > untested_var).sum()),
            untested_actual=int((-untested_actual > untested_var).sum()),
        )

    def dump(self) -> SavedScorecard:
        return {
            "recent": self._recent,
            "folded": [dump_tally(tally) for tally in self._folded],
            "folded_actual": [dump_tally(tally) for tally in self._folded_actual],
            "scored": self._scored,
            "before_actual": self._before_actual,
            "unscored": self._unscored,
            "untested_desk": self._untested_desk,
        }

    def load(self, state: SavedScorecard) -> None:
        self._recent, self._scored = state["recent"], state["scored"]
        self._folded = [load_tally(tally) for tally in state["folded"]]
        self._folded_actual = [load_tally(tally) for tally in state["folded_actual"]]
        self._unscored, self._before_actual = state["unscored"], state["before_actual"]
        self._untested_desk = state["untested_desk"]


def _series(k: int, days: Floats) -> Series:
    es = (days.shape[1] + _VAR) // 2
    return Series(*np.ascontiguousarray(days[:, [_PNL, _VAR + k, es + k, _PIT]].T))


def _actual(k: int, days: Floats) -> Series:
    days = days[np.isfinite(days[:, _ACTUAL])]
    return replace(_series(k, days), pnl=days[:, _ACTUAL].copy(), pit=None)
