"""Checkpoints: an engine's state at its latest close, and earlier ones to restate from.

Most are stored as differences. `rules.checkpoints` says which are whole, and which are kept.
"""

import datetime as dt
import zlib
from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import Connection, LargeBinary, bindparam, delete, func, insert, select

from streamrisk.engine.portfolio import PortfolioOptions
from streamrisk.errors import StreamriskError
from streamrisk.rules.checkpoints import Checkpoint, begins_a_chain, expired
from streamrisk.saved_state import FORMAT, SavedEngine
from streamrisk.store.forms.state import DAMAGED, Pieces, encode_in_pieces, read_state
from streamrisk.store.packing import DIFFERENCE, pack, unpack
from streamrisk.store.prepared import Prepared
from streamrisk.store.tables import states

_S = states.c
_ITS_OWN = _S.portfolio == bindparam("name")
_IS_WHOLE = func.substr(_S.state, 1, 1, type_=LargeBinary) != DIFFERENCE
_UP_TO = _ITS_OWN, _S.as_of <= bindparam("until")
_LATEST_WHOLE = select(_S.as_of).where(*_UP_TO, _IS_WHOLE).order_by(_S.as_of.desc()).limit(1)
_CHAIN = (
    select(_S.day_number, _S.format, _S.state)
    .where(*_UP_TO, _S.as_of >= _LATEST_WHOLE.correlate(None).scalar_subquery())
    .order_by(_S.as_of)
)
_ANY = select(_S.as_of).where(*_UP_TO).limit(1)
_LIST = select(_S.as_of, _S.day_number, _IS_WHOLE).where(_ITS_OWN).order_by(_S.as_of)
_INSERT = Prepared(insert(states))
_DELETE_LATER = delete(states).where(_ITS_OWN, _S.as_of > bindparam("after"))
_DELETE = delete(states).where(_ITS_OWN, _S.as_of.in_(bindparam("dates", expanding=True)))


class LatestState(NamedTuple):
    """The state that `save_states` wrote last, which saves it from reading that state back.

    To save memory, keep it `without_pieces`, and give them back from the engine before it moves on.
    """

    day_number: int
    pieces: Pieces
    checksum: int
    """Of the pieces as they were written. They share most of their arrays with an engine."""

    def without_pieces(self) -> "LatestState":
        return self._replace(pieces=[])

    def with_pieces_of(self, state: SavedEngine) -> "LatestState":
        return self._replace(pieces=encode_in_pieces(state))


class _Unpacked(NamedTuple):
    day_number: int
    format: int
    state: bytes


def load_state(
    connection: Connection, portfolio: str, before: dt.date, options: PortfolioOptions
) -> SavedEngine | None:
    """Read the latest state saved for a close earlier than `before`."""
    if before == dt.date.min:
        return None
    found = _read(connection, portfolio, until=before - dt.timedelta(days=1))
    return None if found is None else read_state(found.state, found.format, options)


def _read(connection: Connection, portfolio: str, until: dt.date) -> _Unpacked | None:
    """Read the latest state up to a date, from the whole one that begins its chain."""
    parameters = {"name": portfolio, "until": until}
    chain = connection.execute(_CHAIN, parameters).all()
    if not chain:
        if connection.scalar(_ANY, parameters):
            raise StreamriskError(DAMAGED)
        return None
    state = b""
    try:
        for row in chain:
            state = unpack(row.state, earlier=state)
    except ValueError:
        raise StreamriskError(DAMAGED) from None
    return _Unpacked(chain[-1].day_number, chain[-1].format, state)


def save_states(
    connection: Connection,
    portfolio: str,
    after: dt.date,
    checkpoints: Mapping[int, SavedEngine],
    latest: LatestState | None,
) -> LatestState | None:
    """Put `checkpoints`, by day number, in the place of all states later than `after`.

    Give `latest` only if it is the state at `after`, and the store has none later. The result is
    the `latest` of the next call.
    """
    earlier = _recall(latest)
    if earlier is None:
        connection.execute(_DELETE_LATER, {"name": portfolio, "after": after})
        earlier = _read(connection, portfolio, until=after)
    has_new_chain = False
    for number, checkpoint in sorted(checkpoints.items()):
        pieces = encode_in_pieces(checkpoint)
        state = b"".join(pieces)
        if earlier is None or begins_a_chain(portfolio, number, earlier.day_number):
            packed, has_new_chain = pack(state, None), True
        else:
            packed = pack(state, earlier.state)
        row = {"as_of": checkpoint["as_of"], "day_number": number, "state": packed}
        _INSERT.run(connection, [row | {"portfolio": portfolio, "format": FORMAT}])
        earlier = _Unpacked(number, FORMAT, state)
        latest = LatestState(number, pieces, zlib.crc32(state))
    if has_new_chain:
        delete_checkpoints(connection, portfolio, expired(list_checkpoints(connection, portfolio)))
    return latest


def _recall(latest: LatestState | None) -> _Unpacked | None:
    """Give the bytes that were written last, unless the pieces are no longer the same."""
    if latest is None:
        return None
    state = b"".join(latest.pieces)
    is_intact = zlib.crc32(state) == latest.checksum
    return _Unpacked(latest.day_number, FORMAT, state) if is_intact else None


def list_checkpoints(connection: Connection, portfolio: str) -> list[Checkpoint]:
    """List a portfolio's checkpoints in order."""
    return [Checkpoint(*row) for row in connection.execute(_LIST, {"name": portfolio})]


def delete_checkpoints(
    connection: Connection, portfolio: str, checkpoints: Collection[Checkpoint]
) -> None:
    if checkpoints:
        dates = [checkpoint.as_of for checkpoint in checkpoints]
        connection.execute(_DELETE, {"name": portfolio, "dates": dates})
