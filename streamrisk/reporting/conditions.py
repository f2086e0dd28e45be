"""The conditions on which an end-of-day run fails. They look at the model and level that alert."""

from collections.abc import Sequence

from streamrisk.errors import InputError, StreamriskError, some_of
from streamrisk.reporting.overview import Overview
from streamrisk.store.current import Entry


def fail_if_stopped(entries: Sequence[Entry], failure: str) -> None:
    """An edit that is refused counts as bad settings, and any other problem as failed work."""
    if refusals := [entry.problem for entry in entries if entry.is_refused and entry.problem]:
        raise InputError("\n".join(refusals))
    if stopped := [entry.portfolio for entry in entries if entry.problem]:
        raise StreamriskError(f"{failure} {some_of(stopped)}")


def meeting(condition: str, before: Overview, after: Overview) -> list[str]:
    """The portfolios that meet `condition`, after a run that began at `before`."""
    return [
        now.portfolio
        for then, now in zip(before.entries, after.entries, strict=True)
        if _meets(condition, then, now, after)
    ]


def _meets(condition: str, then: Entry, now: Entry, overview: Overview) -> bool:
    if condition == "stale":
        return overview.is_stale(now)
    if now.standing is None:
        return False
    at = now.standing.models[0].headline
    provisional = [notice.date for notice in overview.provisional(now.portfolio)]
    if condition == "provisional":
        return bool(provisional)
    if condition == "exception":
        has_paged = now.exception_noticed_at != then.exception_noticed_at
        return has_paged or (at.exception and now.standing.as_of not in provisional)
    return at.windows["250"].zone in (condition, "red")
