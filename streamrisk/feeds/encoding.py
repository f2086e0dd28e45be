"""Writes prices and events as the keys and values of messages."""

import json
from collections.abc import Iterable, Iterator

from streamrisk.market.events import Event
from streamrisk.market.prices import PriceTable

_PRICES_PER_MESSAGE = 400  # fits the limits even with the longest symbols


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


def encode_events(events: Iterable[Event]) -> Iterator[tuple[bytes, bytes]]:
    for kind, subject, day, body in events:
        if kind == "currency":
            message = {"type": "instrument", "symbol": subject, "currency": body}
            yield subject.encode(), json.dumps(message).encode()
            continue
        if kind == "split":
            message = {"type": kind, "symbol": subject, "ratio": body}
        elif kind == "positions":
            message = {"type": kind, "portfolio": subject} | body
        else:
            message = {"type": "pnl", "portfolio": subject, kind: body}
        yield str(day).encode(), json.dumps({"date": str(day)} | message).encode()
