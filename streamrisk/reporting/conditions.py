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
    return at.exception or now.exception_noticed_at != then.exception_noticed_at
