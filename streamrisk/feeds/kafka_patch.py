"""Mends two faults of kafka-python 3.0.13. Each has a test that fails once it is gone."""

from typing import Any

from kafka.consumer.fetcher import Fetcher

_REST_MS = 20


class PatchedRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    """Reads past a control batch without a record, on which the library raises.

    Compaction leaves one where a transaction's marker was the last thing that its producer wrote.
    """

    def _contains_abort_marker(self, batch: Any) -> bool:
        # The broker empties a marker only after the last record of its transaction has gone.
        return bool(batch.records_count and super()._contains_abort_marker(batch))


def rest_while_paused(network: Any) -> None:
    """Keep a producer from spinning while a connection awaits an answer or sits out a quota.

    Its loop sleeps for `connection_delay` milliseconds, and that is zero for such a connection.
    An answer ends the sleep early.
    """
    usual_delay = network.connection_delay
    network.connection_delay = lambda node_id: max(usual_delay(node_id), _REST_MS)
