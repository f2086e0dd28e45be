"""Mends a fault of kafka-python 3.0.13, which raises on a control batch without a record.

Compaction leaves one where a transaction's marker was the last thing that its producer wrote.
"""

from typing import Any

from kafka.consumer.fetcher import Fetcher


class MendedRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _contains_abort_marker(self, batch: Any) -> bool:
        # The broker empties a marker only after the last record of its transaction has gone.
        return bool(batch.records_count and super()._contains_abort_marker(batch))
