"""Ingest and computation on one store, as the daemon and the one-off commands both need them."""

import datetime as dt
import logging
import threading
import time
from collections.abc import Callable, Collection
from contextlib import closing
from dataclasses import replace

from streamrisk.backtesting.news import first_recent_day
from streamrisk.config.settings import Settings
from streamrisk.engine.replay import Limits
from streamrisk.errors import StreamriskError, some_of
from streamrisk.executors.executor import Executor
from streamrisk.feeds.feed import Feed, FeedError
from streamrisk.market.cutoff import last_cutoff, utc_now
from streamrisk.progress import Progress, no_progress
from streamrisk.reporting.overview import Overview
from streamrisk.service.closer import Closer, CloserSettings
from streamrisk.service.ingest import Ingest, Watermark
from streamrisk.service.passes import ClosingPass, PassResult
from streamrisk.service.rebuilding import rebuild_on
from streamrisk.service.records import apply_early_messages
from streamrisk.service.replica import Replica
from streamrisk.service.shares import CloserId, Closers
from streamrisk.service.telemetry import Telemetry
from streamrisk.service.workers import Workers, worker_count
from streamrisk.store import feed as stored_feed
from streamrisk.store.batches import latest_batch, lock_ingest
from streamrisk.store.current import Entry
from streamrisk.store.database import Database
from streamrisk.store.registry import register
from streamrisk.store.schema import ensure_schema

log = logging.getLogger(__name__)

_STALL_SECONDS = 90


class Monitor:
    """One store, with the consumer that fills it and the closer that computes from it.

    A one-off command calls `prepare` and then `catch_up`, or else `rebuild`. A `Daemon` runs
    `ingest` and `closer` on threads instead. `overview` says where the portfolios stand, and
    setting `stop` ends the work. A `feed`, if one is given, takes the place of Kafka.
    """

    def __init__(
        self,
        settings: Settings,
        database: Database,
        *,
        feed: Feed | None = None,
        clock: Callable[[], dt.datetime] = utc_now,
        progress: Progress = no_progress,
    ) -> None:
        self.database, self.clock = database, clock
        self.stop = threading.Event()
        self.telemetry = Telemetry()
        self.reload_error: str | None = None
        """Why the settings file was not taken when it was last read again."""
        self._feed, self._progress = feed, progress
        self._entries: dict[str, Entry] = {}
        check_kafka_options(settings)
        self.configure(settings, self.stop)

    def configure(
        self, settings: Settings, halt: threading.Event, replica: Replica | None = None
    ) -> None:
        """Take up these settings, while nothing is at work. `halt` interrupts closing days.

        As a `replica`, it closes only its share of the portfolios.
        """
        self.settings, self._replica = settings, replica
        self.closer: Workers | Closer
        if (count := worker_count(settings, self.database)) > 1:
            number = replica.number if replica else None
            needed = CloserSettings.of(settings)
            self.closer = Workers(needed, count, self.telemetry.observe, halt, number)
        else:
            self.closer = self._closer_in_this_process(halt)

    def _closer_in_this_process(self, halt: threading.Event) -> Closer:
        replica = self._replica
        return Closer(
            replica.database if replica else self.database,
            CloserSettings.of(self.settings),
            self.telemetry.observe,
            self._progress,
            halt.is_set,
            CloserId(replica.number if replica else 0, worker=0),
        )

    def prepare(self, rebuild: Collection[str] = (), reset_positions: bool = False) -> None:
        """Bring the store into line with the settings."""
        ensure_schema(self.database)
        with self.database.write() as connection:
            found = register(connection, self.settings, rebuild, reset_positions)
            lock_ingest(connection)
            apply_early_messages(connection, self.settings)
        if removed := some_of(found.removed):
            log.warning("no longer in the settings, so no longer monitored: %s", removed)
        for name, changes in found.trades.items():
            text = "%s: the settings change its position: %s"
            log.warning(text, name, changes, extra={"portfolio": name})
        for name, refusal in found.refusals.items():
            log.error("%s: stopped: %s", name, refusal, extra={"portfolio": name})

    def overview(self, names: Collection[str] = ()) -> Overview:
        """Say where the named portfolios stand, or all of them if none is named."""
        with self.database.read() as connection:
            found = Overview.of_store(connection, self.settings, self.clock(), names, self._entries)
        return replace(found, reload_error=self.reload_error)

    def ingest(self, shared: bool) -> Ingest | None:
        """Make a consumer, if there is a feed. If `shared`, daemons share the partitions."""
        kafka = self.settings.kafka

        def open_feed() -> Feed:
            if self._feed:
                return self._feed
            from streamrisk.feeds.kafka_in import KafkaFeed

            assert kafka is not None
            # Named after the store: readers that fill different stores must never share.
            with self.database.read() as connection:
                group = f"streamrisk-{stored_feed.identity(connection)}"
            return KafkaFeed(kafka, group if shared else None)

        if not (self._feed or kafka):
            return None
        return Ingest(self.database, open_feed, self.settings, self.clock)

    def stored_watermark(self) -> Watermark:
        """Give the watermark of a store that has no feed: what it holds now is all there is."""
        moment = self.clock()
        with self.database.read() as connection:
            return Watermark(latest_batch(connection), moment, feed_has_paused=True)

    @property
    def other_closers(self) -> Closers:
        """The processes of the other replicas that are at work just now."""
        return self._replica.other_closers if self._replica else frozenset()

    def closing_pass(self, watermark: Watermark) -> ClosingPass:
        """Set the terms of a pass over what had been stored by a watermark."""
        close = self.settings.close
        cutoff = last_cutoff(close, watermark.moment)
        return ClosingPass(
            # The store is behind the watermark only if it has just been restored from a backup.
            batch=min(watermark.batch, self.stored_watermark().batch),
            limits=Limits(cutoff, last=cutoff if close.only_at_cutoff else dt.date.max),
            recent_from=first_recent_day(cutoff, self.settings.alerts.recent_days),
            feed_has_paused=watermark.feed_has_paused,
            other_closers=self.other_closers,
        )

    def catch_up(self) -> None:
        """Read the topic to its present end, and close every day that is due."""
        ingest = self.ingest(shared=False)
        watermark = self._read_to_end(ingest) if ingest else self.stored_watermark()
        # Nothing more will be read, so there is no pause to wait for.
        watermark = watermark._replace(feed_has_paused=True)
        self._run_until_finished(self.closer, lambda: self.closing_pass(watermark))

    def rebuild(
        self, names: Collection[str], reset_positions: bool, executor: Executor | None = None
    ) -> None:
        """Compute closed days again. Later ones may still be arriving, and are left to `run`.

        This process does whatever the `executor` leaves, such as a portfolio that was claimed.
        """
        self.prepare(frozenset(names), reset_positions)
        closing_pass = self.closing_pass(self.stored_watermark()).without_new_days()
        if executor:
            rebuild_on(executor, self.settings, self.database, names, closing_pass, self._progress)
        self._run_until_finished(self._closer_in_this_process(self.stop), lambda: closing_pass)

    def _read_to_end(self, ingest: Ingest) -> Watermark:
        total, last_left = 0, -1
        moved_at = time.monotonic()
        with closing(ingest.rounds()) as rounds:
            for _ in rounds:
                self._check_not_stopped()
                left = sum(ingest.lag.values())
                total = max(total, left)
                if total:
                    self._progress("reading prices", total - left, total)
                if ingest.watermark:
                    return ingest.watermark
                if left != last_left:
                    last_left, moved_at = left, time.monotonic()
                elif time.monotonic() - moved_at > _STALL_SECONDS:
                    break
        raise FeedError(
            f"the topic holds {last_left} more messages, but the broker is not sending them; "
            "a producer may have left a transaction open"
        )

    def _run_until_finished(
        self, closer: Workers | Closer, next_pass: Callable[[], ClosingPass]
    ) -> None:
        with closing(closer):
            while closer.run(next_pass()) is not PassResult.FINISHED:
                self.stop.wait(0.2)  # a replica holds a portfolio, or a worker is still busy
                self._check_not_stopped()

    def _check_not_stopped(self) -> None:
        if self.stop.is_set():
            raise StreamriskError("stopped before the work was done; the next run carries on")


def check_kafka_options(settings: Settings) -> None:
    """Refuse options that the Kafka client would not take, before anything connects."""
    if settings.kafka:
        from streamrisk.feeds.kafka_clients import client_options

        client_options(settings.kafka)
