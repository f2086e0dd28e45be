"""What a fit gives, and how one fails. `models/fit_json.py` turns a fit into JSON."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from streamrisk.arrays import Floats
from streamrisk.config.models import MarginSpec

if TYPE_CHECKING:
    from streamrisk.models.margins.estimate import FittedMargin

StandardErrors: TypeAlias = Mapping[str, float | None]
"""Robust standard errors, by the name of the parameter. One that is on its bound has None."""


class ModelError(Exception):
    """A fit or a forecast could not be made. The model is as it was before the call."""


@dataclass(frozen=True)
class Caveat:
    """Something about a fit that its user should know."""

    kind: Literal["refit_failed", "repaired_matrix", "factor_dropped"]
    detail: str
    symbol: str = ""


@dataclass(frozen=True)
class Estimate:
    """The parameters that one part of a model now uses, by their names in the literature."""

    parameters: Mapping[str, float]
    log_likelihood: float | None = None
    """None if this window gave no estimate, so that the parameters are earlier or starting ones."""
    standard_errors: Callable[[], StandardErrors] = field(default=dict, compare=False)
    """Works them out when it is called, which a daily refit never needs."""


class FamilyChoice(NamedTuple):
    """The copula family that had the lowest AIC, and the AIC of each that could be estimated."""

    family: str
    aic: Mapping[str, float]


@dataclass(frozen=True)
class DependenceEstimate(Estimate):
    """The estimate of a copula, or of the correlation of standardised residuals."""

    caveats: tuple[Caveat, ...] = ()
    choice: FamilyChoice | None = None
    """None if the settings name the family."""


@dataclass(frozen=True)
class EllipticalEstimate(DependenceEstimate):
    """The estimate of a Gaussian or t dependence, and of the dynamics of its correlation."""

    is_composite: bool = False
    """Whether the log-likelihood is a sum over pairs."""
    correlation: float | None = None
    """The long-run correlation, if there are just two factors."""


@dataclass(frozen=True)
class ParametricEstimate(DependenceEstimate):
    """The estimate of a copula that has a few parameters, however many factors it joins."""

    flipped: str | None = None
    """The factor that was flipped to 1 − u, if two move against each other."""


class ComponentEstimate(NamedTuple):
    """One group's principal component, and a fund's beta to it."""

    beta: float
    loadings: Mapping[str, float]
    """The weight of each factor that is in it."""


class MappingEstimate(NamedTuple):
    """The regression of a fund's moves on a component for each group of factors."""

    components: Mapping[str, ComponentEstimate]
    constant: float
    r_squared: float


class FitErrors(NamedTuple):
    """The standard errors of a whole fit."""

    margins: Mapping[str, StandardErrors]
    """By factor, for the margins that this window gave an estimate of."""
    joint: StandardErrors
    """Those of `Fit.joint`."""


@dataclass(frozen=True)
class Fit:
    """What a model learnt from one window. Each model fills in the parts that it has."""

    margins: Mapping[str, Estimate] = field(default_factory=dict)
    """By factor."""
    copula: DependenceEstimate | None = None
    """The copula of the margins. A single margin has none."""
    correlation: DependenceEstimate | None = None
    """The correlation of the margins' residuals, in a model that has no copula."""
    covariance: Estimate | None = None
    """The recursions of a diagonal multivariate GARCH."""
    portfolio: Estimate | None = None
    """The margin of the book's own return."""
    decay: float | None = None
    """The λ of an exponentially weighted covariance."""
    mapping: MappingEstimate | None = None
    """The regression of a fund on watched factors. The other parts then model its components."""
    lags: Mapping[str, Mapping[str, float]] | None = None
    """The coefficients of a VAR(1) mean that are not zero, by follower and then by leader."""
    caveats: tuple[Caveat, ...] = ()
    pit: Floats | None = field(default=None, compare=False)
    """The PIT values of the window's moves, shape (days, factors), if margins are parametric."""

    @property
    def joint(self) -> Estimate | None:
        """The one part, if there is any, that was estimated from all the factors together."""
        return self.copula or self.correlation or self.covariance or self.portfolio

    def standard_errors(self) -> FitErrors:
        """Work out the standard errors of every part."""
        of_margins = {
            symbol: margin.standard_errors()
            for symbol, margin in self.margins.items()
            if margin.log_likelihood is not None
        }
        return FitErrors(of_margins, self.joint.standard_errors() if self.joint else {})


class MarginInputs(NamedTuple):
    """All that decides the estimate of a margin."""

    spec: MarginSpec
    moves: bytes
    start: bytes | None
    """The earlier parameters that the search starts from."""


SharedFits: TypeAlias = dict[MarginInputs, "FittedMargin"]
"""Margins that have been estimated already, for other models of the same factors to find."""
