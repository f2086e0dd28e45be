import datetime as dt
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.feeds import encoding, json_text
from streamrisk.market.events import PnlEvent, PositionEvent, SplitEvent
from streamrisk.market.positions import Quantities, Weights
from streamrisk.market.prices import PriceTable
from streamrisk.store.forms.events import read_event, write_body
from tests.feeds.topics import DAY, Reader


def decode(payload):
    (decoded,) = Reader().decode(payload)
    return [*decoded.quotes, *decoded.events], decoded.refusal


def typed(kind, **fields):
    return json.dumps({"type": kind, "date": "2018-12-31", "portfolio": "macro"} | fields).encode()


def one(price, date='"2018-12-31"', symbol='"SPX"'):
    return f'{{"symbol": {symbol}, "date": {date}, "price": {price}}}'.encode()


def test_both_forms_with_unknown_fields():
    assert decode(one('2506, "venue": [1]')) == ([("SPX", DAY, 2506.0)], None)
    many = b'{"date": "2018-12-31", "prices": {"SPX": 2506.85, "JP_2Y": -0.1}}'
    assert decode(many) == ([("SPX", DAY, 2506.85), ("JP_2Y", DAY, -0.1)], None)


@pytest.mark.parametrize(
    ("payload", "reason", "detail"),
    [
        (b"", "malformed", "not JSON"),
        (b"\xff\xfe", "malformed", "not UTF-8"),
        (b"[1]", "malformed", "not a JSON object"),
        (b"[" * 100_000, "oversized", "nested too deeply"),
        (one('1, "x": ' + "[" * 32 + "]" * 32), "oversized", "the limit is 32 levels"),
        (
            json.dumps({"date": "2018-12-31", "prices": dict.fromkeys(range(10_001), 1)}).encode(),
            "oversized",
            "10001 prices",
        ),
        (b'{"date": "2018-12-31"}', "malformed", "needs either"),
        (b'{"type": "trade"}', "malformed", "unknown type 'trade'"),
        (one(1, date='"2018-02-30"'), "malformed", '"date" should be like'),
        (one(1, date='"0001-01-01"'), "malformed", '"date" should be like'),
        (one(1, symbol='"a\\u0000"'), "malformed", "control characters"),
        (one(1, symbol='"\\ud800"'), "malformed", "control characters"),
        (one("true"), "malformed", "not a number"),
        (one("null"), "malformed", "not a number"),
        (one('"1,234"'), "malformed", "not a number like 2506.85"),
        (one('"' + "1" * 500_000 + 'x"'), "malformed", "not a number"),
        (typed("positions", portfolio="units", weights={"A": 1}), "malformed", "need a value"),
        (one('"1_0"'), "malformed", "not a number"),
        (one('"NaN"'), "non_finite", "SPX is nan"),
        (one(1, date="20181231"), "malformed", '"date" should be like'),
        (one(1, date="181231"), "malformed", '"date" should be like'),
        (one(1, date="43465"), "malformed", '"date" should be like'),  # a spreadsheet's serial
        (one(1, date="2018"), "malformed", "days since 1970 are read from 1980 on"),
        (one(1, date="0"), "malformed", "days since 1970 are read from 1980 on"),
        (one(1, date="-1"), "malformed", "days since 1970 are read from 1980 on"),
        (one(1, date="17896.5"), "malformed", '"date" should be like'),
        (one(1, date="true"), "malformed", '"date" should be like'),
        (one(1, date="1e20"), "malformed", '"date" should be like'),
        (one(1, date="20181231160000"), "future_dated", "has not begun"),
        (one('"A9M9"'), "malformed", "set decimal.format=NUMERIC or schemas.enable=true"),
        (one('{"scale": 2, "value": "2506"}'), "malformed", "not a number"),
        (one('{"scale": null, "value": "A9M9"}'), "malformed", "not a number"),
        (one('{"scale": -999999999999, "value": "A9M9"}'), "non_finite", "SPX is inf"),
        (one(1, date='"12/31/2018"'), "malformed", '"date" should be like'),
        (typed("positions", portfolio="marco", weights={}), "unknown_portfolio", "'macro'?"),
        (typed("positions", weights={}, quantities={}), "malformed", "either"),
        (typed("positions", weights={"A": 1, "B": None}), "malformed", "the size of B"),
        (typed("positions", weights={"A": 1}, value=-1), "not_positive", "the value of macro"),
        (typed("positions", quantities={"A": 1e30}), "oversized", "beyond 1e+24"),
        (typed("pnl", pnl=3), "malformed", 'needs "actual"'),
        (typed("split", symbol="A", ratio=0), "malformed", "new shares for each old"),
        (one("NaN"), "non_finite", "SPX is nan"),
        (one("1e999"), "non_finite", "SPX is inf"),
        (one("9" * 400), "non_finite", "SPX is inf"),
        (one(0), "not_positive", 'kind = "yield"'),
        (one(1, date='"2019-01-01"'), "future_dated", "2019-01-01"),
        (one(1) + b" " * json_text.MAX_MESSAGE_BYTES, "oversized", "the limit is 524288"),
    ],
    ids=lambda value: value[:30] if isinstance(value, bytes) else None,
)
def test_refusals(payload, reason, detail):
    quotes, refusal = decode(payload)
    assert (quotes, refusal.reason) == ([], reason)
    assert detail in refusal.detail


@pytest.mark.parametrize(
    "date",
    [
        '"2018-12-31T23:30:00-05:00"',
        '"2018-12-31T00:30:00.123+09:00"',
        '"2018-12-31 16:00"',
        '"2018-12-31T00:00:00Z"',
        1546214400,  # midnight UTC
        1546214400000,
        1546306200.5,  # 20:30 in New York, and the next day in UTC
        1546306200_000_000,
        1546306200_000_000_000,
        1546318799_999_999_999,  # the day's last nanosecond in New York
        17896,  # days since 1970
    ],
)
def test_a_timestamp_and_a_price_in_quotes(date):
    assert decode(one('"2506.85"', date)) == ([("SPX", DAY, 2506.85)], None)


def test_events_decode_and_encode():
    later = dt.date(2019, 2, 1)
    sent = [
        typed("positions", weights={"SPX": "-0.5"}),
        typed("positions", quantities={}),
        typed("pnl", actual=-3, hypothetical=0),
        typed("split", symbol="SPX", ratio=0.1, date=str(later)),
    ]
    events = [event for payload in sent for event in decode(payload)[0]]
    assert events == [
        PositionEvent("macro", DAY, Weights({"SPX": -0.5}, value=1e6)),
        PositionEvent("macro", DAY, Quantities({})),
        PnlEvent("macro", DAY, "actual", -3),
        PnlEvent("macro", DAY, "hypothetical", 0),
        SplitEvent("SPX", later, 0.1),
    ]
    assert [decode(value)[0][0] for _, value in encoding.encode_events(events)] == events


def test_brackets_in_text_and_shallow_lists_are_no_nesting():
    extra = json.dumps({"note": '"' + "[" * 99, "rows": [[1]] * 99})
    assert decode(one(f'1, "x": {extra}')) == ([("SPX", DAY, 1)], None)


def test_one_bad_price_does_not_hold_back_the_others():
    quotes, refusal = decode(b'{"date": "2018-12-31", "prices": {"SPX": NaN, "WTI": 45.15}}')
    assert quotes == [("WTI", DAY, 45.15)]
    assert refusal.detail == "the price of SPX is nan (1 of its 2 prices were kept)"


values = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3) | st.just("2018-12-31"),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)
fields = dict.fromkeys(["symbol", "price", "prices", "type"], values)


@given(st.fixed_dictionaries({"date": st.just("2018-12-31") | values}, optional=fields))
def test_any_message_gives_finite_quotes_or_a_refusal(message):
    quotes, refusal = decode(json.dumps(message).encode())
    assert quotes or refusal
    assert all(np.isfinite(price) for _, _, price in quotes)


@given(
    st.sampled_from(["positions", "pnl", "split"]),
    st.dictionaries(
        st.sampled_from(["weights", "quantities", "value", "actual", "ratio", "symbol", "date"]),
        values,
    ),
)
def test_any_other_message_gives_storable_events_or_a_refusal(kind, more):
    events, refusal = decode(typed(kind, **more))
    assert bool(events) != bool(refusal)
    for event in events:
        body = write_body(event)
        json.dumps(json.loads(body), allow_nan=False)
        assert read_event(event.key, body) == event


def test_what_is_encoded_decodes_even_with_the_longest_symbols():
    quotes = [(f"{n:04}" + "𝄞" * 196, DAY, 1 / (n + 3)) for n in range(1500)]
    decoded = [decode(value) for _, value in encoding.encode(PriceTable.from_quotes(quotes))]
    assert [quote for found, _ in decoded for quote in found] == quotes
