"""Refuses prices of zero or less, with the advice that fits what they really are."""

from collections.abc import Iterable

import numpy as np

from streamrisk.errors import InputError
from streamrisk.market.bad_prices import is_bad_price, not_positive
from streamrisk.market.prices import PriceTable
from streamrisk.meaning import series


def check_above_zero(table: PriceTable, symbols: Iterable[str]) -> None:
    """Refuse the first price of these symbols that is not above zero.

    `symbols` are those whose returns are ratios. The table need not have them all.
    """
    wanted = np.isin(table.symbols, list(symbols))
    for row, column in np.argwhere(is_bad_price(table.prices) & wanted)[:1]:
        symbol, day = table.symbols[column], table.dates[row].item()
        values = table.prices[:, column]
        seen = f"{symbol} is {values[row]:g} on {day}, but a price must be above zero"
        if series.looks_like_returns(values):
            in_percent = np.nanmedian(np.abs(values)) > series.LARGEST_TYPICAL_RETURN
            raise InputError(
                f"{seen}; its figures look like returns, so add --returns "
                f"{'percent' if in_percent else 'simple'}, or --returns log if they are logarithms"
            )
        if series.has_signs_as_marks(values):
            raise InputError(
                f"{seen}; without their minus signs its figures move like a price, so remove those"
            )
        if np.isfinite(values).sum() < series.LEAST_DAYS:
            raise InputError(
                f"{not_positive(symbol, day, values[row])}; if the cells are returns, add --returns"
            )
        raise InputError(not_positive(symbol, day, values[row]))
