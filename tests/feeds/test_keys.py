"""Compaction by the keys of `publish` loses nothing, and other producers' keys are watched."""

import datetime as dt
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.config.kafka import KafkaSettings
from streamrisk.feeds import encoding, keys
from streamrisk.feeds.feed import Delivery, Message, TopicState
from streamrisk.feeds.formats.reader import MessageReader
from streamrisk.feeds.messages import MessageContext, read_message
from streamrisk.market.cutoff import utc_now
from streamrisk.market.events import (
    CurrencyEvent,
    CurveEvent,
    DividendEvent,
    PnlEvent,
    PositionEvent,
    SplitEvent,
    TagEvent,
    TermsEvent,
)
from streamrisk.market.positions import Quantities
from streamrisk.market.prices import PriceTable
from streamrisk.service import compaction
from streamrisk.service.records import Records

DAY, NEXT = dt.date(2018, 12, 27), dt.date(2018, 12, 28)
NAMES = ["A", "B", "AB", "A/B", "prices", "2018-12-27"]
CONTEXT = MessageContext(set(), dict.fromkeys(NAMES, 1.0))

names, days, numbers = st.sampled_from(NAMES), st.sampled_from([DAY, NEXT]), st.floats(1, 9)
tables = st.lists(st.tuples(names, days, numbers), min_size=1).map(PriceTable.from_quotes)
events = st.one_of(
    st.builds(PnlEvent, names, days, st.sampled_from(["actual", "hypothetical"]), numbers),
    st.builds(SplitEvent, names, days, numbers),
    st.builds(DividendEvent, names, days, numbers),
    st.builds(TermsEvent, names, st.fixed_dictionaries({"multiplier": numbers})),
    st.builds(CurveEvent, names, st.dictionaries(names, st.just(2.0), min_size=1, max_size=1)),
    st.builds(TagEvent, names, names, names),
    st.builds(CurrencyEvent, names, st.sampled_from(["EUR", "USD"])),
    st.builds(PositionEvent, names, days, st.dictionaries(names, numbers).map(Quantities)),
)


def last_word(pairs):
    said = {}
    for _, value in pairs:
        decoded = read_message(json.loads(value), NEXT, CONTEXT)
        assert decoded.refusal is None
        said |= {quote[:2]: quote[2] for quote in decoded.quotes}
        said |= {event.key: event for event in decoded.events}
    return said


@given(st.lists(st.tuples(st.lists(events), tables)))
def test_the_last_message_of_each_key_says_all_that_was_published(publishes):
    pairs = [
        pair
        for some, table in publishes
        for pair in (*encoding.encode_events(some), *encoding.encode(table))
    ]
    last = {key: offset for offset, (key, _) in enumerate(pairs)}
    assert last_word(pairs[offset] for offset in sorted(last.values())) == last_word(pairs)
    assert all(map(keys.is_own, last))


def test_a_wide_day_has_a_key_for_each_message_and_one_partition():
    table = PriceTable.from_quotes([(f"S{n}", DAY, 1.0) for n in range(801)] + [("S0", NEXT, 1.0)])
    found = [key for key, _ in encoding.encode(table)]
    assert len(set(found)) == encoding.count_messages(table) == 4
    position = keys.of_event(PositionEvent("A/B", DAY, Quantities({})))
    assert {keys.partitioning_part(key) for key in (*found[:3], position)} == {b"2018-12-27"}
    assert keys.of_prices(DAY, "AB") == keys.of_prices(DAY, "BA")


def prices(day, *symbols):
    return {"date": str(day), "prices": dict.fromkeys(symbols, 1)}


def pnl(kind):
    return {"type": "pnl", "portfolio": "A", "date": str(DAY), kind: 1}


def read(messages):
    reader, found = MessageReader(KafkaSettings(), utc_now), Records()
    for message in messages:
        for decoded in reader.read(message, NEXT, CONTEXT):
            found.add(message, decoded)
    return found


def new_watch():
    return compaction.CompactionWatch("t", read)


def review(watch, sent, first_offset=0, is_compacted=True, removed=()):
    messages = [
        Message(0, offset, 0, json.dumps(body).encode(), key.encode())
        for offset, (key, body) in enumerate(sent, first_offset)
    ]
    found = read(messages)
    survey = TopicState("", {0: (0, 1000)}, is_compacted)
    return " ".join(watch.review(survey, Delivery(messages, compacted=removed), found).values())


@pytest.mark.parametrize(
    ("first", "second", "lost"),
    [
        (prices(DAY, "A"), prices(NEXT, "A"), "the price of A on 2018-12-27"),
        (prices(DAY, "A", "B"), prices(DAY, "A"), "the price of B on 2018-12-27"),
        (pnl("actual"), pnl("hypothetical"), "the actual P&L of A on 2018-12-27"),
        (prices(DAY, "A"), prices(DAY, "A", "B"), None),
        (prices(DAY, "A"), {"type": "withdraw", "symbol": "A", "date": str(DAY)}, None),
    ],
)
def test_a_key_whose_later_message_lacks_something(first, second, lost):
    watch = new_watch()
    assert review(watch, [("k", first)]) == ""
    warning = review(watch, [("k", second)], 1)
    assert lost in warning if lost else warning == ""
    assert review(watch, [("k", first)]) == "", "a repeat after a rebalance is not a later message"
    sent = [("k", first), ("k", second)]
    assert review(new_watch(), sent, is_compacted=False) == ""


def test_a_symbol_as_the_key_needs_no_second_message():
    assert "key 'A'" in review(new_watch(), [("A", prices(DAY, "A"))])


@pytest.mark.parametrize(
    ("key", "is_safe"),
    [
        ("2018-12-27", False),
        ("XNYS:AB", False),
        ("AB|2018-12-27", True),
        ("AB-20181227", True),
        ('{"symbol":"AB","date":17892}', True),
        ('{"symbol":"\\u0041B","date":"2018-12-27"}', True),
    ],
)
def test_removed_messages_matter_unless_the_keys_spell_out_what_they_hold(key, is_safe):
    watch = new_watch()
    assert review(watch, [], is_compacted=False, removed=[0]) == ""
    warning = review(watch, [(key, prices(DAY, "AB"))], 5, is_compacted=False)
    assert ("before they were read" not in warning) == is_safe
    assert review(watch, [(key, prices(DAY, "AB"))], 1000) == "", "sent after the compaction"


def test_the_keys_seen_longest_ago_are_forgotten(monkeypatch):
    monkeypatch.setattr(compaction, "REMEMBERED_FACTS", 10)
    watch = new_watch()
    review(watch, [(f"k{n}", prices(DAY, "A", "B")) for n in range(100)])
    assert review(watch, [("k94", prices(NEXT, "A"))], 100) == ""
    assert "'k99'" in review(watch, [("k99", prices(NEXT, "A"))], 101)
