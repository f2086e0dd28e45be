import time
from typing import TYPE_CHECKING, Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config, Prices, reads_files

if TYPE_CHECKING:
    from streamrisk.feeds.files import Hints


@reads_files(prices=True)
def load(
    prices: Prices,
    config: Config = SETTINGS_FILE,
    only_missing: Annotated[
        bool, typer.Option("--only-missing", help="Leave every stored price as it is.")
    ] = False,
    *,
    hints: "Hints",
) -> None:
    """Put price files straight into the store, all or nothing."""
    from streamrisk.cli import inputs
    from streamrisk.reporting import words
    from streamrisk.store.quotes import StampedQuote, store_quotes

    settings = inputs.settings(config)
    table = inputs.live_prices(prices, settings, hints)
    # The newest stamp wins, and a negative one is older than any that came before it.
    now = time.time_ns() // 1_000_000 * (-1 if only_missing else 1)
    with inputs.store(settings) as database, database.write() as connection:
        stored = store_quotes(connection, (StampedQuote(*quote, now) for quote in table.quotes()))
    print(
        f"Loaded {words.count(table.size, 'price')}: {stored.new:,} new, "
        f"{stored.corrected:,} changed, {table.size - sum(stored):,} as they were."
    )
    if stored.outdated:
        why = "are kept" if only_missing else "have later timestamps, and are kept"
        print(f"{stored.outdated:,} differ from stored prices, which {why}.")
