"""Recognises Debezium's change events, in its envelope or flattened."""

import logging
import reprlib
from typing import NamedTuple

from streamrisk.feeds.fields import Refusal
from streamrisk.feeds.formats.wire import Row

log = logging.getLogger(__name__)

_CREATE, _READ, _UPDATE, _DELETE, _TRUNCATE, _LOG_MESSAGE = "c", "r", "u", "d", "t", "m"
_HEARTBEAT = {"ts_ms", "ts_us", "ts_ns"}


class RowChange(NamedTuple):
    """What a message does to a row of the source table, as `read_change` finds it.

    A delete has only `before`, a new row only `after`, and a heartbeat neither.
    """

    before: Row | None = None
    """The old row. It may lack columns, or have blanks: a database need only log a row's key."""
    after: Row | None = None
    is_enveloped: bool = False


def read_change(fields: Row) -> RowChange:
    """Read a change event. Anything that is not Debezium's is a new row."""
    if _is_envelope(fields):
        return _open_envelope(fields)
    if str(fields.get("__deleted")).lower() == "true" or fields.get("__op") == _DELETE:
        return RowChange(before=fields)
    if fields.get("__op") in (_TRUNCATE, _LOG_MESSAGE) and not _is_own_form(fields):
        return _without_a_row(fields["__op"])
    is_heartbeat = fields and fields.keys() <= _HEARTBEAT
    return RowChange() if is_heartbeat else RowChange(after=fields)


def _without_a_row(operation: str) -> RowChange:
    if operation == _TRUNCATE:
        log.warning("the topic's source table was truncated; the prices from it stay in the store")
    return RowChange()


def _is_own_form(fields: Row) -> bool:
    """Say whether a row has a field that marks one of streamrisk's messages.

    Each of streamrisk's messages has one of these, and may have any other field beside it.
    """
    return "price" in fields or "prices" in fields or "type" in fields


def _is_envelope(fields: Row) -> bool:
    if "op" not in fields or _is_own_form(fields):
        return False
    needs_no_row = fields["op"] in (_DELETE, _TRUNCATE, _LOG_MESSAGE)
    return "before" in fields or "after" in fields or (needs_no_row and "source" in fields)


def _open_envelope(fields: Row) -> RowChange:
    operation, before, after = fields["op"], fields.get("before"), fields.get("after")
    before = before if isinstance(before, dict) else None
    if operation in (_TRUNCATE, _LOG_MESSAGE):
        return _without_a_row(operation)
    if operation == _DELETE:
        return RowChange(before or {}, None, is_enveloped=True)
    if operation not in (_CREATE, _READ, _UPDATE):
        raise Refusal("malformed", f'a change event with an unknown "op" {reprlib.repr(operation)}')
    if not isinstance(after, dict):
        raise Refusal("malformed", f'a change event whose "after" is no row: {reprlib.repr(after)}')
    return RowChange(before if operation == _UPDATE else None, after, is_enveloped=True)
