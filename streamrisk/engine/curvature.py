"""Flags a model that goes by sensitivities, where those are a poor guide to the book."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from streamrisk.amounts import written
from streamrisk.arrays import Floats
from streamrisk.config.models import CopulaSpec, HistoricalSpec, ModelSpec
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.records import Flag
from streamrisk.market.quotations import simple_moves

TOLERANCE = 0.1
"""The share of the larger loss by which the two ways of valuing the book may differ."""

_NEGLIGIBLE = 1e-8  # of the book's gross worth
_TAIL = 0.025
_FEWEST_DAYS = 20


def goes_by_sensitivities(spec: ModelSpec) -> bool:
    return bool(spec.factors) or not isinstance(spec, CopulaSpec | HistoricalSpec)


def flags(held: Holdings, volatilities: Floats, models: Sequence[str], date: dt.date) -> list[Flag]:
    """Value the book both ways on the past year's moves, and compare the worst 2.5% of losses.

    The moves are scaled to the model's `volatilities`, and also taken with their signs turned,
    since such a model sees no difference between up and down.
    """
    book, moves = held.at_risk, held.history.filled
    if book.linear or len(moves) < _FEWEST_DAYS:
        return []
    usual = np.sqrt(np.mean(moves * moves, axis=0))
    can_be_scaled = (usual > 0) & np.isfinite(volatilities)
    moves = moves * np.divide(volatilities, usual, out=np.ones_like(usual), where=can_be_scaled)
    moves = np.vstack([moves, -moves])
    in_full = _mean_of_the_worst(book.pnl(moves).sum(axis=1))
    simple = simple_moves(moves, held.factors.is_absolute)
    first_order = _mean_of_the_worst(simple @ book.sensitivities)
    larger, gross = max(abs(in_full), abs(first_order)), held.gross_worth
    if abs(in_full - first_order) <= max(TOLERANCE * larger, _NEGLIGIBLE * gross):
        return []
    detail = (
        f"it goes by sensitivities, which give a loss of {written(first_order)} on bad days where "
        f"revaluing the book a day on gives {written(in_full)}; "
        "use a copula model, or historical"
    )
    return [Flag(date, "nonlinear_book", detail, model) for model in models]


def _mean_of_the_worst(pnl: Floats) -> float:
    return -float(np.sort(pnl)[: max(int(_TAIL * len(pnl)), 1)].mean())
