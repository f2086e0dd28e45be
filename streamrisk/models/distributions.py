"""The three forms in which a model says how the risk factors may move tomorrow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.models.margins.empirical import Empirical
from streamrisk.models.margins.innovations import INNOVATIONS
from streamrisk.models.simulation.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """Simple moves of known mean and covariance. It sees a book through its sensitivities.

    Any weighted sum of the moves is its mean plus its deviation times one of the `innovations`.
    """

    means: Floats
    covariance: Floats
    innovations: str | Empirical = "normal"
    shape: Sequence[float] = ()


@dataclass(frozen=True, eq=False)
class MappedFund:
    """One fund's simple move, as Σ βₖ componentₖ plus a residual that is independent of them."""

    components: "Distribution"
    is_absolute: Booleans
    """Whether each component moves by changes, and not by log returns."""
    betas: Floats
    residual_quantiles: Callable[[Floats], Floats]
    scenarios: int
    """How many draws join the components to the residual."""


Distribution: TypeAlias = Scenarios | ClosedForm | MappedFund


def quantiles_of(
    innovations: str | Empirical, shape: Sequence[float]
) -> Callable[[Floats], Floats]:
    """Give the quantile function of innovations that have unit variance."""
    if isinstance(innovations, Empirical):
        return innovations.quantile
    parameters = np.reshape(shape, (-1, 1))
    return lambda u: INNOVATIONS[innovations].quantile(u[..., None], parameters)[..., 0]
