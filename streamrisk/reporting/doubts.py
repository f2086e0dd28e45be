"""Finds the warnings that come from comparing the settings with what is held and priced.

It also warns of the jumps in prices that stress figures rest on.
The store's warnings are worked out whenever results are shown, so one goes as soon as its cause
is put right.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from sqlalchemy import Connection

from streamrisk.analysis.stress.jumps import doubts_in
from streamrisk.config.settings import Settings
from streamrisk.errors import some_of
from streamrisk.market.events import (
    Event,
    EventLog,
    PositionEvent,
    SplitEvent,
    Tags,
    positions_among,
    tags_among,
)
from streamrisk.market.positions import Quantities, gross_worth
from streamrisk.meaning import currencies as currency_rules
from streamrisk.meaning import names
from streamrisk.meaning.dividends import pays_dividends, why_none
from streamrisk.pricing.proxy_terms import series_read
from streamrisk.rules import terms_in_doubt
from streamrisk.rules.catalogue import Catalogue, Sections
from streamrisk.store import current, events
from streamrisk.store.batches import latest_batch
from streamrisk.store.current import Entry
from streamrisk.store.shared_events import latest_catalogue

_MOST_IN_SHARES = 10
"""The gross size up to which weights are shares of a value. Larger ones are amounts of money."""

PositionOn = Callable[[str, dt.date], PositionEvent | None]
"""Gives the dated position that a portfolio has in force on a date."""


class Doubt(NamedTuple):
    """A warning that some input may not mean what it was taken to."""

    text: str
    portfolio: str | None = None
    """The portfolio that it concerns, or None if it concerns them all."""


class Doubts(NamedTuple):
    """The warnings about the input, and each portfolio's currency. An `Overview` holds them."""

    found: Sequence[Doubt] = ()
    currencies: Mapping[str, str | None] = MappingProxyType({})
    """The currency of each portfolio's figures, where the files have named it."""

    def with_warnings(self, warnings: Iterable[str]) -> "Doubts":
        """Add the warnings that came of reading files, which concern all portfolios."""
        return self._replace(found=[*self.found, *map(Doubt, warnings)])


def of_store(connection: Connection, settings: Settings, entries: Sequence[Entry]) -> Doubts:
    """Find the doubts about what the store holds."""

    def position_on(portfolio: str, date: dt.date) -> PositionEvent | None:
        return events.latest_position(connection, portfolio, date)

    unpriced = current.without_prices(connection, sorted(settings.instruments))
    catalogue = latest_catalogue(connection, settings)
    settings = catalogue.laid_over(settings)
    currencies = events.read_currencies(connection)
    tags = events.read_tags(connection, latest_batch(connection))
    found = _doubts(settings, entries, unpriced, currencies, tags, position_on)
    of_terms = terms_in_doubt.of_catalogue(catalogue) + terms_in_doubt.of_spelling(
        catalogue, _all_held(entries)
    )
    return found.with_warnings(of_terms + _of_idle_dividends(connection, settings))


def _of_idle_dividends(connection: Connection, settings: Settings) -> list[str]:
    """Warn of stored dividends on what has turned out to be of a kind that pays none."""
    unpaying = {s: each for s, each in settings.instruments.items() if not pays_dividends(each)}
    return [
        f"{why_none(symbol, unpaying[symbol])}, so those that were sent are left out. Send an "
        "amount of 0 for each, or correct its kind."
        for symbol in sorted(events.symbols_with_dividends(connection) if unpaying else ())
        if symbol in unpaying
    ]


def of_backtest(
    settings: Settings,
    entries: Sequence[Entry],
    priced: Collection[str],
    sent: Sequence[Event] = (),
    currencies: Mapping[str, str] | None = None,
) -> Doubts:
    """Find the doubts about a backtest, given the symbols and the events in its files."""

    log = EventLog(sent if currencies else ())

    def position_on(portfolio: str, date: dt.date) -> PositionEvent | None:
        so_far = (event for event in log.positions_of(portfolio) if event.date <= date)
        return max(so_far, key=lambda event: event.date, default=None)

    # The settings have taken in the terms that were sent, of which many may be for other books.
    catalogue = Catalogue.of(Sections.of(settings)).with_events(sent)
    unpriced = sorted(settings.instruments.keys() - {*priced} - catalogue.ever_named)
    found = _doubts(settings, entries, unpriced, currencies or {}, tags_among(sent), position_on)
    return found.with_warnings(terms_in_doubt.of_spelling(catalogue, _all_held(entries)))


def _doubts(
    settings: Settings,
    entries: Sequence[Entry],
    unpriced: Collection[str],
    currencies: Mapping[str, str],
    sent_tags: Tags,
    position_on: PositionOn,
) -> Doubts:
    found = _of_sections(settings, entries, unpriced)
    found += _of_weights_without_a_value(settings, entries)
    found += _of_tags(settings, entries, sent_tags)
    found += _of_jumps_in_stress_tests(entries)
    if not currencies:
        return Doubts(found)
    found += _of_currencies(settings, entries, currencies, position_on)
    by_portfolio = {
        entry.portfolio: currency_rules.only_currency(
            _held(entry), currencies, settings.instruments
        )
        for entry in entries
    }
    return Doubts(found, by_portfolio)


def of_passed_over(settings: Settings, entries: Sequence[Entry]) -> list[str]:
    """Warn of the portfolios that a backtest has no result for, which are its idle children."""
    idle = sorted(settings.portfolios.keys() - {entry.portfolio for entry in entries})
    if not idle:
        return []
    return [f"No backtest of {some_of(idle)}, where nothing that has a price is held."]


def of_sent_currencies(
    settings: Settings, positions: Sequence[PositionEvent], currencies: Mapping[str, str]
) -> list[str]:
    """Warn of currencies in some files that nothing converts, before any day closes on them."""
    if not currencies:
        return []
    latest = _latest_by_portfolio(positions)
    warnings: list[str] = []
    for name, section in settings.portfolios.items():
        event = latest.get(name)
        held = list(event.position.sizes) if event else list(section.sizes)
        counted = _counted_in_quotes(settings, name, held, event)
        warnings += currency_rules.unconverted(held, currencies, settings.instruments, counted)
    return list(dict.fromkeys(warnings))


def of_split_quantities(
    settings: Settings, portfolios: Iterable[str], sent: Sequence[Event]
) -> list[str]:
    """Warn of the quantities in the settings that a split multiplies.

    Those quantities count the shares of the first close, but people often write today's.
    """
    ratios: dict[str, float] = defaultdict(lambda: 1.0)
    for event in sent:
        if isinstance(event, SplitEvent):
            ratios[event.symbol] *= event.ratio
    replaced = {event.portfolio for event in positions_among(sent)}
    return [
        f"The {size:,.10g} of {symbol} in the settings of {name} count the shares before its "
        f"split, and become {size * ratios[symbol]:,.10g}. If they are today's, write "
        f"{size / ratios[symbol]:,.10g}, or give the holdings to --positions."
        for name in portfolios
        if name not in replaced
        for symbol, size in (settings.portfolios[name].quantities or {}).items()
        if size and ratios[symbol] != 1
    ]


def of_lost_multipliers(
    connection: Connection, settings: Settings, positions: Sequence[PositionEvent]
) -> list[str]:
    """Warn of symbols that had a multiplier in the stored position before, and have none now."""
    warnings = []
    for name, event in _latest_by_portfolio(positions).items():
        before = events.latest_position(connection, name, event.date)
        if before is None:
            continue
        counted = _counted_in_quotes(settings, name, list(event.position.sizes), event)
        for symbol, multiplier in before.multipliers.items():
            if symbol in counted:
                warnings.append(
                    f"{symbol} had a multiplier of {multiplier:g} in the last holdings of {name}, "
                    f'and has none now. Set it under [instruments."{symbol}"], and rebuild.'
                )
    return warnings


def _latest_by_portfolio(positions: Sequence[PositionEvent]) -> dict[str, PositionEvent]:
    in_order = sorted(positions, key=lambda event: event.date)
    return {event.portfolio: event for event in in_order}


def _held(entry: Entry) -> list[str]:
    holdings = entry.status.holdings if entry.status else None
    return [line.symbol for line in holdings or ()]


def _all_held(entries: Sequence[Entry]) -> Iterator[str]:
    return (symbol for entry in entries for symbol in _held(entry))


def _of_sections(
    settings: Settings, entries: Sequence[Entry], unpriced: Collection[str]
) -> list[Doubt]:
    """Warn of `[instruments.SYMBOL]` sections whose symbol is neither priced nor held.

    A section that misses its symbol leaves a yield or a future valued as a plain price.
    """
    idle = [symbol for symbol in unpriced if settings.instrument(symbol).is_quoted]
    if not idle:
        return []
    held = set(_all_held(entries))
    held.update(
        series_read(held, settings.instruments), *map(settings.symbols, settings.portfolios)
    )
    undescribed = held - settings.instruments.keys()
    unheld = [symbol for symbol in idle if symbol not in held]
    return [Doubt(names.of_idle_section(symbol, undescribed)) for symbol in unheld]


def _of_weights_without_a_value(settings: Settings, entries: Sequence[Entry]) -> list[Doubt]:
    """Warn of leaves whose weights are shares of 1, in a parent whose other leaves are in money."""
    sections = settings.portfolios
    without_a_value = {
        name
        for name, section in sections.items()
        if section.weights and "value" not in section.model_fields_set
    }
    if not without_a_value:
        return []
    books = {entry.portfolio: entry.status.holdings for entry in entries if entry.status}

    def is_in_money(leaf: str) -> bool:
        """Go by what it holds, since a dated position may have replaced that of its section."""
        if book := books.get(leaf):
            return gross_worth(book) > _MOST_IN_SHARES
        section = sections[leaf]
        gross = section.value * sum(map(abs, section.sizes.values()))
        return bool(section.quantities) or gross > _MOST_IN_SHARES

    in_shares = {leaf for leaf in without_a_value if not is_in_money(leaf)}
    dwarfed: set[str] = set()
    for leaves in map(settings.leaves, sections):
        if not in_shares.isdisjoint(leaves) and any(map(is_in_money, leaves)):
            dwarfed |= in_shares.intersection(leaves)
    if not dwarfed:
        return []
    return [
        Doubt(
            f"The weights of {some_of(sorted(dwarfed))} have no value, so they are shares of 1 "
            "unit of money, and add next to nothing to a parent whose other books are in money. "
            "Set value in the settings, and rebuild."
        )
    ]


def _of_tags(settings: Settings, entries: Sequence[Entry], sent: Tags) -> list[Doubt]:
    """Warn of tags of what is held whose names or values differ only in letter case or spaces."""
    in_settings = {symbol: each.tags for symbol, each in settings.instruments.items() if each.tags}
    if not (sent or in_settings):
        return []
    held = set(_all_held(entries))
    symbol_by_name: dict[str, str] = {}
    symbol_by_value: dict[str, dict[str, str]] = defaultdict(dict)
    for symbol in sorted(held):
        for name, value in {**sent.get(symbol, {}), **in_settings.get(symbol, {})}.items():
            symbol_by_name.setdefault(name, symbol)
            if value != "GBp":  # which is pence, and no misspelling of GBP
                symbol_by_value[name].setdefault(value, symbol)
    spellings = {"The names of tags": symbol_by_name} | {
        f"The values of the tag {name}": symbol_by_value[name] for name in sorted(symbol_by_value)
    }
    found = []
    for subject, symbol_of in spellings.items():
        if groups := names.alike(symbol_of):
            listed = some_of(
                " and ".join(f"{text!r} ({symbol_of[text]})" for text in group) for group in groups
            )
            text = (
                f"{subject} differ only in letter case or spaces, and count apart in the "
                f"breakdown: {listed}. Spell them alike."
            )
            found.append(Doubt(text))
    return found


def _of_jumps_in_stress_tests(entries: Sequence[Entry]) -> Iterator[Doubt]:
    """Warn once of each jump that looks like a split or a new unit, with the figures it is in."""
    for entry in entries:
        if not entry.stress:
            continue
        details = [(each.scenario, each.detail) for each in entry.stress.stress]
        details += [("stressed VaR", each.detail) for each in entry.stress.stressed_var]
        figures: dict[str, dict[str, None]] = defaultdict(dict)
        for figure, detail in details:
            for jump in doubts_in(detail):
                figures[jump][figure] = None
        for jump, names_of_figures in figures.items():
            text = f"A jump that may be no real move is in {some_of(names_of_figures, 7)}: {jump}."
            yield Doubt(text, entry.portfolio)


def _of_currencies(
    settings: Settings,
    entries: Sequence[Entry],
    currencies: Mapping[str, str],
    position_on: PositionOn,
) -> Iterator[Doubt]:
    for entry in entries:
        held = _held(entry)
        codes = (currencies.get(symbol, "") for symbol in held)
        counted = []
        if entry.status and any(map(currency_rules.is_subunit, codes)):
            event = position_on(entry.portfolio, entry.status.as_of)
            counted = _counted_in_quotes(settings, entry.portfolio, held, event)
        for text in currency_rules.unconverted(held, currencies, settings.instruments, counted):
            yield Doubt(text, entry.portfolio)


def _counted_in_quotes(
    settings: Settings, portfolio: str, held: Sequence[str], event: PositionEvent | None
) -> list[str]:
    """Give the symbols that are worth their quantity times their quote, with no multiplier.

    Without a dated position in `event`, the portfolio holds what its settings say.
    """
    if event is None:
        has_quantities = bool(settings.portfolios[portfolio].quantities)
    else:
        has_quantities = isinstance(event.position, Quantities) and bool(event.position.sizes)
    if not has_quantities:
        return []
    multiplied = event.multipliers if event else {}
    return [
        symbol
        for symbol in held
        if symbol not in multiplied and settings.instrument(symbol).multiplier == 1
    ]
