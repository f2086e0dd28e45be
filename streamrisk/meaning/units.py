"""Whether two series of amounts can be in the same unit."""

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.meaning import series

_FAR_APART = 20
"""The ratio from which two series are taken to be in different units.

No model or desk is off by so much, and the smallest slip of a unit, percent, is 100.
"""
_LEAST_DAYS = 5


def mismatch(amounts: Floats, reference: Floats) -> float | None:
    """Give the typical size of `amounts` over that of `reference`, if no poor model explains it."""
    sizes = np.abs([amounts, reference])
    sizes = sizes[:, (sizes > 0).all(axis=0)]
    if sizes.shape[1] < _LEAST_DAYS:
        return None
    ratio = float(np.median(sizes[0]) / np.median(sizes[1]))
    return None if 1 / _FAR_APART < ratio < _FAR_APART else ratio


def doubt_about_pnl(reported: Floats, own: Floats) -> str | None:
    """Say what is wrong with a desk's P&L, beside the book's `own` on the same days."""
    sent = np.isfinite(reported)
    if series.is_a_running_total(reported[sent]) or _adds_up(reported[sent], own[sent]):
        return "looks like a running total; send each day's own"
    if (own[sent] < 0).sum() >= series.LEAST_DAYS / 2 and (reported[sent] >= 0).all():
        return "has no loss on any day; send losses with a minus sign"
    if ratio := mismatch(reported, own):
        return (
            f"is typically {times(ratio)} the book's own, so its tests mean nothing; send it in "
            "whole units of the portfolio's currency, or correct the holdings"
        )
    return None


def _adds_up(reported: Floats, own: Floats) -> bool:
    """Say whether the changes of the reported P&L follow the book's, while it does not itself."""
    if len(own) < series.LEAST_DAYS:
        return False
    with np.errstate(all="ignore"):
        correlations = np.asarray(np.corrcoef([own[1:], reported[1:], np.diff(reported)]))
    _, of_levels, of_changes = correlations[0]
    return bool(of_changes > max(0.5, of_levels + 0.2))


def times(ratio: float) -> str:
    """Write a ratio to two significant digits, as in `1,100 times` or `1/98 of`."""
    rounded = float(f"{max(ratio, 1 / ratio):.2g}")
    return f"{rounded:,.10g} times" if ratio >= 1 else f"1/{rounded:,.10g} of"
