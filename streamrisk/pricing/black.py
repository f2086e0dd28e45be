"""The formula of Black and Scholes (1973), for many options in many scenarios.

    value = ω × (U × Φ(ω d₁) − K × Φ(ω d₂))        d₁,₂ = ln(U / K) / s ± s / 2

U = price × exp(−q t) and K = strike × exp(−r t) are present values, where q is Merton's (1973)
dividend yield. s is the volatility times √t, and ω is 1 for a call and −1 for a put.
"""

import math
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats, Integers, kernel

# Φ(−x) = exp(−x²/2) × P(x) / Q(x), to 1e-15 for x ≥ 0 (Hart, 1968). The highest power is first.
_P = (
    *(3.52624965998911e-02, 0.700383064443688, 6.37396220353165, 33.912866078383),
    *(112.079291497871, 221.213596169931, 220.206867912376),
)
_Q = (
    *(8.83883476483184e-02, 1.75566716318264, 16.064177579207, 86.7807322029461),
    *(296.564248779674, 637.333633378831, 793.826512519948, 440.413735824752),
)
_EXPONENTIAL_SERIES = tuple(1 / math.factorial(power) for power in range(7, -1, -1))
_FARTHEST = 12.0  # standard deviations, beyond which Φ is 0 or 1 to thirty digits
_LEAST_DEVIATION = 1e-9
"""A volatility that moves by changes can reach zero in a scenario, where d₁ would be 0 ÷ 0."""


class Percentages(NamedTuple):
    """One term of each option, in percent: the column of its risk factor, or −1 and a number."""

    columns: Integers
    numbers: Floats


class Contracts(NamedTuple):
    """The terms of some options. A price is the level of a risk factor, divided by `shares`."""

    underlyings: Integers
    shares: Floats
    strikes: Floats
    signs: Floats
    volatilities: Percentages
    rates: Percentages
    yields: Percentages


def black_scholes(options: Contracts, years: Floats, levels: Floats) -> Floats:
    """Go from levels (…, factors) to values (…, options). One with no time left is worth zero."""
    by_factor = np.ascontiguousarray(levels.reshape(-1, levels.shape[-1]).T)
    values = np.zeros((len(years), by_factor.shape[1]))
    with np.errstate(all="ignore"):  # a rate may be negative, and its logarithm is not used
        _values(options, years, by_factor, np.log(by_factor), values)
    return values.T.reshape(*levels.shape[:-1], len(years))


@kernel
def _values(
    options: Contracts, years: Floats, levels: Floats, log_levels: Floats, values: Floats
) -> None:
    """Fill in the values, which like the levels have a column for each scenario."""
    scenarios = levels.shape[1]
    room = np.empty((6, scenarios))
    deviations, to_discount, to_forgo = room[0], room[1], room[2]
    underlyings, strikes, log_ratios = room[3], room[4], room[5]
    for i in range(len(years)):
        if years[i] == 0:
            continue
        strike, shares = options.strikes[i], options.shares[i]
        _fill(deviations, options.volatilities, i, levels, math.sqrt(years[i]))
        _fill(to_discount, options.rates, i, levels, years[i])
        _fill(to_forgo, options.yields, i, levels, years[i])
        _discount(strikes, strike, to_discount, options.rates.columns[i] >= 0)
        _discount(underlyings, 1 / shares, to_forgo, options.yields.columns[i] >= 0)
        price, log_price = levels[options.underlyings[i]], log_levels[options.underlyings[i]]
        log_strike = math.log(strike * shares)
        for s in range(scenarios):
            underlyings[s] *= price[s]
        for s in range(scenarios):
            log_ratios[s] = log_price[s] - log_strike + to_discount[s] - to_forgo[s]
        _black(underlyings, strikes, log_ratios, deviations, options.signs[i], values[i])


@kernel
def _fill(row: Floats, term: Percentages, option: int, levels: Floats, multiple: float) -> None:
    """Put a multiple of one option's term, as a fraction, into each scenario."""
    if term.columns[option] < 0:
        row[:] = multiple / 100 * term.numbers[option]
    else:
        quoted = levels[term.columns[option]]
        for s in range(len(row)):
            row[s] = multiple / 100 * quoted[s]


@kernel
def _discount(row: Floats, amount: float, exponents: Floats, do_they_vary: bool) -> None:
    if do_they_vary:
        for s in range(len(row)):
            row[s] = amount * math.exp(-exponents[s])
    else:
        row[:] = amount * math.exp(-exponents[0])


@kernel
def _black(
    underlyings: Floats,
    strikes: Floats,
    log_ratios: Floats,
    deviations: Floats,
    sign: float,
    values: Floats,
) -> None:
    """Apply the formula. Its two normal tails share one exponential, since U φ(d₁) = K φ(d₂)."""
    for s in range(len(values)):
        underlying, strike = underlyings[s], strikes[s]
        deviation = _LEAST_DEVIATION if deviations[s] < _LEAST_DEVIATION else deviations[s]
        d1 = log_ratios[s] / deviation + deviation / 2
        d2 = d1 - deviation
        is_nearer = abs(d1) < abs(d2)
        density = (underlying if is_nearer else strike) * _gaussian(d1 if is_nearer else d2)
        tail1, tail2 = density * _tail_ratio(abs(d1)), density * _tail_ratio(abs(d2))
        received = underlying - tail1 if sign * d1 > 0 else tail1
        paid = strike - tail2 if sign * d2 > 0 else tail2
        values[s] = sign * (received - paid)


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
