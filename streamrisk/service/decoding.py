"""Turns the messages of a delivery into records for the store."""

import datetime as dt
from collections.abc import Callable, Iterable

from streamrisk.config.kafka import KafkaSettings
from streamrisk.config.settings import Settings
from streamrisk.feeds.feed import Message
from streamrisk.feeds.formats.reader import MessageReader
from streamrisk.feeds.messages import MessageContext
from streamrisk.market.cutoff import latest_date_on_earth
from streamrisk.market.events import positions_among, symbols_named
from streamrisk.pricing.kinds import positive_series
from streamrisk.service.records import Records
from streamrisk.store.database import Database
from streamrisk.store.events import StampedEvent, symbols_in_positions


class Decoder:
    """Reads the messages of a topic. Make one for the topic, and `decode` each delivery."""

    def __init__(
        self, database: Database, settings: Settings, clock: Callable[[], dt.datetime]
    ) -> None:
        self._database, self._settings, self._clock = database, settings, clock
        self._context = MessageContext.of(settings)
        self._reader = MessageReader(settings.kafka or KafkaSettings(), clock)

    def decode(self, messages: Iterable[Message]) -> Records:
        """Decode some messages, or raise FeedError if one has to wait for the schema registry."""
        latest = latest_date_on_earth(self._clock())
        found = Records()
        must_be_positive = _PositiveSeries(self._database, self._settings, found.events)
        context = self._context._replace(positive_series=must_be_positive)
        for message in messages:
            for decoded in self._reader.read(message, latest, context):
                found.add(message, decoded)
        return found


class _PositiveSeries:
    """The symbols whose quotes must be above zero, while one delivery is decoded.

    Only a quote that is not has to ask, so the store is seldom read. `events` are those of the
    delivery so far.
    """

    def __init__(self, database: Database, settings: Settings, events: list[StampedEvent]) -> None:
        self._database, self._settings, self._events = database, settings, events
        self._symbols: set[str] | None = None
        self._events_seen = 0

    def __contains__(self, symbol: object) -> bool:
        if not self._settings.instrument(str(symbol)).is_positive:
            return False
        if self._symbols is None:
            with self._database.read() as connection:
                held = symbols_in_positions(connection)
            self._symbols = set(self._settings.positive_series(held))
        sent = positions_among(each.event for each in self._events[self._events_seen :])
        self._symbols |= positive_series(symbols_named(sent), self._settings.instruments)
        self._events_seen = len(self._events)
        return symbol in self._symbols
