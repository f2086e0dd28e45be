"""Defines `streamrisk load`."""

import time
from typing import TYPE_CHECKING, Annotated

import typer

from streamrisk.cli.options import (
    SETTINGS_FILE,
    Config,
    Dividends,
    InstrumentTerms,
    OptionalPrices,
    Pnl,
    Positions,
    Splits,
    reads_files,
)
from streamrisk.errors import InputError

if TYPE_CHECKING:
    from streamrisk.cli.file_flags import FileFlags


@reads_files(prices=True)
def load(
    prices: OptionalPrices = None,
    config: Config = SETTINGS_FILE,
    only_missing: Annotated[
        bool, typer.Option("--only-missing", help="Leave everything stored as it is.")
    ] = False,
    positions: Positions = None,
    pnl: Pnl = None,
    splits: Splits = None,
    dividends: Dividends = None,
    instruments: InstrumentTerms = None,
    *,
    flags: "FileFlags",
) -> None:
    """Put files straight into the store, all or nothing."""
    from streamrisk.cli import inputs, live
    from streamrisk.cli.reading import InputPaths, Reader, of_changed_tags, of_unpriced
    from streamrisk.market.events import symbols_named
    from streamrisk.pricing.kinds import series_needed
    from streamrisk.reporting import terminal, words
    from streamrisk.store.batches import latest_batch
    from streamrisk.store.current import without_prices
    from streamrisk.store.early_messages import store_early_quotes
    from streamrisk.store.events import StampedEvent, read_tags, store_events, symbols_in_positions
    from streamrisk.store.quotes import StampedQuote, store_quotes
    from streamrisk.store.readjustments import read_readjustments

    settings = inputs.settings(config)
    paths = InputPaths.of(
        prices,
        positions=positions,
        pnl=pnl,
        splits=splits,
        dividends=dividends,
        instruments=instruments,
    )
    reader = Reader(paths, flags, settings)
    with inputs.store(settings) as database:
        read, with_terms = live.read(reader, settings, database, is_behind=False)
        table, events = read.prices, read.events
        # The newest stamp wins, and a negative one is older than any that came before it.
        now_ms = time.time_ns() // 1_000_000
        stamp = -now_ms if only_missing else now_ms
        with database.write() as connection:
            in_positions = symbols_in_positions(connection)
            reader.check_above_zero(with_terms.positive_series(in_positions))
            quotes = (StampedQuote(*quote, stamp) for quote in table.quotes())
            of_prices = store_quotes(connection, quotes)
            if of_prices.outdated and reader.reads_returns:
                raise InputError(
                    "these returns rescale stored prices, which would be kept as they are; "
                    "leave --only-missing out"
                )
            of_events = store_events(connection, (StampedEvent(event, stamp) for event in events))
            if read.terms:
                store_early_quotes(connection, settings)
            tags_before = read_tags(connection, latest_batch(connection))
            store_events(connection, (StampedEvent(each, stamp) for each in read.descriptions()))
            tags_now = read_tags(connection, latest_batch(connection))
            read.warnings += of_changed_tags(tags_before, tags_now)
            named = symbols_named(events)
            series = series_needed(named, with_terms.instruments)
            read.warnings += of_unpriced(without_prices(connection, series))
            read.warnings += live.of_unheld(table, with_terms, in_positions | named)
            readjustments = read_readjustments(connection)
            readjusted = [flag for flag in readjustments if flag.symbol in table.symbols]
    loaded = ("price", table.size, of_prices), ("other record", len(events), of_events)
    for noun, size, found in loaded:
        if size:
            print(
                f"Loaded {words.count(size, noun)}: {found.new:,} new, "
                f"{found.corrected:,} changed, {size - sum(found):,} as they were."
            )
        if found.outdated:
            print(f"{found.outdated:,} differ from stored {noun}s, which are kept.")
    read.warnings += [f"{flag.kind}: {flag.symbol}: {flag.detail}." for flag in readjusted]
    terminal.show_warnings(read.warnings)
