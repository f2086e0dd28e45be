"""The mean of `mean = "var"`, in which each factor's move foretells the others' next.

    rₜ = A rₜ₋₁ + eₜ

A model that has this mean fits its margins and their dependence to the surprises e, and adds what
was foretold to its scenarios. A factor whose market is closed saves up what is foretold for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers, Singles
from streamrisk.market.gaps import LONGEST_GAP
from streamrisk.models.estimation import shrunk_var
from streamrisk.models.estimation.shrunk_var import MOST_REGRESSORS, LagCoefficients
from streamrisk.saved_state import SavedLags

_LISTED_IN_A_LARGE_BOOK = 3  # leaders of each factor


@dataclass(frozen=True, eq=False)
class LaggedMean:
    """The coefficients of a VAR(1), and what they foretell as of one close.

    Start with `fitted`, and call `after` with each later day.
    """

    coefficients: LagCoefficients
    means: Floats
    """Each factor's expected next move."""
    absences: Integers
    """The days since each factor's last move."""

    @classmethod
    def unfitted(cls, factors: int) -> Self:
        return cls(LagCoefficients.zero(factors), np.zeros(factors), np.zeros(factors, np.int64))

    @classmethod
    def fitted(cls, moves: Floats, in_window: Booleans | None = None) -> tuple[Self, Floats]:
        """Give the mean after moves of shape (days, factors), and their surprises.

        If only some are `in_window`, the later ones have no effect on the coefficients.
        """
        is_seen = np.isfinite(moves)
        in_window = is_seen if in_window is None else in_window & is_seen
        end = np.nonzero(in_window)[0].max(initial=-1) + 1
        rows = np.flatnonzero(is_seen[:end].any(axis=1))
        coefficients = shrunk_var.estimate(moves[rows], in_window[rows])
        return replace(cls.unfitted(moves.shape[1]), coefficients=coefficients).after(moves)

    def after(self, moves: Floats) -> tuple[Self, Floats]:
        """Give the mean after some more days, and their surprises. A day of NaN changes nothing."""
        slopes, loadings, _ = self.coefficients
        foretold = self.coefficients.capped(moves) @ loadings.T @ slopes.T
        is_absent, surprises = np.isnan(moves), moves.copy()
        means, absences = self.means, self.absences
        for day in np.flatnonzero(~is_absent.all(axis=1)):
            surprises[day] -= means
            absences = (absences + 1) * is_absent[day]
            # What is saved up for a price that has stopped would wander without end.
            means = (means * is_absent[day] + foretold[day]) * (absences < LONGEST_GAP)
        return replace(self, means=means, absences=absences), surprises

    @property
    def matrix(self) -> Floats:
        """A, with shape (followers, leaders)."""
        return self.coefficients.slopes @ self.coefficients.loadings

    def means_after(self, moves: Floats) -> Floats:
        """Give the expected moves that follow a simulated day's, shape (paths, factors)."""
        return moves @ self.coefficients.loadings.T @ self.coefficients.slopes.T

    def add_to_paths(self, surprises: Singles) -> None:
        """Turn surprises of shape (days, factors, paths) into moves, in place."""
        slopes, loadings = (each.astype(np.float32) for each in self.coefficients[:2])
        surprises[0] += self.means[:, None]
        for day in range(1, len(surprises)):
            surprises[day] += slopes @ (loadings @ surprises[day - 1])

    def sensitivities_over(self, sensitivities: Floats, days: int) -> Floats:
        """Give a book's P&L for a surprise on a typical one of some days, with the next day's."""
        slopes, loadings, _ = self.coefficients
        return np.asarray(sensitivities + (1 - 1 / days) * (sensitivities @ slopes @ loadings))

    def describe(self, symbols: Sequence[str]) -> dict[str, dict[str, float]]:
        """Name the entries of A that are not zero, by follower and then by leader.

        A large book lists only the leaders that count most.
        """
        listed = len(symbols) if len(symbols) <= MOST_REGRESSORS else _LISTED_IN_A_LARGE_BOOK
        found = {}
        for follower, row in zip(symbols, self.matrix, strict=True):
            leaders = np.argsort(-np.abs(row) * self.coefficients.caps, kind="stable")[:listed]
            if row.any():
                found[follower] = {symbols[j]: float(row[j]) for j in sorted(leaders) if row[j]}
        return found

    def dump(self) -> SavedLags:
        slopes, loadings, caps = self.coefficients
        return {
            "slopes": slopes,
            "loadings": loadings,
            "caps": caps,
            "means": self.means,
            "absences": self.absences,
        }

    @classmethod
    def load(cls, state: SavedLags) -> Self:
        coefficients = LagCoefficients(state["slopes"], state["loadings"], state["caps"])
        return cls(coefficients, state["means"], state["absences"])


def _lags_of(model: object) -> LaggedMean | None:
    """Each `RiskModel` that takes the option keeps its `LaggedMean` in the attribute `lags`."""
    return getattr(model, "lags", None)


def lag_matrix(model: object) -> Floats | None:
    """Give a model's A, or None if it has another mean than `"var"`.

    A move of one in factor j today adds A[i, j] to factor i's move tomorrow. The factors are in
    the model's order, and a move is a log return, or the change in an absolute factor.
    """
    lags = _lags_of(model)
    return lags.matrix if lags else None


def foretold_pnl(model: object, sensitivities: Floats) -> float:
    """Give the P&L that a model's lags expect tomorrow, to first order, or else zero."""
    lags = _lags_of(model)
    return float(sensitivities @ lags.means) if lags else 0.0
