"""The score of a series of forecasts."""

from dataclasses import dataclass

from streamrisk.backtesting import clustering, frequency, traffic_light
from streamrisk.backtesting.counts import Counts
from streamrisk.backtesting.result import Result


@dataclass(frozen=True)
class Score:
    observations: int
    exceptions: int
    expected: float
    zone: traffic_light.Zone | None
    tests: dict[str, Result]


def score(counts: Counts, level: float) -> Score:
    observations, exceptions = counts.observations, counts.exceptions
    return Score(
        observations,
        exceptions,
        round(observations * (1 - level), 9),
        traffic_light.zone(observations, exceptions, level),
        {
            "kupiec": frequency.kupiec(observations, exceptions, level),
            "independence": clustering.independence(counts),
            "conditional_coverage": clustering.conditional_coverage(counts, level),
        },
    )
