"""Reads the settings and files of a command that works without the store."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamrisk.cli import inputs
from streamrisk.cli.file_flags import FileFlags
from streamrisk.cli.options import SETTINGS_FILE
from streamrisk.cli.reading import InputPaths, Inputs, Reader, check_weights, of_unpriced
from streamrisk.config import defaults
from streamrisk.config.loading import choose_models, parse_settings
from streamrisk.config.settings import Settings
from streamrisk.engine.portfolio import held_in_quantities
from streamrisk.feeds.holdings import HoldingsFile, dating
from streamrisk.feeds.holdings.missing_books import warn_of_missing_books
from streamrisk.feeds.known import KnownSymbols
from streamrisk.market.cutoff import utc_now
from streamrisk.market.events import TagEvent, dividends_among, splits_among
from streamrisk.market.prices import PriceTable
from streamrisk.meaning import returns
from streamrisk.reporting import doubts
from streamrisk.rules.catalogue import Catalogue, Sections


def read(
    paths: InputPaths, config: Path | None, models: Sequence[str] | None, flags: FileFlags
) -> tuple[Inputs, Settings]:
    """Read the files, and give what they hold with the settings that apply to them.

    Without a settings file, the portfolios are those of the positions, or else one of equal
    weights. `models` replaces each portfolio's list.
    """
    has_settings = config is not None or SETTINGS_FILE.exists()
    settings = inputs.settings(config or SETTINGS_FILE) if has_settings else None
    reader = Reader(paths, flags, settings)
    own = Sections.of(settings) if settings else Sections({}, {})
    catalogue = reader.terms(Catalogue.of(own), is_complete=True)
    settings = settings and catalogue.laid_over(settings)
    table = read_prices(reader)
    known = KnownSymbols(settings, [(table.symbols, table)], True, catalogue.instruments)
    holdings = reader.holdings(known)
    if settings is None:
        settings = catalogue.laid_over(_default_settings(table, holdings))
    check_weights(settings)
    if models:
        settings = choose_models(settings, models)
    known = replace(known, settings=settings)
    reader.refuse_returns(settings.positive_series())
    if holdings:
        dated = dating.for_a_backtest(holdings, known, utc_now())
        warn_of_missing_books(holdings, settings)
        reader.keep_positions(holdings, dated, dt.date.max)
    found = reader.finish(known)
    if reader.reads_returns:
        returns.check_holdings(
            held_in_quantities(settings, found.events), settings.instruments, table.symbols
        )
    reader.check_dividends(known, {}, {})
    named = {*splits_among(found.events), *dividends_among(found.events)}
    found.warnings += of_unpriced(named - known.priced)
    found.warnings += doubts.of_split_quantities(settings, settings.portfolios, found.events)
    found.events += [each for each in found.descriptions() if isinstance(each, TagEvent)]
    return found, settings


def read_prices(reader: Reader) -> PriceTable:
    """Read the price files, compound any returns into prices, and leave those with the reader."""
    table = reader.prices()
    if reader.reads_returns:
        calendars = reader.hints["prices"].calendars
        table = returns.as_prices(table, PriceTable.from_quotes([]), calendars)
    reader.found.prices = table
    return table


def _default_settings(table: PriceTable, holdings: HoldingsFile | None) -> Settings:
    portfolios: dict[str, Any] = {defaults.NAME: defaults.equal_weights(table.symbols)}
    if holdings and holdings.books:
        portfolios = {book.portfolio: {"value": defaults.VALUE} for book in holdings.books}
        portfolios |= {name: {"children": each} for name, each in holdings.children().items()}
    return parse_settings({"portfolios": portfolios}, "the files")
