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

from streamrisk.arrays import Floats, Integers
from streamrisk.backtesting.result import SIGNIFICANCE, Result, judged, undefined
from streamrisk.backtesting.series import Series

THRESHOLD = 1 / SIGNIFICANCE
_HALF_WEIGHT_DAYS = 2500
"""H: half the weight goes to gamblers who start within this many days."""
_RATES = np.array([1.5, 2, 3, 5, 10])  # each λ is best against this multiple of the exception rate
MOST_GAIN = float(_RATES.max())
"""One exception multiplies the monitor of VaR by at most this."""
_MAX_EVIDENCE, _MAX_LOG_VALUE = 1e12, 700.0


class Wealth(NamedTuple):
    """Where the monitor stands after some days. `extend` gives it after more."""

    days: int = 0
    logs: Floats = np.full(len(_RATES), -np.inf)
    """For each λ, the log of the weighted wealth of the gamblers who have started."""
    peak: float = 1.0
    """The monitor's highest value so far."""
    peak_day: int = 0

    def extend(self, evidence: Floats, level: float) -> "Wealth":
        logs = _log_wealth(self, evidence, level)
        values = _value(logs, self.days + np.arange(1, len(evidence) + 1))
        best = int(np.argmax(values))
        peak, peak_day = float(values[best]), self.days + best + 1
        if peak <= self.peak:
            peak, peak_day = self.peak, self.peak_day
        return Wealth(self.days + len(evidence), logs[:, -1].copy(), peak, peak_day)


def var_evidence(series: Series, level: float) -> Floats:
    return np.asarray(series.hits / (1 - level))


def es_evidence(series: Series, level: float) -> Floats:
    """Give each day's evidence. A day with ES = VaR and no exception says nothing either way."""
    assert series.es is not None
    excess = np.maximum(-series.pnl - series.var, 0)
    with np.errstate(all="ignore"):
        evidence = excess / np.maximum(series.es - series.var, 0) / (1 - level)
    return np.minimum(np.nan_to_num(evidence, nan=1.0), _MAX_EVIDENCE)


def e_process(wealth: Wealth | None) -> Result:
    """Give the monitor's value now as the statistic, and the inverse of its peak as the p-value."""
    if wealth is None:
        return undefined("the series has no ES")
    value = float(_value(wealth.logs, wealth.days))
    return judged(
        value,
        1 / wealth.peak,
        alarming=value >= THRESHOLD,
        peak=wealth.peak,
        peak_day=wealth.peak_day,
    )


def path(evidence: Floats, level: float) -> Floats:
    """Give the monitor's value after each day."""
    return _value(_log_wealth(Wealth(), evidence, level), np.arange(1, len(evidence) + 1))


def _log_wealth(start: Wealth, evidence: Floats, level: float) -> Floats:
    """Unroll Aₜ = (Aₜ₋₁ + wₜ)(1 − λ + λeₜ) in logs, with shape (stakes, days)."""
    stakes = np.minimum((_RATES[:, None] - 1) * (1 - level) / level, 0.5)
    gains = np.log1p(stakes * (evidence - 1))
    growth = np.cumsum(gains, axis=1)
    k = _HALF_WEIGHT_DAYS + start.days + np.arange(1.0, len(evidence) + 1)
    entering = math.log(_HALF_WEIGHT_DAYS) - np.log((k - 1) * k) - (growth - gains)
    entering[:, 0] = np.logaddexp(entering[:, 0], start.logs)
    return np.asarray(growth + np.logaddexp.accumulate(entering, axis=1))


def _value(logs: Floats, days: int | Integers) -> Floats:
    started = np.exp(np.minimum(logs, _MAX_LOG_VALUE)).mean(axis=0)
    return np.asarray(started + _HALF_WEIGHT_DAYS / (_HALF_WEIGHT_DAYS + np.asarray(days)))
