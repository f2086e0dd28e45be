"""Moves messages from the feed into the store, and knows when the store has caught up."""

import datetime as dt
import logging
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection

from streamrisk.config.settings import Settings
from streamrisk.feeds.feed import Delivery, Feed, ReadOffset, TopicState
from streamrisk.service.compaction import CompactionWatch
from streamrisk.service.decoding import Decoder
from streamrisk.service.records import Records, store_records
from streamrisk.store import feed as stored_feed
from streamrisk.store.batches import latest_batch, lock_ingest
from streamrisk.store.database import Database
from streamrisk.store.early_messages import store_early_quotes
from streamrisk.store.feed_warnings import raise_warnings

log = logging.getLogger(__name__)

QUIET_SECONDS = 2.0
BACKLOG = 2000
"""A delivery of this many messages is probably followed by more."""


class Watermark(NamedTuple):
    """Everything that was sent before `moment` is in the store, in batches up to `batch`."""

    batch: int
    moment: dt.datetime
    feed_has_paused: bool
    """Whether nothing has come for a while, so that a burst of prices is probably over."""


class _Target(NamedTuple):
    """Where the topic ended at one moment. Storing that much moves the watermark to the moment."""

    survey: TopicState
    moment: dt.datetime

    def is_reached(self, stored: Mapping[int, int]) -> bool:
        return all(stored[part] >= end for part, (_, end) in self.survey.spans.items())


class _Misaligned(Exception):
    """The topic or the store has changed under the reader, which has to start again."""


class Ingest:
    """The consumer: it reads the topic, and stores each delivery together with its offsets.

    Iterate over `rounds` to keep it reading. Between rounds, or from another thread, `watermark`
    and `lag` say how far it has got.
    """

    def __init__(
        self,
        database: Database,
        open_feed: Callable[[], Feed],
        settings: Settings,
        clock: Callable[[], dt.datetime],
    ) -> None:
        self._database, self._open_feed, self._settings = database, open_feed, settings
        self._decoder, self._clock = Decoder(database, settings, clock), clock
        self.watermark: Watermark | None = None
        """It is None until the first backlog is in."""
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
        """Bring the stored offsets into line with the topic as it is now, and give its ID."""
        feed.survey()  # if the broker is down, find out before taking the lock
        with self._database.write() as connection:
            # Under the lock, or a replica could store offsets beyond the surveyed end.
            lock_ingest(connection)
            survey = feed.survey()
            divergences = feed.divergences(_read_positions(connection, feed.topic, survey.topic_id))
            last_read = stored_feed.read_last_messages(connection, feed.topic, survey.topic_id)
            divergences = dict.fromkeys(feed.overwritten(last_read), 0) | divergences
            gaps = stored_feed.align_offsets(
                connection, feed.topic, survey.topic_id, survey.spans, divergences
            )
        for gap in gaps:
            log.error("gap in topic %s: %s", feed.topic, gap)
        return survey.topic_id

    def _follow(self, feed: Feed, topic_id: str, writer: Executor) -> Iterator[None]:
        """Move the watermark on, yield, and store one delivery, over and over.

        In a backlog, the database takes one delivery while the next is fetched and decoded.
        """
        writing: Future[None] | None = None
        target: _Target | None = None
        last_batch, busy_at = -1, time.monotonic()
        compaction = CompactionWatch(feed.topic, self._decoder.decode)
        while True:
            with self._database.read() as connection:
                positions = _read_positions(connection, feed.topic, topic_id)
                batch = latest_batch(connection)
            stored = {part: position.offset for part, position in positions.items()}
            moment, survey = self._clock(), feed.survey()
            _check_alignment(survey, topic_id, stored)
            _check_for_truncation(feed, positions)

            self.lag = {part: end - stored[part] for part, (_, end) in survey.spans.items()}
            behind = any(self.lag.values())
            if behind or batch != last_batch:
                last_batch, busy_at = batch, time.monotonic()
            # A busy topic's end keeps moving, so hold on to one sample until it is reached.
            if target is None or not behind:
                target = _Target(survey, moment)
            if target.is_reached(stored):
                has_paused = time.monotonic() - busy_at > QUIET_SECONDS
                self.watermark = Watermark(batch, target.moment, has_paused)
                target = None
            yield

            delivery = feed.poll(stored)
            decoded = self._decoder.decode(delivery.messages)
            warnings = compaction.review(survey, delivery, decoded)
            if writing:
                writing.result()
            writing = None
            self._check_new_leaders(feed, topic_id, positions, delivery)
            store = partial(self._store, feed.topic, topic_id, delivery, decoded, warnings)
            if self.is_reading and len(delivery.messages) >= BACKLOG:
                writing = writer.submit(store)
            elif any(after != stored[part] for part, (_, after) in delivery.spans.items()):
                store()
            self.is_reading = True

    def _check_new_leaders(
        self, feed: Feed, topic_id: str, positions: Mapping[int, ReadOffset], delivery: Delivery
    ) -> None:
        """Check that the log was not cut during the poll, which storing a new epoch would hide."""
        epochs = delivery.leader_epochs
        if any(epoch != positions[part].leader_epoch for part, epoch in epochs.items()):
            with self._database.read() as connection:
                latest = _read_positions(connection, feed.topic, topic_id)
            _check_for_truncation(feed, latest)

    def _store(
        self,
        topic: str,
        topic_id: str,
        delivery: Delivery,
        found: Records,
        compaction_warnings: Mapping[str, str],
    ) -> None:
        """Store a delivery's records and its offsets in one transaction."""
        with self._database.write() as connection:
            lock_ingest(connection)
            stored = stored_feed.read_offsets(connection, topic, topic_id)
            if any(stored.get(part, -1) < before for part, (before, _) in delivery.spans.items()):
                raise _Misaligned("the store has gone back to earlier offsets")
            reached = {p: after for p, (_, after) in delivery.spans.items() if after > stored[p]}
            store_records(connection, topic, found, stored)
            if found.terms or found.early:
                store_early_quotes(connection, self._settings)
            raise_warnings(connection, "compaction", compaction_warnings)
            last = {each.partition: (each.offset, each.timestamp) for each in delivery.messages}
            stored_feed.advance_offsets(connection, topic, reached, delivery.leader_epochs, last)


def _read_positions(connection: Connection, topic: str, topic_id: str) -> dict[int, ReadOffset]:
    stored = stored_feed.read_offsets(connection, topic, topic_id)
    epochs = stored_feed.read_leader_epochs(connection, topic)
    return {part: ReadOffset(offset, epochs.get(part)) for part, offset in stored.items()}


def _check_alignment(survey: TopicState, topic_id: str, stored: Mapping[int, int]) -> None:
    if survey.topic_id != topic_id or survey.spans.keys() != stored.keys():
        raise _Misaligned("the topic or its partitions have changed")
    if not all(first <= stored[part] <= end for part, (first, end) in survey.spans.items()):
        raise _Misaligned("a stored offset is no longer in the topic")


def _check_for_truncation(feed: Feed, positions: Mapping[int, ReadOffset]) -> None:
    if feed.divergences(positions):
        raise _Misaligned("the broker has lost messages that were read")
