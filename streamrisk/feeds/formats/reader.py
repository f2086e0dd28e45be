"""Reads a message of any producer: a new row as prices or events, a deleted one as withdrawals."""

import datetime as dt
from collections.abc import Callable, Sequence

from streamrisk.config.kafka import KafkaSettings
from streamrisk.feeds.feed import Message
from streamrisk.feeds.fields import Refusal
from streamrisk.feeds.formats import wire
from streamrisk.feeds.formats.debezium import read_change
from streamrisk.feeds.formats.field_names import FieldNames
from streamrisk.feeds.formats.registry import Registry
from streamrisk.feeds.formats.registry_client import RegistryClient
from streamrisk.feeds.formats.rows import RowReader
from streamrisk.feeds.formats.wire import Row
from streamrisk.feeds.json_text import parse_json
from streamrisk.feeds.messages import Decoded, MessageContext, read_message

_OPENING_BRACE = ord("{")


class MessageReader:
    """Reads one topic's messages. Call `read` with each, in the order of its partition."""

    def __init__(self, settings: KafkaSettings, clock: Callable[[], dt.datetime]) -> None:
        self._names = FieldNames(settings.fields)
        url = settings.schema_registry
        self._registry = Registry(RegistryClient(url), clock) if url else None
        self._last_delete: dict[int, tuple[int, bytes | None]] = {}
        """The offset and the key of each partition's last delete."""

    def read(self, message: Message, latest: dt.date, context: MessageContext) -> Sequence[Decoded]:
        """Give what the message holds, with one refusal at most.

        `latest` is as in `read_message`. A FeedError is raised while the message has to wait for
        the schema registry.
        """
        payload, fields = message.value, None
        # A good message in streamrisk's own form is by far the commonest, and takes a short cut.
        if payload and payload[0] == _OPENING_BRACE and not (self._registry and message.headers):
            try:
                fields = parse_json(payload)
            except Refusal:
                pass  # it may be Avro that begins with the same byte
            else:
                may_be_delete = "__deleted" in fields or "__op" in fields
                if "date" in fields and not (may_be_delete or self._names.are_set):
                    decoded = read_message(fields, latest, context)
                    if decoded.refusal is None:
                        return (decoded,)
        try:
            if fields is None:
                fields, has_schema = wire.read_value(message, self._registry)
            else:
                fields, has_schema = wire.open_envelope(fields)
            return self._read(message, fields, has_schema, RowReader(self._names, latest, context))
        except Refusal as refusal:
            return (Decoded(refusal=refusal),)

    def _read(
        self, message: Message, fields: Row | None, has_schema: bool, rows: RowReader
    ) -> Sequence[Decoded]:
        if fields is None:
            return self._read_tombstone(message, rows)
        before, after, is_enveloped = read_change(fields)
        is_untyped = is_enveloped and not has_schema
        if after is not None:
            found = rows.read_update(before, after, is_untyped)
        elif before is not None:
            self._last_delete[message.partition] = message.offset, message.key
            found = self._read_delete(message, before, is_untyped, rows)
        else:
            return ()
        if before and any(each.withdrawal for each in found) and self._has_other_key(message):
            return rows.if_still_stored(found, before, is_untyped)
        return found

    def _has_other_key(self, message: Message) -> bool:
        """Say whether the message's key is something other than a symbol and a date.

        Under a key such as a row's number, another row may have the same symbol and date.
        """
        try:
            key, _ = wire.read_key(message, self._registry)
        except Refusal:
            return False
        return bool(message.key) and not self._names.names_one_price(key)

    def _read_delete(
        self, message: Message, row: Row, is_untyped: bool, rows: RowReader
    ) -> list[Decoded]:
        if self._names.holds_no_price(row):
            raise Refusal(
                "malformed",
                "a delete of a row that is not a price; only prices can be withdrawn, "
                "so send a message that replaces what it held",
            )
        try:
            return rows.withdraw(row, is_untyped)
        except Refusal:
            pass  # the key may have the columns that the row lacks
        try:
            key, has_schema = wire.read_key(message, self._registry)
            if self._names.has_date(key):
                is_untyped = not has_schema
            return rows.withdraw(row | key, is_untyped)
        except Refusal as refusal:
            raise Refusal(
                refusal.reason,
                f"a delete that withdraws nothing: {refusal.detail}. The old row or the key must "
                "have the symbol and the date; in PostgreSQL, set REPLICA IDENTITY FULL",
            ) from None

    def _read_tombstone(self, message: Message, rows: RowReader) -> Sequence[Decoded]:
        # The delete said more than its tombstone can, such as that the row was no price.
        if self._last_delete.get(message.partition) == (message.offset - 1, message.key):
            return ()
        try:
            key, has_schema = wire.read_key(message, self._registry)
            return rows.withdraw(key, not has_schema) if self._names.names_one_price(key) else ()
        except Refusal as refusal:
            detail = f"a tombstone that withdraws nothing: {refusal.detail}"
            raise Refusal(refusal.reason, detail) from None
