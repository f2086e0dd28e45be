"""The score of a series of forecasts."""

from dataclasses import dataclass, replace
from typing import Literal

from streamrisk.backtesting import traffic_light
from streamrisk.backtesting.catalogue import TESTS
from streamrisk.backtesting.result import Result, undefined
from streamrisk.backtesting.tally import Tally


@dataclass(frozen=True)
class Score:
    observations: int
    exceptions: int
    expected: float
    zone: traffic_light.Zone | None
    cumulative_probability: float
    coverage: Literal["too_few", "as_expected", "too_many"] | None
    """The two-sided verdict, by Kupiec's exact p-value. The zone sees only too many."""
    basel_plus_factor: float | None
    """This and the FRTB figures are None unless the level and the 250 days are the rule's."""
    frtb_exceptions: int | None
    frtb_multiplier: float | None
    frtb_desk_limit: int | None
    frtb_desk_breached: bool | None
    tests: dict[str, Result]


def score(tally: Tally, days_without_var: int = 0, for_frtb: int | None = None) -> Score:
    """FRTB counts a day without a VaR as an exception. Such days may be part of the 250.

    `for_frtb` is its count on the other days, where that is not the tally's.
    """
    days, exceptions, level = tally.counts.observations, tally.counts.exceptions, tally.level
    expected = round(days * (1 - level), 9)
    tests = {
        name: test.run(tally) if days else undefined("no day has been scored")
        for name, test in TESTS.items()
    }
    zone = traffic_light.zone(days, exceptions, level)
    if zone is None:  # so short a sample may fail a test, but cannot be said to pass one
        for name in [name for name, result in tests.items() if result.verdict == "pass"]:
            tests[name] = replace(
                tests[name], verdict="undefined", undefined="there are too few days"
            )
    coverage: Literal["too_few", "as_expected", "too_many"] | None = "as_expected" if zone else None
    if tests["kupiec"].verdict == "reject":
        coverage = "too_few" if exceptions < expected else "too_many"

    regulated = traffic_light.REGULATORY_DAYS in (days, days + days_without_var)
    counted = (exceptions if for_frtb is None else for_frtb) + days_without_var
    plus_factor = multiplier = None
    if regulated and level == 0.99:
        plus_factor = traffic_light.BASEL_PLUS_FACTORS[min(exceptions, 10)]
        multiplier = traffic_light.FRTB_MULTIPLIERS[min(counted, 10)]
    limit = traffic_light.FRTB_DESK_LIMITS.get(level) if regulated else None
    return Score(
        observations=days,
        exceptions=exceptions,
        expected=expected,
        zone=zone,
        cumulative_probability=traffic_light.cumulative_probability(days, exceptions, level),
        coverage=coverage,
        basel_plus_factor=plus_factor,
        frtb_exceptions=None if limit is None else counted,
        frtb_multiplier=multiplier,
        frtb_desk_limit=limit,
        frtb_desk_breached=None if limit is None else counted > limit,
        tests=tests,
    )
