from typing import TYPE_CHECKING

from streamrisk.cli.options import SETTINGS_FILE, Config, Prices, reads_files
from streamrisk.errors import InputError

if TYPE_CHECKING:
    from streamrisk.feeds.files import Hints


@reads_files(prices=True)
def publish(prices: Prices, config: Config = SETTINGS_FILE, *, hints: "Hints") -> None:
    """Send price files to the Kafka topic, creating it if need be."""
    from streamrisk.cli import inputs
    from streamrisk.cli.progress import progress_bar
    from streamrisk.feeds import kafka_out
    from streamrisk.reporting import words

    settings = inputs.settings(config)
    if settings.kafka is None:
        raise InputError(
            f"{config}: has no [kafka] section; add one, or use `streamrisk load` to do without"
        )
    table = inputs.live_prices(prices, settings, hints)
    created = kafka_out.ensure_topic(settings.kafka)
    with progress_bar() as progress:
        kafka_out.publish(settings.kafka, table, progress)
    topic = f"{'the new topic' if created else 'topic'} {settings.kafka.topic}"
    print(f"Sent {words.count(table.size, 'price')} to {topic}.")
