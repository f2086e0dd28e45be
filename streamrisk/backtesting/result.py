"""The outcome of one statistical test."""

from dataclasses import dataclass

from scipy.special import chdtrc


@dataclass(frozen=True)
class Result:
    statistic: float | None
    p_value: float | None
    """Asymptotic."""
    undefined: str | None = None
    """Why this sample cannot be tested, in which case there is no statistic."""


def undefined(reason: str) -> Result:
    return Result(None, None, undefined=reason)


def chi_square(statistic: float, degrees: int) -> Result:
    statistic = max(0.0, float(statistic))  # a likelihood ratio of one can round to below it
    return Result(statistic, float(chdtrc(degrees, statistic)))
