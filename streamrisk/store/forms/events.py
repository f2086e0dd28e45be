"""The form in which an event is stored beside its key: a JSON value, as it is in a message."""

import datetime as dt
import json
from typing import assert_never

from streamrisk.market.events import (
    TAG_SEPARATOR,
    CurrencyEvent,
    CurveEvent,
    DividendEvent,
    Event,
    EventKey,
    PnlEvent,
    PositionEvent,
    SplitEvent,
    TagEvent,
    TermsEvent,
)
from streamrisk.market.positions import Position, Quantities, Weights


def write_body(event: Event) -> str:
    """Write what an event says. Equal events give equal text."""
    match event:
        case PositionEvent():
            return json.dumps(position_fields(event), sort_keys=True)
        case PnlEvent() | DividendEvent():
            return json.dumps(event.amount)
        case SplitEvent():
            return json.dumps(event.ratio)
        case CurrencyEvent():
            return json.dumps(event.code)
        case TagEvent():
            return json.dumps(event.value)
        case TermsEvent():
            return json.dumps(event.terms, sort_keys=True)
        case CurveEvent():
            return json.dumps(event.pillars, sort_keys=True)
        case _:
            assert_never(event)


def read_event(key: EventKey, body: str) -> Event:
    kind, subject, date = key
    if kind == "positions":
        return read_position_event(subject, date, body)
    if kind == "split":
        return SplitEvent(subject, date, json.loads(body))
    if kind == "dividend":
        return DividendEvent(subject, date, json.loads(body))
    if kind == "currency":
        return CurrencyEvent(subject, json.loads(body))
    if kind == "terms":
        return TermsEvent(subject, json.loads(body))
    if kind == "curve":
        return CurveEvent(subject, json.loads(body))
    if kind == "tag":
        symbol, name = subject.split(TAG_SEPARATOR)
        return TagEvent(symbol, name, json.loads(body))
    return PnlEvent(subject, date, kind, json.loads(body))


def position_fields(event: PositionEvent) -> dict[str, object]:
    """Give a position's fields, under the names that a message has for them."""
    position = event.position
    if isinstance(position, Weights):
        return {"weights": position.sizes, "value": position.value}
    fields: dict[str, object] = {"quantities": position.sizes}
    if event.multipliers:
        fields["multipliers"] = event.multipliers
    if position.shares_of:
        fields["shares_of"] = str(position.shares_of)
    return fields


def read_position_event(portfolio: str, date: dt.date, body: str) -> PositionEvent:
    fields = json.loads(body)
    position: Position
    if "value" in fields:
        position = Weights(fields["weights"], value=fields["value"])
    else:
        shares_of = dt.date.fromisoformat(fields["shares_of"]) if "shares_of" in fields else None
        position = Quantities(fields["quantities"], shares_of=shares_of)
    return PositionEvent(portfolio, date, position, fields.get("multipliers", {}))
