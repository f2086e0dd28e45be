"""The typical market move behind a loss beyond VaR: the mean of the first model's tail.

A linear line's part of ES is its sensitivity times its factor's mean move in the tail. So a linear
book's typical move is read off the published forecast, and nothing is simulated again.
"""

import numpy as np

from streamrisk.analysis.stress.history import from_simple
from streamrisk.analysis.stress.scenario import LEFT_OUT, FactorMove, NoFigureError, Scenario
from streamrisk.analysis.stress.stressed_book import StressedBook
from streamrisk.arrays import Booleans, Floats
from streamrisk.engine.status import alerting_level
from streamrisk.measures.weighted_losses import WeightedLosses, measure
from streamrisk.models.distributions import ClosedForm, MappedFund
from streamrisk.models.simulation.scenarios import Scenarios
from streamrisk.pricing.book import BookAtRisk
from streamrisk.pricing.linear_book import LinearBook, widened

_FEWEST_SCENARIOS = 20  # beyond a calibrated VaR, for that to take the place of the model's own
_BETTER = 0.05  # of a tail's mean loss, which one side's mean move must explain besides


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
    for symbol in stressed.symbols:
        column = stressed.columns[symbol]
        if not stressed.held.opens[column]:
            scenario.moves[symbol] = FactorMove(0.0, "closed")
        elif is_known[column]:
            scenario.moves[symbol] = FactorMove(float(moves[column]), "implied")
        elif not linear:  # in which it would count for nothing
            scenario.moves[symbol] = LEFT_OUT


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
    book = stressed.held.at_risk.moved_only_by(is_modelled)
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
    two, and the heavier part is kept, for as long as that makes their mean a worse loss, and at
    least until it is as bad as the least of them.
    """

    def mean_of(rows: Booleans) -> tuple[Floats, float, float]:
        """Give the mean move, the loss on it, and the mean loss."""
        mean = np.average(moves[rows], axis=0, weights=weights[rows])
        loss = -float(book.pnl(mean).sum())
        return mean, loss, float(np.average(losses[rows], weights=weights[rows]))

    kept = np.ones(len(losses), bool)
    while True:
        mean, loss, mean_loss = mean_of(kept)
        is_in_the_tail = loss >= losses.min()
        side = kept.copy()
        side[kept] = _heavier_side(moves[kept], weights[kept], must_cut=not is_in_the_tail)
        if side.sum() == kept.sum():
            break
        _, loss_of_side, mean_loss_of_side = mean_of(side)
        gain = (mean_loss - loss) - (mean_loss_of_side - loss_of_side)
        if is_in_the_tail and gain <= _BETTER * abs(mean_loss):
            break
        kept = side
    return mean, float(weights[kept].sum() / weights.sum())


def _heavier_side(moves: Floats, weights: Floats, must_cut: bool) -> Booleans:
    """Cut some moves across the axis along which they differ most, into falls and rises.

    If they all lie on one side, they are kept whole, or else cut at their mean.
    """
    sizes = np.sqrt(np.average(moves**2, axis=0, weights=weights))
    scaled = moves / np.where(sizes > 0, sizes, 1.0)
    centred = scaled - np.average(scaled, axis=0, weights=weights)
    axis = np.linalg.eigh((centred.T * weights) @ centred)[1][:, -1]
    is_above: Booleans = scaled @ axis > 0
    if must_cut and is_above.all() == is_above.any():
        is_above = centred @ axis > 0
    return is_above if weights[is_above].sum() >= weights[~is_above].sum() else ~is_above
