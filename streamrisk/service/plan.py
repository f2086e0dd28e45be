"""Decides whether a portfolio waits, closes new days, or restates closed ones. It does no I/O."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import TypeAlias

from streamrisk.engine.replay import DayAhead, Limits
from streamrisk.errors import some_of
from streamrisk.market.events import ALWAYS, PORTFOLIO_KINDS
from streamrisk.store.snapshot import Change

DAYS_TO_LOOK_AHEAD = 2
"""Two days are enough to tell a single day from a backlog."""

_CAUSES = {
    "price": "late or changed prices",
    "withdrawal": "withdrawn prices",
    "split": "late or changed splits",
    "dividend": "late or changed dividends",
    "terms": "late or changed terms",
    "positions": "late or changed positions",
    "actual": "late or changed actual P&L",
    "hypothetical": "late or changed hypothetical P&L",
}


@dataclass(frozen=True)
class Facts:
    """All that `plan_close` knows of one portfolio.

    The last two fields come from the engine at the latest close. That engine is of no use to a
    portfolio that `is_out_of_date`, so the plan for one never reads them.
    """

    latest_close: dt.date
    """The date of the latest close, or `dt.date.min` before the first."""
    limits: Limits
    """The cut-off, and the last day that may close for the first time."""
    feed_has_paused: bool
    changes: tuple[Change, ...] = ()
    """What has changed since the batch that the closed days reflect, the earliest first."""
    recompute: str | None = None
    """Why an edit or a rebuild has asked for closed days to be computed again, if one has."""
    recompute_from: dt.date | None = None
    """The first of those days, unless it has asked for them all."""
    is_live: bool = True
    """Whether its first replay has been saved as over."""
    is_forecasting: bool = True
    """Whether the model that alerts has the history that it needs."""
    days_ahead: tuple[DayAhead, ...] = ()
    """The first days after the latest close. They are read only if the feed has not paused."""

    @property
    def late_changes(self) -> list[Change]:
        """The changes to days that have closed."""
        return [change for change in self.changes if change.date <= self.latest_close]

    @property
    def is_out_of_date(self) -> bool:
        """Whether any closed day has to be computed again."""
        return bool(self.recompute or self.late_changes)

    @property
    def has_events(self) -> bool:
        """Whether anything but a price has come: a position, a split or a withdrawal, say."""
        return any(change.kind != "price" for change in self.changes)

    @property
    def has_only_its_own_events(self) -> bool:
        """Whether all that has come, beside prices, is positions and P&L."""
        return all(change.kind in ("price", *PORTFOLIO_KINDS) for change in self.changes)


@dataclass(frozen=True)
class Wait:
    """The plan to do nothing until the feed pauses."""


@dataclass(frozen=True)
class Advance:
    """The plan to go on from the latest close, through the days that `limits` allow, if any."""

    limits: Limits
    must_save: bool = False
    """Whether the portfolio is to be saved even if no day closes."""


@dataclass(frozen=True)
class Restate:
    """The plan to go back to a checkpoint before `since`, and on as far as `limits` allow."""

    since: dt.date
    reason: str
    limits: Limits


Plan: TypeAlias = Wait | Advance | Restate


def plan_close(facts: Facts) -> Plan:
    """Decide what a portfolio does next.

    | Closed days | Feed   | Days ahead, up to the last that may close | Plan    |
    |-------------|--------|-------------------------------------------|---------|
    | out of date | paused | any                                       | Restate |
    | out of date | busy   | any                                       | Wait    |
    | up to date  | paused | any                                       | Advance |
    | up to date  | busy   | none, or one that is complete             | Advance |
    | up to date  | busy   | one that is incomplete, or several        | Wait    |

    A busy feed may be part of the way through a history or a correction, and what was computed
    from that part would only be restated. One complete day is an ordinary evening's close.

    >>> monday, tuesday = dt.date(2018, 12, 17), dt.date(2018, 12, 18)
    >>> limits, correction = Limits(cutoff=tuesday), Change(monday, "price", "SPX")
    >>> plan_close(Facts(tuesday, limits, feed_has_paused=False, changes=(correction,)))
    Wait()
    >>> plan_close(Facts(tuesday, limits, feed_has_paused=True, changes=(correction,))).reason
    'late or changed prices: SPX from 2018-12-17'
    """
    # A day that has closed once closes again, whatever it lacks and whatever the clock says.
    limits = replace(
        facts.limits,
        cutoff=max(facts.limits.cutoff, facts.latest_close),
        last=max(facts.limits.last, facts.latest_close),
    )
    if facts.is_out_of_date:
        return _restatement(facts, limits) if facts.feed_has_paused else Wait()
    if not facts.feed_has_paused and not _is_at_most_one_complete_day(facts):
        return Wait()
    # A first replay may have been saved on its final day, before that was known to be the end.
    is_about_to_go_live = facts.is_forecasting and not facts.is_live
    return Advance(limits, must_save=facts.has_events or is_about_to_go_live)


def _is_at_most_one_complete_day(facts: Facts) -> bool:
    """Say whether the days that could close, once they had all their prices, are that few."""
    days = [day for day in facts.days_ahead if facts.limits.allow(day.date, is_complete=True)]
    return len(days) <= 1 and all(day.is_complete for day in days)


def _restatement(facts: Facts, limits: Limits) -> Restate:
    late = facts.late_changes
    dates = [change.date for change in late]
    if facts.recompute:
        dates.append(facts.recompute_from or dt.date.min)
    return Restate(min(dates), facts.recompute or _describe(late), limits)


def _describe(changes: list[Change]) -> str:
    causes = []
    for kind, title in _CAUSES.items():
        if subjects := [_from_when(change) for change in changes if change.kind == kind]:
            causes.append(f"{title}: {some_of(subjects)}")
    return "; ".join(causes)


def _from_when(change: Change) -> str:
    return f"{change.subject} " + ("throughout" if change.date <= ALWAYS else f"from {change.date}")
