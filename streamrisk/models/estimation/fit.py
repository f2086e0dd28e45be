"""What a fit gives, and how one fails."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from streamrisk.arrays import Floats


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
