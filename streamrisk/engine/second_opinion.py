"""Two plain estimates of VaR, to hold the forecast that alerts against. They change no figure."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from streamrisk.amounts import written
from streamrisk.engine.factor_history import RECENT_DAYS
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.records import Flag
from streamrisk.measures.tail import quantile_rank
from streamrisk.models.estimation.moments import informative_days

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


def second_opinion(held: Holdings, level: float) -> SecondOpinion | None:
    """Estimate the VaR of what is at risk on the next day, or None if there are too few days."""
    book, moves, observed = held.at_risk, held.history.filled, held.history.observed
    by_line = (book.linear or book).pnl(moves)
    losses = -by_line @ np.ones(by_line.shape[1])
    if not observed.all():
        losses = losses[informative_days(moves, observed, book.sensitivities)]
    if len(losses) < _FEWEST_DAYS:
        return None
    weights = _WEIGHTS[-len(losses) :]
    deviation = np.sqrt(weights @ losses**2 / weights.sum())
    ranked = np.sort(losses)[quantile_rank(len(losses), level) - 1]
    pending_loss = max(-float(held.pending.sum()), 0.0)
    return SecondOpinion(
        ewma=float(ndtri(level) * deviation) + pending_loss, historical=float(ranked) + pending_loss
    )


def objection(
    opinion: SecondOpinion, var: float, has_add_on: bool, model: str, date: dt.date
) -> Flag | None:
    """Flag a VaR that is far from both estimates.

    An add-on for a short history is meant to be high, so such a VaR can only be too low.
    """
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
