"""A model's score at each level, kept up at a cost that history does not change."""

import operator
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
from streamrisk.saved_state import SavedScorecard, SavedTally

WINDOW = REGULATORY_DAYS

# The columns of a scored day, as `_columns` gives them. A VaR for each level starts at _VAR, and
# an ES for each follows.
_ACTUAL, _HYPOTHETICAL, _PNL, _PIT, _VAR = range(5)
# The columns of an untested day that has the desk's P&L. A VaR for each level comes last.
_SCORED_BY_THEN, _UNTESTED_ACTUAL, _UNTESTED_HYPOTHETICAL, _UNTESTED_VAR = range(4)

_ToSeries: TypeAlias = Callable[[int, Floats], Series]
"""Given the index of a level and the columns of some scored days, gives a series to test."""


class Scorecard:
    """One model's scored days, for the last WINDOW of them and for all.

    Call `add` with each scored day, and the `add_untested_` methods for the others. `scores` and
    `actual_scores` may be read at any time.

    It holds the last WINDOW scored days, and folds each full WINDOW into a tally of all days.
    Folding falls on a count, so sums add up in the same order however the days were batched.
    """

    def __init__(self, levels: Sequence[float]) -> None:
        self._levels = levels
        self._recent = np.empty((0, 2 + len(levels)))
        """A row for each of the last WINDOW scored days: the P&L, the PIT and each VaR."""
        self._shortfalls = np.empty((0, 1 + len(levels)))
        """A row for each of those days whose ES a test reads: its number from 0, and each ES."""
        self._desk = np.empty((0, 2))
        """The actual and the hypothetical P&L of those days, from the desk's first figure on."""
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
        each_var, each_es = var.tolist(), es.tolist()
        self._recent = _with_row(self._recent, [pnl, pit, *each_var])
        if reported or len(self._desk):
            row = [reported.get("actual", np.nan), reported.get("hypothetical", pnl)]
            self._desk = _with_row(self._desk, row)
        if len(self._shortfalls) and self._shortfalls[0, 0] <= self._scored - WINDOW:
            self._shortfalls = self._shortfalls[1:]
        # Without an exception, the tests ask of an ES only that it is above its VaR.
        has_exception = -min(pnl, reported.get("actual", pnl)) > min(each_var)
        if has_exception or any(map(operator.le, each_es, each_var)):
            self._shortfalls = _with_row(self._shortfalls, [self._scored, *each_es])
        actual_has_begun = self._before_actual < self._scored or "actual" in reported
        if not actual_has_begun:
            self._before_actual += 1
        self._scored += 1
        if self._scored % WINDOW == 0:
            self._folded = self._fold(self._folded, _own_series)
            self._folded_actual = self._fold(self._folded_actual, _actual_series)

    def _fold(self, tallies: Sequence[Tally], to_series: _ToSeries) -> list[Tally]:
        columns = self._columns()
        return [tally.extend(to_series(k, columns)) for k, tally in enumerate(tallies)]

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

    def scores(self) -> list[dict[str, Score]]:
        """Score the engine's own P&L at each level, over the last WINDOW days and over all."""
        untested = sum(scored > self._scored - WINDOW for scored in self._untested)
        found = []
        columns = self._columns()
        tallies = self._tallies(columns, self._folded, _own_series)
        for (recent, ever), desk in zip(tallies, self._desk_counts(columns), strict=True):
            of_recent = score(recent, untested, desk)
            of_all = of_recent if ever is recent else score(ever, untested)
            found.append({str(WINDOW): of_recent, "all": of_all})
        return found

    def actual_scores(self) -> list[dict[str, Score]] | None:
        """Score the desk's actual P&L in the same way, or give None if it has sent none."""
        if self._before_actual == self._scored:
            return None
        tallies = self._tallies(self._columns(), self._folded_actual, _actual_series)
        if not tallies[0][1].counts.observations:
            return None
        return [
            {str(WINDOW): _without_frtb(score(recent)), "all": _without_frtb(score(ever))}
            for recent, ever in tallies
        ]

    def desk_pnl(self) -> dict[PnlKind, tuple[Floats, Floats]]:
        """Give the desk's recent P&L of each kind, NaN where it sent none, with our own."""
        own, actual, hypothetical = self._columns()[[_PNL, _ACTUAL, _HYPOTHETICAL]]
        was_sent = hypothetical != own
        return {
            "actual": (actual, own),
            "hypothetical": (np.where(was_sent, hypothetical, np.nan), own),
        }

    def _columns(self) -> Floats:
        """Lay out the last WINDOW days, with shape (columns, days). An unread ES is infinite."""
        days, first_es = len(self._recent), _VAR + len(self._levels)
        columns = np.empty((first_es + len(self._levels), days))
        columns[_PNL:first_es] = self._recent.T
        columns[_ACTUAL], columns[_HYPOTHETICAL] = np.nan, columns[_PNL]
        columns[:_PNL, days - len(self._desk) :] = self._desk.T
        columns[first_es:] = np.inf
        places = self._shortfalls[:, 0].astype(int) - (self._scored - days)
        columns[first_es:, places] = self._shortfalls[:, 1:].T
        return columns

    def _tallies(
        self, columns: Floats, folded: Sequence[Tally], to_series: _ToSeries
    ) -> list[tuple[Tally, Tally]]:
        """Give, for each level, the tally of the last WINDOW days and that of all days."""
        recent = [
            Tally(tally.level).extend(to_series(k, columns)) for k, tally in enumerate(folded)
        ]
        if self._scored <= WINDOW:
            return [(tally, tally) for tally in recent]
        unfolded = columns[:, WINDOW - self._scored % WINDOW :].copy()
        ever = [tally.extend(to_series(k, unfolded)) for k, tally in enumerate(folded)]
        return list(zip(recent, ever, strict=True))

    def _desk_counts(self, columns: Floats) -> list[DeskCounts]:
        """Count the desk's exceptions at each level, over the last WINDOW days.

        Once the desk sends its actual P&L, a day without one is missing. The latest day is not,
        since its figure may be on its way.
        """
        levels = len(self._levels)
        var = columns[_VAR : _VAR + levels]
        hypothetical = _exceptions(columns[_HYPOTHETICAL], var)
        actual = untested_actual = untested_hypothetical = [0] * levels
        missing = 0
        if self._before_actual < self._scored:
            actual = _exceptions(columns[_ACTUAL], var)
            first_due = max(self._before_actual - (self._scored - len(self._recent)), 0)
            missing = int(np.isnan(columns[_ACTUAL, first_due:-1]).sum())
        if len(self._untested_desk):
            is_recent = self._untested_desk[:, _SCORED_BY_THEN] > self._scored - WINDOW
            untested = self._untested_desk[is_recent]
            var = untested[:, _UNTESTED_VAR:].T
            untested_hypothetical = _exceptions(untested[:, _UNTESTED_HYPOTHETICAL], var)
            untested_actual = _exceptions(untested[:, _UNTESTED_ACTUAL], var)
        return [
            DeskCounts(
                hypothetical[k], actual[k], missing, untested_hypothetical[k], untested_actual[k]
            )
            for k in range(levels)
        ]

    def dump(self) -> SavedScorecard:
        return {
            "recent": self._recent,
            "shortfalls": self._shortfalls,
            "desk": self._desk,
            "folded": _dump_tallies(self._folded),
            "folded_actual": _dump_tallies(self._folded_actual),
            "scored": self._scored,
            "before_actual": self._before_actual,
            "unscored": self._untested,
            "untested_desk": self._untested_desk,
        }

    def load(self, state: SavedScorecard) -> None:
        self._recent = state["recent"]
        self._shortfalls = state["shortfalls"]
        self._desk = state["desk"]
        self._folded = _load_tallies(state["folded"], self._levels)
        self._folded_actual = _load_tallies(state["folded_actual"], self._levels)
        self._scored = state["scored"]
        self._before_actual = state["before_actual"]
        self._untested = state["unscored"]
        self._untested_desk = state["untested_desk"]


def _dump_tallies(tallies: Sequence[Tally]) -> list[SavedTally]:
    """Save a tally for each level, or nothing if they have no days."""
    return [dump_tally(tally) for tally in tallies if tally.counts.observations]


def _load_tallies(saved: Sequence[SavedTally], levels: Sequence[float]) -> list[Tally]:
    return [load_tally(tally) for tally in saved] or [Tally(level) for level in levels]


def _with_row(rows: Floats, row: Sequence[float]) -> Floats:
    """Give the last WINDOW rows, once `row` has been added."""
    return np.concatenate((rows[1 - WINDOW :], [row]))


def _exceptions(pnl: Floats, var: Floats) -> list[int]:
    """Count the exceptions at each level. `var` has shape (levels, days)."""
    losses = -pnl
    return [int(np.count_nonzero(losses > at_level)) for at_level in var]


def _own_series(k: int, columns: Floats) -> Series:
    levels = (len(columns) - _VAR) // 2
    return Series(columns[_PNL], columns[_VAR + k], columns[_VAR + levels + k], columns[_PIT])


def _actual_series(k: int, columns: Floats) -> Series:
    """Give the days that have an actual P&L. It has no PIT, which is that of our own P&L."""
    columns = columns.compress(np.isfinite(columns[_ACTUAL]), axis=1)
    own = _own_series(k, columns)
    return Series(columns[_ACTUAL], own.var, own.es)


def _without_frtb(found: Score) -> Score:
    """Drop FRTB's verdict, which takes in both kinds of P&L and is given once, with our own."""
    return replace(
        found,
        frtb_exceptions=None,
        frtb_multiplier=None,
        frtb_desk_limit=None,
        frtb_desk_breached=None,
    )
