"""A model's score at each level, kept up at a cost that history does not change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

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

# The columns of a scored day. A VaR for each level starts at _VAR, and an ES for each follows.
_PNL, _PIT, _ACTUAL, _HYPOTHETICAL, _VAR = range(5)
# The columns of an untested day that has the desk's P&L. A VaR for each level comes last.
_SCORED_BY_THEN, _UNTESTED_ACTUAL, _UNTESTED_HYPOTHETICAL, _UNTESTED_VAR = range(4)

_ToSeries: TypeAlias = Callable[[int, Floats], Series]
"""Given the index of a level and the rows of some scored days, gives a series to test."""


class Scorecard:
    """One model's scored days, for the last WINDOW of them and for all.

    Call `add` with each scored day, and the `add_untested_` methods for the others. `scores` and
    `actual_scores` may be read at any time.

    It holds the last WINDOW scored days, and folds each full WINDOW into a tally of all days.
    Folding falls on a count, so sums add up in the same order however the days were batched.
    """

    def __init__(self, levels: Sequence[float]) -> None:
        self._levels = levels
        self._recent = np.empty((0, _VAR + 2 * len(levels)))
        """A row for each of the last WINDOW scored days."""
        self._folded = [Tally(level) for level in levels]
        """For each level, the tally of the engine's own P&L up to the last full WINDOW."""
        self._folded_actual = list(self._folded)
        """The same for the desk's actual P&L."""
        self._scored = 0
        self._before_actual = 0
        """How many days were scored before the first actual P&L."""
        self._untested: list[int] = []
        """For each recent untested day, how many days had been scored by then."""
        self._untested_desk = np.empty((0, _UNTESTED_VAR + len(levels)))
        """A row for each recent untested day on which the desk reported a P&L."""

    def add(
        self, pnl: float, pit: float, reported: Mapping[PnlKind, float], var: Floats, es: Floats
    ) -> None:
        """Add a scored day. Our own P&L stands in for a hypothetical one that was not reported."""
        actual = reported.get("actual", np.nan)
        hypothetical = reported.get("hypothetical", pnl)
        self._recent = _with_row(self._recent, [pnl, pit, actual, hypothetical, *var, *es])
        actual_has_begun = self._before_actual < self._scored or "actual" in reported
        if not actual_has_begun:
            self._before_actual += 1
        self._scored += 1
        if self._scored % WINDOW == 0:
            self._folded = self._fold(self._folded, _own_series)
            self._folded_actual = self._fold(self._folded_actual, _actual_series)

    def _fold(self, tallies: Sequence[Tally], to_series: _ToSeries) -> list[Tally]:
        return [tally.extend(to_series(k, self._recent)) for k, tally in enumerate(tallies)]

    def add_untested_days(self, days: int) -> None:
        """Add days that had no VaR or no P&L. The tests leave them out, and FRTB counts them."""
        if days:
            new = [self._scored] * min(days, WINDOW)
            self._untested = (self._untested + new)[-WINDOW:]

    def add_untested_desk_pnl(self, reported: Mapping[PnlKind, float], var: Floats) -> None:
        """Add the desk's P&L on an untested day, with the VaR that was open on it."""
        actual = reported.get("actual", np.nan)
        hypothetical = reported.get("hypothetical", np.nan)
        row = [self._scored, actual, hypothetical, *var]
        self._untested_desk = _with_row(self._untested_desk, row)

    def scores(self, k: int) -> dict[str, Score]:
        """Score the engine's own P&L at the k-th level, over the last WINDOW days and over all."""
        untested = sum(scored > self._scored - WINDOW for scored in self._untested)
        recent, ever = self._tallies(k, self._folded[k], _own_series)
        desk = self._desk_counts(k)
        has_only_recent_days = self._scored <= WINDOW
        return {
            str(WINDOW): score(recent, untested, desk),
            "all": score(ever, untested, desk if has_only_recent_days else None),
        }

    def actual_scores(self, k: int) -> dict[str, Score] | None:
        """Score the desk's actual P&L in the same way, or give None if it has sent none."""
        recent, ever = self._tallies(k, self._folded_actual[k], _actual_series)
        if not ever.counts.observations:
            return None
        return {str(WINDOW): _without_frtb(score(recent)), "all": _without_frtb(score(ever))}

    def desk_pnl(self) -> dict[PnlKind, tuple[Floats, Floats]]:
        """Give the desk's recent P&L of each kind, NaN where it sent none, with our own."""
        own, actual, hypothetical = self._recent[:, [_PNL, _ACTUAL, _HYPOTHETICAL]].T
        was_sent = hypothetical != own
        return {
            "actual": (actual, own),
            "hypothetical": (np.where(was_sent, hypothetical, np.nan), own),
        }

    def _tallies(self, k: int, folded: Tally, to_series: _ToSeries) -> tuple[Tally, Tally]:
        """Give the tally of the last WINDOW days, and that of all days."""
        since_fold = self._scored % WINDOW
        unfolded = self._recent[len(self._recent) - since_fold :]
        recent = Tally.of(to_series(k, self._recent), self._levels[k])
        return recent, folded.extend(to_series(k, unfolded))

    def _desk_counts(self, k: int) -> DeskCounts:
        """Count the desk's exceptions over the last WINDOW days.

        Once the desk sends its actual P&L, a day without one is missing. The latest day is not,
        since its figure may be on its way.
        """
        actual, hypothetical, var = self._recent[:, [_ACTUAL, _HYPOTHETICAL, _VAR + k]].T
        before_recent = self._scored - len(self._recent)
        first_due = max(self._before_actual - before_recent, 0)
        is_recent = self._untested_desk[:, _SCORED_BY_THEN] > self._scored - WINDOW
        untested = self._untested_desk[is_recent]
        untested_var = untested[:, _UNTESTED_VAR + k]
        return DeskCounts(
            hypothetical=_exceptions(hypothetical, var),
            actual=_exceptions(actual, var),
            missing_actual=int(np.isnan(actual[first_due:-1]).sum()),
            untested_hypothetical=_exceptions(untested[:, _UNTESTED_HYPOTHETICAL], untested_var),
            untested_actual=_exceptions(untested[:, _UNTESTED_ACTUAL], untested_var),
        )

    def dump(self) -> SavedScorecard:
        return {
            "recent": self._recent,
            "folded": [dump_tally(tally) for tally in self._folded],
            "folded_actual": [dump_tally(tally) for tally in self._folded_actual],
            "scored": self._scored,
            "before_actual": self._before_actual,
            "unscored": self._untested,
            "untested_desk": self._untested_desk,
        }

    def load(self, state: SavedScorecard) -> None:
        self._recent = state["recent"]
        self._folded = [load_tally(tally) for tally in state["folded"]]
        self._folded_actual = [load_tally(tally) for tally in state["folded_actual"]]
        self._scored = state["scored"]
        self._before_actual = state["before_actual"]
        self._untested = state["unscored"]
        self._untested_desk = state["untested_desk"]


def _with_row(rows: Floats, row: Sequence[float]) -> Floats:
    """Give the last WINDOW rows, once `row` has been added."""
    return np.vstack([rows[1 - WINDOW :], row])


def _exceptions(pnl: Floats, var: Floats) -> int:
    return int((-pnl > var).sum())


def _own_series(k: int, days: Floats) -> Series:
    levels = (days.shape[1] - _VAR) // 2
    columns = [_PNL, _VAR + k, _VAR + levels + k, _PIT]
    pnl, var, es, pit = np.ascontiguousarray(days[:, columns].T)
    return Series(pnl, var, es, pit)


def _actual_series(k: int, days: Floats) -> Series:
    """Give the days that have an actual P&L. It has no PIT, which is that of our own P&L."""
    days = days[np.isfinite(days[:, _ACTUAL])]
    return replace(_own_series(k, days), pnl=days[:, _ACTUAL].copy(), pit=None)


def _without_frtb(found: Score) -> Score:
    """Drop FRTB's verdict, which takes in both kinds of P&L and is given once, with our own."""
    return replace(
        found,
        frtb_exceptions=None,
        frtb_multiplier=None,
        frtb_desk_limit=None,
        frtb_desk_breached=None,
    )
