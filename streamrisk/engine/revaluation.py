"""Values a book in a model's scenarios and paths: in full, or by a fast path if it is linear."""

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers, Singles, kernel
from streamrisk.market.quotations import simple_moves
from streamrisk.measures.weighted_losses import WeightedLosses
from streamrisk.models.simulation import tables
from streamrisk.models.simulation.paths import LinearPaths, PathBlock, Paths, total_pnl
from streamrisk.models.simulation.scenarios import Scenarios, TabulatedScenarios, Which
from streamrisk.pricing.at_risk import BookAtRisk
from streamrisk.pricing.linear_book import LinearBook

_MOST_KEPT = 2**26  # losses of single factors, beyond which they are computed again to be split
_MOST_KEPT_IN_FULL = _MOST_KEPT // 2  # since these are in double precision


def in_full(book: BookAtRisk, scenarios: Scenarios) -> WeightedLosses:
    """Value every line in every scenario, just as a realised day is valued.

    A perfect hedge loses the same in all of them, but for rounding. So each loss gets an allowance
    for that, or half of such a book's days would be exceptions.
    """
    kept: dict[tuple[int, int], Floats] = {}  # weighted scenarios will all be split

    def losses_in(block: slice) -> Floats:
        pnl = book.pnl(scenarios.moves(block))
        if scenarios.weights is not None and (len(kept) + 1) * pnl.size <= _MOST_KEPT_IN_FULL:
            kept[block.start, block.stop] = pnl
        return np.asarray(-(pnl @ np.ones(pnl.shape[1])))

    def split(which: Which) -> Floats:
        pnl = kept.get((which.start, which.stop)) if isinstance(which, slice) else None
        return -(book.pnl(scenarios.moves(which)) if pnl is None else pnl).T

    losses = np.concatenate([losses_in(block) for block in scenarios.blocks()]) + book.rounding
    return WeightedLosses(losses, scenarios.weights, split, scenarios.replicates)


def by_table(book: LinearBook, scenarios: TabulatedScenarios) -> tuple[WeightedLosses, float]:
    """Tabulate each factor's loss against its variate, so that a scenario is a few look-ups.

    The tables are in single precision. So that the size of the book changes no digit, the losses
    are multiples of an amount of money, which is returned beside them.
    """
    gross = float(np.abs(book.sensitivities).sum()) or 1.0
    simple = simple_moves(scenarios.knot_moves.T, book.is_absolute).T
    loss_tables = np.ascontiguousarray(-(book.sensitivities / gross)[:, None] * simple, np.float32)
    currencies = [
        (rate, np.flatnonzero(book.rates == rate), simple[[rate]].astype(np.float32))
        for rate in (() if book.rates is None else np.unique(book.rates[book.rates >= 0]))
    ]

    # Weighted scenarios will all be split, so each factor's loss in them is kept. It is one
    # allocation, because the allocator would hand many small ones back to the system every day.
    factors = len(loss_tables)
    keeps = scenarios.weights is not None and factors * scenarios.count <= _MOST_KEPT
    room = np.empty(factors * scenarios.count if keeps else 0, np.float32)
    kept: dict[tuple[int, int], Singles] = {}

    def losses_in(block: slice) -> Singles:
        variates = scenarios.variates(block)
        if keeps:
            by_factor = room[factors * block.start : factors * block.stop].reshape(factors, -1)
            kept[block.start, block.stop] = by_factor
        else:
            by_factor = np.empty_like(variates)
        losses = tables.add_up(loss_tables, variates, by_factor)
        for rate, abroad, rate_table in currencies:  # a loss abroad is converted at the new rate
            losses += tables.add_up(rate_table, variates[[rate]]) * by_factor[abroad].sum(axis=0)
        return losses

    def split(which: Which) -> Singles:
        by_factor = kept.get((which.start, which.stop)) if isinstance(which, slice) else None
        if by_factor is None:
            by_factor = tables.look_up(loss_tables, scenarios.variates(which))
        return by_factor if book.line_count == factors else book.by_line(by_factor.T).T

    losses = np.concatenate([losses_in(block) for block in scenarios.blocks()])
    return WeightedLosses(losses, scenarios.weights, split, scenarios.replicates), gross


def over_paths(book: BookAtRisk, paths: Paths) -> Floats:
    """Give the total P&L of each path.

    A linear book is put back as it is now on each day. Any other is held, and ages on the way.
    """
    linear = book.linear
    if linear is None and not isinstance(paths, LinearPaths):
        return book.pnl_along(
            day.moves if day.rows is None else day.moves[day.rows] for day in paths
        )
    if linear is None or not isinstance(paths, PathBlock):
        return total_pnl(paths, (linear or book).pnl)
    rates = np.full(len(linear.sensitivities), -1) if linear.rates is None else linear.rates
    return _linear_total(paths.moves, linear.sensitivities, linear.is_absolute, rates)


@kernel
def _linear_total(
    moves: Singles, sensitivities: Floats, is_absolute: Booleans, rates: Integers
) -> Floats:
    """Add up `LinearBook.pnl` over lines and days, for moves of shape (days, factors, paths)."""
    days, factors, paths = moves.shape
    total, of_factor = np.zeros(paths), np.empty(paths, np.float32)
    for i in range(factors):
        of_factor[:], rate, is_change = 0, rates[i], is_absolute[i]
        for d in range(days):
            if rate >= 0:
                is_rate_change = is_absolute[rate]
                for p in range(paths):
                    converted = np.float32(1) + _simple(moves[d, rate, p], is_rate_change)
                    of_factor[p] += _simple(moves[d, i, p], is_change) * converted
            else:
                for p in range(paths):
                    of_factor[p] += _simple(moves[d, i, p], is_change)
        sensitivity = sensitivities[i]
        for p in range(paths):
            total[p] += sensitivity * of_factor[p]
    return total


@kernel
def _simple(move: np.float32, is_absolute: bool) -> np.float32:
    """Give exp(move) − 1 to six digits, in a way that vectorises, or else the absolute change.

    A Padé approximant gives it for an eighth of the move, and squaring three times does the rest.
    """
    x, two = move * np.float32(1 / 8), np.float32(2)
    odd = x * (np.float32(1) + x * x * np.float32(1 / 60))
    simple = odd / (np.float32(1) + x * x * np.float32(1 / 10) - odd * np.float32(0.5))
    simple *= simple + two
    simple *= simple + two
    simple *= simple + two
    return move if is_absolute else simple
