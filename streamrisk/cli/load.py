import time

from streamrisk.cli.options import SETTINGS_FILE, Config, Prices


def load(prices: Prices, config: Config = SETTINGS_FILE) -> None:
    """Put price files straight into the store, all or nothing."""
    from streamrisk.cli import inputs
    from streamrisk.reporting import words
    from streamrisk.store.quotes import StampedQuote, store_quotes

    settings = inputs.settings(config)
    table = inputs.live_prices(prices, settings)
    now = time.time_ns() // 1_000_000
    with inputs.store(settings) as database, database.write() as connection:
        stored = store_quotes(connection, (StampedQuote(*quote, now) for quote in table.quotes()))
    print(
        f"Loaded {words.count(table.size, 'price')}: {stored.new:,} new, "
        f"{stored.corrected:,} changed, {table.size - sum(stored):,} as they were."
    )
    if stored.outdated:
        print(f"{stored.outdated:,} gave way to messages that are stamped later than now.")
