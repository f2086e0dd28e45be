"""How far the prices that are missing could change a day's P&L."""

from collections.abc import Iterable

import numpy as np

from streamrisk.engine.explain import Realised
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.records import MISSING_PRICE_FLAGS, Flag, MissingPrices

_DECAY = 0.97
_DEVIATIONS = 4.0


def missing_prices(
    held: Holdings, realised: Realised, flags: Iterable[Flag], missing_days: int
) -> MissingPrices | None:
    """Say which prices are missing, and how much they could add to the day's P&L.

    `flags` are those of this close and the one before, since a P&L needs the prices of both.

    The P&L y of the instruments without a price is regressed on the P&L x of the rest, over the
    past year with weights that decay. At best they made βx, and four residual deviations more.
    So the missing leg of a hedge could undo the other leg's loss, and a small holding could not.
    """
    flagged = {flag.symbol for flag in flags if flag.kind in MISSING_PRICE_FLAGS}
    symbols, sensitivities = held.factors.symbols, held.book.sensitivities
    is_missing = np.array([symbol in flagged for symbol in symbols]) & (sensitivities != 0)
    if not is_missing.any():
        return MissingPrices(list(symbols), 0.0, missing_days) if missing_days else None
    x = held.past_pnl(np.where(is_missing, 0, sensitivities))[:-1]
    y = held.past_pnl(np.where(is_missing, sensitivities, 0))[:-1]
    lacks_a_price = held.book.lines_moved_by(is_missing)
    x_today = realised.profits[~lacks_a_price].sum()
    y_today = realised.profits[lacks_a_price].sum()

    # Days on which none of them had a return would make them look calm.
    was_priced = held.history.observed[:-1, is_missing].any(axis=1)
    x, y = x[was_priced], y[was_priced]
    weights = _DECAY ** np.arange(len(x))[::-1]
    if len(x) < 2:
        whole_prices = np.where(held.factors.is_absolute, np.abs(held.history.levels), 1.0)
        best = float(np.nansum(np.abs(sensitivities * whole_prices)[is_missing]))
    else:
        variance = np.average(x * x, weights=weights)
        beta = np.average(x * y, weights=weights) / variance if variance else 0.0
        residual = np.sqrt(np.average((y - beta * x) ** 2, weights=weights))
        best = beta * x_today + _DEVIATIONS * residual
    missing = [symbols[i] for i in np.flatnonzero(is_missing).tolist()]
    return MissingPrices(missing, max(float(best - y_today), 0.0), missing_days)
