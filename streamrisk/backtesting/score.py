"""The score of a series of forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from streamrisk.backtesting import traffic_light
from streamrisk.backtesting.catalogue import TESTS
from streamrisk.backtesting.result import Result, undefined
from streamrisk.backtesting.tally import Tally

Coverage: TypeAlias = Literal["too_few", "as_expected", "too_many"]
_TOO_FEW_DAYS = "there are too few days"


@dataclass(frozen=True, slots=True)
class Score:
    """How a series of forecasts at one level held up: its count, its zone and every test."""

    observations: int
    exceptions: int
    expected: float
    zone: traffic_light.Zone | None
    cumulative_probability: float
    coverage: Coverage | None
    """The two-sided verdict, by Kupiec's exact p-value. The zone sees only too many."""
    basel_plus_factor: float | None
    """This and the FRTB figures are None unless the level and the 250 days are the rule's."""
    frtb_exceptions: int | None
    frtb_multiplier: float | None
    frtb_desk_limit: int | None
    frtb_desk_breached: bool | None
    tests: Mapping[str, Result]
    deciding_exceptions: int
    """What the zone and the plus factor go by: the highest count, of ours and the desk's."""


class DeskCounts(NamedTuple):
    """Exceptions of the P&L that a desk reports, over a tally's days."""

    hypothetical: int
    """The exceptions of the hypothetical P&L, for which our own stands in where none was sent."""
    actual: int
    missing_actual: int
    untested_hypothetical: int = 0
    """This and the next are on days that the tally leaves out, and that FRTB counts anyway."""
    untested_actual: int = 0


def score(tally: Tally, untested_days: int = 0, desk: DeskCounts | None = None) -> Score:
    """Score the days of a tally.

    `untested_days` had no VaR or no P&L, and may be part of the 250. FRTB counts each as an
    exception (MAR32.5). Of actual and hypothetical P&L, the higher count decides (CRR, article
    366(3)).

    >>> import numpy as np
    >>> from streamrisk.backtesting.series import Series
    >>> pnl = np.where(np.arange(250) % 40 == 20, -3.0, 0.5)
    >>> found = score(Tally.of(Series(pnl, var=np.full(250, 2.0)), level=0.99))
    >>> found.exceptions, found.zone, found.basel_plus_factor
    (6, 'yellow', 0.5)
    """
    days, exceptions, level = tally.counts.observations, tally.counts.exceptions, tally.level
    expected = round(days * (1 - level), 9)
    desk = desk or DeskCounts(hypothetical=exceptions, actual=0, missing_actual=0)
    hypothetical = desk.hypothetical + desk.untested_hypothetical
    actual = desk.actual + desk.untested_actual
    deciding = max(exceptions, hypothetical, actual)
    zone = traffic_light.zone(days, deciding, level)
    tests = _run_tests(tally, can_pass=zone is not None)
    coverage: Coverage | None = "as_expected" if zone else None
    if tests["kupiec"].verdict == "reject":
        coverage = "too_few" if exceptions < expected else "too_many"

    regulated = days <= traffic_light.REGULATORY_DAYS <= days + untested_days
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


def _run_tests(tally: Tally, can_pass: bool) -> dict[str, Result]:
    """Run every test. A very short sample may fail one, but cannot be said to pass one."""
    if not tally.counts.observations:
        return {name: undefined("no day has been scored") for name in TESTS}
    results = {name: test.run(tally) for name, test in TESTS.items()}
    if not can_pass:
        for name, result in results.items():
            if result.verdict == "pass":
                results[name] = result._replace(verdict="undefined", undefined=_TOO_FEW_DAYS)
    return results
