"""Carries some shocks to the other risk factors, as in Kupiec (1998).

With Σ the covariance of tomorrow's moves, and m the moves of the shocked factors s, the others'
expected moves are

    Σ_os Σ_ss⁻¹ m

A model with a VAR(1) mean adds what all these moves foretell of the next day's.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from streamrisk.analysis.stress.dependence import Dependence, in_the_book, in_the_market
from streamrisk.analysis.stress.history import date_of, from_simple
from streamrisk.analysis.stress.scenario import LEFT_OUT, FactorMove, NoFigureError, Scenario
from streamrisk.analysis.stress.stressed_book import StressedBook
from streamrisk.arrays import Floats
from streamrisk.config.models import PRESETS, has_lags, is_one_market
from streamrisk.engine.short_history import DAYS_TO_BE_MODELLED
from streamrisk.errors import some_of
from streamrisk.market.quotations import simple_moves
from streamrisk.models.estimation.fit import ModelError
from streamrisk.models.factor_mapping import FactorMapping

_AS_ONE = 1e-3
"""The least eigenvalue of the shocked factors' correlation that is inverted."""
_UNHEARD_OF = 100  # standard deviations of a day
_ABSURD = math.log(1000)  # a move that multiplies or divides a price by more


def propagate(scenario: Scenario, stressed: StressedBook) -> None:
    """Give each factor that is not shocked its implied move, or else its proxy's, or name it."""
    given = {symbol: scenario.moves[symbol].move for symbol in scenario.symbols_of("given")}
    followers = [symbol for symbol in stressed.symbols if symbol not in scenario.moves]
    if not followers:
        return

    def is_known(symbol: str) -> bool:
        history = stressed.history(symbol)
        return symbol in given or history.stands_still or _can_be_modelled(symbol, stressed)

    guides = {
        symbol: (symbol, 1.0)
        if is_known(symbol)
        else next((each for each in stressed.proxies(symbol) if is_known(each[0])), None)
        for symbol in followers
    }
    unshocked = {guide[0] for guide in guides.values() if guide}.difference(given)
    still = {symbol: 0.0 for symbol in unshocked if stressed.history(symbol).stands_still}
    wanted = sorted(unshocked.difference(still))
    leaders = _leaders(given, stressed, scenario.notes)
    try:
        known = _implied(leaders, wanted, stressed, scenario.notes) | still | given
    except (ModelError, np.linalg.LinAlgError) as error:
        raise NoFigureError(f"the model cannot propagate the shocks: {error}") from None

    for symbol, guide in guides.items():
        if guide is None or guide[0] not in known:
            scenario.moves[symbol] = LEFT_OUT
            continue
        move, is_own = guide[1] * known[guide[0]], guide[0] == symbol
        if not (abs(move) < _ABSURD or stressed.factors.is_absolute[stressed.columns[symbol]]):
            raise NoFigureError(f"the model implies a thousandfold move of {symbol}")
        found = FactorMove(move, "implied") if is_own else FactorMove(move, "proxied", guide[0])
        scenario.moves[symbol] = found


def _can_be_modelled(symbol: str, stressed: StressedBook) -> bool:
    """Go by the factor's own history, so that every book gives the same answer."""
    needed = min(DAYS_TO_BE_MODELLED, stressed.engine.first_model.spec.min_history)
    return stressed.history(symbol).move_count >= needed


def _leaders(
    given: Mapping[str, float], stressed: StressedBook, notes: list[str]
) -> dict[str, float]:
    """Keep the shocks to factors that have the history to be modelled."""
    leaders = {symbol: move for symbol, move in given.items() if _can_be_modelled(symbol, stressed)}
    if young := [symbol for symbol in given if symbol not in leaders]:
        are_still = all(stressed.history(symbol).stands_still for symbol in young)
        lack = "too few moves are" if are_still else "too little history is"
        reason = f"{lack} known of {some_of(young)} for others to follow it"
        if not leaders:
            raise NoFigureError(reason)
        notes.append(reason)
    for symbol in leaders:
        history = stressed.history(symbol)
        if len(history.gaps) > len(history.ended_gaps):
            notes.append(f"{symbol} has had no new price since {date_of(history.gaps[-1][0])}")
    return leaders


def _implied(
    leaders: Mapping[str, float], wanted: Sequence[str], stressed: StressedBook, notes: list[str]
) -> dict[str, float]:
    """Give the moves that some shocks imply, for each of the `wanted` factors that has one."""
    spec, names = stressed.engine.first_model.spec, list(leaders)
    if not wanted:
        return {}
    if spec.factors:
        return _of_a_mapped_fund(leaders, stressed, notes)
    if is_one_market(spec) and not has_lags(spec):
        dependence = in_the_market(spec, names, wanted, stressed)
    elif spec.is_for_two_series and len({*names, *wanted, *stressed.columns}) > 2:
        notes.append("the first model joins only two series, so the default one propagates")
        dependence = _in_the_default_market(names, wanted, stressed)
    else:
        dependence = in_the_book(names, wanted, stressed)
    return _expected(dependence, leaders, notes)


def _in_the_default_market(
    leaders: Sequence[str], others: Sequence[str], stressed: StressedBook
) -> Dependence:
    spec = PRESETS["default"]
    assert is_one_market(spec)
    return in_the_market(spec, leaders, others, stressed)


def _of_a_mapped_fund(
    leaders: Mapping[str, float], stressed: StressedBook, notes: list[str]
) -> dict[str, float]:
    """Move the fund by its regression on some factors. The default model moves those."""
    scheduled = stressed.engine.first_model
    if not isinstance(scheduled.model, FactorMapping):
        raise NoFigureError("the fund has not been mapped onto its factors")
    mapping, watched = scheduled.model.dump()["mapping"], scheduled.spec.factor_symbols
    slopes = dict(zip(watched, mapping["loadings"] @ mapping["betas"], strict=True))
    used, known = [symbol for symbol in watched if slopes[symbol]], dict(leaders)
    if others := [symbol for symbol in used if symbol not in leaders]:
        known |= _expected(_in_the_default_market(list(leaders), others, stressed), leaders, notes)
    if not all(symbol in known for symbol in used):
        return {}
    moves = np.array([known[symbol] for symbol in used])
    simple = simple_moves(moves, stressed.risk_factors(used).is_absolute)
    of_fund = np.array([simple @ [slopes[symbol] for symbol in used]])
    fund = int(scheduled.is_modelled.argmax())
    move = from_simple(of_fund, stressed.factors.is_absolute[[fund]])
    return {stressed.factors.symbols[fund]: float(move[0])}


def _expected(
    dependence: Dependence, leaders: Mapping[str, float], notes: list[str]
) -> dict[str, float]:
    """Give the factors' expected moves. One of which no correlation is known has none."""
    symbols, covariances, lags = dependence
    rows, shocks = [symbols.index(leader) for leader in leaders], np.array([*leaders.values()])
    moves = covariances @ _solved(covariances[rows], shocks, list(leaders), notes)
    moves[rows] = shocks
    if lags is not None and lags.any():
        moves = moves + lags @ moves
        moves[rows] = shocks
        notes.append("implied moves include what the shocks foretell of the next day")
    found = zip(symbols, moves.tolist(), map(np.any, covariances), strict=True)
    return {symbol: move for symbol, move, is_known in found if is_known}


def _solved(covariance: Floats, shocks: Floats, names: Sequence[str], notes: list[str]) -> Floats:
    """Give Σ⁻¹m. Shocks to factors that move as one are averaged, where they disagree."""
    deviations = np.sqrt(covariance.diagonal())
    if not deviations.all():
        still = names[int(deviations.argmin())]
        raise NoFigureError(f"{still} has not moved, so the model cannot say what follows it")
    sizes = shocks / deviations
    values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    along, is_kept = vectors.T @ sizes, values > _AS_ONE
    if np.linalg.norm(along[~is_kept]) > 0.1 * np.linalg.norm(along):
        notes.append("some shocked factors move as one, and the others follow their average shock")
    if (distance := np.linalg.norm(along[is_kept] / np.sqrt(values[is_kept]))) > _UNHEARD_OF:
        notes.append(
            f"to the model the shocks are a day of {distance:,.0f} standard deviations, "
            "so the implied moves are a poor guide"
        )
    return np.asarray(vectors[:, is_kept] @ (along[is_kept] / values[is_kept]) / deviations)
