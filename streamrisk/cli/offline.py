"""The settings and files of a command that works without the store."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamrisk.cli import inputs
from streamrisk.cli.file_flags import FileFlags
from streamrisk.cli.options import SETTINGS_FILE
from streamrisk.cli.reading import Inputs, Paths, Reader, of_unpriced
from streamrisk.config import defaults
from streamrisk.config.loading import choose_models, parse_settings
from streamrisk.config.settings import Settings
from streamrisk.engine.portfolio import held_in_quantities
from streamrisk.feeds.holdings import Book, dating
from streamrisk.feeds.known import Known
from streamrisk.market.cutoff import utc_now
from streamrisk.market.events import (
    SplitEvent,
)
from streamrisk.market.prices import PriceTable
from streamrisk.meaning import returns
from streamrisk.reporting import doubts


def read(
    paths: Paths, config: Path | None, models: Sequence[str] | None, flags: FileFlags
) -> tuple[Inputs, Settings]:
    """Without a settings file the book is that of the positions, or else equal weights.

    `models` replaces each portfolio's list.
    """
    settings = (
        inputs.settings(config or SETTINGS_FILE) if config or SETTINGS_FILE.exists() else None
    )
    reader = Reader(paths, flags, settings)
    table = read_prices(reader, settings)
    known = Known(settings, [(table.symbols, table)], is_complete=True)
    holdings = reader.holdings(known)
    settings = settings or _default_settings(table, holdings.books if holdings else [])
    settings = choose_models(settings, models) if models else settings
    known = replace(known, settings=settings)
    reader.refuse_returns(settings.positive_series())
    if holdings:
        reader.take(holdings, dating.for_a_backtest(holdings, known, utc_now()), dt.date.max)
    found = reader.finish(known)
    if reader.reads_returns:
        returns.check_holdings(
            held_in_quantities(settings, found.events), settings.instruments, table.symbols
        )
    split = {event.symbol for event in found.events if isinstance(event, SplitEvent)}
    found.warnings += of_unpriced(split - known.priced)
    found.warnings += doubts.of_split_quantities(settings, settings.portfolios, found.events)
    return found, settings


def read_prices(reader: Reader, settings: Settings | None) -> PriceTable:
    table = reader.prices()
    if reader.reads_returns:
        calendars = settings.calendars() if settings else {}
        table = returns.as_prices(table, PriceTable.from_quotes([]), calendars)
    reader.found.prices = table
    return table


def _default_settings(table: PriceTable, books: Sequence[Book]) -> Settings:
    portfolios: dict[str, Any] = {book.portfolio: {"value": defaults.VALUE} for book in books}
    portfolios = portfolios or {defaults.NAME: defaults.equal_weights(table.symbols)}
    return parse_settings({"portfolios": portfolios}, "the files")
