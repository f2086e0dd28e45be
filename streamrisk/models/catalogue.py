"""From a model's settings to the model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from streamrisk.config.models import ModelSpec
from streamrisk.models.baselines import Ewma, Historical
from streamrisk.models.copula_model import CopulaModel
from streamrisk.models.protocol import RiskModel

METHODS: Mapping[str, Callable[[Any, Sequence[str]], RiskModel]] = {
    "copula": CopulaModel,
    "historical": Historical,
    "ewma": Ewma,
}


def build(spec: ModelSpec, symbols: Sequence[str]) -> RiskModel:
    return METHODS[spec.method](spec, symbols)
