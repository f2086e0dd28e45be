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
    return len(levels) >= LEAST_DAYS and _variance(levels[1:] - levels[:-1]) > 1.3 * _variance(
        levels
    )


def _variance(values: Floats) -> float:
    """Do as `values.var()` does, in a quarter of the time: this runs on every book's factors."""
    centred = values - values.sum() / len(values)
    return float(centred @ centred) / len(values)


def is_a_running_total(values: Floats) -> bool:
    """Say whether each figure stays near the one before, as a day's P&L does not."""
    return len(values) >= LEAST_DAYS and bool(np.diff(values).var() < 0.5 * values.var())


def could_be_gross_returns(quote: float, log_changes: Floats) -> bool:
    return abs(quote - 1) < 0.3 and _variance(log_changes) > _CALMEST_RETURNS**2


def is_too_wild_for_a_price(log_changes: Floats) -> bool:
    """Say whether a series changes on a typical day as much as a volume does.

    The wildest prices, such as the VIX, change by a third as much.
    """
    is_wild = np.abs(log_changes) > _WILD_MOVE
    return 2 * int(np.count_nonzero(is_wild)) > len(is_wild)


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
