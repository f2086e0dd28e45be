"""Defines `streamrisk publish`."""

from contextlib import nullcontext
from typing import TYPE_CHECKING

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
def publish(
    prices: OptionalPrices = None,
    config: Config = SETTINGS_FILE,
    positions: Positions = None,
    pnl: Pnl = None,
    splits: Splits = None,
    dividends: Dividends = None,
    instruments: InstrumentTerms = None,
    *,
    flags: "FileFlags",
) -> None:
    """Send files to the Kafka topic, creating it if need be."""
    from streamrisk.cli import inputs, live
    from streamrisk.cli.progress import progress_bar
    from streamrisk.cli.reading import InputPaths, Reader
    from streamrisk.feeds import kafka_out
    from streamrisk.reporting import terminal, words

    settings = inputs.settings(config)
    if settings.kafka is None:
        raise InputError(
            f"{config}: has no [kafka] section; add one, or use `streamrisk load` to do without"
        )
    paths = InputPaths.of(
        prices,
        positions=positions,
        pnl=pnl,
        splits=splits,
        dividends=dividends,
        instruments=instruments,
    )
    reader = Reader(paths, flags, settings)
    with inputs.store(settings) if reader.reads_returns else nullcontext() as database:
        read, _ = live.read(reader, settings, database, is_behind=True)
    table, events = read.prices, read.events
    created = kafka_out.ensure_topic(settings.kafka)
    with progress_bar() as progress:
        kafka_out.publish(settings.kafka, read.descriptions() + events, table, progress)
    topic = f"{'the new topic' if created else 'topic'} {settings.kafka.topic}"
    more = f" and {words.count(len(events), 'other record')}" if events else ""
    print(f"Sent {words.count(table.size, 'price')}{more} to {topic}.")
    terminal.show_warnings(read.warnings)
