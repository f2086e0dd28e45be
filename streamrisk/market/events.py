"""What arrives besides prices: positions, a desk's own P&L, splits, dividends and the like."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain, product
from typing import Literal, NamedTuple, TypeAlias, get_args

from streamrisk.market.positions import Position
from streamrisk.market.prices import EARLIEST_DATE
from streamrisk.market.risk_factors import Dividends, Splits

PnlKind: TypeAlias = Literal["actual", "hypothetical"]
EventKind: TypeAlias = Literal[
    "positions", PnlKind, "split", "dividend", "currency", "tag", "terms", "curve"
]
PNL_KINDS: tuple[PnlKind, ...] = get_args(PnlKind)

PORTFOLIO_KINDS: tuple[EventKind, ...] = ("positions", *PNL_KINDS)
"""The kinds of event that change the results of the portfolio that they name."""
MARKET_KINDS: tuple[EventKind, ...] = ("split", "dividend")
"""The kinds that change the results of whoever needs the symbol that they name."""
UNDATED_KINDS: tuple[EventKind, ...] = ("currency", "tag", "terms", "curve")
"""The kinds that describe an instrument or a curve, and hold throughout."""

ALWAYS = EARLIEST_DATE
"""The date of what holds throughout: terms, or a position that is taken as always held."""


class EventKey(NamedTuple):
    """What an event is about. A later event replaces an earlier one that has the same key."""

    kind: EventKind
    subject: str
    """A portfolio, a symbol or a curve."""
    date: dt.date


@dataclass(frozen=True)
class PositionEvent:
    """All that a portfolio holds from the close of a date."""

    portfolio: str
    date: dt.date
    position: Position
    multipliers: Mapping[str, float] = field(default_factory=dict)
    """Those that came with some quantities. They count only where the settings give none."""

    @property
    def key(self) -> EventKey:
        return EventKey("positions", self.portfolio, self.date)


@dataclass(frozen=True)
class PnlEvent:
    """A P&L that a desk reports for a date."""

    portfolio: str
    date: dt.date
    kind: PnlKind
    amount: float

    @property
    def key(self) -> EventKey:
        return EventKey(self.kind, self.portfolio, self.date)


@dataclass(frozen=True)
class SplitEvent:
    """A share split. `date` is the first on which the new shares are quoted."""

    symbol: str
    date: dt.date
    ratio: float
    """The new shares for each old one."""

    @property
    def key(self) -> EventKey:
        return EventKey("split", self.symbol, self.date)


@dataclass(frozen=True)
class DividendEvent:
    """A cash dividend. `date` is the ex-date, the first on which the price is without it."""

    symbol: str
    date: dt.date
    amount: float
    """For one share of that date, in the unit of the quote. Zero takes a dividend back."""

    @property
    def key(self) -> EventKey:
        return EventKey("dividend", self.symbol, self.date)


@dataclass(frozen=True)
class CurrencyEvent:
    """The currency that a symbol is quoted in. It is checked, and changes no figure."""

    symbol: str
    code: str
    date: dt.date = ALWAYS

    @property
    def key(self) -> EventKey:
        return EventKey("currency", self.symbol, self.date)


@dataclass(frozen=True)
class TagEvent:
    """One tag of a symbol, such as its sector. It groups figures, and changes none."""

    symbol: str
    name: str
    value: str | None
    """None takes the tag away."""
    date: dt.date = ALWAYS

    @property
    def key(self) -> EventKey:
        return EventKey("tag", f"{self.symbol}{TAG_SEPARATOR}{self.name}", self.date)


@dataclass(frozen=True)
class TermsEvent:
    """All the terms of an instrument. They hold throughout, in place of any sent before."""

    symbol: str
    terms: Mapping[str, object]
    """The keys that were given of its `[instruments.SYMBOL]` section, checked, as JSON values."""
    date: dt.date = ALWAYS

    @property
    def key(self) -> EventKey:
        return EventKey("terms", self.symbol, self.date)


@dataclass(frozen=True)
class CurveEvent:
    """The pillars of a zero curve: the series that quote it, each with its maturity in years."""

    name: str
    pillars: Mapping[str, float]
    date: dt.date = ALWAYS

    @property
    def key(self) -> EventKey:
        return EventKey("curve", self.name, self.date)


TAG_SEPARATOR = "\t"  # which no name can hold

Event: TypeAlias = (
    PositionEvent
    | PnlEvent
    | SplitEvent
    | DividendEvent
    | CurrencyEvent
    | TagEvent
    | TermsEvent
    | CurveEvent
)
Tags: TypeAlias = Mapping[str, Mapping[str, str]]
"""Each symbol's tags, by name."""


def tags_among(events: Iterable[Event]) -> Tags:
    tags: dict[str, dict[str, str]] = defaultdict(dict)
    for event in events:
        if isinstance(event, TagEvent) and event.value is not None:
            tags[event.symbol][event.name] = event.value
    return dict(tags)


def splits_among(events: Iterable[Event]) -> Splits:
    splits = defaultdict(list)
    for event in sorted(events, key=lambda event: event.date):
        if isinstance(event, SplitEvent):
            splits[event.symbol].append((event.date, event.ratio))
    return dict(splits)


def dividends_among(events: Iterable[Event], earlier: Dividends | None = None) -> Dividends:
    """Lay the dividends among some events over the `earlier` ones, which are left as they are."""
    changes: dict[str, dict[dt.date, float]] = defaultdict(dict)
    for event in events:
        if isinstance(event, DividendEvent):
            changes[event.symbol][event.date] = event.amount
    if not changes:
        return earlier or {}
    found = dict(earlier or {})
    for symbol, changed in changes.items():
        by_date = dict(found.pop(symbol, ())) | changed
        if paid := tuple(sorted(each for each in by_date.items() if each[1])):
            found[symbol] = paid
    return found


def concerns_of(portfolio: str, symbols: Iterable[str]) -> list[tuple[EventKind, str]]:
    """List the kinds and subjects of the events that concern a portfolio that needs some symbols.

    The daemon restates by this rule.
    """
    return [*product(PORTFOLIO_KINDS, [portfolio]), *product((*MARKET_KINDS, "tag"), symbols)]


class EventLog:
    """Some events, from which each portfolio can quickly pick its own."""

    def __init__(
        self, events: Iterable[Event], tags: Tags | None = None, dividends: Dividends | None = None
    ) -> None:
        """`tags` and `dividends` are those that were sent, if they are not among the events."""
        self._events: dict[tuple[EventKind, str], list[Event]] = defaultdict(list)
        for event in events:
            kind, subject, _ = event.key
            self._events[kind, subject].append(event)
        self.tags = tags_among(chain(*self._events.values())) if tags is None else tags
        self.dividends = dividends_among(chain(*self._events.values()), dividends)
        self.splits = splits_among(
            event for (kind, _), some in self._events.items() if kind == "split" for event in some
        )

    def concerning(self, portfolio: str) -> list[Event]:
        """List a portfolio's own events by date."""
        concerns = concerns_of(portfolio, ())
        found = [event for concern in concerns for event in self._events.get(concern, ())]
        return sorted(found, key=lambda event: event.date)

    def positions_of(self, portfolio: str) -> list[PositionEvent]:
        """List the positions that a portfolio was sent, by date."""
        sent = positions_among(self._events.get(("positions", portfolio), ()))
        return sorted(sent, key=lambda event: event.date)


def positions_among(events: Iterable[Event]) -> list[PositionEvent]:
    return [event for event in events if isinstance(event, PositionEvent)]


def symbols_named(events: Iterable[Event]) -> set[str]:
    """Name the symbols that some events list in a position, split or pay a dividend on."""
    symbols: set[str] = set()
    for event in events:
        if isinstance(event, PositionEvent):
            symbols.update(event.position.sizes)
        elif isinstance(event, SplitEvent | DividendEvent):
            symbols.add(event.symbol)
    return symbols
