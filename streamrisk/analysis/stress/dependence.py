"""What a book's first model says of how some risk factors move together tomorrow."""

from collections.abc import Sequence
from functools import cache, partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from streamrisk.analysis.stress.scenario import NoFigureError
from streamrisk.analysis.stress.stressed_book import StressedBook
from streamrisk.arrays import Floats
from streamrisk.config.models import CopulaSpec
from streamrisk.engine.market_schedule import fit_date
from streamrisk.engine.scheduled_model import window_of
from streamrisk.latest import Latest
from streamrisk.market import own_moves
from streamrisk.models.copula_model import CopulaModel
from streamrisk.models.distributions import ClosedForm
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.lags import lag_matrix
from streamrisk.models.one_market import OneMarket
from streamrisk.models.protocol import RiskModel
from streamrisk.models.simulation.scenarios import ListedScenarios, TabulatedScenarios

_FACTORS_AT_ONCE = 24  # the work grows with the square of this

_covariances: Latest[Floats] = Latest()


class Dependence(NamedTuple):
    """How some risk factors move with a few of them, which are the leaders."""

    symbols: Sequence[str]
    covariances: Floats
    """Of tomorrow's moves, with shape (factors, leaders)."""
    lags: Floats | None = None
    """What a move of one in each factor adds to the next day's, with shape (factors, factors)."""


def in_the_market(
    spec: CopulaSpec, leaders: Sequence[str], others: Sequence[str], stressed: StressedBook
) -> Dependence:
    """Take each pair from the one-market model, before any book has bridged or repaired it.

    So it is the same for every book, and only the first to ask works it out.
    """
    symbols = [*leaders, *others]
    of_leaders = tuple(stressed.history(leader).version for leader in leaders)

    @cache
    def block(number: int) -> dict[str, Floats]:
        some = symbols[number * _FACTORS_AT_ONCE :][:_FACTORS_AT_ONCE]
        together = sorted({*leaders, *some})
        model = _market_model(spec, together, stressed)
        columns = [together.index(leader) for leader in leaders]
        return dict(zip(together, covariance_of(model, len(together))[:, columns], strict=True))

    def row(index: int) -> Floats:
        return block(index // _FACTORS_AT_ONCE)[symbols[index]].copy()

    kind = spec.model_dump_json()
    rows = [
        _covariances.get(
            (kind, symbol, *leaders),
            (stressed.history(symbol).version, of_leaders),
            partial(row, index),
        )
        for index, symbol in enumerate(symbols)
    ]
    return Dependence(symbols, np.array(rows))


def _market_model(spec: CopulaSpec, symbols: Sequence[str], stressed: StressedBook) -> OneMarket:
    factors, size = stressed.risk_factors(symbols), window_of(spec)
    last_date = fit_date(stressed.as_of, spec.refit_every)
    window = own_moves.Window(last_date, size, least=min(spec.min_history, size))
    model = OneMarket(spec, FactorSet.of(symbols, factors.absolute_symbols))
    model.stand_on(own_moves.read(factors, stressed.source, stressed.as_of, window)[0])
    return model


def in_the_book(
    leaders: Sequence[str], others: Sequence[str], stressed: StressedBook
) -> Dependence:
    """Ask the book's own model, which is fitted again if it must take in more factors."""
    engine, scheduled, held = stressed.engine, stressed.engine.first_model, stressed.held
    if scheduled.returns_needed:
        raise NoFigureError("the model has too little history yet to propagate a shock")
    if further := {*leaders, *others}.difference(stressed.columns):
        scheduled, held = engine.market_with(further, stressed.instruments, stressed.source)
    symbols = list(compress(held.factors.symbols, scheduled.is_modelled.tolist()))
    if unmodelled := [leader for leader in leaders if leader not in symbols]:
        raise NoFigureError(f"{unmodelled[0]} has too little history for the model")
    if scheduled.model is None:
        raise NoFigureError("the model could not be fitted, so no shock can be propagated")
    columns = [symbols.index(leader) for leader in leaders]
    covariance = covariance_of(scheduled.model, len(symbols))
    return Dependence(symbols, covariance[:, columns], lag_matrix(scheduled.model))


def covariance_of(model: RiskModel | OneMarket, factors: int) -> Floats:
    """Give the covariance of tomorrow's moves. A copula's is from its variates' correlation."""
    moves = model.next_day(np.ones(factors))
    if isinstance(moves, ClosedForm):
        return moves.covariance
    if isinstance(moves, ListedScenarios):
        return np.asarray(moves.rows.T @ moves.rows / len(moves.rows))
    assert isinstance(moves, TabulatedScenarios)
    assert isinstance(model, OneMarket | CopulaModel)
    correlation = model.correlation if isinstance(model, OneMarket) else model.copula.correlation
    deviations = moves.summary.volatilities
    return np.asarray(correlation * np.outer(deviations, deviations))
