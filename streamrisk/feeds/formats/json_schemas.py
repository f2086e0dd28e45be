"""Converts the logical types in parsed JSON, by Kafka Connect's schema or by a JSON Schema.

Neither validates the value. Both follow the value, whose size and depth are limited, and pass
over whatever in the schema does not fit it.
"""

from collections.abc import Mapping

from streamrisk.feeds.formats.logical_types import convert

_MOST_INDIRECTIONS = 8


def apply_connect_schema(value: object, schema: object) -> object:
    """Convert a value by the schema that Connect's JSON converter writes beside the payload."""
    if not isinstance(schema, dict):
        return value
    scale = _object_at(schema, "parameters").get("scale")
    value = convert(value, schema.get("name"), scale)
    if not isinstance(value, dict):
        return value
    fields = {str(field.get("field")): field for field in _objects_at(schema, "fields")}
    return {
        name: apply_connect_schema(inner, fields.get(name, schema.get("values")))
        for name, inner in value.items()
    }


class JsonSchema:
    """A JSON Schema from a registry, whose `apply` converts the logical types in a value.

    Connect gives a logical type's name as its `title`.
    """

    def __init__(self, document: object, references: Mapping[str, object]) -> None:
        self._document, self._references = document, references

    def apply(self, value: object) -> object:
        return self._apply(value, self._document, self._document)

    def _apply(self, value: object, schema: object, document: object) -> object:
        schema, document = self._resolve(schema, document)
        scale = _object_at(schema, "connect.parameters").get("scale")
        title = schema.get("title")
        if "." in str(title):  # a plain word there is only a title
            value = convert(value, title, scale)
        if not isinstance(value, dict):
            return value
        properties, others = _object_at(schema, "properties"), schema.get("additionalProperties")
        return {
            name: self._apply(inner, properties.get(name, others), document)
            for name, inner in value.items()
        }

    def _resolve(self, schema: object, document: object) -> tuple[dict[str, object], object]:
        """Find the schema behind references and optional types, and the document that it is in."""
        for _ in range(_MOST_INDIRECTIONS):
            if not isinstance(schema, dict):
                break
            choices = _objects_at(schema, "oneOf") + _objects_at(schema, "anyOf")
            choices = [choice for choice in choices if choice.get("type") != "null"]
            if isinstance(target := schema.get("$ref"), str):
                name, _, pointer = target.partition("#")
                schema = document = self._references.get(name) if name else document
                for step in pointer.split("/")[1:]:
                    schema = _object_at(schema, step)
            elif len(choices) == 1 and "properties" not in schema:
                schema = choices[0]
            else:
                return schema, document
        return {}, document


def _object_at(schema: object, key: str) -> dict[str, object]:
    """Give the JSON object under a key, or an empty one if anything else is there."""
    found = schema.get(key) if isinstance(schema, dict) else None
    return found if isinstance(found, dict) else {}


def _objects_at(schema: dict[str, object], key: str) -> list[dict[str, object]]:
    """Give the JSON objects in the list under a key."""
    found = schema.get(key)
    return [each for each in found if isinstance(each, dict)] if isinstance(found, list) else []
