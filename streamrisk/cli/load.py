import time
from typing import TYPE_CHECKING, Annotated

import typer

from streamrisk.cli.options import (
    SETTINGS_FILE,
    Config,
    OptionalPrices,
    Pnl,
    Positions,
    Splits,
    reads_files,
)

if TYPE_CHECKING:
    from streamrisk.feeds.files import Hints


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
    *,
    hints: "Hints",
) -> None:
    """Put files straight into the store, all or nothing."""
    from streamrisk.cli import inputs
    from streamrisk.reporting import words
    from streamrisk.store.current import without_prices
    from streamrisk.store.events import StampedEvent, store_events, symbols_in_positions
    from streamrisk.store.quotes import StampedQuote, store_quotes
    from streamrisk.store.readjustments import read_readjustments

    settings = inputs.settings(config)
    table, events = inputs.live(prices, inputs.EventFiles(positions, pnl, splits), settings, hints)
    # The newest stamp wins, and a negative one is older than any that came before it.
    now = time.time_ns() // 1_000_000 * (-1 if only_missing else 1)
    with inputs.store(settings) as database, database.write() as connection:
        if (table.prices <= 0).any():
            held = settings.plain_prices(symbols_in_positions(connection))
            inputs.check_above_zero(prices, table, held)
        stored = store_quotes(connection, (StampedQuote(*quote, now) for quote in table.quotes()))
        dated = store_events(connection, (StampedEvent(event, now) for event in events))
        named = {symbol for event in events for symbol in event.symbols}
        inputs.warn_of_unpriced(without_prices(connection, sorted(named)))
        readjusted = [f for f in read_readjustments(connection) if f.symbol in table.symbols]
    for noun, size, found in (("price", table.size, stored), ("other record", len(events), dated)):
        if size:
            print(
                f"Loaded {words.count(size, noun)}: {found.new:,} new, "
                f"{found.corrected:,} changed, {size - sum(found):,} as they were."
            )
        if found.outdated:
            why = "are kept" if only_missing else "have later timestamps, and are kept"
            print(f"{found.outdated:,} differ from stored {noun}s, which {why}.")
    for flag in readjusted:
        print(f"warning: {flag.kind}: {flag.symbol}: {flag.detail}.")
