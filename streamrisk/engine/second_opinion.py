"""Two plain estimates of VaR, to hold the forecast that alerts against. They change no figure."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from streamrisk.amounts import written
from streamrisk.arrays import Floats
from streamrisk.engine.factor_history import RECENT_DAYS
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.records import Flag
from streamrisk.measures.tail import quantile_rank
from streamrisk.models.estimation.moments import informative_days
from streamrisk.pricing.book import Book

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


def second_opinion(held: Holdings, level: float, scale: float = 1.0) -> SecondOpinion | None:
    """Estimate the VaR of what is at risk on the next day, or None if there are too few days.

    The past moves are multiplied by `scale`.
    """
    book, moves, observed = held.at_risk, held.history.filled, held.history.observed
    if not observed.all():
        moves = moves[informative_days(moves, observed, book.sensitivities)]
    if len(moves) < _FEWEST_DAYS:
        return None
    moves *= scale
    weights = _WEIGHTS[-len(moves) :] / _WEIGHTS[-len(moves) :].sum()
    losses = _losses(book, moves)
    if book.is_curved:  # its losses are far from normal, so it is the moves that are scaled
        recent, usual = weights @ moves**2, np.mean(moves**2, axis=0)
        ratios = np.divide(recent, usual, out=np.ones_like(usual), where=usual > 0)
        ewma = _quantile(_losses(book, moves * np.sqrt(ratios)), level)
    else:
        decay = 0.0 if book.linear else float(_losses(book, 0 * moves[:1])[0])
        ewma = decay + float(ndtri(level) * np.sqrt(weights @ (losses - decay) ** 2))
    pending_loss = max(-float(held.pending.sum()), 0.0)
    return SecondOpinion(ewma + pending_loss, _quantile(losses, level) + pending_loss)


def _losses(book: Book, moves: Floats) -> Floats:
    by_line = (book.linear or book).pnl(moves)
    return np.asarray(-by_line @ np.ones(by_line.shape[1]))


def _quantile(losses: Floats, level: float) -> float:
    return float(np.sort(losses)[quantile_rank(len(losses), level) - 1])


def objection(
    held: Holdings, level: float, var: float, has_add_on: bool, model: str, date: dt.date
) -> Flag | None:
    """Flag a VaR that is far from both estimates.

    An add-on for a short history is meant to be high, so such a VaR can only be too low.
    """
    if (opinion := second_opinion(held, level)) is None:
        return None
    lower, higher = sorted((opinion.ewma, opinion.historical))
    noise = 10 * held.at_risk.rounding  # all that the VaR of a perfect hedge is
    if lower > noise and var < TOO_LOW * lower:
        verdict, multiple = "under half of", TOO_LOW
    elif higher > noise and var > TOO_HIGH * higher and not has_add_on:
        verdict, multiple = "over four times", TOO_HIGH
    else:
        return None
    # An option turns a small difference in volatility into a large one in VaR. So the VaR must
    # also be beyond what moves of half the size, or of four times the size, would give.
    if held.book.is_curved and (scaled := second_opinion(held, level, multiple)):
        least, most = sorted((scaled.ewma, scaled.historical))
        if var >= least if multiple == TOO_LOW else var <= most:
            return None
    detail = (
        f"its VaR of {written(var)} is {verdict} both a plain EWMA's {written(opinion.ewma)} and "
        f"historical simulation's {written(opinion.historical)}; "
        "check the prices and the latest fit"
    )
    return Flag(date, "implausible_var", detail, model)
