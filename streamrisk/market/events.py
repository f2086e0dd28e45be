"""What arrives besides prices: positions, a desk's own P&L, splits, currencies and tags."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain, product
from typing import Literal, NamedTuple, TypeAlias, get_args

from streamrisk.market.positions import Position
from streamrisk.market.prices import EARLIEST_DATE

PnlKind: TypeAlias = Literal["actual", "hypothetical"]
EventKind: TypeAlias = Literal["positions", PnlKind, "split", "currency", "tag"]
PNL_KINDS: tuple[PnlKind, ...] = get_args(PnlKind)

PORTFOLIO_KINDS: tuple[EventKind, ...] = ("positions", *PNL_KINDS)
"""The kinds of event that change the results of the portfolio that they name."""
MARKET_KINDS: tuple[EventKind, ...] = ("split",)
"""The kinds that change the results of whoever needs the symbol that they name."""

ALWAYS = EARLIEST_DATE
"""The date of what holds throughout: a currency, or a position that is taken as always held."""


class EventKey(NamedTuple):
    """What an event is about. A later event replaces an earlier one that has the same key."""

    kind: EventKind
    subject: str
    """A portfolio, or a symbol."""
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


TAG_SEPARATOR = "\t"  # which no name can hold

Event: TypeAlias = PositionEvent | PnlEvent | SplitEvent | CurrencyEvent | TagEvent
Tags: TypeAlias = Mapping[str, Mapping[str, str]]
"""Each symbol's tags, by name."""


def tags_among(events: Iterable[Event]) -> Tags:
    tags: dict[str, dict[str, str]] = defaultdict(dict)
    for event in events:
        if isinstance(event, TagEvent) and event.value is not None:
            tags[event.symbol][event.name] = event.value
    return dict(tags)


def concerns_of(portfolio: str, symbols: Iterable[str]) -> list[tuple[EventKind, str]]:
    """List the kinds and subjects of the events that concern a portfolio that needs some symbols.

    A backtest picks a portfolio's events by this rule, and the daemon restates by it.
    """
    return [*product(PORTFOLIO_KINDS, [portfolio]), *product((*MARKET_KINDS, "tag"), symbols)]


class EventLog:
    """Some events, from which each portfolio can quickly pick its own."""

    def __init__(self, events: Iterable[Event], tags: Tags | None = None) -> None:
        """`tags` are those that were sent, if they are not among the events."""
        self._events: dict[tuple[EventKind, str], list[Event]] = defaultdict(list)
        for event in events:
            kind, subject, _ = event.key
            self._events[kind, subject].append(event)
        self.tags = tags_among(chain(*self._events.values())) if tags is None else tags
        self._symbols = sorted({subject for kind, subject in self._events if kind in MARKET_KINDS})

    def concerning(self, portfolio: str) -> list[Event]:
        """List a portfolio's events by date, with those of any symbol that it may come to hold."""
        concerns = concerns_of(portfolio, self._symbols)
        found = [event for concern in concerns for event in self._events.get(concern, ())]
        return sorted(found, key=lambda event: event.date)

    def positions_of(self, portfolio: str) -> list[PositionEvent]:
        """List the positions that a portfolio was sent, by date."""
        sent = positions_among(self._events.get(("positions", portfolio), ()))
        return sorted(sent, key=lambda event: event.date)


def positions_among(events: Iterable[Event]) -> list[PositionEvent]:
    return [event for event in events if isinstance(event, PositionEvent)]


def symbols_named(events: Iterable[Event]) -> set[str]:
    """Name the symbols that some events list in a position, or split."""
    symbols: set[str] = set()
    for event in events:
        if isinstance(event, PositionEvent):
            symbols.update(event.position.sizes)
        elif isinstance(event, SplitEvent):
            symbols.add(event.symbol)
    return symbols
