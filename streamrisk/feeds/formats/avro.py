"""Decodes Avro into plain JSON values, with work in proportion to the payload's length."""

import io
from collections.abc import Iterable
from typing import Any, NamedTuple

import fastavro
import numpy as np
from fastavro.read import LOGICAL_READERS

from streamrisk.feeds.fields import Refusal
from streamrisk.feeds.formats import logical_types
from streamrisk.feeds.json_text import MAX_NESTING

_MOST_VALUES_PER_BYTE = 16
_STRUCTURE = "type", "name", "namespace", "symbols", "size"


class AvroSchema:
    """A writer's schema, which can `decode` the payloads that were written with it.

    Each of the `references` comes after those that it refers to.
    """

    def __init__(self, document: object, references: Iterable[object]) -> None:
        named: dict[str, Any] = {}
        try:
            for each in (*references, document):
                # Only a record keeps hold of the named types, and it adds no bytes to its field.
                field = {"name": "value", "type": _with_our_conversions(each)}
                holder = {"type": "record", "name": "_Message", "fields": [field]}
                self._parsed = fastavro.parse_schema(holder, named)
        except Exception as error:  # fastavro has no one class for what a bad schema raises
            raise Refusal("malformed", f"is not valid Avro: {error!r:.200}") from None
        _Limits(named).check("_Message")

    def decode(self, payload: bytes) -> object:
        stream = io.BytesIO(payload)
        try:
            holder: Any = fastavro.schemaless_reader(stream, self._parsed)
        except (EOFError, ValueError, LookupError, OverflowError):
            holder = None
        # Avro has no checksum. Bytes left over are the sign of another schema's message.
        if holder is None or stream.tell() != len(payload):
            raise Refusal(
                "malformed",
                "the Avro does not fit its schema; "
                "check that kafka.schema_registry is the producer's registry",
            )
        return holder["value"]


def _with_our_conversions(schema: Any) -> Any:
    """Give a schema of the same binary layout, whose logical types go to `logical_types`.

    fastavro's own conversions know nothing of Debezium's types, and fail a whole message for one
    date out of range in a column that nobody reads.
    """
    if isinstance(schema, list):
        return [_with_our_conversions(branch) for branch in schema]
    if schema == "float":
        schema = {"type": "float"}
    if not isinstance(schema, dict):
        return schema
    layout = {key: schema[key] for key in _STRUCTURE if key in schema}
    layout |= {k: _with_our_conversions(schema[k]) for k in ("items", "values") if k in schema}
    if "fields" in schema:
        layout["fields"] = [
            {"name": field["name"], "type": _with_our_conversions(field["type"])}
            for field in schema["fields"]
        ]
    names = schema.get("connect.name"), schema.get("logicalType")
    type_name = next(filter(logical_types.is_known, names), None)
    if type_name or schema["type"] == "float":
        scale = schema.get("connect.parameters", {}).get("scale", schema.get("scale"))
        if scale is None and schema.get("logicalType") == "decimal":
            scale = 0
        layout |= {"logicalType": "streamrisk", "conversion": (type_name, scale)}
    return layout


def _convert(value: object, schema: Any, _reader_schema: object) -> object:
    return logical_types.convert(value, *schema["conversion"])


def _shortest_decimal(value: float, _schema: object, _reader_schema: object) -> float:
    """Give the shortest decimal that a 32-bit float stands for.

    In 32 bits 2506.85 is 2506.85009765625, which would restate the same price from a file.
    """
    return float(str(np.float32(value)))


LOGICAL_READERS["float-streamrisk"] = _shortest_decimal
for _type in ("int", "long", "string", "bytes", "fixed", "record"):
    LOGICAL_READERS[f"{_type}-streamrisk"] = _convert


class _Cost(NamedTuple):
    """The cost of decoding one value of a type, less what its arrays, maps and unions hold."""

    least_bytes: int
    values: int
    depth: int


class _Limits:
    """Refuses a schema under which a few wrong bytes could take any amount of time or stack.

    An array's length is whatever the payload says, so its items must use the payload up.
    """

    def __init__(self, named: dict[str, Any]) -> None:
        self._named = named
        self._costs: dict[str, _Cost] = {}

    def check(self, schema: Any, level: int = 0) -> _Cost:
        _check_depth(level)
        cost = self._cost(schema, level)
        _check_depth(level + cost.depth)
        if cost.values > _MOST_VALUES_PER_BYTE * (cost.least_bytes + 1):
            raise Refusal("oversized", "has too many fields that take no bytes")
        return cost

    def _cost(self, schema: Any, level: int) -> _Cost:
        if isinstance(schema, list):
            return _Cost(1, 1, max((self.check(each, level).depth for each in schema), default=0))
        if isinstance(schema, str) and schema in self._named:
            if schema not in self._costs:
                self._costs[schema] = self.check(self._named[schema], level)
            return self._costs[schema]
        kind = schema["type"] if isinstance(schema, dict) else schema
        if kind in ("record", "error"):
            fields = [self.check(field["type"], level + 1) for field in schema["fields"]]
            return _Cost(
                least_bytes=sum(field.least_bytes for field in fields),
                values=1 + sum(field.values for field in fields),
                depth=1 + max((field.depth for field in fields), default=0),
            )
        if kind in ("array", "map"):
            item = self.check(schema["items" if kind == "array" else "values"], level + 1)
            if kind == "array" and not item.least_bytes:
                raise Refusal("oversized", "has an array of items that take no bytes")
            return _Cost(1, 1, 1 + item.depth)
        if kind == "fixed" and not (type(schema["size"]) is int and schema["size"] > 0):
            raise Refusal("malformed", "has a fixed type without a size")
        return _Cost(0 if kind == "null" else 1, 1, 0)


def _check_depth(levels: int) -> None:
    if levels > MAX_NESTING:
        raise Refusal("oversized", f"is recursive, or nested more than {MAX_NESTING} levels deep")
