"""Values a book in a model's scenarios: in full, or by table look-up if the book is linear."""

import numpy as np

from streamrisk.arrays import Floats, Integers, Singles
from streamrisk.market.quotations import simple_moves
from streamrisk.measures.weighted_losses import WeightedLosses
from streamrisk.models.simulation import tables
from streamrisk.models.simulation.scenarios import Scenarios, TabulatedScenarios
from streamrisk.pricing.book import BookAtRisk
from streamrisk.pricing.linear_book import LinearBook


def in_full(book: BookAtRisk, scenarios: Scenarios) -> WeightedLosses:
    """Value every line in every scenario, just as a realised day is valued."""

    def split(which: Integers) -> Floats:
        return -book.pnl(scenarios.moves(which)).T

    losses = [-book.pnl(scenarios.moves(block)).sum(axis=1) for block in scenarios.blocks()]
    return WeightedLosses(np.concatenate(losses), scenarios.weights, split, scenarios.replicates)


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

    def losses_in(block: slice) -> Singles:
        variates = scenarios.variates(block)
        losses = tables.add_up(loss_tables, variates)
        for rate, abroad, rate_table in currencies:  # a loss abroad is converted at the new rate
            rate_move = tables.add_up(rate_table, variates[[rate]])
            losses += rate_move * tables.add_up(loss_tables[abroad], variates[abroad])
        return losses

    def split(which: Integers) -> Singles:
        return book.by_line(tables.look_up(loss_tables, scenarios.variates(which)).T).T

    losses = np.concatenate([losses_in(block) for block in scenarios.blocks()])
    return WeightedLosses(losses, scenarios.weights, split, scenarios.replicates), gross
