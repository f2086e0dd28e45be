"""The outcome of one statistical test."""

import math
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict, Unpack

from scipy.special.cython_special import gammaincc

from streamrisk.backtesting.traffic_light import Zone

SIGNIFICANCE = 0.05
REMEMBERED = 4096
"""How many results a test keeps, if they depend on counts alone. Many books have the same."""
Direction: TypeAlias = Literal["too_few", "too_many"]


class Details(TypedDict, total=False):
    """What a test may say beyond its statistic. The keys are released, in JSON and in the store."""

    direction: Direction | None
    """Which way a two-sided test points."""
    acceptance_region: list[int] | None
    """The fewest and the most exceptions that Kupiec's χ² accepts."""
    repeats: int
    """The exceptions that follow an exception."""
    clustered: bool
    """Whether an exception made another the next day more likely, and not less."""
    days: int
    """The days up to the first exception."""
    shape: float
    """The Weibull shape of the waits between exceptions."""
    zone: Zone | None
    """The zone of Acerbi and Szekely's Z₂, for the sample that they published it for."""
    mean: float
    """This and the next two are Berkowitz's estimates for Φ⁻¹(PIT)."""
    deviation: float
    rho: float
    alarming: bool
    """Whether an e-process is at its threshold now, or beyond."""
    peak: float
    peak_day: int


class Result(NamedTuple):
    """A test's figures and its verdict. Make one with `judged`, `chi_square` or `undefined`."""

    statistic: float | None
    p_value: float | None
    """The asymptotic p-value."""
    exact_p_value: float | None
    """The p-value for the sample's own size, where the test has one."""
    verdict: Literal["pass", "reject", "undefined"]
    undefined: str | None
    """Why this sample cannot be judged."""
    details: dict[str, Any]
    """The `Details`, as they are stored. Books share results, so never change them."""


def undefined(reason: str) -> Result:
    return Result(None, None, None, "undefined", reason, {})


def judged(
    statistic: float, p_value: float, exact: float | None = None, **details: Unpack[Details]
) -> Result:
    """Give a result whose verdict rests on the exact p-value, if there is one."""
    return _judged(float(statistic), float(p_value), exact, details)


def _judged(statistic: float, p_value: float, exact: float | None, details: Any) -> Result:
    if exact is not None:
        exact = 1.0 if exact > 1 else float(exact)
    rejected = (p_value if exact is None else exact) <= SIGNIFICANCE
    return Result(statistic, p_value, exact, "reject" if rejected else "pass", None, details)


def direction(excess: float) -> Direction | None:
    """Say which way a two-sided test points, given the exceptions seen less those expected."""
    if abs(excess) < 1e-9:
        return None
    return "too_many" if excess > 0 else "too_few"


def normal_tail(statistic: float) -> float:
    """Give the chance that a standard normal variable exceeds this."""
    return math.erfc(statistic / math.sqrt(2)) / 2


def gamma_tail(statistic: float, mean: float, variance: float) -> float:
    """Give the p-value under the gamma law that has this mean and variance."""
    return gammaincc(mean**2 / variance, statistic * mean / variance) if statistic > 0 else 1.0


def chi_square(
    statistic: float, degrees: int, exact: float | None = None, **details: Unpack[Details]
) -> Result:
    """Judge a statistic that is asymptotically χ²."""
    statistic = float(statistic) if statistic > 0 else 0.0  # a ratio of one can round to below it
    return _judged(statistic, gammaincc(degrees / 2, statistic / 2), exact, details)
