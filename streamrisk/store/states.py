"""Checkpoints: an engine's state at its latest close, and earlier ones to restate from."""

import datetime as dt
from collections.abc import Mapping

from sqlalchemy import Connection, delete, insert, select

from streamrisk.engine.portfolio import PortfolioOptions
from streamrisk.saved_state import FORMAT, SavedEngine
from streamrisk.store.forms.state import encode, read_state
from streamrisk.store.tables import states


def is_kept(day_number: int, latest: int) -> bool:
    """Say whether a day's checkpoint is still kept when the day `latest` has closed.

    Checkpoints thin out with age: day n is kept for 4 × (the largest power of 2 in n) days.
    That leaves about 2 log₂(days) of them, and one that lies at most twice as far back as any
    day to restate from, unless the start of history does.
    """
    largest_power_of_two = (day_number & -day_number) or 1
    return latest - day_number < 4 * largest_power_of_two


def load_state(
    connection: Connection, portfolio: str, before: dt.date, options: PortfolioOptions
) -> SavedEngine | None:
    """Read the latest state saved for a close earlier than `before`."""
    row = connection.execute(
        select(states.c.format, states.c.state)
        .where(states.c.portfolio == portfolio, states.c.as_of < before)
        .order_by(states.c.as_of.desc())
        .limit(1)
    ).first()
    return None if row is None else read_state(row.state, row.format, options)


def save_states(
    connection: Connection, portfolio: str, after: dt.date, checkpoints: Mapping[int, SavedEngine]
) -> None:
    """Put `checkpoints`, by day number, in the place of all states later than `after`."""
    mine = states.c.portfolio == portfolio
    latest = max(checkpoints, default=0)
    numbers = connection.scalars(select(states.c.day_number).where(mine))
    expired = [number for number in numbers if not is_kept(number, latest)]
    connection.execute(
        delete(states).where(mine, (states.c.as_of > after) | states.c.day_number.in_(expired))
    )
    for number, state in checkpoints.items():
        row = {"as_of": state["as_of"], "day_number": number, "state": encode(state)}
        connection.execute(insert(states), row | {"portfolio": portfolio, "format": FORMAT})
