import datetime as dt
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.feeds import messages
from streamrisk.market.prices import PriceTable

DAY = dt.date(2018, 12, 31)


def decode(payload):
    return messages.decode(payload, DAY, {"SPX"})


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
        (one("NaN"), "non_finite", "SPX is nan"),
        (one("1e999"), "non_finite", "SPX is inf"),
        (one("9" * 400), "non_finite", "SPX is inf"),
        (one(0), "not_positive", 'kind = "yield"'),
        (one(1, date='"2019-01-01"'), "future_dated", "2019-01-01"),
        (one(1) + b" " * messages.MAX_MESSAGE_BYTES, "oversized", "the limit is 524288"),
    ],
    ids=lambda value: value[:30] if isinstance(value, bytes) else None,
)
def test_refusals(payload, reason, detail):
    quotes, refusal = decode(payload)
    assert (quotes, refusal.reason) == ([], reason)
    assert detail in refusal.detail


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


def test_what_is_encoded_decodes_even_with_the_longest_symbols():
    quotes = [(f"{n:04}" + "𝄞" * 196, DAY, 1 / (n + 3)) for n in range(1500)]
    decoded = [decode(value) for _, value in messages.encode(PriceTable.from_quotes(quotes))]
    assert [quote for found, _ in decoded for quote in found] == quotes
