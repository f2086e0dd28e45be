"""Writes prices and events as the keys and values of messages."""

import json
import math
from collections.abc import Iterable, Iterator

import numpy as np

from streamrisk.feeds import keys
from streamrisk.market.events import (
    CurrencyEvent,
    CurveEvent,
    DividendEvent,
    Event,
    PnlEvent,
    SplitEvent,
    TagEvent,
    TermsEvent,
)
from streamrisk.market.prices import PriceTable
from streamrisk.store.forms.events import position_fields

_PRICES_PER_MESSAGE = 400  # fits the limits even with the longest symbols


def encode(table: PriceTable) -> Iterator[tuple[bytes, bytes]]:
    """Give a key and a value for each day, or several for a day that has many prices."""
    for day, row in table.days():
        cells = zip(table.symbols, row.tolist(), strict=True)
        pairs = [(symbol, price) for symbol, price in cells if not math.isnan(price)]
        for start in range(0, len(pairs), _PRICES_PER_MESSAGE):
            prices = dict(pairs[start : start + _PRICES_PER_MESSAGE])
            body = json.dumps({"date": day.isoformat(), "prices": prices}, ensure_ascii=False)
            yield keys.of_prices(day, prices), body.encode()


def count_messages(table: PriceTable) -> int:
    """Count the messages that `encode` gives."""
    prices_by_day = np.count_nonzero(~np.isnan(table.prices), axis=1)
    return int(np.ceil(prices_by_day / _PRICES_PER_MESSAGE).sum())


def encode_events(events: Iterable[Event]) -> Iterator[tuple[bytes, bytes]]:
    """Give a key and a value for each event."""
    return ((keys.of_event(event), json.dumps(_message(event)).encode()) for event in events)


def _message(event: Event) -> dict[str, object]:
    if isinstance(event, CurrencyEvent):
        return {"type": "instrument", "symbol": event.symbol, "currency": event.code}
    if isinstance(event, TagEvent):
        return {"type": "instrument", "symbol": event.symbol, "tags": {event.name: event.value}}
    if isinstance(event, TermsEvent):
        return {"type": "instrument", "symbol": event.symbol, **event.terms}
    if isinstance(event, CurveEvent):
        return {"type": "curve", "name": event.name, "pillars": event.pillars}
    dated: dict[str, object] = {"date": str(event.date)}
    if isinstance(event, SplitEvent):
        return dated | {"type": "split", "symbol": event.symbol, "ratio": event.ratio}
    if isinstance(event, DividendEvent):
        return dated | {"type": "dividend", "symbol": event.symbol, "amount": event.amount}
    if isinstance(event, PnlEvent):
        return dated | {"type": "pnl", "portfolio": event.portfolio, event.kind: event.amount}
    return dated | {"type": "positions", "portfolio": event.portfolio} | position_fields(event)
