"""How a risk factor follows its proxy, which stands in for history that the factor lacks.

    y = scale × x + ε

y is the factor's move and x the proxy's, both as models see them, and ε is the factor's own.
The estimates start from a few imagined days, which count for less as real ones come in:

    scale = (Σxy + 10 v × default) / (Σx² + 10 v)
    var ε = (Σ(y − scale × x)² + 5 u²) / (days + 5)

The sums are over the days of the last year on which both had an ordinary one-day move. v is the
proxy's variance over that year, and u is a prudent guess at the factor's own deviation.
"""

import datetime as dt
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.engine.factor_history import FactorHistory
from streamrisk.engine.portfolio import Portfolio
from streamrisk.market.prices import PriceSource, as_dates
from streamrisk.market.quotations import CreditSpread, InverseRatio, ZeroYield
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.pricing.kinds import describe

_DAYS_OF_DEFAULT_SCALE, _DAYS_OF_DEFAULT_DEVIATION = 10, 5
_OWN_SHARE = 0.6  # of a large day's move: 3% for a price, and 9 basis points for a yield
_FEWEST_DAYS_FOR_A_SIGN, _SIGNIFICANT = 5, 2.0


class StandIn(NamedTuple):
    """How one risk factor follows its proxy, as of one close."""

    proxy: str
    scale: float
    """The factor's move for a move of one in the proxy. Both are moves as models see them."""
    own_deviation: float
    """The standard deviation of the part of a day's move that the proxy does not explain."""
    days: int
    """The days on which both had a move."""


def read_stand_in(
    portfolio: Portfolio, symbol: str, source: PriceSource, date: dt.date
) -> StandIn | None:
    """Say how a risk factor follows its proxy, from the prices of the two up to a close.

    It is None if the factor names no proxy, or if `stand_in` can find no scale.
    """
    proxy = describe(symbol, portfolio.options.instruments).proxy
    if proxy is None:
        return None
    history = FactorHistory(portfolio.risk_factors(sorted((symbol, proxy))))
    history.read_up_to(source, date)
    return stand_in(history, symbol, proxy)


def stand_in(history: FactorHistory, symbol: str, proxy: str) -> StandIn | None:
    """Say how one of some risk factors follows another.

    It is None if the proxy has not moved in the last year, or if the scale depends on a price
    that there is not.
    """
    column, of_proxy = history.symbols.index(symbol), history.symbols.index(proxy)
    moves, ordinary = history.recent.returns.astype(np.float64), history.recent.ordinary
    of_the_year = moves[ordinary[:, of_proxy], of_proxy]
    big_moves = history.factors.big_moves(history.levels)
    default = default_scale(history.factors, big_moves, column, of_proxy)
    if not (of_the_year.any() and np.isfinite([default, big_moves[column]]).all()):
        return None

    y, x = moves[ordinary[:, column] & ordinary[:, of_proxy]][:, [column, of_proxy]].T
    imagined = _DAYS_OF_DEFAULT_SCALE * np.mean(of_the_year**2)
    scale = (x @ y + imagined * _sign(x, y) * default) / (x @ x + imagined)

    shown = np.sqrt(history.memory["squares"][column] / max(history.memory["returns"][column], 1))
    guess = max(_OWN_SHARE * big_moves[column], shown)
    squares = np.sum((y - scale * x) ** 2) + _DAYS_OF_DEFAULT_DEVIATION * guess**2
    own_deviation = np.sqrt(squares / (len(y) + _DAYS_OF_DEFAULT_DEVIATION))
    return StandIn(proxy, float(scale), float(own_deviation), len(y))


def default_scale(factors: RiskFactors, big_moves: Floats, column: int, of_proxy: int) -> float:
    """Give the size of the scale while nothing is known, or NaN if there is none.

    A price makes its proxy's return. Anything else has a large day when its proxy has one, so two
    yields move by as many basis points, and two spreads by the same share of themselves.
    """
    if factors.is_positive[column] and not factors.is_absolute[of_proxy]:
        return 1.0
    return float(big_moves[column] / big_moves[of_proxy]) if big_moves[of_proxy] > 0 else np.nan


def scale_in_words(factors: RiskFactors, symbol: str, found: StandIn, date: dt.date) -> str:
    """Write a scale in the terms of the two quotes, such as "0.965bp for each 1bp"."""
    (size, unit), (of_proxy, its_unit) = (
        _move_as_quoted(factors, factors.symbols.index(each), date)
        for each in (symbol, found.proxy)
    )
    scale = f"{found.scale * size / of_proxy:.3g}"
    return scale if unit == its_unit == "%" else f"{scale}{unit} for each 1{its_unit}"


def _move_as_quoted(factors: RiskFactors, column: int, date: dt.date) -> tuple[float, str]:
    """Give the change in a quote for each unit of a small move, and what it is measured in."""
    quotation = factors.quotations[column]
    if isinstance(quotation, ZeroYield):
        return -10_000 / quotation.maturity, "bp"
    if isinstance(quotation, CreditSpread):
        return -10_000 / quotation.duration, "bp"
    if quotation.is_absolute:
        return 1 / float(factors.shares(as_dates([date]))[0, column]), " pt"
    return (-100.0 if isinstance(quotation, InverseRatio) else 100.0), "%"


def _sign(x: Floats, y: Floats) -> float:
    """Take two factors to move together, unless their moves clearly say otherwise."""
    if len(x) < _FEWEST_DAYS_FOR_A_SIGN or x @ y >= 0:
        return 1.0
    explained = (x @ y) ** 2 / (x @ x)
    is_significant = (len(x) - 1) * explained > _SIGNIFICANT**2 * (y @ y - explained)
    return -1.0 if is_significant else 1.0
