"""The conditions on which an end-of-day run fails. They look at the model and level that alert."""

from streamrisk.reporting.overview import Overview
from streamrisk.store.current import Entry


def meeting(condition: str, before: Overview, after: Overview) -> list[str]:
    """The portfolios that meet `condition`, after a run that began at `before`."""
    return [
        now.portfolio
        for then, now in zip(before.entries, after.entries, strict=True)
        if (after.is_stale(now) if condition == "stale" else _scored(condition, then, now))
    ]


def _scored(condition: str, then: Entry, now: Entry) -> bool:
    if now.standing is None:
        return False
    at = now.standing.models[0].headline
    if condition != "exception":
        return at.windows["250"].zone in (condition, "red")
    # A run that closes several days answers for them all, unless it is the first replay.
    if then.standing is None or then.standing.models[0].returns_needed or not at.last_exception:
        return at.exception
    return at.exception or at.last_exception > then.standing.as_of
