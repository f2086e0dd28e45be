"""The traffic light of the Basel Committee (1996), for any level and sample size."""

from typing import Literal, TypeAlias

from scipy.special import bdtr

Zone: TypeAlias = Literal["green", "yellow", "red"]
ZONES: tuple[Zone, ...] = ("green", "yellow", "red")

YELLOW_FROM = 0.95
RED_FROM = 0.9999


def cumulative_probability(observations: int, exceptions: int, level: float) -> float:
    """The chance that a correct model has at most this many exceptions."""
    return float(bdtr(exceptions, observations, 1 - level))


def zone(observations: int, exceptions: int, level: float) -> Zone | None:
    """None while the sample is so short that even no exception would not be green."""
    if cumulative_probability(observations, 0, level) >= YELLOW_FROM:
        return None
    probability = cumulative_probability(observations, exceptions, level)
    return ZONES[(probability >= YELLOW_FROM) + (probability >= RED_FROM)]
