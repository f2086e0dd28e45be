"""Daily log returns to time on, shape (days, instruments). multiarch takes no gaps."""

from pathlib import Path

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.errors import InputError
from streamrisk.feeds.files import read_prices


def simulated(days: int, instruments: int) -> Floats:
    """Like stocks: GJR variances, and t(8) shocks with a DCC correlation around 0.4."""
    rng = np.random.default_rng(0)
    target = q = 0.4 + 0.6 * np.eye(instruments)
    variances = np.full(instruments, 2e-4)
    returns = np.empty((days, instruments))
    for day in range(days):
        normal = np.linalg.cholesky(q) @ rng.standard_normal(instruments) / np.sqrt(np.diag(q))
        z = normal * np.sqrt(6 / rng.chisquare(8))
        e = returns[day] = np.sqrt(variances) * z
        variances = 4e-6 + (0.03 + 0.08 * (e < 0)) * e * e + 0.91 * variances
        q = 0.02 * target + 0.01 * np.outer(z, z) + 0.97 * q
    return returns


def from_file(path: Path, days: int, instruments: int) -> Floats:
    """The first instruments of a price file, on the last days on which all have a price."""
    prices = read_prices([path]).prices[:, :instruments]
    prices = prices[(prices > 0).all(axis=1)][-days - 1 :]
    if prices.shape != (days + 1, instruments):
        raise InputError(
            f"{path} gives {max(len(prices) - 1, 0)} complete returns of {prices.shape[1]} "
            "instruments; lower --days or --instruments"
        )
    return np.diff(np.log(prices), axis=0)
