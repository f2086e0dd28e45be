"""The messages on the topic.

{"symbol": "SPX", "date": "2018-12-31", "price": 2506.85}
{"date": "2018-12-31", "prices": {"SPX": 2506.85, "WTI": 45.15}}
{"type": "positions", "portfolio": "macro", "date": "2018-12-31", "quantities": {"SPX": -40}}
{"type": "pnl", "portfolio": "macro", "date": "2018-12-31", "actual": -950, "hypothetical": -900}
{"type": "split", "symbol": "AAPL", "date": "2020-08-31", "ratio": 4}
{"type": "dividend", "symbol": "AAPL", "date": "2020-08-07", "amount": 0.82}
{"type": "withdraw", "symbol": "SPX", "date": "2018-12-29"}
{"type": "instrument", "symbol": "BP.L", "currency": "GBX", "tags": {"sector": "Energy"}}
{"type": "instrument", "symbol": "ES", "kind": "future", "multiplier": 50}
{"type": "curve", "name": "USD", "pillars": {"US_2Y": 2, "US_10Y": 10}}
"""

import datetime as dt
import json
import reprlib
from collections.abc import Container, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, TypeAlias
from zoneinfo import ZoneInfo

from streamrisk.config.files import TERMS
from streamrisk.config.sections import MAX_AMOUNT
from streamrisk.config.settings import Settings
from streamrisk.errors import sentence, suggest
from streamrisk.feeds.fields import Refusal, read_date, read_name, read_number
from streamrisk.feeds.terms import describe_curve, describe_symbol
from streamrisk.market.bad_prices import is_bad_price, not_positive
from streamrisk.market.events import (
    PNL_KINDS,
    DividendEvent,
    Event,
    PnlEvent,
    PositionEvent,
    SplitEvent,
    TermsEvent,
    positions_among,
)
from streamrisk.market.positions import Quantities, Weights
from streamrisk.market.prices import Quote
from streamrisk.meaning.dividends import pays_dividends, why_none
from streamrisk.meaning.names import nearest
from streamrisk.meaning.weights import unweighable
from streamrisk.pricing.kinds import Instruments, describe
from streamrisk.rules.catalogue import contradiction, gives_a_kind

MAX_SYMBOLS = 10_000
MAX_SPLIT = 1e6
_LENGTH_OF_A_DATE = len("2018-12-31")
_ANNOUNCED = "split", "dividend"
"""The types of message that may be dated in the future."""
_KEPT_FOR_LATER = "The message will apply if that portfolio is added"


PortfolioValues: TypeAlias = Mapping[str, float | None]
"""Each portfolio's value, for weights that come without one. None if the settings imply none."""
OF_A_PARENT = 0.0
"""The value of a parent among those: it holds nothing of its own, and takes no position."""


class Calendars(Protocol):
    """Gives the calendar of each symbol that has one, as a mapping does."""

    def get(self, symbol: str, /) -> str | None: ...


class MessageContext(NamedTuple):
    """What the settings say of how messages are read. Make it with `of`, for `read_message`."""

    positive_series: Container[str]
    """The symbols whose quotes must be above zero."""
    values: PortfolioValues
    zone: dt.tzinfo = dt.UTC
    calendars: Calendars = MappingProxyType({})
    instruments: Instruments = MappingProxyType({})
    """The sections of the settings, which no message can overrule."""

    @classmethod
    def of(cls, settings: Settings) -> "MessageContext":
        values = {
            name: each.value if each.weights or each.value != 1 else None
            for name, each in settings.portfolios.items()
        }
        values |= {name: OF_A_PARENT for name, each in settings.portfolios.items() if each.children}
        return cls(
            settings.positive_series(),
            values,
            ZoneInfo(settings.close.timezone),
            settings.calendars(),
            settings.instruments,
        )

    def date_of(self, message: dict[str, Any], symbol: str, usual: dt.date) -> dt.date:
        """Give the message's date for a symbol. It is `usual` unless the symbol has a calendar."""
        if isinstance(message["date"], str) and len(message["date"]) == _LENGTH_OF_A_DATE:
            return usual  # only a time of day depends on the market
        calendar = self.calendars.get(symbol)
        return read_date(message["date"], self.zone, calendar) if calendar else usual


class Decoded(NamedTuple):
    """What one message holds. It may have both good quotes and a refusal of the others."""

    quotes: Sequence[Quote] = ()
    events: Sequence[Event] = ()
    refusal: Refusal | None = None
    """What is wrong with the message, or with the rest of it."""
    withdrawal: tuple[str, dt.date] | None = None
    """The symbol and the date of a price that is taken back."""
    only_if_price: float | None = None
    """The price that the withdrawal is meant for, if known. Any other is left where it is."""
    early: tuple[str, dt.date, str] | None = None
    """A portfolio that is not in the settings, the date, and the message for it in JSON."""
    early_quotes: Sequence[Quote] = ()
    """Those refused for being zero or less, which terms that are yet to come may allow."""


def read_message(message: dict[str, Any], latest: dt.date, context: MessageContext) -> Decoded:
    """Read a message in one of the forms above. What is wrong with it is returned, not raised.

    `latest` is the last date that has begun in any market.

    >>> context = MessageContext(positive_series={"SPX"}, values={})
    >>> message = {"date": "2018-12-31", "prices": {"SPX": 0, "WTI": 45.15}}
    >>> decoded = read_message(message, dt.date(2019, 1, 2), context)
    >>> decoded.quotes
    [('WTI', datetime.date(2018, 12, 31), 45.15)]
    >>> decoded.refusal.reason
    'not_positive'
    """
    try:
        kind = message.get("type")
        if kind == "instrument":
            return Decoded(events=_instrument(message, context.instruments))
        if kind == "curve":
            name = read_name(message.get("name"), "name")
            return Decoded(events=[describe_curve(name, {"pillars": message.get("pillars")})])
        if kind not in (None, "price", "prices", "positions", "pnl", "withdraw", *_ANNOUNCED):
            raise Refusal("malformed", f"unknown type {reprlib.repr(kind)}")
        day = read_date(message.get("date"), context.zone)
        if day > latest and kind not in _ANNOUNCED:
            raise Refusal("future_dated", f"{day} has not begun in any market")
        if kind in (None, "price", "prices"):
            return _quotes(message, day, context)
        if kind in ("withdraw", *_ANNOUNCED):
            symbol = read_name(message.get("symbol"), "symbol")
            day = context.date_of(message, symbol, day)
            if kind == "withdraw":
                return Decoded(withdrawal=(symbol, day))
            if kind == "dividend":
                return Decoded(events=[read_dividend(message, day, context.instruments)])
        events = read_events(message, day, context.values)
        for event in positions_among(events):
            if fault := unweighable(event.position, context.instruments):
                raise Refusal("malformed", fault)
        return Decoded(events=events)
    except Refusal as refusal:
        if refusal.reason != "unknown_portfolio":
            return Decoded(refusal=refusal)
        kept = Refusal(refusal.reason, f"{sentence(refusal.detail)} {_KEPT_FOR_LATER}")
        early = message["portfolio"], day, json.dumps(message, default=str)
        return Decoded(refusal=kept, early=early)


def _instrument(message: dict[str, Any], in_settings: Instruments) -> list[Event]:
    """Read a symbol's terms, currency and tags. Refuse terms that the settings contradict."""
    symbol = read_name(message.get("symbol"), "symbol")
    given = {
        key: value
        for key, value in message.items()
        if value is not None and key not in ("type", "symbol")
    }
    # Beside terms, any other field is refused, since it may be a term under another name.
    if not any(nearest(str(key), TERMS, similarity=0.8) for key in given):
        given = {key: given[key] for key in ("currency", "tags") if key in given}
    if not given:
        raise Refusal("malformed", f'{symbol}: needs terms such as "kind", a "currency" or "tags"')
    events = describe_symbol(symbol, given)
    for event in events:
        if isinstance(event, TermsEvent) and (fault := contradiction(event, in_settings)):
            raise Refusal("malformed", fault)
    return events


def _quotes(message: dict[str, Any], day: dt.date, context: MessageContext) -> Decoded:
    """Read a message of prices. One bad price does not hold back the others."""
    prices, symbol = message.get("prices"), message.get("symbol")
    if prices is None and isinstance(symbol, str) and "price" in message:
        prices = {symbol: message["price"]}
    elif not (symbol is None and isinstance(prices, dict) and prices):
        raise Refusal("malformed", 'needs either "symbol" and "price", or an object of "prices"')
    if len(prices) > MAX_SYMBOLS:
        raise Refusal("oversized", f"{len(prices)} prices; the limit is {MAX_SYMBOLS}")
    quotes, early, refusals = [], [], []
    for symbol, given in prices.items():
        try:
            price = read_number(given, "price", read_name(symbol, "symbol"))
            if is_bad_price(price) and symbol in context.positive_series:
                if not gives_a_kind(context.instruments.get(symbol)):
                    early.append((symbol, context.date_of(message, symbol, day), price))
                raise Refusal("not_positive", not_positive(symbol, day, price))
            quotes.append((symbol, context.date_of(message, symbol, day), price))
        except Refusal as refusal:
            refusals.append(refusal)
    if not refusals:
        return Decoded(quotes)
    detail = "; ".join(refusal.detail for refusal in refusals[:10])
    if len(prices) > 1:
        detail += f" ({len(quotes)} of its {len(prices)} prices were kept)"
    return Decoded(quotes, refusal=Refusal(refusals[0].reason, detail), early_quotes=early)


def read_events(message: dict[str, Any], day: dt.date, values: PortfolioValues) -> list[Event]:
    """Read a message of positions, P&L, a split or a dividend. It is taken whole or not at all."""
    if message["type"] == "dividend":
        return [read_dividend(message, day, {})]
    if message["type"] == "split":
        symbol = read_name(message.get("symbol"), "symbol")
        ratio = read_number(message.get("ratio"), "ratio", symbol)
        if not 1 / MAX_SPLIT <= ratio <= MAX_SPLIT:
            detail = f"the ratio of {symbol} is {ratio:g}; give the new shares for each old one"
            raise Refusal("malformed", detail)
        return [SplitEvent(symbol, day, ratio)]

    name = read_name(message.get("portfolio"), "portfolio")
    if name not in values:
        detail = f"the settings have no portfolio {name!r}; {suggest(name, values)}"
        raise Refusal("unknown_portfolio", detail)
    if message["type"] == "positions":
        if values[name] == OF_A_PARENT:
            detail = f"{name!r} is the sum of its children; give the position to one of them"
            raise Refusal("malformed", detail)
        return [_position(message, name, day, values[name])]
    given = [kind for kind in PNL_KINDS if message.get(kind) is not None]
    if not given:
        raise Refusal("malformed", 'needs "actual" or "hypothetical"')
    return [
        PnlEvent(name, day, kind, _amount(message[kind], f"{kind} P&L", name)) for kind in given
    ]


def read_dividend(message: dict[str, Any], day: dt.date, instruments: Instruments) -> DividendEvent:
    """Read a dividend, and refuse one on any of the `instruments` that pays none."""
    symbol = read_name(message.get("symbol"), "symbol")
    amount = _amount(message.get("amount"), "dividend", symbol)
    if amount < 0:
        detail = f"the dividend of {symbol} is {amount:g}; give the cash for one share that is held"
        raise Refusal("not_positive", detail)
    if amount and not pays_dividends(instrument := describe(symbol, instruments)):
        raise Refusal("malformed", why_none(symbol, instrument))
    return DividendEvent(symbol, day, abs(amount))  # −0.0 would be stored as another amount


def _position(
    message: dict[str, Any], name: str, day: dt.date, usual_value: float | None
) -> PositionEvent:
    key, other = ("weights", "quantities") if "weights" in message else ("quantities", "weights")
    given = message.get(key)
    if other in message or not isinstance(given, dict):
        raise Refusal("malformed", 'needs an object of either "weights" or "quantities"')
    if len(given) > MAX_SYMBOLS:
        raise Refusal("oversized", f"{len(given)} {key}; the limit is {MAX_SYMBOLS}")
    sizes = {s: _amount(size, "size", read_name(s, "symbol")) for s, size in given.items()}
    if key == "quantities":
        multipliers, stated = _multipliers(message, sizes), message.get("shares_of")
        shares_of = None if stated is None else read_date(stated, dt.UTC)
        return PositionEvent(name, day, Quantities(sizes, shares_of=shares_of), multipliers)
    if usual_value is None and "value" not in message:
        detail = f"weights need a value; give one beside them, or under [portfolios.{name}]"
        raise Refusal("malformed", detail)
    value = _amount(message.get("value", usual_value), "value", name)
    if value <= 0:
        raise Refusal(
            "not_positive", f"the value of {name} is {value:g}; make the weights negative"
        )
    return PositionEvent(name, day, Weights(sizes, value=value))


def _multipliers(message: dict[str, Any], held: Container[str]) -> dict[str, float]:
    given = message.get("multipliers")
    if given is None:
        return {}
    if not isinstance(given, dict) or not all(symbol in held for symbol in given):
        raise Refusal("malformed", '"multipliers" should be an object of symbols that are held')
    multipliers = {s: _amount(figure, "multiplier", s) for s, figure in given.items()}
    if min(multipliers.values(), default=1) <= 0:
        raise Refusal("not_positive", "a multiplier is above zero; make the quantity negative")
    return multipliers


def _amount(given: object, what: str, whose: str) -> float:
    number = read_number(given, what, whose)
    if abs(number) > MAX_AMOUNT:
        raise Refusal("oversized", f"the {what} of {whose} is beyond {MAX_AMOUNT:g}")
    return number
