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
    """`flags` are those of this close and the one before, since a P&L needs the prices of both.

    The P&L y of the instruments without a price is regressed on the P&L x of the rest, over the
    past year with weights that decay. At best they made βx, and four residual deviations more.
    So the missing leg of a hedge could undo the other leg's loss, and a small holding could not.
    """
    flagged = {flag.symbol for flag in flags if flag.kind in MISSING_PRICE_FLAGS}
    is_missing = np.array([symbol in flagged for symbol in held.symbols]) & (held.exposures != 0)
    if not is_missing.any():
        return MissingPrices(list(held.symbols), 0.0, missing_days) if missing_days else None
    x = held.past_pnl(np.where(is_missing, 0, held.exposures))[:-1]
    y = held.past_pnl(np.where(is_missing, held.exposures, 0))[:-1]
    x_today, y_today = realised.profits[~is_missing].sum(), realised.profits[is_missing].sum()

    # Days on which none of them had a return would make them look calm.
    was_priced = held.tape.observed[:-1, is_missing].any(axis=1)
    x, y = x[was_priced], y[was_priced]
    weights = _DECAY ** np.arange(len(x))[::-1]
    if len(x) < 2:
        best = float(np.abs(held.exposures[is_missing]).sum())
    else:
        variance = np.average(x * x, weights=weights)
        beta = np.average(x * y, weights=weights) / variance if variance else 0.0
        residual = np.sqrt(np.average((y - beta * x) ** 2, weights=weights))
        best = beta * x_today + _DEVIATIONS * residual
    symbols = [held.symbols[i] for i in np.flatnonzero(is_missing).tolist()]
    return MissingPrices(symbols, max(float(best - y_today), 0.0), missing_days)
