"""Builds the model that some settings describe."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, cast

from streamrisk.config.models import MarginSpec, ModelSpec, is_one_market
from streamrisk.models.copula_model import CopulaModel
from streamrisk.models.covariance.conditional_correlation import ConditionalCorrelation
from streamrisk.models.covariance.diagonal import Diagonal
from streamrisk.models.covariance.portfolio_garch import PortfolioGarch
from streamrisk.models.covariance.sample import Ewma, VarianceCovariance
from streamrisk.models.estimation.fit import SharedFits
from streamrisk.models.factor_mapping import FactorMapping
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.historical import Historical
from streamrisk.models.one_market import OneMarket
from streamrisk.models.protocol import RiskModel

METHODS: Mapping[str, Callable[..., RiskModel[Any]]] = {
    "copula": CopulaModel,
    "correlation": ConditionalCorrelation,
    "diagonal": Diagonal,
    "portfolio-garch": PortfolioGarch,
    "variance-covariance": VarianceCovariance,
    "ewma": Ewma,
    "historical": Historical,
}
"""Each has a saved form of its own. The spec that chose a model also chooses it for `load`."""


def build(
    spec: ModelSpec,
    symbols: Sequence[str],
    shared: SharedFits | None = None,
    absolute: Collection[str] = (),
) -> RiskModel:
    """Make a model whose moves are those of `symbols`, followed by those that the spec watches.

    The `absolute` factors move by changes, and the others by log returns.

    >>> import numpy as np
    >>> from streamrisk.config.models import PRESETS
    >>> model = build(PRESETS["historical"], ["SPX", "WTI"])
    >>> fit = model.fit(np.array([[0.01, 0.02], [-0.03, 0.01]]))
    >>> model.update(np.array([0.02, -0.04]))
    >>> model.next_day(sensitivities=np.ones(2)).moves(slice(None))
    array([[ 0.01,  0.02],
           [-0.03,  0.01],
           [ 0.02, -0.04]])
    """

    def model_of(factors: FactorSet) -> RiskModel:
        if is_one_market(spec):
            return cast(RiskModel, OneMarket(spec, factors))
        if isinstance(spec, MarginSpec):
            return METHODS[spec.method](spec, factors, shared)
        return METHODS[spec.method](spec, factors)

    held = FactorSet.of(symbols, absolute)
    if not spec.factors:
        return model_of(held)
    watched = FactorSet.of(spec.factor_symbols, absolute)
    return cast(RiskModel, FactorMapping(spec, held, watched, model_of))
