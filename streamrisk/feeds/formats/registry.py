"""The schemas of a registry, each fetched once, and what to do about one that it does not know."""

import datetime as dt
import json
from collections.abc import Callable
from typing import TypeAlias
from uuid import UUID

from streamrisk.feeds.feed import FeedError
from streamrisk.feeds.fields import Refusal
from streamrisk.feeds.formats.avro import AvroSchema
from streamrisk.feeds.formats.json_schemas import JsonSchema
from streamrisk.feeds.formats.registry_client import (
    Reference,
    RegisteredSchema,
    RegistryClient,
    UnknownSchema,
)

SchemaId: TypeAlias = int | UUID
Schema: TypeAlias = AvroSchema | JsonSchema

PATIENCE = dt.timedelta(minutes=5)
"""How long after a message was sent its schema may still be on its way to a registry's replica."""
ASK_AGAIN_AFTER = dt.timedelta(seconds=10)
_MOST_SCHEMAS = 1000
_MOST_REFERENCES = 100


class Registry:
    """A cache of a registry's schemas, whose `schema` gives the one for an id.

    That raises a Refusal if the message is to be rejected, and a FeedError if it is to wait.
    """

    def __init__(self, client: RegistryClient, clock: Callable[[], dt.datetime]) -> None:
        self._client, self._clock = client, clock
        self._schemas: dict[SchemaId, Schema | Refusal] = {}
        self._unknown_at: dict[SchemaId, dt.datetime] = {}
        self._gave_up_at: dt.datetime | None = None

    def schema(self, schema_id: SchemaId, sent_ms: int) -> Schema:
        """Give the schema with an id. `sent_ms` is the timestamp of the message that needs it."""
        if schema_id not in self._schemas:
            self._cache(schema_id)
        found = self._schemas.get(schema_id)
        if found is None:
            raise self._wait_or_reject(schema_id, sent_ms)
        if isinstance(found, Refusal):
            raise Refusal(found.reason, f"schema {schema_id} {found.detail}")
        return found

    def _cache(self, schema_id: SchemaId) -> None:
        """Fetch a schema into the cache, unless the registry has just said that it has none."""
        asked_at = self._unknown_at.get(schema_id)
        if asked_at and abs(self._clock() - asked_at) < ASK_AGAIN_AFTER:
            return
        for cache in (self._schemas, self._unknown_at):
            if len(cache) >= _MOST_SCHEMAS:
                cache.clear()
        try:
            self._schemas[schema_id] = self._fetch(schema_id)
        except Refusal as refusal:
            self._schemas[schema_id] = refusal
        except UnknownSchema:
            self._unknown_at[schema_id] = self._clock()

    def _wait_or_reject(self, schema_id: SchemaId, sent_ms: int) -> Exception:
        """Choose the exception for a schema that the registry does not know.

        The wait goes by the message's age, so that it also ends for a series of short runs.

        Once it has been in vain, newer messages do not wait. Otherwise a producer that kept sending
        unknown ids would keep the topic from ever being read to its end.
        """
        now = self._clock()
        problem = (
            f"the schema registry at {self._client.url} does not know schema {schema_id}, or one "
            "that it refers to; check that kafka.schema_registry is the producer's registry"
        )
        is_recent = abs(now.timestamp() - sent_ms / 1000) < PATIENCE.total_seconds()
        has_given_up = self._gave_up_at is not None and now - self._gave_up_at < PATIENCE
        if is_recent and not has_given_up:
            minutes = PATIENCE.seconds // 60
            return FeedError(f"{problem}; the message is rejected once it is {minutes} minutes old")
        self._gave_up_at = now
        return Refusal("malformed", problem)

    def _fetch(self, schema_id: SchemaId) -> Schema:
        registered = self._client.by_id(schema_id)
        if registered.schema_type not in ("AVRO", "JSON"):
            name = f"{registered.schema_type.title():.30}"
            raise Refusal("malformed", f"is {name}, which is not read; send Avro or JSON")
        document = _parse(registered)
        references = self._references(registered, {}, set())
        if registered.schema_type == "JSON":
            return JsonSchema(document, {each.name: found for each, found in references.items()})
        return AvroSchema(document, references.values())

    def _references(
        self, registered: RegisteredSchema, found: dict[Reference, object], seen: set[Reference]
    ) -> dict[Reference, object]:
        """Add to `found` all that a schema refers to, each after those that it refers to."""
        for reference in registered.references:
            if reference in seen:
                continue
            seen.add(reference)
            if len(seen) > _MOST_REFERENCES:
                raise Refusal("oversized", f"refers to more than {_MOST_REFERENCES} others")
            referred = self._client.by_reference(reference)
            self._references(referred, found, seen)
            found[reference] = _parse(referred)
        return found


def _parse(registered: RegisteredSchema) -> object:
    try:
        return json.loads(registered.text)
    except (ValueError, RecursionError):
        # Some registries leave the type out, and Protobuf's is the one language that is not JSON.
        detail = "is Protobuf, or else broken, and is not read; send Avro or JSON"
        raise Refusal("malformed", detail) from None
