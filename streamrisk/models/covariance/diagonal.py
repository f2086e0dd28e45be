"""Diagonal multivariate GARCH, in which each entry of the covariance has its own recursion:

    Hₜ₊₁ = C + A ∘ eₜeₜᵀ + B ∘ Hₜ,    C = Σ ∘ (1 − A − B),    H₁ = Σ

Σ is the window's covariance, Aᵢᵢ = αᵢ and Bᵢᵢ = βᵢ. Off the diagonal, BEKK (Engle and Kroner,
1995) has Aᵢⱼ = √(αᵢαⱼ) and Bᵢⱼ = √(βᵢβⱼ). VECH (Bollerslev, Engle and Wooldridge, 1988)
multiplies those by ρ_A and ρ_B, between 0 and 1; for two series that is every diagonal VECH
whose A and B are positive semidefinite. C has its eigenvalues raised if need be, so H stays
positive definite. Residuals are normal.
"""

import math

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS, DiagonalSpec
from streamrisk.models.distributions import ClosedForm
from streamrisk.models.estimation.filters import recurse
from streamrisk.models.estimation.fit import Caveat, Estimate, Fit, ModelError
from streamrisk.models.estimation.moments import distinct, fill_in, mean_and_covariance, repair
from streamrisk.models.estimation.optimise import Gradients, Likelihood, Region, maximise
from streamrisk.models.estimation.sandwich import standard_errors
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.simulation.covariance_paths import FullPaths, outer
from streamrisk.models.simulation.paths import LinearPaths
from streamrisk.saved_state import SavedDiagonal

_START, _STEP = (0.04, 0.94), 1e-7
_ONE_SERIES = Region.of([(1e-4, 0.6), (0.05, 0.999)], [[-1, -1]], [-0.9995])


class Diagonal:
    """A `RiskModel` whose covariance follows a diagonal BEKK or VECH recursion."""

    def __init__(self, spec: DiagonalSpec, factors: FactorSet) -> None:
        self._factors = factors
        self._extra = 2 if spec.form == "vech" else 0
        """How many parameters follow the series' own."""
        self._parameters: Floats | None = None
        """α and β of each series in turn, then ρ_A and ρ_B."""
        self._means = np.zeros(len(factors))
        self._covariance = np.zeros((len(factors), len(factors)))
        self._matrices = np.zeros((3, *self._covariance.shape))

    def fit(self, moves: Floats, sensitivities: Floats | None = None) -> Fit:
        simple, count = self._factors.simple(moves), moves.shape[1]
        means, covariance = mean_and_covariance(simple)
        residuals = simple - means
        target, repaired = repair(covariance)
        # Series that stand still or repeat another are left out, and get typical parameters.
        moving = np.flatnonzero(np.diag(target) > 1e-24)
        used = moving[distinct(residuals[:, moving])]
        sample = residuals[:, used][np.isfinite(residuals[:, used]).all(axis=1)]
        if not len(used):
            raise ModelError("no instrument moved in the window")
        if len(sample) < max(MIN_RETURNS, 2 * len(used)):
            raise ModelError(f"only {len(sample)} days in the window have every return")

        of_used_series = (2 * used[:, None] + [0, 1]).ravel()
        chosen = np.r_[of_used_series, 2 * count : 2 * count + self._extra]
        region = sum([_ONE_SERIES] * len(used), Region.of([]))
        region += Region.of([(0.0, 1.0)] * self._extra)
        scale = sample.std(axis=0)
        likelihood = log_likelihood(sample / scale)
        optimum = maximise(
            likelihood,
            region,
            None if self._parameters is None else self._parameters[chosen],
            lambda: [
                np.r_[pair * len(used), [0.99] * self._extra] for pair in (_START, (0.1, 0.8))
            ],
            lambda _: False,
        )
        typical = optimum.parameters[: 2 * len(used)].reshape(-1, 2).mean(axis=0)
        self._parameters = np.r_[np.tile(typical, count), np.ones(self._extra)]
        self._parameters[chosen] = optimum.parameters
        self._means, self._covariance = means, target
        self._matrices = matrices(self._parameters, target)
        for day in moves:
            self.update(day)

        names = [
            f"{name} {symbol}" for symbol in self._factors.symbols for name in ("alpha", "beta")
        ]
        names += ["rho_a", "rho_b"][: self._extra]

        def describe(at: Floats) -> dict[str, float]:
            return {names[k]: value for k, value in zip(chosen, at.tolist(), strict=True)}

        total = optimum.log_likelihood - len(sample) * float(np.log(scale).sum())
        caveat = Caveat("repaired_matrix", "the window's covariance was made positive definite")
        estimate = Estimate(
            describe(optimum.parameters),
            total,
            lambda: standard_errors(likelihood, region, optimum.parameters, describe),
        )
        return Fit(covariance=estimate, caveats=(caveat,) if repaired else ())

    def update(self, moves: Floats) -> None:
        e, spread = self._factors.simple(moves) - self._means, np.zeros(())
        if np.isnan(e).all():
            return
        if np.isnan(e).any():
            e, spread = fill_in(e, self._covariance)
        self._covariance = self._step(self._covariance, e) + self._matrices[1] * spread

    def _step(self, covariance: Floats, e: Floats) -> Floats:
        c, a, b = self._matrices
        return np.asarray(c + a * outer(e) + b * covariance)

    def next_day(self, sensitivities: Floats) -> ClosedForm:
        return ClosedForm(self._means, self._covariance)

    def paths(
        self, sensitivities: Floats, days: int, count: int, random: np.random.Generator
    ) -> LinearPaths:
        paths, total = FullPaths(self._covariance, self._step, count), np.zeros(count)
        for _ in range(days):
            e, _ = paths.draw(random)
            paths.push(e)
            total += (e + self._means) @ sensitivities
        return LinearPaths(total)

    def dump(self) -> SavedDiagonal:
        return {
            "parameters": self._parameters,
            "means": self._means,
            "covariance": self._covariance,
            "matrices": self._matrices,
        }

    def load(self, state: SavedDiagonal) -> None:
        self._parameters, self._means = state["parameters"], state["means"]
        self._covariance, self._matrices = state["covariance"], state["matrices"]


def matrices(parameters: Floats, target: Floats) -> Floats:
    """Give C, A and B, stacked."""
    count = len(target)
    own = parameters[: 2 * count].reshape(count, 2).T
    apart = parameters[2 * count :]
    a, b = outer(np.sqrt(own))
    if len(apart):
        a, b = (m * (rho + (1 - rho) * np.eye(count)) for m, rho in zip((a, b), apart, strict=True))
    return np.array([repair(target * (1 - a - b))[0], a, b])


def log_likelihood(e: Floats) -> Likelihood:
    """Make −½ Σ (ln |Hₜ| + eₜᵀHₜ⁻¹eₜ + n ln 2π), of residuals without gaps, shape (days, n)."""
    days = len(e)
    target = repair(e.T @ e / days)[0]
    shocks = outer(e[:-1])

    def likelihood(parameters: Floats) -> tuple[float, Gradients]:
        c, a, b = matrices(parameters, target)

        def filtered(inputs: Floats, first: Floats) -> Floats:
            return np.concatenate([first[None], recurse(b[None], inputs, first)])

        h = filtered(c + a * shocks, target)
        try:
            pivots = np.einsum("tii->ti", np.linalg.cholesky(h))
        except np.linalg.LinAlgError:
            return -math.inf, lambda: np.full((len(parameters), days), np.nan)
        inverse = np.linalg.inv(h)
        weighted = np.einsum("tij,tj->ti", inverse, e)

        def gradients() -> Floats:
            """Differentiate by each entry of C, A and B, and through those by the parameters."""
            by_h, zero = (outer(weighted) - inverse) / 2, np.zeros_like(c)
            slopes = np.array(
                [
                    matrices(parameters + shift, target) - matrices(parameters - shift, target)
                    for shift in _STEP * np.eye(len(parameters))
                ]
            ).reshape(len(parameters), 3, -1) / (2 * _STEP)
            sources = np.ones_like(shocks), shocks, h[:-1]
            return np.asarray(
                sum(
                    slopes[:, k] @ (by_h * filtered(source, zero)).reshape(days, -1).T
                    for k, source in enumerate(sources)
                )
            )

        total = -np.log(pivots).sum() - ((weighted * e).sum() + e.size * math.log(2 * math.pi)) / 2
        return float(total), gradients

    return likelihood
