"""The JSON of Kafka Connect and Debezium, tombstones, and a topic's own field names."""

import base64
import csv
import datetime as dt
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamrisk.config.loading import parse_settings
from streamrisk.errors import InputError
from streamrisk.feeds.feed import Message
from streamrisk.market.cutoff import utc_now
from streamrisk.market.events import PositionEvent
from streamrisk.market.positions import Quantities
from streamrisk.service.decoding import Decoder
from streamrisk.service.records import store_records
from streamrisk.store.database import Database
from streamrisk.store.schema import ensure_schema
from tests.desk import catch_up, quick_settings
from tests.feeds.topics import DAY, PRICE, WITHDRAWAL, Reader, to_bytes

CONNECT, DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
ROW = {"symbol": "SPX", "date": 17896, "price": 2506.85}
KEY = {"symbol": "SPX", "date": 17896}
POSITIONS = {"type": "positions", "portfolio": "macro", "date": 17896, "quantities": {"SPX": 3}}
SPLIT = {"type": "split", "symbol": "SPX", "date": 17896, "ratio": 2}
EVENING = 1546306200
"""20:30 in New York on the day, and 01:30 in UTC on the next."""
ONE_IN_THE_MORNING = 1546218000
"""01:00 in UTC on the day, and the evening before in New York."""


def struct(**fields):
    return {"type": "struct", "fields": [{"field": name} | each for name, each in fields.items()]}


def decimal(scale):
    return {"type": "bytes", "name": CONNECT + "Decimal", "parameters": {"scale": str(scale)}}


def wrapped(row, **types):
    return {"schema": struct(**types), "payload": row}


def change(op, before=None, after=None):
    return {"before": before, "after": after, "source": {"table": "closes"}, "op": op, "ts_ms": 1}


def typed_change(op, before=None, after=None, **types):
    return wrapped(change(op, before, after), before=struct(**types), after=struct(**types))


@pytest.mark.parametrize("case", ["wrapped-messages", "connect-epoch-days"])
def test_connects_messages_reach_the_store(desk, data, case):
    folder = data.parent / "cases" / case
    catch_up(desk, (folder / "messages.jsonl").read_bytes().splitlines())
    _, *expected = csv.reader((folder / "expected.csv").read_text().splitlines())
    stored = desk.sql("SELECT date, symbol, price FROM quotes ORDER BY date")
    assert [list(map(str, row)) for row in stored] == expected


def test_the_real_converters_output(data):
    file = data.parent / "cases/wrapped-messages/connect-converter.jsonl"
    with_schema, unscaled, negative, numeric = file.read_bytes().splitlines()
    assert Reader().read(with_schema) == Reader().read(numeric) == [PRICE]
    assert "decimal.format=NUMERIC" in Reader().rejection(unscaled)
    assert "decimal.format=NUMERIC" in Reader().rejection(negative)


@given(st.integers(-(10**30), 10**30), st.integers(-5, 20))
def test_a_decimal_is_the_nearest_float(unscaled, scale):
    digits = base64.b64encode(unscaled.to_bytes(unscaled.bit_length() // 8 + 1, signed=True))
    row = ROW | {"symbol": "JP_2Y", "price": digits.decode()}
    expected = [("JP_2Y", DAY, float(Decimal(f"{unscaled}e{-scale}")))]
    assert Reader().read(wrapped(row, price=decimal(scale))) == expected
    row["price"] = {"scale": scale, "value": digits.decode()}
    variable = {"name": "io.debezium.data.VariableScaleDecimal"}
    assert Reader().read(wrapped(row, price=variable)) == expected


def test_other_forms_of_decimals():
    assert Reader().read(wrapped(ROW, price=decimal(2))) == [PRICE]
    assert Reader().read(ROW | {"price": {"scale": 2, "value": "A9M9"}}) == [PRICE]
    # With a schema, digits are base 64 as well.
    digits = wrapped(ROW | {"symbol": "JP_2Y", "price": "1234"}, price=decimal(6))
    assert Reader().read(digits) == [("JP_2Y", DAY, -2.658824)]
    assert "broken decimal" in Reader().rejection(wrapped(ROW | {"price": "1"}, price=decimal(2)))
    many = {"date": 17896, "prices": {"SPX": "A9M9"}}
    assert Reader().read(wrapped(many, prices={"type": "map", "values": decimal(2)})) == [PRICE]


@pytest.mark.parametrize(
    ("name", "date", "expected"),
    [
        (CONNECT + "Date", 17896, DAY),
        (CONNECT + "Date", -3653, dt.date(1960, 1, 1)),
        (CONNECT + "Timestamp", EVENING * 10**3, DAY),
        (CONNECT + "Timestamp", 17896 * 86_400_000, DAY),
        (CONNECT + "Timestamp", 730 * 86_400_000, dt.date(1972, 1, 1)),
        (DEBEZIUM + "Date", 1826, dt.date(1975, 1, 1)),
        (DEBEZIUM + "Timestamp", ONE_IN_THE_MORNING * 10**3, DAY),
        (DEBEZIUM + "MicroTimestamp", ONE_IN_THE_MORNING * 10**6, DAY),
        (DEBEZIUM + "NanoTimestamp", ONE_IN_THE_MORNING * 10**9, DAY),
        (DEBEZIUM + "ZonedTimestamp", "2019-01-01T01:30:00.000000Z", DAY),
        (DEBEZIUM + "ZonedTimestamp", "2018-12-31T08:00:00+09:00", DAY),
        (DEBEZIUM + "IsoDate", "2018-12-31Z", DAY),
        (None, EVENING * 10**3, DAY),
    ],
)
def test_dates_by_their_type(name, date, expected):
    row, types = ROW | {"date": date}, {"date": {"name": name}}
    assert Reader().read(wrapped(row, **types)) == [("SPX", expected, 2506.85)]
    assert Reader().read(typed_change("c", after=row, **types)) == [("SPX", expected, 2506.85)]
    assert Reader().read(typed_change("d", before=row, **types)) == [("SPX", expected)]


@pytest.mark.parametrize(
    ("name", "date"),
    [
        (CONNECT + "Date", 0),
        (CONNECT + "Date", -1),
        (CONNECT + "Date", 20181231),
        (CONNECT + "Date", EVENING),
        (CONNECT + "Timestamp", 17896),
        (CONNECT + "Timestamp", EVENING),
        (DEBEZIUM + "MicroTimestamp", EVENING * 10**3),
        (DEBEZIUM + "MicroTimestamp", 2**63 - 1),
    ],
)
def test_a_date_in_the_wrong_unit_is_rejected_unless_nobody_reads_it(name, date):
    assert "since 1970" in Reader().rejection(wrapped(ROW | {"date": date}, date={"name": name}))
    assert Reader().read(wrapped(ROW | {"until": date}, until={"name": name})) == [PRICE]


def test_a_databases_timestamp_without_its_schema_is_read_only_if_its_date_is_clear():
    afternoon = ROW | {"date": (EVENING - 9 * 3600) * 10**6}
    assert Reader().read(change("c", after=afternoon)) == [PRICE]
    unclear = {"date": ONE_IN_THE_MORNING * 10**6}
    for message in (
        [change("c", after=ROW | unclear)],
        [change("d", before=ROW | unclear)],
        [typed_change("d"), KEY | unclear],
        [None, KEY | unclear],
    ):
        assert "on 2018-12-31 if its column has no time zone" in Reader().rejection(*message)


@pytest.mark.parametrize("op", ["c", "r", "u"])
def test_a_new_row(op):
    assert Reader().read(change(op, after=ROW)) == [PRICE]
    assert Reader().read(ROW | {"__op": op, "__deleted": "false"}) == [PRICE]
    (event,) = Reader().read(change(op, after=POSITIONS))
    assert event == PositionEvent("macro", DAY, Quantities({"SPX": 3}))


@pytest.mark.parametrize(
    "message",
    [
        change("t"),
        {"op": "m", "source": {}, "message": {"prefix": "audit", "content": "QQ=="}},
        {"__op": "t", "__table": "closes"},
        {"ts_ms": 1546306200000},
        wrapped({"ts_ms": 1546306200000}),
    ],
)
def test_what_carries_no_price_does_nothing(message, caplog):
    assert Reader().read(message, KEY) == []
    assert ("truncated" in caplog.text) == ("t" in message.values())


@pytest.mark.parametrize(
    ("message", "key"),
    [
        (change("d", before=ROW), {"id": 7}),
        (change("d", before=ROW), b"\0\0\0\0\x07 no registry could read this"),
        (change("d", before=KEY | {"price": None}), None),
        (change("d", before={"symbol": "SPX", "date": None, "price": None}), KEY),
        (change("d", before={"symbol": "", "date": 0, "price": 0, "type": ""}), wrapped(KEY)),
        (change("d"), KEY),
        (ROW | {"__deleted": "true"}, None),
        (ROW | {"__deleted": True}, None),
        (ROW | {"__op": "d"}, None),
        (wrapped(ROW | {"__deleted": "true"}), None),
        ({"__deleted": "true"}, KEY),
    ],
)
def test_a_delete_withdraws(message, key):
    assert Reader().read(message, key) == [WITHDRAWAL]


@pytest.mark.parametrize(
    "before", [None, {"id": 7}, {"id": 7, "symbol": "SPX", "date": 0, "price": "AA=="}]
)
def test_a_delete_that_cannot_be_placed(before):
    message = typed_change("d", before, date={"name": DEBEZIUM + "Date"})
    detail = Reader().rejection(message, {"id": 7})
    assert "a delete that withdraws nothing" in detail
    assert "REPLICA IDENTITY FULL" in detail


@pytest.mark.parametrize(
    "row",
    [
        POSITIONS,
        {"type": "pnl", "portfolio": "macro", "date": 17896, "actual": -5},
        SPLIT,
        SPLIT | {"type": None, "ratio": None},
        KEY | {"type": "withdraw"},
    ],
)
@pytest.mark.parametrize("fields", [{}, {"symbol": "ticker"}])
def test_a_deleted_row_that_is_no_price_is_rejected_and_its_tombstone_is_harmless(row, fields):
    reader = Reader(fields=fields)
    for message in (change("d", before=row), row | {"__deleted": "true"}):
        assert "only prices can be withdrawn" in reader.rejection(message, KEY)
        assert reader.read(None, KEY) == []


def test_an_update_withdraws_what_it_moves():
    read, friday = Reader().read, dt.date(2018, 12, 28)
    assert read(change("u", ROW | {"price": 1}, ROW)) == [PRICE]
    assert read(change("u", ROW | {"date": "2018-12-31T16:00"}, ROW)) == [PRICE]
    assert read(change("u", {"id": 7, "symbol": "", "date": 0}, ROW)) == [PRICE]
    assert read(change("u", ROW | {"date": 17893}, ROW)) == [PRICE, ("SPX", friday)]
    assert read(change("u", ROW | {"symbol": "SXP"}, ROW)) == [PRICE, ("SXP", DAY)]
    both, one = ({"date": 17896, "prices": {"SPX": 2506.85} | more} for more in ({"WTI": 45}, {}))
    assert read(change("u", both, one)) == [PRICE, ("WTI", DAY)]
    assert read(change("d", both)) == [WITHDRAWAL, ("WTI", DAY)]
    assert "not a number" in Reader().rejection(change("u", ROW, ROW | {"price": None}))


def test_an_update_that_moves_positions_says_that_the_old_ones_stand():
    (decoded,) = Reader().decode(change("u", POSITIONS | {"date": 17893}, POSITIONS))
    assert [event.key for event in decoded.events] == [("positions", "macro", DAY)]
    assert 'changed the "date"' in decoded.refusal.detail
    assert len(Reader().read(change("u", POSITIONS | {"quantities": {}}, POSITIONS))) == 1


def test_a_change_event_that_makes_no_sense():
    assert "unknown \"op\" 'x'" in Reader().rejection(change("x", ROW, ROW))
    assert '"after" is no row' in Reader().rejection(change("c", after='{"symbol": "SPX"}'))


@pytest.mark.parametrize("tombstone", [None, {"schema": None, "payload": None}])
def test_a_tombstone_withdraws_if_its_key_is_just_a_symbol_and_a_date(tombstone):
    read = Reader().read
    assert read(tombstone, KEY) == read(tombstone, wrapped(KEY)) == [WITHDRAWAL]
    others = [None, b"", b"2018-12-31", b"SPX 2018-12-31", b"\0\0\0\0\0\0\0\x07", b"\xff", b'"SPX"']
    for key in (*others, {"id": 7}, {"symbol": "SPX"}, KEY | {"venue": "CBOE"}):
        assert read(tombstone, key) == []
    assert "a tombstone that withdraws" in Reader().rejection(tombstone, KEY | {"date": "Monday"})


def test_streamrisks_messages_may_have_any_other_field():
    for extra in (change("d", before=ROW), wrapped(ROW | {"price": 1}), {"__op": "t"}):
        assert Reader().read(ROW | extra) == [PRICE]
        assert Reader().read({"type": "instrument", "symbol": "BP", "currency": "GBX"} | extra)


FIELDS = {"symbol": "ticker", "date": "trade_date", "price": "quote.close"}
THEIRS = {"ticker": "SPX", "trade_date": "2018-12-31", "quote": {"close": 2506.85}}


@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"type": "index"},
        {"type": "withdraw", "symbol": "WTI", "date": 17893},
        {"symbol": "WTI", "date": 17893, "price": 1},
        {"prices": {"bid": 1, "ask": 2}, "date": 17893},
    ],
)
def test_a_topics_own_names(extra):
    read, row = Reader(fields=FIELDS).read, THEIRS | extra
    assert read(row) == read(change("c", after=row)) == read(wrapped(row)) == [PRICE]
    assert read(change("d", before=row)) == read(row | {"__op": "d"}) == [WITHDRAWAL]
    assert read(change("u", row | {"ticker": "SXP"}, row)) == [PRICE, ("SXP", DAY)]


def test_own_names_in_keys_and_after_flattening():
    reader, key = Reader(fields=FIELDS), {"ticker": "SPX", "trade_date": 17896}
    assert reader.read(key | {"quote.close": 2506.85}) == [PRICE]
    assert reader.read(None, key) == reader.read(change("d"), key) == [WITHDRAWAL]
    assert "no field 'ticker' or 'trade_date'" in reader.rejection(None, KEY)


@pytest.mark.parametrize("fields", [FIELDS, {"price": "value"}, {"price": "prices.close"}])
def test_streamrisks_messages_go_on_beside_a_topics_own(fields):
    for message in (
        ROW,
        {"date": 17896, "prices": {"SPX": 2506.85}},
        {"type": "positions", "portfolio": "macro", "date": 17896, "weights": {}, "value": 5},
        SPLIT,
        KEY | {"type": "withdraw"},
        change("d", before=ROW),
    ):
        assert Reader(fields=fields).read(message) == Reader().read(message) != []


def test_a_missing_close_is_not_made_up_from_another_price():
    reader = Reader(fields={"price": "close"})
    assert "not a number" in reader.rejection(ROW | {"close": None})
    for row in (ROW | THEIRS | {"quote": None}, ROW | {"ticker": "SPX", "trade_date": 17896}):
        assert "no field 'quote.close'" in Reader(fields=FIELDS).rejection(row)


def test_a_column_called_type_needs_the_setting():
    assert "[kafka.fields]" in Reader().rejection(ROW | {"type": "index"})
    assert Reader(fields={"price": "price"}).read(ROW | {"type": "index"}) == [PRICE]


@pytest.mark.parametrize("fields", [{}, FIELDS | {"date": "day"}])
def test_a_rejection_lists_the_fields_and_names_the_setting(fields):
    for message in (THEIRS, wrapped(THEIRS), change("c", after=THEIRS)):
        detail = Reader(fields=fields).rejection(message)
        assert "it has 'ticker', 'trade_date', 'quote.close'" in detail
        assert "[kafka.fields]" in detail
    assert "[kafka.fields]" not in Reader(fields=fields).rejection(ROW | {"price": "x"})


@pytest.mark.parametrize("fields", [{"price": "date"}, {"price": ""}, {"close": "px"}])
def test_wrong_field_names(fields):
    with pytest.raises(InputError, match=r"kafka\.fields"):
        parse_settings(quick_settings() | {"kafka": {"fields": fields}}, "settings")


NAMES = [*ROW, *THEIRS, *change("c"), "type", "prices", "close", "scale", "value", "__op"]
NAMES += ["schema", "payload", "fields", "field", "name", "parameters", "values"]
WORDS = ["c", "u", "d", "SPX", "A9M9", "split", CONNECT + "Decimal", DEBEZIUM + "ZonedTimestamp"]
anything = st.recursive(
    st.sampled_from([None, True, 0, 17896, 10**400, 1.5, EVENING * 1000, *WORDS, *NAMES[:3]]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(NAMES), inner),
    max_leaves=5,
)
spoilers = st.dictionaries(st.sampled_from(NAMES), anything, max_size=2)
rows = st.builds(dict.__or__, st.sampled_from([{}, ROW, THEIRS, POSITIONS]), spoilers)


@settings(max_examples=150)
@given(rows, rows, anything, st.sampled_from([{}, FIELDS]))
def test_nothing_raises_and_no_delete_adds_anything(before, after, schema, fields):
    reader = Reader(fields=fields)
    for message in (after, None, change("u", before, after), {"schema": schema, "payload": after}):
        assert sum(bool(each.refusal) for each in reader.decode(message, before)) <= 1
    for message in (change("d", before), before | {"__deleted": "true"}):
        found = reader.decode(message, after)
        assert not any(each.quotes or each.events for each in found)


@pytest.mark.parametrize("in_one_delivery", [True, False])
def test_rows_under_their_own_numbers_withdraw_only_their_own_prices(desk, in_one_delivery):
    def row(day, price):
        return {"symbol": "SPX", "date": f"2018-12-{day}", "price": price}

    changes = [(n, change("c", None, row(17 + n, 100 + n))) for n in range(3)]
    changes += [(n, change("u", row(17 + n, 100 + n), row(18 + n, 100 + n))) for n in range(3)]
    changes += [(8, change("c", None, row(24, 1))), (9, change("c", None, row(24, 2)))]
    changes += [(8, change("d", row(24, 1))), (7, change("c", None, row(26, 3)))]
    changes += [(7, change("d", row(26, 3)))]
    messages = [
        Message(0, offset, offset, to_bytes(value), to_bytes({"id": number}))
        for offset, (number, value) in enumerate(changes)
    ]
    with Database(desk.settings.store.url) as database:
        ensure_schema(database)
        decoder = Decoder(database, desk.settings, utc_now)
        for delivery in [messages] if in_one_delivery else ([each] for each in messages):
            found = decoder.decode(delivery)
            with database.write() as connection:
                store_records(connection, "prices", found, {0: 0})
    left = {date[-2:]: price for date, price in desk.sql("SELECT date, price FROM prices")}
    assert left == {"18": 100, "19": 101, "20": 102, "24": 2}


def test_an_update_whose_new_row_cannot_be_placed_withdraws_nothing():
    old = {"symbol": "SPX", "date": "2018-12-28", "price": 1}
    assert "date" in Reader().rejection(change("u", old, old | {"date": "soon"}))
