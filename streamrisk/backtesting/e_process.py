"""A monitor that may be read every day: e-backtesting (Wang, Wang and Ziegel, 2022).

With p = 1 − level, each day gives evidence whose expectation is at most 1 under a correct model:

    for VaR  eₜ = exceptionₜ / p          for ES  eₜ = (lossₜ − VaRₜ)⁺ / (p (ESₜ − VaRₜ))

A gambler who starts on day k and stakes a share λ holds Πₜ₌ₖ (1 − λ + λeₜ). The monitor is the
average over some λ, and over all k with weights wₖ = H / ((H + k − 1)(H + k)), which sum to 1.
It is a supermartingale, so by Ville's inequality it ever reaches THRESHOLD with probability at
most 1 / THRESHOLD. Gamblers yet to start keep their money, so good years do not blunt it.
"""

import math
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats, kernel
from streamrisk.backtesting.result import SIGNIFICANCE, Result, judged, undefined
from streamrisk.backtesting.series import Series

THRESHOLD = 1 / SIGNIFICANCE
_HALF_WEIGHT_DAYS = 2500
"""H: half the weight goes to gamblers who start within this many days."""
_RATES = np.array([1.5, 2, 3, 5, 10])  # each λ is best against this multiple of the exception rate
MOST_GAIN = float(_RATES.max())
"""One exception multiplies the monitor of VaR by at most this."""
_MAX_EVIDENCE, _MAX_LOG_VALUE = 1e12, 700.0
_HUGE = 1e280
"""Beyond this a wealth is followed by its log, since it could overflow."""


class Wealth(NamedTuple):
    """Where the monitor stands after some days. `extend` gives it after more."""

    days: int = 0
    logs: Floats = np.full(len(_RATES), -np.inf)
    """For each λ, the log of the weighted wealth of the gamblers who have started."""
    peak: float = 1.0
    """The monitor's highest value so far."""
    peak_day: int = 0

    def extend(self, evidence: Floats, level: float) -> "Wealth":
        logs, _, peak, best = _play(evidence, level, self.days, self.logs)
        days = self.days + len(evidence)
        if peak <= self.peak:
            return Wealth(days, logs, self.peak, self.peak_day)
        return Wealth(days, logs, peak, self.days + best + 1)


def var_evidence(series: Series, level: float) -> Floats:
    return np.asarray(series.hits / (1 - level))


def es_evidence(series: Series, level: float) -> Floats:
    """Give each day's evidence. A day with ES = VaR and no exception says nothing either way."""
    assert series.es is not None
    return _es_evidence(series.pnl, series.var, series.es, level)


@kernel
def _es_evidence(pnl: Floats, var: Floats, es: Floats, level: float) -> Floats:
    evidence = np.empty(len(pnl))
    for t in range(len(pnl)):
        excess, expected = -pnl[t] - var[t], es[t] - var[t]
        if expected > 0:
            evidence[t] = min(excess / expected / (1 - level), _MAX_EVIDENCE) if excess > 0 else 0
        else:
            evidence[t] = _MAX_EVIDENCE if excess > 0 else 1
    return evidence


def e_process(wealth: Wealth | None) -> Result:
    """Give the monitor's value now as the statistic, and the inverse of its peak as the p-value."""
    if wealth is None:
        return undefined("the series has no ES")
    value = _value(wealth.logs, wealth.days)
    return judged(
        value,
        1 / wealth.peak,
        alarming=value >= THRESHOLD,
        peak=wealth.peak,
        peak_day=wealth.peak_day,
    )


def path(evidence: Floats, level: float) -> Floats:
    """Give the monitor's value after each day."""
    return _play(evidence, level, 0, Wealth().logs)[1]


@kernel
def _play(
    evidence: Floats, level: float, days_before: int, logs: Floats
) -> tuple[Floats, Floats, float, int]:
    """Run Aₜ = (Aₜ₋₁ + wₜ)(1 − λ + λeₜ) for each λ, from the logs of A.

    Give its logs at the end, the monitor's value after each day, their highest and its place.
    """
    stakes = np.minimum((_RATES - 1) * (1 - level) / level, 0.5)
    logs, wealth = logs.copy(), np.exp(np.minimum(logs, _MAX_LOG_VALUE))
    values = np.empty(len(evidence))
    to_start = _HALF_WEIGHT_DAYS / (_HALF_WEIGHT_DAYS + days_before)  # the weight of later days
    peak, best = 0.0, 0
    for t in range(len(evidence)):
        later = _HALF_WEIGHT_DAYS / (_HALF_WEIGHT_DAYS + days_before + t + 1)
        weight, to_start = to_start * later / _HALF_WEIGHT_DAYS, later
        started = 0.0
        for j in range(len(_RATES)):
            gain = 1 + stakes[j] * (evidence[t] - 1)
            if wealth[j] < _HUGE:
                wealth[j] = (wealth[j] + weight) * gain
                if wealth[j] >= _HUGE:
                    logs[j] = math.log(wealth[j])
            else:
                logs[j] += math.log(gain)
                wealth[j] = math.exp(min(logs[j], _MAX_LOG_VALUE))
            started += wealth[j]
        values[t] = started / len(_RATES) + to_start
        if values[t] > peak:
            peak, best = values[t], t
    return np.where(wealth < _HUGE, np.log(wealth), logs), values, peak, best


@kernel
def _value(logs: Floats, days: int) -> float:
    started = np.exp(np.minimum(logs, _MAX_LOG_VALUE)).mean()
    return float(started + _HALF_WEIGHT_DAYS / (_HALF_WEIGHT_DAYS + days))
