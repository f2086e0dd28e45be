"""Says how grave each finding is. One that raises an alert has that alert's severity."""

from typing import Literal, NamedTuple, TypeAlias, get_args

Severity: TypeAlias = Literal["critical", "warning", "info"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)

OF_ALERTS: dict[str, Severity] = {
    "NewException": "critical",
    "RedZone": "critical",
    "TooManyExceptions": "critical",
    "VarLimitExceeded": "critical",
    "EsLimitExceeded": "critical",
    "StressLimitExceeded": "critical",
    "ForecastStale": "critical",
    "PortfolioFailing": "critical",
    "FeedGap": "critical",
    "ProvisionalException": "warning",
    "OldException": "warning",
    "LimitNear": "warning",
    "LimitUnchecked": "warning",
    "StressIncomplete": "warning",
    "YellowZone": "warning",
    "ExceptionsClustering": "warning",
    "EsUnderstated": "warning",
    "CalibrationDrifting": "warning",
    "RedBeforeCalibration": "warning",
    "DeskLimitBreached": "warning",
    "AttributionFailing": "warning",
    "MessagesRejected": "warning",
    "FeedInDoubt": "warning",
    "ReloadFailed": "warning",
    "VarTooConservative": "info",
}
"""The severity of each alert. The alerts on flags are not listed, and are all warnings.

The tests hold deploy/prometheus/rules.yml to this.
"""


class Finding(NamedTuple):
    """Something that a person should know, in words. Make one with `alert`, `warning` or `info`."""

    severity: Severity
    text: str


def alert(name: str, text: str) -> Finding:
    """Give the finding that goes with an alert. There is no other way for one to be critical."""
    return Finding(OF_ALERTS[name], text)


def warning(text: str) -> Finding:
    return Finding("warning", text)


def info(text: str) -> Finding:
    return Finding("info", text)
