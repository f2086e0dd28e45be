"""Warns when compaction may take prices or events off the topic that nothing has replaced."""

import datetime as dt
import logging
import re
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Collection, Container, Sequence
from typing import NamedTuple, TypeAlias

from streamrisk.feeds import keys
from streamrisk.feeds.feed import Delivery, Message, TopicState
from streamrisk.market.events import ALWAYS, PNL_KINDS
from streamrisk.service.records import Records

log = logging.getLogger(__name__)

REMEMBERED_FACTS = 100_000
"""The most that are kept, over all keys. Those of the keys seen longest ago are forgotten."""
_SHOWN_KEY_BYTES = 80

_Place: TypeAlias = tuple[int, int]
"""A message's partition and offset."""


class Fact(NamedTuple):
    """One thing that a message states. A later message replaces it only by stating the same."""

    kind: str
    subject: str
    date: dt.date

    def __str__(self) -> str:
        what = f"{self.kind} P&L" if self.kind in PNL_KINDS else self.kind
        return f"the {what} of {self.subject}" + ("" if self.date == ALWAYS else f" on {self.date}")


class CompactionWatch:
    """Looks at other producers' keys on one topic. Give `review` each delivery, in order."""

    def __init__(self, topic: str, decode: Callable[[Sequence[Message]], Records]) -> None:
        self._topic, self._decode = topic, decode
        self._last_seen: OrderedDict[tuple[int, int], tuple[int, list[Fact]]] = OrderedDict()
        """By partition and hash of the key: the offset and facts of its last message."""
        self._remembered = 0
        self._replaced_before: dict[int, int] = {}
        """For each partition that lost unread messages, its end when that was noticed."""
        self._logged: set[str] = set()

    def review(self, survey: TopicState, delivery: Delivery, found: Records) -> dict[str, str]:
        """Give the warnings that a delivery calls for, by subject. `found` is what it holds."""
        for partition in delivery.compacted:
            self._replaced_before[partition] = survey.spans[partition][1]
        # Removed messages also show compaction where the broker will not tell its settings.
        if not (survey.is_compacted or self._replaced_before):
            return {}
        foreign = {
            (message.partition, message.offset): (message.key, message)
            for message in delivery.messages
            if message.key is not None and message.value and not keys.is_own(message.key)
        }
        if not foreign:
            return {}
        facts = _facts_by_message(found, foreign)
        removed, shared = f"removed messages of {self._topic}", f"shared keys of {self._topic}"
        warnings = {}
        for (partition, offset), (key, message) in foreign.items():
            stated = facts.get((partition, offset))
            if not stated:
                continue
            earlier = self._remember(partition, key, offset, stated)
            if shared not in warnings and (lost := _at_risk(key, earlier, stated)):
                warnings[shared] = self._shared_key_warning(key, lost)
            may_have_replaced_some = offset < self._replaced_before.get(partition, 0)
            if removed in warnings or not may_have_replaced_some:
                continue
            if not (_spells_out(key, stated) or self._key_names_a_price(message)):
                warnings[removed] = self._removed_messages_warning(key, partition)
        for subject in warnings.keys() - self._logged:
            log.warning("%s", warnings[subject])
            self._logged.add(subject)
        return warnings

    def _remember(self, partition: int, key: bytes, offset: int, stated: list[Fact]) -> list[Fact]:
        """Remember a key's facts, and give those of its message before, if they are known."""
        name = partition, hash(key)  # a key may be long
        earlier_offset, earlier = self._last_seen.pop(name, (offset, []))
        self._last_seen[name] = offset, stated
        self._remembered += len(stated) - len(earlier)
        while self._remembered > REMEMBERED_FACTS:
            _, (_, forgotten) = self._last_seen.popitem(last=False)
            self._remembered -= len(forgotten)
        return earlier if earlier_offset < offset else []  # a rebalance repeats messages

    def _key_names_a_price(self, message: Message) -> bool:
        """Say whether a message's key, in Avro say, would withdraw a price if it had no value."""
        return bool(self._decode([message._replace(value=None)]).withdrawals)

    def _shared_key_warning(self, key: bytes, lost: Fact) -> str:
        return (
            f"topic {self._topic} is compacted, and the key {_shown(key)} does not tell messages "
            f"apart, so {lost} can be removed unreplaced; put the date and the symbol or "
            "portfolio in each key, or set cleanup.policy=delete"
        )

    def _removed_messages_warning(self, key: bytes, partition: int) -> str:
        return (
            f"compaction removed messages from partition {partition} of topic {self._topic} "
            f"before they were read, and with keys such as {_shown(key)} they may have held other "
            "dates or symbols; load the history with --only-missing"
        )


def _facts_by_message(found: Records, wanted: Container[_Place]) -> dict[_Place, list[Fact]]:
    facts = defaultdict(list)
    for prices in (found.quotes, found.withdrawals):
        for price in prices:
            if (place := (price.kafka_partition, price.kafka_offset)) in wanted:
                facts[place].append(Fact("price", price.symbol, price.date))
    for each in found.events:
        if (place := (each.kafka_partition, each.kafka_offset)) in wanted:
            facts[place].append(Fact(*each.event.key))
    return facts


def _at_risk(key: bytes, earlier: list[Fact], stated: list[Fact]) -> Fact | None:
    """Find a fact that a message of this key removes, or will remove, without replacing it."""
    if earlier and (lost := set(earlier).difference(stated)):
        return min(lost)
    # A key that is only a name comes again tomorrow, and a nightly run would never see it twice.
    first = stated[0]
    is_only_a_name = key == first.subject.encode()
    return first if is_only_a_name and first.date != ALWAYS else None


def _spells_out(key: bytes, stated: Collection[Fact]) -> bool:
    """Say whether a key holds each fact's subject and date, so that no other can share it."""
    text = key.decode(errors="replace")
    numbers = set(re.findall(r"\d+", text))

    def has_date(date: dt.date) -> bool:
        days = (date - dt.date(1970, 1, 1)).days
        as_numbers = f"{date:%Y%m%d}", str(days), str(days * 86_400), str(days * 86_400_000)
        return date == ALWAYS or str(date) in text or not numbers.isdisjoint(as_numbers)

    return all(fact.subject in text and has_date(fact.date) for fact in stated)


def _shown(key: bytes) -> str:
    more = "..." if len(key) > _SHOWN_KEY_BYTES else ""
    return repr(key[:_SHOWN_KEY_BYTES].decode(errors="replace") + more)
