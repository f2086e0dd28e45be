"""The messages on the topic.

{"symbol": "SPX", "date": "2018-12-31", "price": 2506.85}
{"date": "2018-12-31", "prices": {"SPX": 2506.85, "WTI": 45.15}}
"""

import datetime as dt
import json
import math
import re
import reprlib
from collections.abc import Container, Iterator
from functools import lru_cache
from itertools import accumulate
from typing import Any, Literal, TypeAlias, get_args

from streamrisk.config.section import check_name
from streamrisk.market.instruments import not_positive
from streamrisk.market.prices import EARLIEST_DATE, PriceTable, Quote

MAX_MESSAGE_BYTES = 512 * 1024
MAX_PRICES = 10_000
MAX_NESTING = 32
_STRINGS = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)
_PRICES_PER_MESSAGE = 400  # fits the limits even with the longest symbols

Reason: TypeAlias = Literal["malformed", "non_finite", "not_positive", "future_dated", "oversized"]
REASONS: tuple[Reason, ...] = get_args(Reason)


class Refusal(Exception):
    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason, self.detail = reason, detail


def encode(table: PriceTable) -> Iterator[tuple[bytes, bytes]]:
    """Keys and values, a day to a message. The date as key keeps its corrections in order."""
    for day, row in table.days():
        pairs = [
            pair for pair in zip(table.symbols, row.tolist(), strict=True) if pair[1] == pair[1]
        ]
        for start in range(0, len(pairs), _PRICES_PER_MESSAGE):
            prices = dict(pairs[start : start + _PRICES_PER_MESSAGE])
            body = json.dumps({"date": day.isoformat(), "prices": prices}, ensure_ascii=False)
            yield day.isoformat().encode(), body.encode()


def decode(
    payload: bytes, latest: dt.date, plain_prices: Container[str]
) -> tuple[list[Quote], Refusal | None]:
    """The good quotes of a message, and what is wrong with the rest.

    One bad price does not hold back the others. `latest` is the last date that is not in the
    future, and the symbols in `plain_prices` must be above zero.
    """
    try:
        day, prices = _unpack(payload, latest)
    except Refusal as refusal:
        return [], refusal
    quotes, refusals = [], []
    for symbol, given in prices.items():
        try:
            price = _price(_symbol(symbol), given)
            if price <= 0 and symbol in plain_prices:
                raise Refusal("not_positive", not_positive(symbol, day, price))
            quotes.append((symbol, day, price))
        except Refusal as refusal:
            refusals.append(refusal)
    if not refusals:
        return quotes, None
    detail = "; ".join(refusal.detail for refusal in refusals[:10])
    if len(prices) > 1:
        detail += f" ({len(quotes)} of its {len(prices)} prices were kept)"
    return quotes, Refusal(refusals[0].reason, detail)


def _unpack(payload: bytes, latest: dt.date) -> tuple[dt.date, dict[str, Any]]:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Refusal("oversized", f"{len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}")
    if _is_too_deep(payload):
        raise Refusal("oversized", f"nested too deeply; the limit is {MAX_NESTING} levels")
    try:
        message = json.loads(payload.decode().removeprefix("\ufeff"))
    except UnicodeDecodeError:
        raise Refusal("malformed", "not UTF-8 text") from None
    except ValueError as error:
        raise Refusal("malformed", f"not JSON: {error}") from None
    if not isinstance(message, dict):
        raise Refusal("malformed", "not a JSON object")
    if message.get("type") not in (None, "price", "prices"):
        raise Refusal("malformed", f"unknown type {reprlib.repr(message['type'])}")

    text = message.get("date")
    day = _date(text) if isinstance(text, str) and len(text) == len("2018-12-31") else None
    if day is None:
        raise Refusal("malformed", f'"date" should be like "2018-12-31", not {reprlib.repr(text)}')
    if day > latest:
        raise Refusal("future_dated", f"{day} has not begun in any market")

    prices, symbol = message.get("prices"), message.get("symbol")
    if symbol is None and isinstance(prices, dict) and prices:
        if len(prices) > MAX_PRICES:
            raise Refusal("oversized", f"{len(prices)} prices; the limit is {MAX_PRICES}")
        return day, prices
    if prices is None and isinstance(symbol, str) and "price" in message:
        return day, {symbol: message["price"]}
    raise Refusal("malformed", 'needs either "symbol" and "price", or an object of "prices"')


def _is_too_deep(payload: bytes) -> bool:
    """Decided before parsing, which recurses."""
    if payload.count(b"[") + payload.count(b"{") <= MAX_NESTING:
        return False
    brackets = re.sub(rb"[^][{}]+", b"", _STRINGS.sub(b"", payload))
    depths = accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
    return any(depth > MAX_NESTING for depth in depths)


@lru_cache(maxsize=32768)
def _date(text: str) -> dt.date | None:
    try:
        day = dt.date.fromisoformat(text)
    except ValueError:
        return None
    return day if day >= EARLIEST_DATE and day.isoformat() == text else None


def _symbol(symbol: str) -> str:
    try:
        return check_name(symbol)
    except ValueError as error:
        raise Refusal("malformed", f"symbol {reprlib.repr(symbol)}: {error}") from None


def _price(symbol: str, given: Any) -> float:
    if type(given) not in (float, int):
        raise Refusal("malformed", f"the price of {symbol} is not a number: {reprlib.repr(given)}")
    try:
        price = float(given)
    except OverflowError:
        price = math.inf
    if not math.isfinite(price):
        raise Refusal("non_finite", f"the price of {symbol} is {price}")
    return price
