"""Tomorrow's loss distribution, reduced to what is published and what scores it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats, Integers, Singles
from streamrisk.saved_state import SavedForecast

_KNOT_SCORES = np.linspace(-4.8, 4.8, 97)
_PILOT = 4096
_BY_LEVEL = ("var", "es", "var_error", "es_error", "var_parts", "es_parts")
_IN_MONEY = (*_BY_LEVEL, "knot_losses", "deviation")


@dataclass(frozen=True, eq=False)
class Forecast:
    """Losses are positive, in money. The first four arrays have shape (levels,)."""

    var: Floats
    es: Floats
    var_error: Floats
    """Standard error from simulation; zero where nothing was simulated."""
    es_error: Floats
    knot_losses: Floats
    """Quantiles of the loss, ascending. Each level's VaR is among them."""
    knot_scores: Floats
    """Φ⁻¹ of the probability at each knot."""
    deviation: float
    """The standard deviation of the loss."""
    var_parts: Floats
    """Euler contributions, shape (levels, instruments). Each row sums to its level's VaR."""
    es_parts: Floats
    volatilities: Floats = field(default_factory=lambda: np.empty(0))
    """The standard deviation of each instrument's log return."""
    correlation: float | None = None
    """The average over all pairs of instruments, if there is a pair."""
    tails: tuple[float, float] | None = None
    """A typical pair's lower and upper tail dependence, if the model has any."""

    def scaled(self, factor: float) -> "Forecast":
        """The forecast for a position `factor` times the size."""
        return replace(self, **{name: factor * getattr(self, name) for name in _IN_MONEY})

    def with_loss(self, parts: Floats) -> "Forecast":
        """The forecast with a certain loss on top, which is given for each instrument."""
        loss = parts.sum()
        return replace(
            self,
            var=self.var + loss,
            es=self.es + loss,
            knot_losses=self.knot_losses + loss,
            var_parts=self.var_parts + parts,
            es_parts=self.es_parts + parts,
        )

    def at(self, rows: Sequence[int]) -> "Forecast":
        """The same distribution, with the figures of only some of its levels."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_LEVEL})

    def pit(self, pnl: float) -> float:
        """The forecast probability of a P&L at or below `pnl`.

        It is below 1 − level just when the day is an exception. Between knots it is linear in
        Φ⁻¹(p), which is exact for a normal loss; beyond them it stays at the outermost.
        """
        above = int(np.searchsorted(self.knot_losses, -pnl, side="left"))
        around = slice(max(above - 1, 0), above + 1)
        return float(ndtr(-np.interp(-pnl, self.knot_losses[around], self.knot_scores[around])))

    def dump(self) -> SavedForecast:
        return {
            "var": self.var,
            "es": self.es,
            "var_error": self.var_error,
            "es_error": self.es_error,
            "knot_losses": self.knot_losses,
            "knot_scores": self.knot_scores,
            "deviation": self.deviation,
            "var_parts": self.var_parts,
            "es_parts": self.es_parts,
            "volatilities": self.volatilities,
            "correlation": self.correlation,
            "tails": self.tails,
        }

    @classmethod
    def load(cls, saved: SavedForecast) -> "Forecast":
        return cls(
            var=saved["var"],
            es=saved["es"],
            var_error=saved["var_error"],
            es_error=saved["es_error"],
            knot_losses=saved["knot_losses"],
            knot_scores=saved["knot_scores"],
            deviation=saved["deviation"],
            var_parts=saved["var_parts"],
            es_parts=saved["es_parts"],
            volatilities=saved["volatilities"],
            correlation=saved["correlation"],
            tails=saved["tails"],
        )


@lru_cache(maxsize=4096)
def quantile_rank(size: int, level: float) -> int:
    """VaR is the ⌈size × level⌉-th smallest loss, with the level read as an exact decimal."""
    return math.ceil(size * Fraction(str(level)))


def summing_to(totals: Floats, parts: Floats) -> Floats:
    """Spread what each row of `parts` lacks of its total over its entries, by their size."""
    sizes = np.abs(parts) + np.finfo(float).tiny
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    return np.asarray(parts + (totals - parts.sum(axis=1))[:, None] * shares)


def sample_forecast(
    losses: Floats | Singles,
    levels: Sequence[float],
    by_instrument: Callable[[Integers], Floats | Singles] | None = None,
) -> Forecast:
    """Equally likely losses, shape (replicates, scenarios).

    ES = VaR + E[(loss − VaR)⁺] / (1 − level), the mean of the worst 1 − level of the
    distribution (Acerbi and Tasche, 2002). The spread between independent replicates gives the
    standard errors; a single replicate, such as history, has none.

    `by_instrument` splits the scenarios at some flat indices, giving shape (instruments, indices).
    """
    flat, replicates = np.ravel(losses).astype(np.float64), len(losses)
    plan = _plan(flat.size, tuple(levels))
    pilot = np.sort(flat[:_PILOT])
    large = _large(flat, pilot, plan.tail)
    ranking = np.argsort(flat[large])[-plan.tail :]
    worst = large[ranking]
    tail, tails = flat[worst], 1 - np.asarray(levels)
    var = tail[plan.var]
    excess = np.maximum(tail - var[:, None], 0)
    es = var + excess.sum(axis=1) / flat.size / tails
    replicate_of = worst // losses.shape[1]

    def error_of_mean(values: Floats) -> Floats:
        if replicates == 1:
            return np.zeros(len(levels))
        sums = [np.bincount(replicate_of, row, replicates) for row in values]
        return np.asarray(np.std(sums, axis=1, ddof=1) * math.sqrt(replicates) / flat.size)

    # An error in the tail's probability moves VaR by the slope of the quantile function.
    slope = (
        (tail[plan.above] - tail[plan.below]) * flat.size / np.maximum(plan.above - plan.below, 1)
    )
    knots = np.append(np.minimum(pilot[plan.body_knots], tail[0]), tail[plan.tail_knots])
    var_error, es_error = slope * error_of_mean(np.sign(excess)), error_of_mean(excess) / tails
    # Scenarios are asked for in their own order, in which memory is quickest to read.
    split = by_instrument(large).take(ranking, axis=1) if by_instrument else tail[None]
    parts = _euler_weights(flat.size, tuple(levels), is_simulated=replicates > 1) @ split.T
    return Forecast(
        var,
        es,
        var_error,
        es_error,
        knots,
        plan.knot_scores,
        float(pilot.std()),
        summing_to(var, parts[0]),
        summing_to(es, parts[1]),
    )


@lru_cache(maxsize=64)
def _euler_weights(size: int, levels: tuple[float, ...], is_simulated: bool) -> Floats:
    """An instrument's part of VaR is its expected loss given that the total is the VaR, and its
    part of ES the same given that the total is in the tail (Tasche, 2008).

    One simulated scenario says little of the first, so its neighbours in rank are averaged in.
    These are the weights of the sorted tail for the two, shape (2, levels, tail).
    """
    plan, tail_sizes = _plan(size, levels), size * (1 - np.asarray(levels))
    ranks, at = np.arange(plan.tail), plan.var[:, None]
    near = (
        (plan.below[:, None] <= ranks) & (ranks <= plan.above[:, None])
        if is_simulated
        else ranks == at
    )
    in_tail = np.clip(tail_sizes[:, None] - (plan.tail - 1 - ranks), 0, 1)
    weights = np.array([near, in_tail])
    return np.asarray(weights / weights.sum(axis=2, keepdims=True))


def _large(losses: Floats, pilot: Floats, count: int) -> Integers:
    """The indices of the `count` largest losses and of a few more, found without sorting."""
    spare = min(len(pilot), int(1.1 * len(pilot) * count / len(losses)) + 32)
    found = np.flatnonzero(losses >= pilot[-spare])
    return found if len(found) >= count else np.arange(len(losses))


class _Plan(NamedTuple):
    """Where things lie in the sorted tail, which is the `tail` largest losses."""

    tail: int
    var: Integers
    below: Integers
    above: Integers
    tail_knots: Integers
    body_knots: Integers
    """In the sorted pilot, which is precise enough for the PIT of an ordinary day."""
    knot_scores: Floats


@lru_cache(maxsize=256)
def _plan(size: int, levels: tuple[float, ...]) -> _Plan:
    var = np.array([quantile_rank(size, level) - 1 for level in levels])
    reach = np.maximum((size - 1 - var) // 8, 1)
    below, above = np.maximum(var - reach, 0), np.minimum(var + reach, size - 1)
    start, pilot = int(below.min()), min(size, _PILOT)

    # The last knot lies beyond every level, even one that the sample is too small to resolve.
    outermost = min(1 / size, 1 - levels[-1]) / 2
    grid = np.unique(np.clip(_KNOT_SCORES, ndtri(0.5 / pilot), -ndtri(outermost)))
    scores = np.concatenate([grid, ndtri(levels)])
    ranks = np.concatenate([np.ceil(ndtr(grid) * size).astype(np.intp) - 1, var])
    order = np.argsort(scores, kind="stable")
    scores, ranks = scores[order], ranks[order]
    in_tail, in_body = ranks[ranks >= start] - start, ranks[ranks < start] * pilot // size
    return _Plan(size - start, var - start, below - start, above - start, in_tail, in_body, scores)
