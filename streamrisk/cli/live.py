"""Reads files that are bound for the store, and refuses all if the daemon would reject any part."""

import datetime as dt
from collections.abc import Collection
from itertools import chain

import numpy as np

from streamrisk.cli.reading import Inputs, Reader, check_weights
from streamrisk.config.settings import Settings
from streamrisk.engine.portfolio import held_in_quantities
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.holdings import dating
from streamrisk.feeds.holdings.missing_books import warn_of_missing_books
from streamrisk.feeds.known import KnownSymbols
from streamrisk.market.calendars import ONE_DAY
from streamrisk.market.cutoff import latest_date_on_earth, utc_now
from streamrisk.market.events import (
    PositionEvent,
    positions_among,
    symbols_named,
)
from streamrisk.market.prices import PriceSource, PriceTable
from streamrisk.market.risk_factors import Dividends, Splits
from streamrisk.meaning import returns, series
from streamrisk.reporting import doubts
from streamrisk.rules.catalogue import Catalogue, Sections
from streamrisk.store import current, events
from streamrisk.store.batches import latest_batch
from streamrisk.store.database import Database
from streamrisk.store.shared_events import latest_catalogue
from streamrisk.store.snapshot import Snapshot


def read(
    reader: Reader, settings: Settings, database: Database | None, is_behind: bool
) -> tuple[Inputs, Settings]:
    """Read and check the files of `load` or `publish`. Give the settings with all known terms.

    The store `is_behind` if messages may be on their way to it. Only returns need a `database`.
    """
    if not any(reader.paths):
        raise InputError(
            "name price files, or a file of --positions, --pnl, --splits, --dividends or "
            "--instruments"
        )
    now = utc_now()
    catalogue = Catalogue.of(Sections.of(settings))
    if database:
        with database.read() as connection:
            catalogue = latest_catalogue(connection, settings)
    settings = reader.terms(catalogue, is_complete=False).laid_over(settings)
    if reader.paths.instruments:
        check_weights(settings)
    table = reader.prices()
    latest = latest_date_on_earth(now)
    if len(table) and table.dates[-1].item() > latest:
        raise reader.in_the_prices(InputError(f"{table.dates[-1]} is in the future"))
    paths = reader.paths
    needs_stored = reader.reads_returns or paths.positions or paths.splits or paths.dividends
    stored_symbols, stored = _stored_prices(database) if database and needs_stored else ((), table)
    if reader.reads_returns:
        try:
            table = _compound_from_stored(table, stored_symbols, stored, settings, is_behind)
        except InputError as error:
            raise reader.in_the_prices(error) from None
    reader.found.prices = table
    known = KnownSymbols(settings, [(table.symbols, table), (stored_symbols, stored)])

    def has_a_past(portfolio: str) -> bool:
        if database is None or is_behind:
            return True
        with database.read() as connection:
            return current.has_a_past(connection, portfolio)

    def stored_position(portfolio: str, date: dt.date) -> PositionEvent | None:
        if database is None:
            return None
        with database.read() as connection:
            return events.latest_position(connection, portfolio, date)

    if holdings := reader.holdings(known):
        dated = dating.for_the_store(holdings, known, now, has_a_past)
        warn_of_missing_books(holdings, settings, stored_position)
        reader.keep_positions(holdings, dated, latest)
    found = reader.finish(known, latest)
    if reader.reads_returns:
        without_a_level = set(table.symbols).difference(stored_symbols)
        returns.check_holdings(
            held_in_quantities(settings, found.events), settings.instruments, without_a_level
        )
    if paths.dividends or reader.adjusted:
        reader.check_dividends(known, *(_stored_actions(database) if database else ({}, {})))
    positions = positions_among(found.events)
    reader.check_above_zero(settings.positive_series(symbols_named(positions)))
    found.warnings += doubts.of_sent_currencies(settings, positions, found.currencies)
    if database and not is_behind and reader.paths.splits:
        new = [name for name in settings.portfolios if not has_a_past(name)]
        found.warnings += doubts.of_split_quantities(settings, new, found.events)
    if database and positions:
        with database.read() as connection:
            found.warnings += doubts.of_lost_multipliers(connection, settings, positions)
    return found, settings


def of_unheld(table: PriceTable, settings: Settings, in_positions: Collection[str]) -> list[str]:
    """Warn if something is held, and none of the prices in the files is of any of it."""
    needed = settings.named_symbols().union(in_positions)
    if not (needed and table.symbols and needed.isdisjoint(table.symbols)):
        return []
    return [
        f"No portfolio holds any of {some_of(table.symbols)}. If these are not the symbols, name "
        "the columns with --column, or the file's one symbol with --symbol."
    ]


def _stored_prices(database: Database) -> tuple[Collection[str], PriceSource]:
    """Give the symbols that the store has, and a snapshot of their prices."""
    with database.read() as connection:
        return set(current.read_symbols(connection)), Snapshot(database, latest_batch(connection))


def _stored_actions(database: Database) -> tuple[Dividends, Splits]:
    with database.read() as connection:
        shared = Snapshot(database, latest_batch(connection)).market_events(connection)
    return shared.dividends, shared.splits


def _compound_from_stored(
    growth: PriceTable,
    symbols: Collection[str],
    source: PriceSource,
    settings: Settings,
    is_behind: bool,
) -> PriceTable:
    """Turn returns into prices that carry on from the stored prices."""
    stored = sorted({*growth.symbols}.intersection(symbols))
    known = PriceTable.from_quotes([])
    if stored:
        eve: dt.date = (growth.dates[0] - ONE_DAY).item()
        last_before = source.until(stored, eve, 1).latest(1)
        since = source.after(stored, eve)
        known = PriceTable.from_quotes(chain(last_before.quotes(), since.quotes()), stored)
    if is_behind:
        _refuse_a_gap(growth, known)
    return returns.as_prices(growth, known, settings.calendars())


def _refuse_a_gap(growth: PriceTable, known: PriceTable) -> None:
    """Refuse returns that do not join up with the stored prices.

    A day that is still on the topic would be left out of every later price.
    """
    for symbol, ratios in zip(growth.symbols, growth.prices.T, strict=True):
        dates = growth.dates[np.isfinite(ratios)]
        stored = known.after([symbol], None).dates if symbol in known.symbols else dates[:0]
        if not len(stored) and len(dates) < series.LEAST_DAYS:
            raise InputError(
                f"the store has no price of {symbol} for its returns to carry on from; send its "
                "whole history, or wait until the daemon has read that"
            )
        if len(stored) and np.busday_count(stored[-1] + ONE_DAY, dates[0]) > 0:
            raise InputError(
                f"the store's last price of {symbol} is of {stored[-1]}, and its returns begin on "
                f"{dates[0]}; include all its returns from {stored[-1]} on"
            )
