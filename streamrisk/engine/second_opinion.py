"""Two plain estimates of VaR, to hold the forecast that alerts against. They change no figure."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from streamrisk.amounts import written
from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.engine.records import Flag
from streamrisk.engine.tape import RECENT_DAYS
from streamrisk.market.positions import revalue
from streamrisk.models.forecast import quantile_rank
from streamrisk.models.moments import informative_days

TOO_LOW, TOO_HIGH = 0.5, 4.0
"""A VaR is implausible below or above this multiple of both estimates."""

_WEIGHTS = 0.94 ** np.arange(RECENT_DAYS)[::-1]
_FEWEST_DAYS = 20


@dataclass(frozen=True)
class SecondOpinion:
    """Tomorrow's VaR at the level that alerts, from today's position on the last 250 days."""

    ewma: float
    """Normal, with the variance of RiskMetrics (1996)."""
    historical: float

    def with_loss(self, loss: float) -> "SecondOpinion":
        return SecondOpinion(self.ewma + loss, self.historical + loss)


def second_opinion(
    returns: Floats, observed: Booleans, exposures: Floats, rates: Integers | None, level: float
) -> SecondOpinion | None:
    """`returns` has shape (days, instruments), and is zero where it was not `observed`.

    None if there are too few days.
    """
    losses = revalue(-exposures, returns, rates) @ np.ones(len(exposures))
    if not observed.all():
        losses = losses[informative_days(returns, observed, exposures)]
    if len(losses) < _FEWEST_DAYS:
        return None
    weights = _WEIGHTS[-len(losses) :]
    deviation = np.sqrt(weights @ losses**2 / weights.sum())
    ranked = np.sort(losses)[quantile_rank(len(losses), level) - 1]
    return SecondOpinion(float(ndtri(level) * deviation), float(ranked))


def objection(
    opinion: SecondOpinion, var: float, has_add_on: bool, model: str, date: dt.date
) -> Flag | None:
    """An add-on for a short history is meant to be high, so such a VaR can only be too low."""
    lower, higher = sorted((opinion.ewma, opinion.historical))
    if lower > 0 and var < TOO_LOW * lower:
        verdict = "under half of"
    elif higher > 0 and var > TOO_HIGH * higher and not has_add_on:
        verdict = "over four times"
    else:
        return None
    detail = (
        f"its VaR of {written(var)} is {verdict} both a plain EWMA's {written(opinion.ewma)} and "
        f"historical simulation's {written(opinion.historical)}; "
        "check the prices and the latest fit"
    )
    return Flag(date, "implausible_var", detail, model)
