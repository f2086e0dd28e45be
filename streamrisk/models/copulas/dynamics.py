"""How an elliptical copula's correlation moves. x holds its variates, and Q̄ their second moment.

Each recursion starts from Q̄, and the correlation is R = diag(Q)^(−½) Q diag(Q)^(−½).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.models.estimation.filters import recurse
from streamrisk.models.estimation.moments import fill_in, smooth, to_correlation
from streamrisk.models.estimation.optimise import Region
from streamrisk.models.simulation.covariance_paths import (
    FullPaths,
    MatrixPaths,
    RankOnePaths,
    outer,
)

_STARTS = ((0.005, 0.99), (0.02, 0.95), (0.05, 0.8))
_BOUNDS_OF_A_AND_B = [(0.0, 0.5), (0.0, 0.999)]


class CorrelationState(NamedTuple):
    """Where a correlation's recursion stands after some day."""

    target: Floats
    """Q̄, the long-run matrix."""
    q: Floats
    """Tomorrow's Q."""
    memory: Floats = np.empty((0, 0))
    """Whatever else the recursion needs."""


class Static:
    """The dynamics in which Q = Q̄. The others override what differs.

    Dynamics keep no state. Call `begin` and then `take_in`, and hand what they give to `paths`.
    A likelihood calls `path`.
    """

    names: tuple[str, ...] = ()
    region = Region.of([])
    starts: tuple[tuple[float, ...], ...] = ((),)

    def path(self, parameters: Floats, target: Floats, x: Floats) -> Floats:
        """Give Q on each day of x, which has no gaps. It broadcasts to (days, series, series)."""
        return target[None]

    def begin(self, target: Floats) -> CorrelationState:
        """Give the state before the first day of a window."""
        return CorrelationState(target, target)

    def take_in(self, parameters: Floats, now: CorrelationState, x: Floats) -> CorrelationState:
        """Give the state after the days x, shape (days, series), which may have gaps."""
        return now

    def paths(self, parameters: Floats, now: CorrelationState, count: int) -> MatrixPaths:
        """Start `count` simulated paths from a state."""
        return RankOnePaths(now.q, now.q, 0.0, lambda x: [], count)

    def is_doubtful(self, parameters: Floats) -> bool:
        """Say whether shocks have no effect, or no lasting one. There are then other peaks."""
        if not len(parameters):
            return False
        weight_of_shocks, b = parameters[::2].sum(), parameters[1]
        return bool(weight_of_shocks < 1e-4 or b < 0.5)


class Engle(Static):
    """The DCC of Engle (2002): Qₜ₊₁ = (1 − a − b) Q̄ + a xₜxₜᵀ + b Qₜ.

    Its likelihoods are compiled apart; `path` is their plain twin.
    """

    names: tuple[str, ...] = ("a", "b")
    region = Region.of(_BOUNDS_OF_A_AND_B, [[-1, -1]], [-0.999])
    starts: tuple[tuple[float, ...], ...] = _STARTS

    def path(self, parameters: Floats, target: Floats, x: Floats) -> Floats:
        a, b = parameters
        return _delayed(b, (1 - a - b) * target + a * outer(x), target)

    def take_in(self, parameters: Floats, now: CorrelationState, x: Floats) -> CorrelationState:
        a, b = parameters
        return now._replace(q=smooth(now.q, x, (1 - a - b) * now.target, a, b))

    def paths(self, parameters: Floats, now: CorrelationState, count: int) -> MatrixPaths:
        a, b = parameters
        return RankOnePaths(now.q, (1 - a - b) * now.target, b, lambda x: [a**0.5 * x], count)


class Asymmetric(Static):
    """The DCC of Cappiello, Engle and Sheppard (2006), with n = min(x, 0) and N̄ = E[nnᵀ].

    Qₜ₊₁ = (1 − a − b) Q̄ − g N̄ + a xₜxₜᵀ + g nₜnₜᵀ + b Qₜ

    N̄ is that of normal variates with Q̄, and is shrunk if the intercept would not be positive
    definite with it.
    """

    names = ("a", "b", "g")
    region = Region.of([*_BOUNDS_OF_A_AND_B, (0.0, 0.5)], [[-1, -1, -0.7]], [-0.999])
    starts = tuple((a / 2, b, a / 2) for a, b in _STARTS)

    def path(self, parameters: Floats, target: Floats, x: Floats) -> Floats:
        a, b, g = parameters
        shocks = a * outer(x) + g * outer(np.minimum(x, 0))
        return _delayed(b, self._intercept(parameters, target) + shocks, target)

    def take_in(self, parameters: Floats, now: CorrelationState, x: Floats) -> CorrelationState:
        a, b, g = parameters
        q, intercept = now.q, self._intercept(parameters, now.target)
        for day in x[np.isfinite(x).any(axis=1)]:
            mean, spread = fill_in(day, q) if np.isnan(day).any() else (day, 0.0)
            shocks = a * outer(mean) + g * outer(np.minimum(mean, 0)) + (a + g / 2) * spread
            q = intercept + shocks + b * q
        return now._replace(q=q)

    def paths(self, parameters: Floats, now: CorrelationState, count: int) -> MatrixPaths:
        a, b, g = parameters
        intercept = self._intercept(parameters, now.target)
        return RankOnePaths(
            now.q, intercept, b, lambda x: [a**0.5 * x, g**0.5 * np.minimum(x, 0)], count
        )

    @staticmethod
    def _intercept(parameters: Floats, target: Floats) -> Floats:
        a, b, g = parameters
        rho = np.clip(to_correlation(target), -1, 1)
        falls = (rho * (np.pi - np.arccos(rho)) + np.sqrt(1 - rho**2)) / (2 * np.pi)
        falls = falls * outer(np.sqrt(np.diag(target)))
        largest = np.linalg.eigvals(np.linalg.solve(target, falls)).real.max()
        room = max(1 - a - b, 1e-4)
        return np.asarray(room * target - min(g, 0.999 * room / largest) * falls)


class TseTsui(Static):
    """The varying correlation of Tse and Tsui (2002): Rₜ₊₁ = (1 − a − b) R̄ + a Ψₜ + b Rₜ.

    Ψ is the correlation of the last m variates, with m = max(5, series + 1), or of as many as
    there have been. Q is R itself.
    """

    names, region, starts = Engle.names, Engle.region, Engle.starts

    def path(self, parameters: Floats, target: Floats, x: Floats) -> Floats:
        a, b = parameters
        mean, m = to_correlation(target), self._span(x.shape[1])
        sums = np.cumsum(outer(x), axis=0)
        sums[m:] -= sums[:-m].copy()
        return _delayed(b, (1 - a - b) * mean + a * to_correlation(sums), mean)

    def begin(self, target: Floats) -> CorrelationState:
        mean = to_correlation(target)
        return CorrelationState(target, mean, np.zeros((self._span(len(target)), len(target))))

    def take_in(self, parameters: Floats, now: CorrelationState, x: Floats) -> CorrelationState:
        a, b = parameters
        q, latest = now.q, now.memory
        mean = to_correlation(now.target)
        for day in x[np.isfinite(x).any(axis=1)]:
            filled = fill_in(day, q)[0] if np.isnan(day).any() else day
            latest = np.vstack([latest[1:], filled])
            q = (1 - a - b) * mean + a * to_correlation(latest.T @ latest) + b * q
        return CorrelationState(now.target, q, latest)

    def paths(self, parameters: Floats, now: CorrelationState, count: int) -> MatrixPaths:
        a, b = parameters
        mean = to_correlation(now.target)
        latest, sums = list(now.memory), now.memory.T @ now.memory

        def step(q: Floats, x: Floats) -> Floats:
            nonlocal sums
            latest.append(x)
            sums = sums + outer(x) - outer(latest.pop(0))
            return np.asarray((1 - a - b) * mean + a * to_correlation(sums) + b * q)

        return FullPaths(now.q, step, count)

    @staticmethod
    def _span(series: int) -> int:
        return max(5, series + 1)


DYNAMICS: Mapping[str, Static] = {
    "static": Static(),
    "dcc": Engle(),
    "asymmetric-dcc": Asymmetric(),
    "tse-tsui": TseTsui(),
}


def _delayed(b: float, shocks: Floats, start: Floats) -> Floats:
    """Run Qₜ₊₁ = shocksₜ + b Qₜ from Q₁ = start, and give Q on each day of the shocks."""
    return np.concatenate([start[None], recurse(np.array([b]), shocks[:-1], start)])
