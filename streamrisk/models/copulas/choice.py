"""Builds the copula that the settings name, or the one that chooses among the static families."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import COPULAS, CopulaSpec
from streamrisk.models.copulas.dcc import Dcc
from streamrisk.models.copulas.elliptical import FAMILIES as ELLIPTICAL
from streamrisk.models.copulas.parametric import Parametric
from streamrisk.models.copulas.patton import Patton
from streamrisk.models.copulas.protocol import Copula
from streamrisk.models.estimation.fit import DependenceEstimate, FamilyChoice
from streamrisk.models.simulation.scenarios import Variates
from streamrisk.saved_state import SavedChoice, SavedDcc, SavedParametric


def build_copula(spec: CopulaSpec, symbols: Sequence[str]) -> Copula[Any]:
    """Make a copula that has yet to be fitted. The spec decides its saved form too."""
    if len(symbols) == 1:  # nothing to join
        return Dcc(CopulaSpec(copula="gaussian", dynamics="static"), symbols)
    if spec.copula == "auto":
        return LowestAic(spec, symbols)
    if spec.dynamics == "patton":
        return Patton(spec, symbols)
    if spec.copula in ELLIPTICAL:
        return Dcc(spec, symbols)
    return Parametric(spec, symbols)


def static_copulas(count: int) -> dict[str, CopulaSpec]:
    """Give the settings of every static family that can join this many series, by name."""
    specs = {name: CopulaSpec(copula=name, dynamics="static") for name in COPULAS if name != "auto"}
    return {name: spec for name, spec in specs.items() if count == 2 or not spec.is_for_two_series}


class LowestAic:
    """A `Copula` that estimates every static family at each fit, and uses that of lowest AIC."""

    def __init__(self, spec: CopulaSpec, symbols: Sequence[str]) -> None:
        self._candidates: dict[str, Copula[SavedDcc | SavedParametric]] = {
            name: build_copula(each.model_copy(update={"estimator": spec.estimator}), symbols)
            for name, each in static_copulas(len(symbols)).items()
        }
        self._name = "gaussian"

    @property
    def _chosen(self) -> Copula[SavedDcc | SavedParametric]:
        return self._candidates[self._name]

    def refitted(self, u: Floats) -> tuple[Self, DependenceEstimate]:
        new = copy(self)
        new._candidates = {}
        estimates, aic = {}, {}
        for name, candidate in self._candidates.items():
            copula, estimates[name] = candidate.refitted(u)
            new._candidates[name] = copula
            if estimates[name].log_likelihood is not None:
                aic[name] = 2 * (copula.size - float(copula.log_density(u).sum()))
        new._name = min(aic, key=aic.__getitem__, default=self._name)
        return new, replace(estimates[new._name], choice=FamilyChoice(new._name, aic))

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

    def variate_cdf(self, variates: Floats) -> Floats:
        return self._chosen.variate_cdf(variates)

    def sample(self, scenarios: int, sensitivities: Floats) -> Variates:
        return self._chosen.sample(scenarios, sensitivities)

    def paths(self, days: int, count: int, random: np.random.Generator) -> Iterator[Floats]:
        return self._chosen.paths(days, count, random)

    def dump(self) -> SavedChoice:
        candidates = {name: each.dump() for name, each in self._candidates.items()}
        return {"name": self._name, "all": candidates}

    def load(self, state: SavedChoice) -> None:
        self._name = state["name"]
        for name, saved in state["all"].items():
            self._candidates[name].load(saved)
