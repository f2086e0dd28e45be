"""Writes prices and events as the keys and values of messages."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from streamrisk.feeds import keys
from streamrisk.market.events import Event
from streamrisk.market.prices import PriceTable

_PRICES_PER_MESSAGE = 400  # fits the limits even with the longest symbols


def encode(table: PriceTable) -> Iterator[tuple[bytes, bytes]]:
    """Keys and values, a day to a message, or to several if it has many prices."""
    for day, row in table.days():
        pairs = [
            pair for pair in zip(table.symbols, row.tolist(), strict=True) if pair[1] == pair[1]
        ]
        for start in range(0, len(pairs), _PRICES_PER_MESSAGE):
            prices = dict(pairs[start : start + _PRICES_PER_MESSAGE])
            body = json.dumps({"date": day.isoformat(), "prices": prices}, ensure_ascii=False)
            yield keys.of_prices(day, prices), body.encode()


def count_messages(table: PriceTable) -> int:
    """How many `encode` gives."""
    prices_by_day = np.count_nonzero(~np.isnan(table.prices), axis=1)
    return int(np.ceil(prices_by_day / _PRICES_PER_MESSAGE).sum())


def encode_events(events: Iterable[Event]) -> Iterator[tuple[bytes, bytes]]:
    """Keys and values, an event to a message."""
    for event in events:
        kind, subject, day, body = event
        if kind == "currency":
            message = {"type": "instrument", "symbol": subject, "currency": body}
            yield keys.of_event(event), json.dumps(message).encode()
            continue
        if kind == "split":
            message = {"type": kind, "symbol": subject, "ratio": body}
        elif kind == "positions":
            message = {"type": kind, "portfolio": subject} | body
        else:
            message = {"type": "pnl", "portfolio": subject, kind: body}
        yield keys.of_event(event), json.dumps({"date": str(day)} | message).encode()
