"""From a model's settings to the model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from streamrisk.arrays import Integers
from streamrisk.config.models import CopulaSpec, HistoricalSpec, MarginSpec, ModelSpec
from streamrisk.models.copula_model import CopulaModel
from streamrisk.models.covariance.conditional_correlation import ConditionalCorrelation
from streamrisk.models.covariance.diagonal import Diagonal
from streamrisk.models.covariance.portfolio_garch import PortfolioGarch
from streamrisk.models.covariance.sample import Ewma, VarianceCovariance
from streamrisk.models.factors import FactorMapping
from streamrisk.models.historical import Historical
from streamrisk.models.protocol import RiskModel, SharedFits

METHODS: Mapping[str, Callable[..., RiskModel]] = {
    "copula": CopulaModel,
    "correlation": ConditionalCorrelation,
    "diagonal": Diagonal,
    "portfolio-garch": PortfolioGarch,
    "variance-covariance": VarianceCovariance,
    "ewma": Ewma,
    "historical": Historical,
}


def build(
    spec: ModelSpec,
    symbols: Sequence[str],
    shared: SharedFits | None = None,
    rates: Integers | None = None,
) -> RiskModel:
    """Its returns are those of `symbols`, followed by those of the spec's factors.

    `rates` is as in `revalue`. A closed form is linear in the returns, and has no use for it.
    """

    def model_of(series: Sequence[str]) -> RiskModel:
        more: dict[str, Any] = {"shared": shared} if isinstance(spec, MarginSpec) else {}
        if isinstance(spec, CopulaSpec | HistoricalSpec) and not spec.factors:
            more["rates"] = rates
        return METHODS[spec.method](spec, series, **more)

    return FactorMapping(spec, model_of) if spec.factors else model_of(symbols)
