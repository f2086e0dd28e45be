"""What every risk model does."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from streamrisk.arrays import Floats, State
from streamrisk.models.forecast import Forecast


class ModelError(Exception):
    """A fit or a forecast could not be made. The model is as it was before the call."""


@dataclass(frozen=True)
class Caveat:
    """Something about a fit that its user should know."""

    kind: Literal["refit_failed", "repaired_matrix"]
    detail: str
    symbol: str = ""


@dataclass(frozen=True)
class Fit:
    parameters: dict[str, Any] = field(default_factory=dict)
    """The estimates now in use, by name, as JSON values."""
    caveats: tuple[Caveat, ...] = ()


class RiskModel(Protocol):
    """Returns are daily log returns, in the order of the model's symbols. NaN is not observed."""

    def fit(self, returns: Floats) -> Fit:
        """Estimate on a window, shape (days, instruments), and stand at its last day."""

    def update(self, returns: Floats) -> None:
        """Take in one more day, shape (instruments,), at a cost that history does not change."""

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        """Tomorrow's loss on the money held in each instrument. Levels ascend."""

    def dump(self) -> State:
        """Everything that `load` needs to carry on with identical results."""

    def load(self, state: State) -> None: ...
