"""Saved engine states: the latest, and earlier ones to restate from."""

import base64
import datetime as dt
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from sqlalchemy import Connection, delete, insert, select

from streamrisk.arrays import State
from streamrisk.errors import StreamriskError
from streamrisk.store.tables import states

FORMAT = 1
_DTYPES = ("<f8", "|b1")


def is_kept(day_number: int, latest: int) -> bool:
    """Checkpoints thin out with age: day n is kept for 4 × (the largest power of 2 in n) days.

    That leaves about 2 log₂(days) of them, and one that lies at most twice as far back as any
    day to restate from, unless the start of history does.
    """
    return latest - day_number < 4 * (day_number & -day_number or 1)


def load_state(connection: Connection, portfolio: str, before: dt.date) -> State | None:
    """The latest state saved for a close earlier than `before`."""
    row = connection.execute(
        select(states.c.format, states.c.state)
        .where(states.c.portfolio == portfolio, states.c.as_of < before)
        .order_by(states.c.as_of.desc())
        .limit(1)
    ).first()
    if row is None:
        return None
    if row.format > FORMAT:
        raise StreamriskError(
            f"its state was saved in format {row.format} by a later streamrisk; install that one"
        )
    try:
        return decode(row.state)
    except ValueError:
        raise StreamriskError("its saved state is damaged; run `streamrisk rebuild`") from None


def save_states(
    connection: Connection, portfolio: str, after: dt.date, snapshots: Mapping[int, State]
) -> None:
    """Put `snapshots`, by day number, in the place of all states later than `after`."""
    mine = states.c.portfolio == portfolio
    latest = max(snapshots, default=0)
    numbers = connection.scalars(select(states.c.day_number).where(mine))
    expired = [number for number in numbers if not is_kept(number, latest)]
    connection.execute(
        delete(states).where(mine, (states.c.as_of > after) | states.c.day_number.in_(expired))
    )
    for number, state in snapshots.items():
        row = {"as_of": state["as_of"], "day_number": number, "state": encode(state)}
        connection.execute(insert(states), row | {"portfolio": portfolio, "format": FORMAT})


def encode(state: State) -> bytes:
    """JSON, with each array's bytes in base 64 so that every bit comes back."""
    return json.dumps(state, default=_to_json, separators=(",", ":")).encode()


def decode(saved: bytes) -> State:
    state: State = json.loads(saved, object_hook=_from_json)
    return state


def _to_json(value: Any) -> Any:
    if isinstance(value, dt.date):
        return {"$date": value.isoformat()}
    if isinstance(value, np.ndarray) and value.dtype.str in _DTYPES:
        return {
            "$array": [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]
        }
    raise TypeError(f"cannot save a {type(value).__name__}")


def _from_json(value: dict[str, Any]) -> Any:
    if "$date" in value:
        return dt.date.fromisoformat(value["$date"])
    if "$array" in value:
        dtype, shape, data = value["$array"]
        return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
    return value
