"""What every risk model does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.models.forecast import Forecast
from streamrisk.saved_state import SavedModel


class ModelError(Exception):
    """A fit or a forecast could not be made. The model is as it was before the call."""


@dataclass(frozen=True)
class Caveat:
    """Something about a fit that its user should know."""

    kind: Literal["refit_failed", "repaired_matrix", "factor_dropped"]
    detail: str
    symbol: str = ""


@dataclass(frozen=True)
class Fit:
    parameters: dict[str, Any] = field(default_factory=dict)
    """The estimates now in use, by name, as JSON values."""
    caveats: tuple[Caveat, ...] = ()
    standard_errors: Callable[[], dict[str, Any]] = field(default=dict, compare=False)
    """Shaped like `parameters`, and worked out only if asked for."""
    pit: Floats | None = field(default=None, compare=False)
    """Of the window's returns, if the model has parametric margins."""


def two_stage(margins: Fit, name: str, dependence: Fit, pit: Floats | None) -> Fit:
    return Fit(
        {"margins": margins.parameters, name: dependence.parameters},
        margins.caveats + dependence.caveats,
        lambda: {"margins": margins.standard_errors(), name: dependence.standard_errors()},
        pit,
    )


SharedFits: TypeAlias = dict[Any, Any]
"""Margins already estimated, by all that decides them, for other models to find."""


class RiskModel(Protocol):
    """Returns are daily log returns, in the order of the model's symbols. NaN is not observed."""

    def fit(self, returns: Floats, exposures: Floats | None = None) -> Fit:
        """Estimate on a window, shape (days, instruments), and stand at its last day.

        `exposures` matter only to a model of the portfolio's own return. The default is equal.
        """

    def update(self, returns: Floats) -> None:
        """Take in one more day, shape (instruments,), at a cost that history does not change."""

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        """Tomorrow's loss on the money held in each instrument. Levels ascend."""

    def simulate(
        self, exposures: Floats, days: int, count: int, random: np.random.Generator
    ) -> Floats:
        """The total loss over `days` on each of `count` paths, rebalancing daily."""

    def dump(self) -> SavedModel:
        """Everything that `load` needs to carry on with identical results."""

    def load(self, state: Any) -> None:
        """Take up what this model's own `dump` gave."""
