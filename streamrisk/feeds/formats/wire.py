"""Turns the bytes of a message's key or value into fields, whichever serializer wrote them."""

from contextlib import suppress
from typing import Any, TypeAlias
from uuid import UUID

from streamrisk.feeds.feed import Message
from streamrisk.feeds.fields import Refusal
from streamrisk.feeds.formats.json_schemas import JsonSchema, apply_connect_schema
from streamrisk.feeds.formats.registry import Registry, SchemaId
from streamrisk.feeds.json_text import MAX_MESSAGE_BYTES, oversized, parse_json

Row: TypeAlias = dict[str, Any]
"""The fields of a message's key or value, as raw JSON."""

_PREFIX_BYTES, _GUID_HEADER_BYTES = 5, 17
_LONG_BYTES = 8
_CONNECT_ENVELOPE = {"schema", "payload"}


def read_value(message: Message, registry: Registry | None) -> tuple[Row | None, bool]:
    """Give the value's fields, or None for a tombstone, and whether a schema gave their types."""
    if message.value is None:
        return None, False
    schema_id, payload = _unframe(message.value, message, "__value_schema_id")
    value, has_schema = _decode(payload, schema_id, message, registry)
    return _as_row(value), has_schema


def read_key(message: Message, registry: Registry | None) -> tuple[Row, bool]:
    """Give the key's fields, and whether a schema gave their types.

    A key may be anything, and one that is not a record has no fields.
    """
    schema_id, payload = _unframe(message.key or b"", message, "__key_schema_id")
    if len(message.key or b"") == _LONG_BYTES > len(payload):
        return {}, False  # a plain number, which only looks like an id and three bytes
    try:
        key, has_schema = _decode(payload, schema_id, message, registry)
    except Refusal as refusal:
        if schema_id is None or payload.startswith(b'"'):
            return {}, False
        raise Refusal(refusal.reason, f"its key cannot be read: {refusal.detail}") from None
    return key if isinstance(key, dict) else {}, has_schema


def _unframe(payload: bytes, message: Message, header_name: str) -> tuple[SchemaId | None, bytes]:
    """Find the id of the payload's schema, in a header or a prefix, and the bytes it governs."""
    header = dict(message.headers).get(header_name) or b""
    if len(header) == _GUID_HEADER_BYTES and header[0] == 1:
        return UUID(bytes=header[1:]), payload
    if schema_id := _prefixed_id(header):
        return schema_id, payload
    if schema_id := _prefixed_id(payload):
        return schema_id, payload[_PREFIX_BYTES:]
    return None, payload


def _prefixed_id(framed: bytes) -> int | None:
    """Read the id that follows a zero byte. Registries count from 1, so nothing less is an id."""
    if len(framed) < _PREFIX_BYTES or framed[0] != 0:
        return None
    number = int.from_bytes(framed[1:_PREFIX_BYTES], signed=True)
    return number if number > 0 else None


def _decode(
    payload: bytes, schema_id: SchemaId | None, message: Message, registry: Registry | None
) -> tuple[object, bool]:
    if schema_id is None:
        return open_envelope(parse_json(payload))
    if len(payload) > MAX_MESSAGE_BYTES:
        raise oversized(payload)
    try:
        if registry is None:
            detail = f"needs schema {schema_id} from a schema registry; set kafka.schema_registry"
            raise Refusal("malformed", detail)
        schema = registry.schema(schema_id, message.timestamp)
    except Refusal:
        with suppress(Refusal):  # JSON can do without its schema
            return open_envelope(parse_json(payload))
        raise
    if isinstance(schema, JsonSchema):
        return schema.apply(parse_json(payload)), True
    return schema.decode(payload), True


def open_envelope(fields: Row) -> tuple[Row | None, bool]:
    """Take parsed JSON out of Connect's envelope, if it is in one. The result is `read_value`'s."""
    if fields.keys() != _CONNECT_ENVELOPE:
        return fields, False
    schema = fields["schema"]
    return _as_row(apply_connect_schema(fields["payload"], schema)), isinstance(schema, dict)


def _as_row(value: object) -> Row | None:
    if value is not None and not isinstance(value, dict):
        raise Refusal("malformed", "not a record with fields")
    return value
