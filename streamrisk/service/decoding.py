"""Turns the messages of a delivery into records for the store."""

import datetime as dt
from collections.abc import Callable, Sequence

from streamrisk.config.kafka import KafkaSettings
from streamrisk.config.settings import Settings
from streamrisk.feeds.feed import Message
from streamrisk.feeds.formats.reader import MessageReader
from streamrisk.feeds.messages import MessageContext
from streamrisk.market.cutoff import latest_date_on_earth
from streamrisk.market.events import Event, positions_among, symbols_named
from streamrisk.pricing.kinds import describe, positive_series
from streamrisk.rules.catalogue import Catalogue
from streamrisk.service.records import Records
from streamrisk.store.database import Database
from streamrisk.store.events import StampedEvent, symbols_in_positions
from streamrisk.store.shared_events import latest_catalogue


class Decoder:
    """Reads the messages of a topic. Make one for the topic, and `decode` each delivery."""

    def __init__(
        self, database: Database, settings: Settings, clock: Callable[[], dt.datetime]
    ) -> None:
        self._database, self._settings, self._clock = database, settings, clock
        self._context = MessageContext.of(settings)
        self._reader = MessageReader(settings.kafka or KafkaSettings(), clock)
        self._unstored_terms: list[Event] = []
        """Those of the last delivery, which in a backlog is stored while the next is decoded."""

    def decode(self, messages: Sequence[Message]) -> Records:
        """Decode some messages, or raise FeedError if one has to wait for the schema registry."""
        latest = latest_date_on_earth(self._clock())
        found = Records()
        so_far = _SoFar(self._database, self._settings, self._unstored_terms, found.events)
        context = self._context._replace(
            positive_series=_PositiveSeries(self._database, self._settings, so_far),
            calendars=_Calendars(so_far),
        )
        for message in messages:
            for decoded in self._reader.read(message, latest, context):
                found.add(message, decoded)
        is_only_a_key = len(messages) == 1 and messages[0].value is None  # as compaction asks
        if not is_only_a_key:
            self._unstored_terms = found.terms
        return found


class _SoFar:
    """What is known while one delivery is decoded. `events` are those of the delivery so far."""

    def __init__(
        self,
        database: Database,
        settings: Settings,
        unstored_terms: Sequence[Event],
        events: Sequence[StampedEvent],
    ) -> None:
        self._database, self._settings, self.events = database, settings, events
        self._unstored_terms = unstored_terms
        self._catalogue: Catalogue | None = None
        self._events_seen = 0

    def catalogue(self) -> Catalogue:
        if self._catalogue is None:
            with self._database.read() as connection:
                stored = latest_catalogue(connection, self._settings)
            self._catalogue = stored.with_events(self._unstored_terms)
        if len(self.events) > self._events_seen:
            latest = (each.event for each in self.events[self._events_seen :])
            self._catalogue = self._catalogue.with_events(latest)
            self._events_seen = len(self.events)
        return self._catalogue


class _Calendars:
    """The calendar of each symbol, by the settings or by its sent terms."""

    def __init__(self, so_far: _SoFar) -> None:
        self._so_far = so_far

    def get(self, symbol: str, /) -> str | None:
        return describe(symbol, self._so_far.catalogue().instruments).calendar


class _PositiveSeries:
    """The symbols whose quotes must be above zero, while one delivery is decoded.

    Only a quote that is not has to ask, so the store is seldom read.
    """

    def __init__(self, database: Database, settings: Settings, so_far: _SoFar) -> None:
        self._database, self._settings, self._so_far = database, settings, so_far
        self._held: set[str] | None = None
        self._events_seen = 0
        self._symbols: frozenset[str] = frozenset()
        self._found_with: Catalogue | None = None

    def __contains__(self, symbol: object) -> bool:
        catalogue, events = self._so_far.catalogue(), self._so_far.events
        if not describe(str(symbol), catalogue.instruments).is_positive:
            return False
        if self._held is None:
            with self._database.read() as connection:
                self._held = symbols_in_positions(connection)
        sent = symbols_named(positions_among(each.event for each in events[self._events_seen :]))
        self._events_seen = len(events)
        self._held |= sent
        if catalogue is not self._found_with:
            self._found_with = catalogue
            self._symbols = catalogue.laid_over(self._settings).positive_series(self._held)
        self._symbols |= positive_series(sent, catalogue.instruments)
        return symbol in self._symbols
