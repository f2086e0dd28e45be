"""What every risk model does."""

from typing import Protocol

import numpy as np
from typing_extensions import TypeVar  # which has defaults before Python 3.13

from streamrisk.arrays import Floats
from streamrisk.models.distributions import Distribution
from streamrisk.models.estimation.fit import Fit
from streamrisk.models.simulation.paths import Paths
from streamrisk.saved_state import SavedModel

Saved = TypeVar("Saved", default=SavedModel)
"""The form in which one kind of model saves its state."""


class RiskModel(Protocol[Saved]):
    """A model of how some risk factors move from one day to the next. It knows no instrument.

    Call `fit` with a window of moves, and `update` with each later day. At any time, `next_day`
    and `paths` say what may follow. Moves are in the order of the model's `FactorSet`, and are
    NaN where they were not observed.

    `sensitivities` are a book's P&L for a simple move of one in each factor. Most models use
    them only to spend their scenarios where that book loses.
    """

    def fit(self, moves: Floats, sensitivities: Floats | None = None) -> Fit:
        """Estimate on a window, shape (days, factors), and stand at its last day.

        `sensitivities` matter only to a model of the book's own return. The default is equal.
        """

    def update(self, moves: Floats) -> None:
        """Take in one more day, shape (factors,), at a cost that history does not change."""

    def next_day(self, sensitivities: Floats) -> Distribution:
        """Say how the factors may move tomorrow."""

    def paths(
        self, sensitivities: Floats, days: int, count: int, random: np.random.Generator
    ) -> Paths:
        """Simulate `count` paths of some `days`."""

    def dump(self) -> Saved:
        """Give everything that `load` needs to carry on with identical results."""

    def load(self, state: Saved) -> None:
        """Take up what this model's own `dump` gave."""
