"""What one column of figures is, told by how it moves from day to day."""

import numpy as np

from streamrisk.arrays import Floats

LEAST_DAYS = 30
"""The days needed to tell what a column is. With fewer, a price can look like anything."""

LARGEST_TYPICAL_RETURN = 0.05
"""Daily returns that are typically larger are in percent."""

_WILD_MOVE = 0.12
_CALMEST_RETURNS = 0.001
"""A peg or a stablecoin also scatters around 1, but by less than any market's returns do."""


def is_memoryless(levels: Floats) -> bool:
    """Say whether each figure is unrelated to the one before, as a return is and a price is not.

    The changes of independent figures vary twice as much as the figures themselves do. Those of a
    random walk of n days vary about 6 / n times as much.
    """
    return len(levels) >= LEAST_DAYS and bool(np.diff(levels).var() > 1.3 * levels.var())


def is_a_running_total(values: Floats) -> bool:
    """Say whether each figure stays near the one before, as a day's P&L does not."""
    return len(values) >= LEAST_DAYS and bool(np.diff(values).var() < 0.5 * values.var())


def could_be_gross_returns(quote: float, log_changes: Floats) -> bool:
    return abs(quote - 1) < 0.3 and float(log_changes.std()) > _CALMEST_RETURNS


def is_too_wild_for_a_price(log_changes: Floats) -> bool:
    """Say whether a series changes on a typical day as much as a volume does.

    The wildest prices, such as the VIX, change by a third as much.
    """
    return float(np.median(np.abs(log_changes))) > _WILD_MOVE


def looks_like_returns(values: Floats) -> bool:
    """Say whether figures fall on both sides of zero, and keep changing sides."""
    signs = np.sign(values[np.isfinite(values) & (values != 0)])
    return (
        len(signs) >= 5
        and float(np.mean(signs[1:] != signs[:-1])) > 0.25
        and not has_signs_as_marks(values)
    )


def has_signs_as_marks(values: Floats) -> bool:
    """Say whether some figures are negative, though without their signs they move like a price."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return (
        len(sizes) >= 5
        and bool((values < 0).any())
        and float(np.abs(np.diff(np.log(sizes))).max()) < 0.5
    )
