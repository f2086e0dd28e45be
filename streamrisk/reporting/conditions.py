"""Decides whether an end-of-day run fails. Conditions look at the model and level that alert."""

from collections.abc import Sequence

from streamrisk.errors import InputError, StreamriskError, some_of
from streamrisk.reporting.overview import Overview
from streamrisk.store.current import Entry


def fail_if_stopped(entries: Sequence[Entry], failure: str) -> None:
    """Raise an error if any portfolio has stopped.

    An edit that is refused counts as bad settings, and any other problem as failed work.
    """
    if refusals := [entry.problem for entry in entries if entry.is_refused and entry.problem]:
        raise InputError("\n".join(refusals))
    if stopped := [entry.portfolio for entry in entries if entry.problem]:
        raise StreamriskError(f"{failure} {some_of(stopped)}")


def meeting(condition: str, before: Overview, after: Overview, recent_days: int) -> list[str]:
    """Give the portfolios that meet a `--fail-on` condition, after a run that began at `before`."""

    def meets(then: Entry, now: Entry) -> bool:
        if condition == "stale":
            return after.is_stale(now)
        if condition == "limit":
            return any(each.state in ("exceeded", "unchecked") for each in after.limit_checks(now))
        if (status := now.status) is None:
            return False
        at = status.models[0].headline
        provisional = [notice.date for notice in after.provisional(now.portfolio)]
        if condition == "provisional":
            return bool(provisional)
        if condition != "exception":  # it names a zone, and red is at least as bad as yellow
            return at.windows["250"].zone in (condition, "red")
        # A job answers for the days that it has just closed, even if its prices are not today's.
        is_among_the_latest = any(
            notice.news == "old" and (status.as_of - notice.date).days <= recent_days
            for notice in after.notices.get(now.portfolio, ())
            if notice not in before.notices.get(now.portfolio, ())
        )
        has_paged = now.exception_noticed_at != then.exception_noticed_at
        is_on_the_latest = at.exception and status.as_of not in provisional
        return has_paged or is_among_the_latest or is_on_the_latest

    pairs = zip(before.entries, after.entries, strict=True)
    return [now.portfolio for then, now in pairs if meets(then, now)]
