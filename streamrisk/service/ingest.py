"""Moves messages from the feed into the store, and knows when the store has caught up."""

import datetime as dt
import logging
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from streamrisk.config.settings import Settings
from streamrisk.feeds.feed import Delivery, Feed, Survey
from streamrisk.feeds.messages import Audience, decode
from streamrisk.market.cutoff import latest_date_on_earth
from streamrisk.store import feed as stored_feed
from streamrisk.store.batches import latest_batch, lock_ingest
from streamrisk.store.database import Database
from streamrisk.store.events import StampedEvent, store_events, symbols_in_positions
from streamrisk.store.feed import Reject
from streamrisk.store.quotes import StampedQuote, store_quotes
from streamrisk.store.withdrawals import StampedWithdrawal, store_withdrawals

log = logging.getLogger(__name__)

QUIET_SECONDS = 2.0
BACKLOG = 2000
"""A delivery of this many messages is probably followed by more."""


@dataclass(frozen=True)
class Horizon:
    """Everything that was sent before `moment` is in the store, in batches up to `batch`."""

    batch: int
    moment: dt.datetime
    quiet: bool
    """Whether the feed has paused, so that a burst of prices is probably over."""


class _Misaligned(Exception):
    """The topic or the store has changed under the reader, which has to start again."""


class _Records(NamedTuple):
    """What one delivery holds."""

    quotes: list[StampedQuote]
    withdrawals: list[StampedWithdrawal]
    events: list[StampedEvent]
    rejects: list[Reject]


class _PlainPrices:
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
                self._symbols = {*self._settings.plain_prices(symbols_in_positions(connection))}
        for event, *_ in self._events[self._events_seen :]:
            if event.kind == "positions":
                self._symbols.update(event.symbols)
        self._events_seen = len(self._events)
        return symbol in self._symbols


class Ingest:
    def __init__(
        self,
        database: Database,
        open_feed: Callable[[], Feed],
        settings: Settings,
        clock: Callable[[], dt.datetime],
    ) -> None:
        self._database, self._open_feed = database, open_feed
        self._settings, self._audience, self._clock = settings, Audience.of(settings), clock
        self.horizon: Horizon | None = None
        """None until the first backlog is in."""
        self.lag: dict[int, int] = {}
        """For each partition, the offsets between the store and the end."""
        self.is_reading = False
        """Whether this connection has polled, and stored its first delivery, without failing."""

    def rounds(self) -> Generator[None, None, None]:
        """Read for ever, pausing for the caller after each look at the topic."""
        while True:
            self.is_reading = False
            with closing(self._open_feed()) as feed, ThreadPoolExecutor(1, "store") as writer:
                try:
                    yield from self._follow(feed, self._align(feed), writer)
                except _Misaligned as change:
                    log.warning("%s; reading on from the stored offsets", change)

    def _align(self, feed: Feed) -> str:
        feed.survey()  # if the broker is down, find out before taking the lock
        with self._database.write() as connection:
            # Under the lock, or a replica could store offsets beyond the surveyed end.
            lock_ingest(connection)
            survey = feed.survey()
            gaps = stored_feed.align_offsets(connection, feed.topic, survey.topic_id, survey.spans)
        for gap in gaps:
            log.error("gap in topic %s: %s", feed.topic, gap)
        return survey.topic_id

    def _follow(self, feed: Feed, topic_id: str, writer: Executor) -> Iterator[None]:
        """In a backlog, the database takes one delivery while the next is fetched and decoded."""
        writing: Future[None] | None = None
        target: tuple[Survey, dt.datetime] | None = None
        last_batch, busy_at = -1, time.monotonic()
        while True:
            with self._database.read() as connection:
                stored = stored_feed.read_offsets(connection, feed.topic, topic_id)
                batch = latest_batch(connection)
            moment, survey = self._clock(), feed.survey()
            if survey.topic_id != topic_id or survey.spans.keys() != stored.keys():
                raise _Misaligned("the topic or its partitions have changed")
            if not all(first <= stored[part] <= end for part, (first, end) in survey.spans.items()):
                raise _Misaligned("a stored offset is no longer in the topic")

            self.lag = {part: end - stored[part] for part, (_, end) in survey.spans.items()}
            behind = any(self.lag.values())
            if behind or batch != last_batch:
                last_batch, busy_at = batch, time.monotonic()
            # A busy topic's end keeps moving, so hold on to one sample until it is reached.
            if target is None or not behind:
                target = survey, moment
            if all(stored[part] >= end for part, (_, end) in target[0].spans.items()):
                self.horizon = Horizon(batch, target[1], time.monotonic() - busy_at > QUIET_SECONDS)
                target = None
            yield

            delivery = feed.poll(stored)
            decoded = self._decode(delivery)
            if writing:
                writing.result()
            writing = None
            if self.is_reading and len(delivery.messages) >= BACKLOG:
                writing = writer.submit(self._store, feed.topic, topic_id, delivery, decoded)
            elif any(after != stored[part] for part, (_, after) in delivery.spans.items()):
                self._store(feed.topic, topic_id, delivery, decoded)
            self.is_reading = True

    def _decode(self, delivery: Delivery) -> _Records:
        latest, found = latest_date_on_earth(self._clock()), _Records([], [], [], [])
        plain_prices = _PlainPrices(self._database, self._settings, found.events)
        audience = self._audience._replace(plain_prices=plain_prices)
        for partition, offset, sent, value in delivery.messages:
            priced, dated, refusal, withdrawal = decode(value or b"", latest, audience)
            for quote in priced:
                found.quotes.append(StampedQuote(*quote, sent, offset, partition))
            for event in dated:
                found.events.append(StampedEvent(event, sent, offset, partition))
            if withdrawal:
                found.withdrawals.append(StampedWithdrawal(*withdrawal, sent, offset, partition))
            if refusal:
                found.rejects.append(
                    Reject(partition, offset, refusal.reason, refusal.detail, value or b"")
                )
        return found

    def _store(self, topic: str, topic_id: str, delivery: Delivery, found: _Records) -> None:
        """With the offsets, in one transaction."""
        with self._database.write() as connection:
            lock_ingest(connection)
            stored = stored_feed.read_offsets(connection, topic, topic_id)
            if any(stored.get(part, -1) < before for part, (before, _) in delivery.spans.items()):
                raise _Misaligned("the store has gone back to earlier offsets")
            # After a rebalance, another replica may have stored some of these already.
            rejects = [each for each in found.rejects if each.offset >= stored[each.partition]]
            reached = {p: after for p, (_, after) in delivery.spans.items() if after > stored[p]}
            outdated = store_withdrawals(connection, found.withdrawals).outdated
            outdated += store_quotes(connection, found.quotes).outdated
            outdated += store_events(connection, found.events).outdated
            stored_feed.store_rejects(connection, topic, rejects)
            stored_feed.advance_offsets(connection, topic, reached)
        if outdated:
            log.warning(
                "ignored %d differing prices or events, since those in the store have later "
                "timestamps; if they were corrections, check the producers' clocks",
                outdated,
            )
        if rejects:
            first = rejects[0]
            more = f"; and {len(rejects) - 1} more" if len(rejects) > 1 else ""
            log.warning(
                "rejected the message at partition %d, offset %d (%s): %s%s",
                *first[:4],
                more,
            )
