from typing import TYPE_CHECKING

from streamrisk.cli.options import (
    SETTINGS_FILE,
    Config,
    OptionalPrices,
    Pnl,
    Positions,
    Splits,
    reads_files,
)
from streamrisk.errors import InputError

if TYPE_CHECKING:
    from streamrisk.feeds.files import Hints


@reads_files(prices=True)
def publish(
    prices: OptionalPrices = None,
    config: Config = SETTINGS_FILE,
    positions: Positions = None,
    pnl: Pnl = None,
    splits: Splits = None,
    *,
    hints: "Hints",
) -> None:
    """Send files to the Kafka topic, creating it if need be."""
    from streamrisk.cli import inputs
    from streamrisk.cli.progress import progress_bar
    from streamrisk.feeds import kafka_out, messages
    from streamrisk.reporting import words

    settings = inputs.settings(config)
    if settings.kafka is None:
        raise InputError(
            f"{config}: has no [kafka] section; add one, or use `streamrisk load` to do without"
        )
    table, events = inputs.live(prices, inputs.EventFiles(positions, pnl, splits), settings, hints)
    # Events go first, so that a day does not close without them.
    pairs = [*messages.encode_events(events), *messages.encode(table)]
    created = kafka_out.ensure_topic(settings.kafka)
    with progress_bar() as progress:
        kafka_out.publish(settings.kafka, pairs, progress)
    topic = f"{'the new topic' if created else 'topic'} {settings.kafka.topic}"
    more = f" and {words.count(len(events), 'other record')}" if events else ""
    print(f"Sent {words.count(table.size, 'price')}{more} to {topic}.")
