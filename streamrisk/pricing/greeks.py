"""The sensitivities that a desk reads beside each holding."""

from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats

BASIS_POINT = 1e-4


class Greeks(NamedTuple):
    """Derivatives of one unit's value, in its own currency. NaN where one does not apply."""

    delta: Floats | float = np.nan
    """The gain for a rise of one in the quote of its underlying."""
    gamma: Floats | float = np.nan
    """The rise in delta for the same."""
    vega: Floats | float = np.nan
    """The gain for a rise of one percentage point in implied volatility."""
    dv01: Floats | float = np.nan
    """The gain for a fall of one basis point in the yields at which it is discounted."""
