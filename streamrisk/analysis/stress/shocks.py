"""Hypothetical scenarios: from shocks as they are written to moves of risk factors."""

from collections.abc import Mapping

import numpy as np

from streamrisk.analysis.stress.scenario import LEFT_OUT, FactorMove, NoFigureError, Scenario
from streamrisk.analysis.stress.stressed_book import StressedBook
from streamrisk.config.stress import Shock
from streamrisk.market.quotations import CreditSpread
from streamrisk.meaning.names import nearest
from streamrisk.pricing.instrument import Instrument

_A_SLIP = 0.65  # the similarity of two symbols, such as SPX and SXP, that a typist confuses
_NEXT_TO_NOTHING = 0.005  # of a price


def apply_shocks(scenario: Scenario, shocks: Mapping[str, str], stressed: StressedBook) -> None:
    """Give each shocked factor its move, and name those that have no price."""
    for symbol, text in sorted(shocks.items()):
        shock, instrument = Shock.read(text), stressed.instrument(symbol)
        level = stressed.level(symbol) if instrument.is_quoted else np.nan
        if np.isfinite(level) or not instrument.is_quoted:
            _check(symbol, shock, instrument)
        if np.isfinite(level):
            move = _move(symbol, shock, level, stressed, scenario.notes)
            scenario.moves[symbol] = FactorMove(move, "given")
            continue
        scenario.moves[symbol] = LEFT_OUT
        lack = f"there is no price of {symbol} up to {stressed.as_of}"
        unshocked = (each for each in stressed.symbols if each not in shocks)
        if symbol not in stressed.columns and (meant := nearest(symbol, unshocked, _A_SLIP)):
            raise NoFigureError(f"{lack}; did you mean {meant!r}?")
        scenario.notes.append(lack)
    if not scenario.symbols_of("given"):
        raise NoFigureError("no shock is left to apply")


def _check(symbol: str, shock: Shock, instrument: Instrument) -> None:
    """The settings cannot check a shock to an instrument whose terms were sent to the store."""
    try:
        shock.check(instrument)
    except ValueError as error:
        raise NoFigureError(f"{symbol}: {error}") from None


def _move(
    symbol: str, shock: Shock, level: float, stressed: StressedBook, notes: list[str]
) -> float:
    """Find the move that takes a factor from its level to the shocked one."""
    quotation, shares = stressed.risk_factors([symbol]).quotations[0], stressed.shares(symbol)
    quote = level / shares
    shocked = shock.applied(quote, quotation)
    takes = f"{shock} takes {symbol} from {quote:.6g} to {shocked:.6g}"
    if shock.unit == "%" and shock.size and quote <= 0:
        raise NoFigureError(
            f"{symbol} is at {quote:.6g}, so {shock} of it has no meaning; "
            "write the change in its own unit"
        )
    if min(quote, shocked) <= 0 and (quotation.is_positive or symbol in stressed.volatilities):
        raise NoFigureError(f"{takes}, and it must stay above zero")
    change = quotation.change(np.array(level), np.array(shocked * shares))
    if isinstance(quotation, CreditSpread):
        if change <= -0.999:
            raise NoFigureError(f"{takes}, which at its duration loses more than the notional")
        if shocked < 0 <= quote:
            notes.append(f"{takes}, which is below zero")
    looks_like_a_share = not shock.unit and 0 < abs(shock.size) < min(1, _NEXT_TO_NOTHING * quote)
    if looks_like_a_share and quotation.is_positive and quote > 2:  # an exchange rate moves so
        notes.append(f'{takes}; for a share of it, write "{100 * shock.size:+g}%"')
    return float(quotation.move(change))
