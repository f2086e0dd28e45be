"""Historical simulation: the scenarios are the moves of the last `window` days."""

from collections.abc import Iterator

import numpy as np

from streamrisk.arrays import Floats, Integers
from streamrisk.config.models import HistoricalSpec
from streamrisk.models.estimation.fit import Caveat, Fit
from streamrisk.models.estimation.moments import fill_in, informative_days, repair, second_moments
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.simulation import sobol
from streamrisk.models.simulation.paths import PathDay, PathSample
from streamrisk.models.simulation.scenarios import ListedScenarios, MarketSummary
from streamrisk.saved_state import SavedHistorical


class Historical:
    """A `RiskModel` that draws nothing, and takes each recent day as a scenario.

    A move that was not observed is replaced by its regression on that day's other moves.
    Days on which most of the position had no move are passed over.
    """

    def __init__(self, spec: HistoricalSpec, factors: FactorSet) -> None:
        self._window = spec.window
        self._moves = np.empty((0, len(factors)))
        self._observed = np.empty((0, len(factors)), bool)

    def fit(self, moves: Floats, sensitivities: Floats | None = None) -> Fit:
        days = moves[np.isfinite(moves).any(axis=1)][-self._window :]
        self._moves, caveats = filled_in(days)
        self._observed = np.isfinite(days) if len(days) else np.ones_like(self._moves, bool)
        return Fit(caveats=caveats)

    def update(self, moves: Floats) -> None:
        if not (observed := np.isfinite(moves)).any():
            return
        if not observed.all():
            moves = fill_in(moves, self._moves.T @ self._moves)[0]
        self._moves = np.vstack([self._moves, moves])[-self._window :]
        self._observed = np.vstack([self._observed, observed])[-self._window :]

    def _scenarios(self, sensitivities: Floats) -> Floats:
        if self._observed.all():
            return self._moves
        return self._moves[informative_days(self._moves, self._observed, sensitivities)]

    def next_day(self, sensitivities: Floats) -> ListedScenarios:
        days = self._scenarios(sensitivities)
        return ListedScenarios(days, MarketSummary.of_covariance(days.T @ days / len(days)))

    def paths(
        self, sensitivities: Floats, days: int, count: int, random: np.random.Generator
    ) -> Iterator[PathDay]:
        """Draw each day of each path from the window, independently."""
        window = self._scenarios(sensitivities)
        return (PathDay(window, rows) for rows in random.integers(len(window), size=(days, count)))

    def quick_paths(self, sensitivities: Floats, days: int, count: int) -> PathSample:
        """Draw as `paths` does, in one batch, and from rows that all books share."""
        window = self._scenarios(sensitivities)
        return PathSample([[PathDay(window, rows) for rows in _rows(len(window), days, count)]])

    def dump(self) -> SavedHistorical:
        return {"returns": self._moves, "observed": self._observed}

    def load(self, state: SavedHistorical) -> None:
        self._moves, self._observed = state["returns"], state["observed"]


@sobol.cached(maxsize=16)
def _rows(window: int, days: int, count: int) -> Integers:
    return np.random.default_rng(sobol.SEED).integers(window, size=(days, count))


def filled_in(moves: Floats) -> tuple[Floats, tuple[Caveat, ...]]:
    """Give the days that have any move, with their gaps filled, or else one day of zeros."""
    days = moves[np.isfinite(moves).any(axis=1)]
    if not len(days):
        days = np.zeros((1, moves.shape[1]))
    moments, caveats = moments_despite_gaps(days)
    for t in np.flatnonzero(np.isnan(days).any(axis=1)):
        days[t] = fill_in(days[t], moments)[0]
    return days, caveats


def moments_despite_gaps(moves: Floats) -> tuple[Floats, tuple[Caveat, ...]]:
    """Give the second moments of the moves, made positive definite if gaps left them otherwise."""
    moments = second_moments(moves)
    if np.isfinite(moves).all():
        return moments, ()
    moments, repaired = repair(moments)
    caveat = Caveat(
        "repaired_matrix", "the covariance of series with gaps was made positive definite"
    )
    return moments, (caveat,) if repaired else ()
