"""Whether two series of amounts can be in the same unit."""

import numpy as np

from streamrisk.arrays import Floats

_FAR_APART = 20
"""No model or desk is off by so much, and the smallest slip of a unit, percent, is 100."""
_LEAST_DAYS = 5


def mismatch(amounts: Floats, reference: Floats) -> float | None:
    """The typical size of `amounts` over that of `reference`, if no poor model explains it."""
    sizes = np.abs([amounts, reference])
    sizes = sizes[:, (sizes > 0).all(axis=0)]
    if sizes.shape[1] < _LEAST_DAYS:
        return None
    ratio = float(np.median(sizes[0]) / np.median(sizes[1]))
    return None if 1 / _FAR_APART < ratio < _FAR_APART else ratio


def times(ratio: float) -> str:
    """Such as `1,100 times` or `1/98 of`, to two significant digits."""
    rounded = f"{float(f'{max(ratio, 1 / ratio):.2g}'):,.10g}"
    return f"{rounded} times" if ratio >= 1 else f"1/{rounded} of"
