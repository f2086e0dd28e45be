"""Black's (1976) formula, for many options in many scenarios.

    value = ω × (U × Φ(ω d₁) − K × Φ(ω d₂))        d₁,₂ = ln(U / K) / s ± s / 2

U and K are the present values of the underlying and of the strike. s is the volatility times the
square root of the time left, and ω is 1 for a call and −1 for a put.
"""

import math

import numpy as np

from streamrisk.arrays import Floats, kernel

# Φ(−x) = exp(−x²/2) × P(x) / Q(x), to 1e-15 for x ≥ 0 (Hart, 1968). The highest power is first.
_P = (
    *(3.52624965998911e-02, 0.700383064443688, 6.37396220353165, 33.912866078383),
    *(112.079291497871, 221.213596169931, 220.206867912376),
)
_Q = (
    *(8.83883476483184e-02, 1.75566716318264, 16.064177579207, 86.7807322029461),
    *(296.564248779674, 637.333633378831, 793.826512519948, 440.413735824752),
)
_EXPONENTIAL_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_FARTHEST = 12.0  # standard deviations, beyond which Φ is 0 or 1 to thirty digits


def black(
    underlying: Floats, strike: Floats, log_ratio: Floats, deviation: Floats, sign: Floats
) -> Floats:
    """Value options from U, K, ln(U / K), s and ω. The first and third have the whole shape.

    The caller gives the logarithm, since many options share that of one underlying.

    >>> one = np.ones(1)
    >>> black(100 * one, 100 * one, 0 * one, 0.2 * one, one).round(6)
    array([7.965567])
    """
    values = np.empty(underlying.shape)
    arrays = (underlying, strike, log_ratio, deviation, sign, values)
    _black(*(np.ascontiguousarray(each).reshape(-1, len(sign)) for each in arrays))
    return values


@kernel
def _black(
    underlyings: Floats,
    strikes: Floats,
    log_ratios: Floats,
    deviations: Floats,
    signs: Floats,
    values: Floats,
) -> None:
    """Each array has a column for each option, and one row or a row for each scenario.

    An option's value is its intrinsic value, and what the two normal tails add to that. They
    share one exponential, since U φ(d₁) = K φ(d₂).
    """
    sign = signs[0]
    for row in range(len(values)):
        underlying, log_ratio, value = underlyings[row], log_ratios[row], values[row]
        strike, deviation = strikes[row % len(strikes)], deviations[row % len(deviations)]
        for i in range(len(value)):
            d1 = log_ratio[i] / deviation[i] + deviation[i] / 2
            d2 = d1 - deviation[i]
            is_nearer = abs(d1) < abs(d2)
            size = underlying[i] if is_nearer else strike[i]
            density = size * _gaussian(d1 if is_nearer else d2)
            tail1, tail2 = density * _tail_ratio(abs(d1)), density * _tail_ratio(abs(d2))
            received = underlying[i] - tail1 if sign[i] * d1 > 0 else tail1
            paid = strike[i] - tail2 if sign[i] * d2 > 0 else tail2
            value[i] = sign[i] * (received - paid)


@kernel
def _tail_ratio(x: float) -> float:
    """Give Φ(−x) / exp(−x²/2)."""
    above = below = 0.0
    for coefficient in _P:
        above = above * x + coefficient
    for coefficient in _Q:
        below = below * x + coefficient
    return above / below


@kernel
def _gaussian(x: float) -> float:
    """Give exp(−x²/2) in a way that vectorises: a series for its 128th root, and squaring."""
    exponent, found = -min(x * x, _FARTHEST**2) / 256, 0.0
    for coefficient in _EXPONENTIAL_SERIES:
        found = found * exponent + coefficient
    for _ in range(7):
        found *= found
    return found
