"""Reads the files that a command names, and says on standard error what it understood."""

import datetime as dt
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from streamrisk.cli.file_flags import FileFlags, check_all_applied
from streamrisk.cli.inputs import say
from streamrisk.config.files import FileKind, FilesSettings
from streamrisk.config.settings import Settings
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.dividend_files import dividend_table, read_dividends
from streamrisk.feeds.files import Table, read_price_files, read_table
from streamrisk.feeds.holdings import HoldingsFile, read_holdings
from streamrisk.feeds.known import KnownSymbols
from streamrisk.feeds.pnl_files import read_pnl
from streamrisk.feeds.split_files import read_splits
from streamrisk.feeds.term_files import read_terms
from streamrisk.market.events import (
    CurrencyEvent,
    CurveEvent,
    Event,
    TagEvent,
    Tags,
    TermsEvent,
    dividends_among,
    positions_among,
    splits_among,
)
from streamrisk.market.positions import Weights
from streamrisk.market.prices import PriceTable
from streamrisk.market.risk_factors import Dividends, Splits
from streamrisk.meaning.dividends import doubts as dividend_doubts
from streamrisk.meaning.dividends import refuse_beside_returns
from streamrisk.meaning.names import spellings
from streamrisk.meaning.prices import check_above_zero
from streamrisk.meaning.returns import as_growth
from streamrisk.meaning.series import looks_like_returns
from streamrisk.meaning.weights import unweighable
from streamrisk.pricing.kinds import Instruments
from streamrisk.reporting import words
from streamrisk.rules.catalogue import Catalogue
from streamrisk.rules.terms_in_doubt import of_catalogue

_DAYS_TO_JUDGE_DIVIDENDS = 10_000


class InputPaths(NamedTuple):
    """The files that a command names, by kind."""

    prices: Sequence[Path] = ()
    positions: Path | None = None
    pnl: Path | None = None
    splits: Path | None = None
    dividends: Path | None = None
    instruments: Path | None = None

    @classmethod
    def of(cls, prices: Sequence[Path] | None, **others: Sequence[Path] | None) -> "InputPaths":
        """Take the paths from a command's arguments.

        A second file of one kind is refused, since it would silently replace the first.
        """
        for kind, paths in others.items():
            if paths and len(paths) > 1:
                raise InputError(f"--{kind} is given twice; put the rows into one file")
        return cls(prices or (), **{kind: paths[0] for kind, paths in others.items() if paths})


@dataclass
class Inputs:
    """What a command's files hold, and the warnings that came of reading them."""

    prices: PriceTable = field(default_factory=lambda: PriceTable.from_quotes([]))
    events: list[Event] = field(default_factory=list)
    currencies: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    tags: list[Event] = field(default_factory=list)
    """Those in the holdings."""
    terms: list[Event] = field(default_factory=list)
    """What the file of --instruments holds, which may include currencies and tags."""

    def descriptions(self) -> list[Event]:
        """Give the currencies and the tags. The file of terms has the last word on both."""
        currencies = (CurrencyEvent(*pair) for pair in self.currencies.items())
        stated = (each for each in self.terms if isinstance(each, CurrencyEvent | TagEvent))
        return list({each.key: each for each in (*currencies, *self.tags, *stated)}.values())


class Reader:
    """Reads a command's files, and collects what they hold in `found`.

    Call `terms`, `prices`, `holdings` and `finish`, since each is read against those before it.
    The caller puts the finished prices in `found`, and passes the holdings to `keep_positions`
    once it has dated them.
    """

    def __init__(self, paths: InputPaths, flags: FileFlags, settings: Settings | None) -> None:
        self.paths, self._settings = paths, settings
        files: dict[FileKind, int] = {
            "prices": len(paths.prices),
            "positions": paths.positions is not None,
            "pnl": paths.pnl is not None,
            "splits": paths.splits is not None,
            "dividends": paths.dividends is not None,
            "instruments": paths.instruments is not None,
        }
        kept = settings.files if settings else FilesSettings()
        self.hints = flags.for_files(files, kept, settings.calendars() if settings else {})
        self.found = Inputs()
        self._instruments: Instruments = {}
        self.adjusted: set[str] = set()
        """The symbols whose prices a header has called adjusted."""

    @property
    def reads_returns(self) -> bool:
        return "prices" in self.hints and self.hints["prices"].returns is not None

    def terms(self, known: Catalogue, is_complete: bool) -> Catalogue:
        """Read the file of --instruments, if the command names one, and add it to those `known`.

        Unless these are all the terms that there will be, a bond may come before its curve.
        """
        catalogue = known
        if self.paths.instruments:
            file = read_terms(self.paths.instruments, self.hints["instruments"])
            catalogue = known.with_events(file.events)
            given = [each for each in file.events if isinstance(each, TermsEvent | CurveEvent)]
            subjects = {each.key.subject for each in given}
            for subject, problem in sorted(catalogue.problems.items()):
                is_its_fault = subject in subjects or subject not in known.problems
                if is_its_fault and (is_complete or not problem.awaits_a_curve):
                    raise InputError(f"{file.source}: {problem.text}")
            say(file.understood)
            self.found.terms = file.events
            self.found.events += given
            self.found.warnings += [*file.warnings, *of_catalogue(catalogue)]
        self._instruments = catalogue.instruments
        calendars = {s: each.calendar for s, each in self._instruments.items() if each.calendar}
        self.hints = {kind: replace(each, calendars=calendars) for kind, each in self.hints.items()}
        return catalogue

    def prices(self) -> PriceTable:
        """Read the price files. If it `reads_returns`, each cell is a price over the one before."""
        if not self.paths.prices:
            return self.found.prices
        hints = self.hints["prices"]
        files = read_price_files(self.paths.prices, hints, say)
        named = {*(self._settings.named_symbols() if self._settings else ()), *self._instruments}
        respelt = _spellings(files.table.symbols, named)
        symbols = tuple(respelt.get(symbol, symbol) for symbol in files.table.symbols)
        table = replace(files.table, symbols=symbols)
        for symbol, code in files.currencies.items():
            self.found.currencies[respelt.get(symbol, symbol)] = code
        self.adjusted = {respelt.get(symbol, symbol) for symbol in files.adjusted}
        self.found.warnings += files.warnings
        if hints.returns:
            try:
                table, warnings = as_growth(table, hints.returns)
            except InputError as error:
                raise self.in_the_prices(error) from None
            self.found.warnings += warnings
        return table

    def in_the_prices(self, error: InputError) -> InputError:
        """Give the same error, with the names of the price files before it."""
        return InputError(f"{some_of(map(str, self.paths.prices))}: {error}")

    def check_above_zero(self, symbols: Iterable[str]) -> None:
        try:
            check_above_zero(self.found.prices, symbols)
        except InputError as error:
            raise self.in_the_prices(error) from None

    def refuse_returns(self, symbols: Collection[str]) -> None:
        """Refuse any of these symbols, which are taken for plain prices, if it holds returns."""
        table = self.found.prices
        columns = zip(table.symbols, table.prices.T, strict=True)
        suspects = [
            symbol for symbol, cells in columns if symbol in symbols and looks_like_returns(cells)
        ]
        self.check_above_zero(suspects)

    def holdings(self, known: KnownSymbols) -> HoldingsFile | None:
        """Read the file of --positions, if the command names one."""
        if self.paths.positions is None:
            return None
        file = read_holdings(self.paths.positions, self.hints["positions"], known)
        # A statement may show in pounds what is quoted in pence, so the prices have the last word.
        self.found.currencies = file.currencies | self.found.currencies
        self.found.tags = [
            TagEvent(symbol, *tag) for symbol, tags in file.tags.items() for tag in tags.items()
        ]
        return file

    def keep_positions(self, file: HoldingsFile, events: Sequence[Event], latest: dt.date) -> None:
        """Keep the events that some holdings came to. None may be dated after `latest`."""
        days = sorted({book.date for book in file.books if book.date})
        if days and days[-1] > latest:
            raise InputError(f"{file.table.source}: {days[-1]} is in the future")
        for event in positions_among(events):
            if fault := unweighable(event.position, self._instruments):
                raise InputError(f"{file.table.source}: {fault}")
        held = {symbol for book in file.books for symbol in book.sizes}
        symbols = words.count(len(held), "symbol")
        when = f" on {_span(days)}" if days else ""
        say(file.table.understood(f"positions in {symbols}{when}"))
        self.found.warnings += file.table.warnings
        self.found.events += events

    def finish(self, known: KnownSymbols, latest: dt.date = dt.date.max) -> Inputs:
        """Read the P&L, the splits and the dividends, and give all that was found.

        Only a split or a dividend may be dated after `latest`.
        """
        stated = (each for each in self.found.terms if isinstance(each, CurrencyEvent))
        self.found.currencies |= {each.symbol: each.code for each in stated}
        if self.paths.pnl:
            table = read_table(self.paths.pnl, self.hints["pnl"])
            self._keep_dated("P&L", table, read_pnl(table, known.values), latest)
        if self.paths.splits:
            table = read_table(self.paths.splits, self.hints["splits"])
            self._keep_dated("splits", table, read_splits(table, known), dt.date.max)
        if self.paths.dividends:
            table = dividend_table(self.paths.dividends, self.hints["dividends"])
            paid = read_dividends(table, known, self.found.currencies)
            if self.reads_returns:
                refuse_beside_returns(dividends_among(paid), self.found.prices.symbols)
            self._keep_dated("dividends", table, paid, dt.date.max)
        check_all_applied(self.hints)
        return self.found

    def check_dividends(self, known: KnownSymbols, stored: Dividends, splits: Splits) -> None:
        """Warn of dividends that do not fit the prices. Call it after `finish`.

        The store has the `stored` dividends and the `splits`, beside those in the files.
        """
        events = self.found.events
        prices = known.latest(dividends_among(events), dt.date.max, _DAYS_TO_JUDGE_DIVIDENDS)
        self.found.warnings += dividend_doubts(
            dividends_among(events, stored),
            prices,
            {**splits, **splits_among(events)},
            known.instruments,
            self.adjusted,
        )

    def _keep_dated(self, what: str, table: Table, events: list[Event], latest: dt.date) -> None:
        days = sorted({event.date for event in events})
        if days[-1] > latest:
            raise InputError(f"{table.source}: {days[-1]} is in the future")
        say(table.understood(f"{what} on {_span(days)}"))
        self.found.warnings += table.warnings
        self.found.events += events


def check_weights(settings: Settings) -> None:
    """Refuse weights in the settings that cannot be held, now that sent terms are among them."""
    for name, section in settings.portfolios.items():
        if fault := unweighable(Weights(section.weights or {}, value=1), settings.instruments):
            raise InputError(f"portfolios.{name}.weights: {fault}")


def _span(days: Sequence[dt.date]) -> str:
    return str(days[0]) if len(days) == 1 else f"{len(days):,} days, {days[0]} to {days[-1]}"


def _spellings(symbols: Sequence[str], named: Collection[str]) -> Mapping[str, str]:
    """Give the settings' spelling of each symbol that differs from it only in letter case."""
    counts = Counter(symbol.casefold() for symbol in symbols)
    unambiguous = [symbol for symbol in symbols if counts[symbol.casefold()] == 1]
    respelt = spellings(unambiguous, named)
    if respelt:
        changes = some_of(f"{written} for {meant}" for written, meant in respelt.items())
        say(f"Took {changes}, as the settings spell it.")
    return respelt


def of_changed_tags(before: Tags, now: Tags) -> list[str]:
    """Warn of the stored tags that a file has changed, in one warning for each name."""
    changes: dict[str, list[str]] = {}
    for symbol, tags in sorted(before.items()):
        for name, old in tags.items():
            if (new := now.get(symbol, {}).get(name, old)) != old:
                changes.setdefault(name, []).append(f"{symbol} from {old!r} to {new!r}")
    return [
        f"The stored tag {name} has changed for {some_of(each)}. A tag has no date, and holds in "
        "every portfolio. If that is not meant, load the right file again, and in future leave "
        "the column out with --column positions:ignore=HEADER."
        for name, each in sorted(changes.items())
    ]


def of_unpriced(symbols: Collection[str]) -> list[str]:
    """Warn that these symbols have no price, if there are any."""
    if not symbols:
        return []
    return [
        f"There is no price of {some_of(sorted(symbols))}; check the spelling, or give its terms."
    ]
