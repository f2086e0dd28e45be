"""The typical market move behind a loss beyond VaR: the mean of the first model's tail.

A linear line's part of ES is its sensitivity times its factor's mean move in the tail. So a linear
book's typical move is read off the published forecast, and nothing is simulated again.
"""

from typing import NamedTuple

import numpy as np

from streamrisk.amounts import written
from streamrisk.analysis.stress.history import from_simple
from streamrisk.analysis.stress.scenario import LEFT_OUT, FactorMove, NoFigureError, Scenario
from streamrisk.analysis.stress.stressed_book import StressedBook
from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.engine.short_history import as_modelled
from streamrisk.engine.status import alerting_level
from streamrisk.measures.weighted_losses import WeightedLosses, measure
from streamrisk.models.distributions import ClosedForm, MappedFund
from streamrisk.models.simulation.scenarios import Scenarios
from streamrisk.pricing.at_risk import BookAtRisk
from streamrisk.pricing.linear_book import LinearBook, widened

_FEWEST_SCENARIOS = 20  # beyond a calibrated VaR, for that to take the place of the model's own
_NOTABLE = 0.05  # of VaR
_BETTER = 0.05  # of a tail's mean loss, which one side's mean move must explain besides


class _Part(NamedTuple):
    """Some of the scenarios beyond VaR."""

    rows: Integers
    mean: Floats
    weight: float
    loss: float
    """The loss on their mean move."""
    unexplained: float
    """What that falls short of their mean loss."""


def apply_typical_move(scenario: Scenario, stressed: StressedBook) -> None:
    """Give each factor its mean move beyond the VaR that alerts."""
    forecast, levels = stressed.engine.first_forecast, stressed.engine.portfolio.options.levels
    if forecast is None:
        raise NoFigureError("the first model has no forecast")
    row = levels.index(alerting_level(levels))
    if linear := stressed.book.linear:
        moves, is_known = _from_parts(linear, forecast.es_parts[row])
    else:
        var, es = float(forecast.var[row]), float(forecast.es[row])
        moves, is_known = _from_the_model(stressed, levels[row], var, es, scenario.notes)
        _note_time_decay(stressed, var, scenario.notes)
    following = stressed.engine.first_model.stand_ins(stressed.held)
    for symbol in stressed.symbols:
        column = stressed.columns[symbol]
        if not stressed.held.opens[column]:
            scenario.moves[symbol] = FactorMove(0.0, "closed")
        elif column in following:
            proxy, scale, *_ = following[column]
            move = moves[column] if linear else scale * moves[stressed.columns[proxy]]
            scenario.moves[symbol] = FactorMove(float(move), "proxied", proxy)
        elif is_known[column]:
            scenario.moves[symbol] = FactorMove(float(moves[column]), "implied")
        elif not linear:  # in which it would count for nothing
            scenario.moves[symbol] = LEFT_OUT


def _note_time_decay(stressed: StressedBook, var: float, notes: list[str]) -> None:
    """VaR is of a day that passes, and a stress test of an instant."""
    decay = float(stressed.held.at_risk.pnl(np.zeros(len(stressed.columns))).sum())
    if abs(decay) > _NOTABLE * abs(var):
        notes.append(f"VaR also counts the passing of a day, whose P&L is {written(decay)}")


def _from_parts(book: LinearBook, es_parts: Floats) -> tuple[Floats, Booleans]:
    """Find the moves on which each line loses its part of ES, and say which factors have one."""
    is_held = book.sensitivities != 0
    simple = np.zeros(len(is_held))
    np.divide(-es_parts[: len(is_held)], book.sensitivities, out=simple, where=is_held)
    if book.rates is not None:  # a part abroad is converted at the new rate
        simple /= 1 + np.where(book.rates >= 0, simple[book.rates], 0.0)
    return from_simple(simple, book.is_absolute), is_held


def _from_the_model(
    stressed: StressedBook, level: float, var: float, es: float, notes: list[str]
) -> tuple[Floats, Booleans]:
    """Ask the model for tomorrow again. A factor that it does not model has no move."""
    scheduled = stressed.engine.first_model
    is_modelled = scheduled.is_modelled
    if scheduled.model is None:
        raise NoFigureError("no risk factor has enough history for the first model")
    held = stressed.held
    book = as_modelled(held.at_risk, held.factors.symbols, is_modelled, scheduled.stand_ins(held))
    tomorrow = scheduled.model.next_day(book.sensitivities)
    if isinstance(tomorrow, ClosedForm | MappedFund):
        covariance = tomorrow.covariance if isinstance(tomorrow, ClosedForm) else np.eye(1)
        with_the_book = covariance @ book.sensitivities
        variance = float(with_the_book @ book.sensitivities)
        if not variance > 0:
            raise NoFigureError("the first model goes by sensitivities, and the book has none")
        is_absolute = stressed.factors.is_absolute[is_modelled]
        moves = from_simple(-es / variance * with_the_book, is_absolute)
    else:
        moves, share = likeliest_move(book, *_tail(book, tomorrow, level, var))
        if share < 1:
            notes.append(
                f"the book loses in several directions; this is the likeliest, with {share:.0%} "
                "of the losses beyond VaR"
            )
    return widened(moves, np.flatnonzero(is_modelled), len(is_modelled)), is_modelled


def _tail(
    book: BookAtRisk, scenarios: Scenarios, level: float, published_var: float
) -> tuple[Floats, Floats, Floats]:
    """Give the moves, the losses and the weights of the scenarios at or beyond VaR."""
    losses = np.concatenate([-book.pnl(scenarios.moves(b)).sum(axis=1) for b in scenarios.blocks()])
    is_beyond = losses >= published_var
    if np.count_nonzero(is_beyond) < _FEWEST_SCENARIOS:
        is_beyond = losses >= measure(WeightedLosses(losses, scenarios.weights), [level]).var[0]
    rows = np.flatnonzero(is_beyond)
    weights = np.ones(len(rows)) if scenarios.weights is None else scenarios.weights[rows]
    return scenarios.moves(rows), losses[rows], weights


def likeliest_move(
    book: BookAtRisk, moves: Floats, losses: Floats, weights: Floats
) -> tuple[Floats, float]:
    """Give the mean of some bad scenarios, or of their likeliest side, with that side's share.

    Where a book loses both ways, opposite moves cancel in the mean. So the scenarios are cut in
    two, and the heavier part is kept. That goes on while it brings the loss on their mean nearer
    to their mean loss, and at least until that loss is as bad as the least of them.
    """

    def part(rows: Integers) -> _Part:
        mean = np.average(moves[rows], axis=0, weights=weights[rows])
        loss, mean_loss = -book.pnl(mean).sum(), np.average(losses[rows], weights=weights[rows])
        return _Part(rows, mean, float(weights[rows].sum()), float(loss), float(mean_loss - loss))

    def gain(side: _Part) -> float:
        return kept.unexplained - side.unexplained

    scaled, kept = _by_importance(book, moves, weights), part(np.arange(len(losses)))
    least_gain = _BETTER * abs(np.average(losses, weights=weights))
    while True:
        is_in_the_tail = kept.loss >= losses.min()
        cuts = _heavier_sides(scaled[kept.rows], weights[kept.rows], must_cut=not is_in_the_tail)
        sides = [part(kept.rows[cut]) for cut in cuts]
        sides = [side for side in sides if gain(side) > least_gain or not is_in_the_tail]
        if not sides:
            return kept.mean, kept.weight / float(weights.sum())
        kept = max(sides, key=lambda side: gain(side) * side.weight)


def _by_importance(book: BookAtRisk, moves: Floats, weights: Floats) -> Floats:
    """Scale each factor's moves to what one of the usual size, either way, does to the book."""
    sizes = np.sqrt(np.average(moves**2, axis=0, weights=weights))
    still = book.pnl(0 * sizes).sum()
    up, down = (np.abs(book.pnl(np.diag(each)).sum(axis=1) - still) for each in (sizes, -sizes))
    return np.asarray(moves * (up + down) / np.where(sizes > 0, sizes, 1.0))


def _heavier_sides(moves: Floats, weights: Floats, must_cut: bool) -> list[Booleans]:
    """Give the ways to part some moves into rises and falls: along their mean, and their main axis.

    If neither parts them and they `must_cut`, they are parted into greater and lesser moves.
    """
    mean = np.average(moves, axis=0, weights=weights)
    axis = np.linalg.eigh(((moves - mean).T * weights) @ (moves - mean))[1][:, -1]

    def parting(*cuts: Booleans) -> list[Booleans]:
        return [
            cut if weights[cut].sum() >= weights[~cut].sum() else ~cut
            for cut in cuts
            if cut.any() and not cut.all()
        ]

    sides = parting(moves @ mean > 0, moves @ axis > 0)
    return sides if sides or not must_cut else parting((moves - mean) @ axis > 0)
