"""The score of a series of forecasts."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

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
    deciding_exceptions: int
    """What the zone and the plus factor go by: the highest count, of ours and the desk's."""


class DeskCounts(NamedTuple):
    """Exceptions of the P&L that a desk reports, over a tally's days."""

    hypothetical: int
    """Our own P&L stands in where the desk sent none."""
    actual: int
    missing_actual: int
    untested_hypothetical: int = 0
    """This and the next are on days that the tally leaves out, and that FRTB counts anyway."""
    untested_actual: int = 0


def score(tally: Tally, untested_days: int = 0, desk: DeskCounts | None = None) -> Score:
    """`untested_days` had no VaR or no P&L, and may be part of the 250.

    FRTB counts each as an exception (MAR32.5). Of actual and hypothetical P&L, the higher count
    decides (CRR, article 366(3)).
    """
    days, exceptions, level = tally.counts.observations, tally.counts.exceptions, tally.level
    expected = round(days * (1 - level), 9)
    desk = desk or DeskCounts(exceptions, 0, 0)
    hypothetical = desk.hypothetical + desk.untested_hypothetical
    deciding = max(exceptions, hypothetical, desk.actual + desk.untested_actual)
    tests = {
        name: test.run(tally) if days else undefined("no day has been scored")
        for name, test in TESTS.items()
    }
    zone = traffic_light.zone(days, deciding, level)
    if zone is None:  # so short a sample may fail a test, but cannot be said to pass one
        for name in [name for name, result in tests.items() if result.verdict == "pass"]:
            tests[name] = replace(
                tests[name], verdict="undefined", undefined="there are too few days"
            )
    coverage: Literal["too_few", "as_expected", "too_many"] | None = "as_expected" if zone else None
    if tests["kupiec"].verdict == "reject":
        coverage = "too_few" if exceptions < expected else "too_many"

    regulated = traffic_light.REGULATORY_DAYS in range(days, days + untested_days + 1)
    counted = max(desk.hypothetical, desk.actual + desk.missing_actual) + untested_days
    plus_factor = multiplier = None
    if regulated and level == 0.99:
        plus_factor = traffic_light.BASEL_PLUS_FACTORS[min(deciding, 10)]
        multiplier = traffic_light.FRTB_MULTIPLIERS[min(counted, 10)]
    limit = traffic_light.FRTB_DESK_LIMITS.get(level) if regulated else None
    return Score(
        observations=days,
        exceptions=exceptions,
        expected=expected,
        zone=zone,
        cumulative_probability=traffic_light.cumulative_probability(days, deciding, level),
        coverage=coverage,
        basel_plus_factor=plus_factor,
        frtb_exceptions=None if limit is None else counted,
        frtb_multiplier=multiplier,
        frtb_desk_limit=limit,
        frtb_desk_breached=None if limit is None else counted > limit,
        tests=tests,
        deciding_exceptions=deciding,
    )
