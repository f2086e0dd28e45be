"""The traffic light of the Basel Committee (1996), for any level and sample size."""

from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import bdtr

Zone: TypeAlias = Literal["green", "yellow", "red"]
ZONES: tuple[Zone, ...] = ("green", "yellow", "red")

YELLOW_FROM = 0.95
RED_FROM = 0.9999

REGULATORY_DAYS = 250
# At 99%, for 0, 1, …, 10 or more exceptions.
BASEL_PLUS_FACTORS = (0.0,) * 5 + (0.40, 0.50, 0.65, 0.75, 0.85, 1.00)
FRTB_MULTIPLIERS = (1.5,) * 5 + (1.70, 1.76, 1.83, 1.88, 1.92, 2.00)
FRTB_DESK_LIMITS = {0.99: 12, 0.975: 30}
"""A desk with more exceptions than this must use the standardised approach."""


@lru_cache(maxsize=4096)
def cumulative_probability(observations: int, exceptions: int, level: float) -> float:
    """Give the chance that a correct model has at most this many exceptions."""
    return float(bdtr(exceptions, observations, 1 - level))


@lru_cache(maxsize=4096)
def zone(observations: int, exceptions: int, level: float) -> Zone | None:
    """Give the zone, or None for a sample so short that even no exception would not be green."""
    if cumulative_probability(observations, 0, level) >= YELLOW_FROM:
        return None
    probability = cumulative_probability(observations, exceptions, level)
    return ZONES[(probability >= YELLOW_FROM) + (probability >= RED_FROM)]


def thresholds(observations: int, level: float) -> tuple[int, int]:
    """Give the first count that is yellow, and the first that is red."""
    cumulative = bdtr(np.arange(observations + 1), observations, 1 - level)
    yellow, red = np.searchsorted(cumulative, [YELLOW_FROM, RED_FROM]).tolist()
    return yellow, red
