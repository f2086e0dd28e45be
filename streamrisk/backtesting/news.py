"""The one rule for which exceptions are news: whom to tell of one, if anybody.

How its prices arrived plays no part. Only its date does, and whether a price is still missing.
"""

import datetime as dt
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

News: TypeAlias = Literal["confirmed", "provisional", "old"]
"""A confirmed exception pages. The other two are warnings."""
KINDS_OF_NEWS: tuple[News, ...] = get_args(News)


@dataclass(frozen=True)
class Breach:
    """An exception of the VaR that alerts, with what is known of the prices behind it."""

    date: dt.date
    loss: float
    var: float
    could_gain: float = 0.0
    """The most that missing prices could plausibly take off the loss."""
    loss_over_gap: float | None = None
    """From the last close with those prices to the next one with them, once there is one."""
    false_move: float = 0.0
    """The most that is due to rescaled prices meeting, on its day, those that were not rescaled."""
    is_outdated: bool = False
    """Whether a change to its day, or to an earlier one, has arrived since it was computed."""


def first_recent_day(cutoff: dt.date, recent_days: int) -> dt.date:
    """Give the first date that counts as recent, from the latest whose cut-off has passed."""
    return cutoff - dt.timedelta(days=recent_days)


def news_of(breach: Breach, recent_from: dt.date, is_first_replay: bool) -> News | None:
    """Say what kind of news an exception is, or give None for history that is only being loaded.

    >>> today = dt.date(2018, 2, 5)
    >>> news_of(Breach(today, loss=70, var=25, could_gain=20), today, is_first_replay=False)
    'confirmed'
    """
    is_recent = breach.date >= recent_from
    if is_first_replay and not is_recent:
        return None
    if could_be_undone(breach):
        return "provisional"
    return "confirmed" if is_recent else "old"


def could_be_undone(breach: Breach) -> bool:
    """Say whether prices that are missing or in doubt could take the exception away.

    A price that never comes is not waited for, if the loss stands across its gap.
    """
    stands_across_the_gap = breach.loss_over_gap is not None and breach.loss_over_gap > breach.var
    in_doubt = breach.false_move + (0 if stands_across_the_gap else breach.could_gain)
    return breach.is_outdated or breach.loss - in_doubt <= breach.var
