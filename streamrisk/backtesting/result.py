"""The outcome of one statistical test."""

from dataclasses import dataclass, field
from typing import Any, Literal

from scipy.special import chdtrc, gammaincc

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Result:
    statistic: float | None
    p_value: float | None
    """Asymptotic."""
    exact_p_value: float | None
    """For the sample's own size, where the test has one."""
    verdict: Literal["pass", "reject", "undefined"]
    undefined: str | None = None
    """Why this sample cannot be judged."""
    details: dict[str, Any] = field(default_factory=dict)


def undefined(reason: str) -> Result:
    return Result(None, None, None, "undefined", reason)


def judged(statistic: float, p_value: float, exact: float | None = None, **details: Any) -> Result:
    """The verdict rests on the exact p-value, if there is one."""
    exact = None if exact is None else min(float(exact), 1.0)
    rejected = (p_value if exact is None else exact) <= SIGNIFICANCE
    verdict: Literal["pass", "reject"] = "reject" if rejected else "pass"
    return Result(float(statistic), float(p_value), exact, verdict, None, details)


def direction(excess: float) -> Literal["too_few", "too_many"] | None:
    """Which way a two-sided test points, given the exceptions seen less those expected."""
    return None if abs(excess) < 1e-9 else "too_many" if excess > 0 else "too_few"


def gamma_tail(statistic: float, mean: float, variance: float) -> float:
    """The p-value under the gamma law that has this mean and variance."""
    return float(gammaincc(mean**2 / variance, max(0.0, statistic) * mean / variance))


def chi_square(
    statistic: float, degrees: int, exact: float | None = None, **details: Any
) -> Result:
    statistic = max(0.0, float(statistic))  # a likelihood ratio of one can round to below it
    return judged(statistic, float(chdtrc(degrees, statistic)), exact, **details)
