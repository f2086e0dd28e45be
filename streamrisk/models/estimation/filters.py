"""The linear recursion that ARMA residuals, GARCH variances and their derivatives all follow."""

import numpy as np

from streamrisk.arrays import Floats, kernel


def recurse(weights: Floats, inputs: Floats, before: Floats | float = 0.0) -> Floats:
    """Run yₜ = xₜ + Σⱼ wⱼ yₜ₋ⱼ along the first axis of x, with y = `before` until then.

    `weights` has shape (lags,), or (lags, *rest) to differ among the series.
    """
    rest = inputs.shape[1:]
    if weights.ndim == 1:
        weights = weights.reshape(-1, *[1] * len(rest))
    flat = (
        np.array(np.broadcast_to(array, (length, *rest)), float, order="C").reshape(length, -1)
        for array, length in ((weights, len(weights)), (inputs, len(inputs)), (before, 1))
    )
    return _recurse(*flat).reshape(inputs.shape)


@kernel
def _recurse(weights: Floats, y: Floats, before: Floats) -> Floats:
    for t in range(len(y)):
        for j in range(len(weights)):
            earlier = y[t - 1 - j] if t > j else before[0]
            for i in range(y.shape[1]):
                y[t, i] += weights[j, i] * earlier[i]
    return y


def lagged(series: Floats, lags: int, before: float = 0.0) -> Floats:
    """Give the series 1, 2, … days before each day and tomorrow, with shape (lags, days + 1)."""
    padded = np.concatenate([np.full(lags, before), series])
    rows = [padded[lags - lag : len(padded) - lag + 1] for lag in range(1, lags + 1)]
    return np.reshape(rows, (lags, len(series) + 1))
