"""Converts the logical types in parsed JSON, by Kafka Connect's schema or by a JSON Schema.

Neither validates the value. Both follow the value, whose size and depth are limited, and pass
over whatever in the schema does not fit it.
"""

from collections.abc import Mapping
from typing import Any

from streamrisk.feeds.formats.logical_types import convert

_MOST_INDIRECTIONS = 8


def apply_connect_schema(value: Any, schema: Any) -> Any:
    """`schema` is the one that Connect's JSON converter writes beside the payload."""
    if not isinstance(schema, dict):
        return value
    scale = _table(schema, "parameters").get("scale")
    value = convert(value, schema.get("name"), scale)
    if not isinstance(value, dict):
        return value
    fields = {str(field.get("field")): field for field in _tables(schema, "fields")}
    return {
        name: apply_connect_schema(inner, fields.get(name, schema.get("values")))
        for name, inner in value.items()
    }


class JsonSchema:
    """A JSON Schema from a registry. Connect gives a logical type's name as its `title`."""

    def __init__(self, document: Any, references: Mapping[str, Any]) -> None:
        self._document, self._references = document, references

    def apply(self, value: Any) -> Any:
        return self._apply(value, self._document, self._document)

    def _apply(self, value: Any, schema: Any, document: Any) -> Any:
        schema, document = self._resolve(schema, document)
        scale = _table(schema, "connect.parameters").get("scale")
        if "." in str(title := schema.get("title")):  # a plain word there is only a title
            value = convert(value, title, scale)
        if not isinstance(value, dict):
            return value
        properties, others = _table(schema, "properties"), schema.get("additionalProperties")
        return {
            name: self._apply(inner, properties.get(name, others), document)
            for name, inner in value.items()
        }

    def _resolve(self, schema: Any, document: Any) -> tuple[dict[str, Any], Any]:
        """The schema behind references and optional types, and the document that it is in."""
        for _ in range(_MOST_INDIRECTIONS):
            if not isinstance(schema, dict):
                break
            choices = _tables(schema, "oneOf") + _tables(schema, "anyOf")
            choices = [choice for choice in choices if choice.get("type") != "null"]
            if isinstance(target := schema.get("$ref"), str):
                name, _, pointer = target.partition("#")
                schema = document = self._references.get(name) if name else document
                for step in pointer.split("/")[1:]:
                    schema = _table(schema, step)
            elif len(choices) == 1 and "properties" not in schema:
                schema = choices[0]
            else:
                return schema, document
        return {}, document


def _table(schema: Any, key: str) -> dict[str, Any]:
    found = schema.get(key) if isinstance(schema, dict) else None
    return found if isinstance(found, dict) else {}


def _tables(schema: dict[str, Any], key: str) -> list[dict[str, Any]]:
    found = schema.get(key)
    return [each for each in found if isinstance(each, dict)] if isinstance(found, list) else []
