"""Decides what people go on being told of each exception, as days are closed and restated.

`backtesting.news` judges one exception. These rules say which are due to be judged, work out the
evidence for that, and say what becomes of the notices that were given before.
"""

import datetime as dt
import math
from collections.abc import Container, Iterable, Mapping, Set
from itertools import takewhile
from typing import NamedTuple, TypeAlias

from streamrisk.backtesting.news import News
from streamrisk.engine.portfolio import PortfolioOptions
from streamrisk.engine.records import Day, ExceptionRecord, MissingPrices
from streamrisk.engine.status import alerting_level
from streamrisk.rules.revisions import is_material_move

LONGEST_GAP = dt.timedelta(days=31)
"""How far on either side of an exception its missing prices are looked for."""


class Notice(NamedTuple):
    """An exception of the VaR that alerts. Once it is confirmed, its figures stay as they paged."""

    date: dt.date
    news: News
    noticed_at: dt.datetime
    loss: float
    var: float
    cause: str
    """The instrument that lost most."""
    awaited: list[str]
    """The instruments whose prices are missing."""
    could_gain: float
    """The most that those prices could plausibly take off the loss."""
    restated_loss: float | None = None
    """What the loss has since become, if a correction has changed it."""


Notices: TypeAlias = Mapping[dt.date, Notice]


class AlertingVar(NamedTuple):
    """The one model and level of a portfolio whose exceptions people are told of."""

    model: str
    level: float

    @classmethod
    def of(cls, options: PortfolioOptions) -> "AlertingVar":
        first_model, _ = options.models[0]
        return cls(first_model, alerting_level(options.levels))


class NearbyDays(NamedTuple):
    """What has been published of the days within `LONGEST_GAP` of an exception."""

    pnl: Mapping[dt.date, float]
    """The P&L of each close, in date order."""
    without_prices: Set[dt.date]
    """The closes that lacked a price for which the exception waits."""
    after_a_missing_day: Set[dt.date]
    exceptions: Set[dt.date]
    """The dates of the exceptions of the VaR that alerts."""


def current_exceptions(
    told: Notices, after: dt.date, days: Iterable[Day], alerting: AlertingVar, now: dt.datetime
) -> Notices:
    """Give the exceptions that there are once `days` have replaced all days later than `after`.

    Those of `days` are provisional, since they have not been judged yet.
    """
    current = {date: notice for date, notice in told.items() if date <= after}
    for day in days:
        for exception in day.exceptions:
            if (exception.model, exception.level) == alerting:
                current[day.date] = _unjudged(day, exception, now)
    return current


def _unjudged(day: Day, exception: ExceptionRecord, now: dt.datetime) -> Notice:
    missing = day.missing or MissingPrices([], 0.0)
    return Notice(
        day.date,
        "provisional",
        now,
        exception.loss,
        exception.var,
        cause=exception.causes[0]["symbol"] if exception.causes else "",
        awaited=missing.symbols,
        could_gain=missing.could_gain + missing.missing_days * max(exception.var, 0),
    )


def due_to_be_judged(
    told: Notices,
    current: Notices,
    new_dates: Container[dt.date],
    recent_from: dt.date,
    is_after_an_edit: bool,
) -> list[Notice]:
    """List the exceptions that are to be judged now.

    | Notice so far    | The exception                       | Judged |
    |------------------|-------------------------------------|--------|
    | Provisional      | Any                                 | yes    |
    | Confirmed or old | Any                                 | no     |
    | None             | Was not one before                  | yes    |
    | None             | Is recent, and the settings changed | yes    |
    | None             | Any other                           | no     |

    An edit of the settings can make another model, and so its exceptions, the one that alerts.
    """

    def is_due(date: dt.date) -> bool:
        if date in told:
            return told[date].news == "provisional"
        return date in new_dates or (is_after_an_edit and date >= recent_from)

    return [exception for date, exception in current.items() if is_due(date)]


def notices_to_keep(
    told: Notices,
    current: Notices,
    judged: Mapping[dt.date, News | None],
    now: dt.datetime,
    is_being_resent: bool,
) -> Notices:
    """Give the notices that take the place of those `told` so far.

    | Notice so far       | The exception     | Notice from now on                     |
    |---------------------|-------------------|----------------------------------------|
    | Confirmed or old    | Is still one      | The same, with any restated loss       |
    | Provisional or none | Is judged news    | That news, with the latest figures     |
    | Provisional or none | Is no news        | None                                   |
    | Confirmed           | Has gone          | The same, while a history is resent    |
    | Any other           | Has gone          | None                                   |

    A history that is half sent can hide an exception for a moment, and it must not page twice.
    A notice keeps the time at which it was given for as long as its news is the same.
    """
    kept = {}
    if is_being_resent:
        kept = {date: notice for date, notice in told.items() if notice.news == "confirmed"}
    for date, exception in current.items():
        earlier = told.get(date)
        if earlier and earlier.news != "provisional":
            has_moved = is_material_move(earlier.loss, exception.loss, earlier.var)
            kept[date] = earlier._replace(restated_loss=exception.loss if has_moved else None)
        elif news := judged.get(date):
            noticed_at = earlier.noticed_at if earlier and earlier.news == news else now
            kept[date] = exception._replace(news=news, noticed_at=noticed_at)
    return kept


def with_something_new(told: Notices, kept: Notices) -> list[Notice]:
    """List the notices whose news people have not been told yet."""
    return [new for date, new in kept.items() if date not in told or told[date].news != new.news]


def loss_over_gap(date: dt.date, nearby: NearbyDays) -> float | None:
    """Give the loss from the last earlier close with the awaited prices to the next one with them.

    There is none while either close is lacking, or if a whole day is missing before `date`. Nor
    is there if an earlier exception lies in the gap, since that one answers for it.
    """
    earlier = [day for day in reversed(list(nearby.pnl)) if day < date]
    later = [day for day in nearby.pnl if day >= date]
    gap_before = list(takewhile(lambda day: day in nearby.without_prices, earlier))
    gap_after = list(takewhile(lambda day: day in nearby.without_prices, later))
    if gap_before == earlier or gap_after == later:
        return None
    if date in nearby.after_a_missing_day or not nearby.exceptions.isdisjoint(gap_before):
        return None
    first_with_prices = later[len(gap_after)]
    return -sum(nearby.pnl[day] for day in (*gap_before, *gap_after, first_with_prices))


def loss_from_false_moves(moves: Mapping[str, float], amounts: Mapping[str, float]) -> float:
    """Give the most that false moves, as shares of their prices, can have added to a day's loss.

    `amounts` are what was held at the close before, without signs.
    """
    if not amounts:
        return math.inf  # an earlier release kept no holdings
    whole_book = sum(amounts.values())  # which an exchange rate may move
    return sum(move * amounts.get(symbol, whole_book) for symbol, move in moves.items())
