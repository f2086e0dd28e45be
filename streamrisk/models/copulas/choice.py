"""Builds the copula that the settings name, or the one that chooses among the static families."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import COPULAS, CopulaSpec
from streamrisk.models.copulas.dcc import Dcc
from streamrisk.models.copulas.elliptical import FAMILIES as ELLIPTICAL
from streamrisk.models.copulas.parametric import Parametric
from streamrisk.models.copulas.patton import Patton
from streamrisk.models.copulas.protocol import Copula
from streamrisk.models.estimation.fit import Fit
from streamrisk.models.simulation.scenarios import Variates
from streamrisk.saved_state import SavedChoice


def build_copula(spec: CopulaSpec, symbols: Sequence[str]) -> Copula:
    if len(symbols) == 1:  # nothing to join
        return Dcc(CopulaSpec(copula="gaussian", dynamics="static"), symbols)
    if spec.copula == "auto":
        return LowestAic(spec, symbols)
    if spec.dynamics == "patton":
        return Patton(spec, symbols)
    return (Dcc if spec.copula in ELLIPTICAL else Parametric)(spec, symbols)


def static_copulas(count: int) -> dict[str, CopulaSpec]:
    """Every family that can join this many series."""
    specs = {name: CopulaSpec(copula=name, dynamics="static") for name in COPULAS if name != "auto"}
    return {name: spec for name, spec in specs.items() if count == 2 or not spec.is_for_two_series}


class LowestAic:
    """At each fit, the static family with the lowest AIC."""

    def __init__(self, spec: CopulaSpec, symbols: Sequence[str]) -> None:
        self._candidates = {
            name: build_copula(each.model_copy(update={"estimator": spec.estimator}), symbols)
            for name, each in static_copulas(len(symbols)).items()
        }
        self._name = "gaussian"

    @property
    def _chosen(self) -> Copula:
        return self._candidates[self._name]

    def refitted(self, u: Floats) -> tuple[Self, Fit]:
        new, fits = copy(self), {}
        new._candidates = {}
        for name, candidate in self._candidates.items():
            new._candidates[name], fits[name] = candidate.refitted(u)
        aic = {
            name: 2 * (each.size - float(each.log_density(u).sum()))
            for name, each in new._candidates.items()
            if fits[name].parameters.get("log_likelihood") is not None
        }
        new._name = min(aic, key=aic.__getitem__, default=self._name)
        fit = fits[new._name]
        fit.parameters.update(family=new._name, aic=aic)
        return new, fit

    @property
    def size(self) -> int:
        return self._chosen.size

    @property
    def correlation(self) -> Floats:
        return self._chosen.correlation

    @property
    def tails(self) -> tuple[float, float]:
        return self._chosen.tails

    def update(self, u: Floats) -> None:
        pass

    def log_density(self, u: Floats) -> Floats:
        return self._chosen.log_density(u)

    def score_cdf(self, scores: Floats) -> Floats:
        return self._chosen.score_cdf(scores)

    def sample(self, scenarios: int, sensitivities: Floats) -> Variates:
        return self._chosen.sample(scenarios, sensitivities)

    def paths(self, days: int, count: int, random: np.random.Generator) -> Iterator[Floats]:
        return self._chosen.paths(days, count, random)

    def dump(self) -> SavedChoice:
        candidates: dict[str, Any] = {name: each.dump() for name, each in self._candidates.items()}
        return {"name": self._name, "all": candidates}

    def load(self, state: SavedChoice) -> None:
        self._name = state["name"]
        for name, saved in state["all"].items():
            self._candidates[name].load(saved)
