"""Collects what one delivery of messages holds, and puts it into the store."""

import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from sqlalchemy import Connection

from streamrisk.config.settings import Settings
from streamrisk.feeds.feed import Message
from streamrisk.feeds.fields import Refusal
from streamrisk.feeds.messages import Decoded, MessageContext, read_events
from streamrisk.market.events import CurveEvent, Event, TermsEvent
from streamrisk.store.early_messages import EarlyMessage, keep_early_messages, take_early_messages
from streamrisk.store.events import StampedEvent, store_events
from streamrisk.store.feed import Reject, store_rejects
from streamrisk.store.quotes import StampedQuote, store_quotes
from streamrisk.store.withdrawals import StampedWithdrawal, store_withdrawals

log = logging.getLogger(__name__)

_Stamped = TypeVar("_Stamped", StampedQuote, StampedWithdrawal, StampedEvent, EarlyMessage)


@dataclass
class Records:
    """What the messages of one delivery say, each with the place of its message in the topic.

    `add` each decoded message, then give the whole to `store_records`.
    """

    quotes: list[StampedQuote] = field(default_factory=list)
    withdrawals: list[StampedWithdrawal] = field(default_factory=list)
    events: list[StampedEvent] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    early: list[EarlyMessage] = field(default_factory=list)

    @property
    def terms(self) -> list[Event]:
        """The terms and the curves among its events."""
        events = (each.event for each in self.events)
        return [event for event in events if isinstance(event, TermsEvent | CurveEvent)]

    def add(self, message: Message, decoded: Decoded) -> None:
        stamp = message.timestamp, message.offset, message.partition
        for quote in decoded.quotes:
            self.quotes.append(StampedQuote(*quote, *stamp))
        for event in decoded.events:
            self.events.append(StampedEvent(event, *stamp))
        if decoded.withdrawal:
            self.withdrawals.append(
                StampedWithdrawal(*decoded.withdrawal, *stamp, decoded.only_if_price)
            )
        if decoded.early:
            self.early.append(EarlyMessage(*decoded.early, *stamp))
        for quote in decoded.early_quotes:
            self.early.append(EarlyMessage.of_quote(StampedQuote(*quote, *stamp)))
        if refusal := decoded.refusal:
            place = message.partition, message.offset
            self.rejects.append(
                Reject(*place, refusal.reason, refusal.detail, message.value or b"")
            )


def store_records(
    connection: Connection, topic: str, found: Records, stored: Mapping[int, int]
) -> None:
    """Store a delivery's records, and log what was left out. Call it under the ingest lock.

    `stored` has the next offset to store of each partition.
    """

    def unstored(records: list[_Stamped]) -> list[_Stamped]:
        """Leave out any that another replica stored before a rebalance."""
        return [each for each in records if each.kafka_offset >= stored[each.kafka_partition]]

    rejects = [each for each in found.rejects if each.offset >= stored[each.partition]]
    outdated = store_quotes(connection, unstored(found.quotes)).outdated
    store_withdrawals(connection, unstored(found.withdrawals))  # each meets the price before it
    outdated += store_events(connection, unstored(found.events)).outdated
    keep_early_messages(connection, unstored(found.early))
    store_rejects(connection, topic, rejects)
    if outdated:
        log.warning(
            "ignored %d differing prices or events, since those in the store have later "
            "timestamps; if they were corrections, check the producers' clocks",
            outdated,
        )
    if rejects:
        first = rejects[0]
        more = f"; and {len(rejects) - 1} more" if len(rejects) > 1 else ""
        text = "rejected the message at partition %d, offset %d (%s): %s%s"
        log.warning(text, first.partition, first.offset, first.reason, first.detail, more)


def apply_early_messages(connection: Connection, settings: Settings) -> None:
    """Store the positions and P&L that came before their portfolios.

    Call it under the ingest lock.
    """
    values = MessageContext.of(settings).values
    events = []
    for portfolio, date, text, *stamp in take_early_messages(connection, settings.portfolios):
        try:
            read = read_events(json.loads(text), date, values)
            events += [StampedEvent(event, *stamp) for event in read]
        except Refusal as refusal:
            log.warning("%s: left out its early message for %s: %s", portfolio, date, refusal)
    store_events(connection, events)
