"""Notes what a consumer's record batches show, and kafka-python's `poll` does not pass on."""

from collections import Counter
from typing import Any

from streamrisk.feeds.kafka_patch import PatchedRecords


class BatchNotes:
    """What one consumer has read of each partition since `clear`.

    Call `attach` once. Then call `clear` before each poll, and read the notes after it.
    """

    def __init__(self) -> None:
        self.leader_epochs: dict[int, int] = {}
        """The epoch of the last batch, which may be a transaction's marker and hold no message."""
        self.withheld: Counter[int] = Counter()
        """How many offsets were markers or aborted records."""

    def clear(self) -> None:
        self.leader_epochs.clear()
        self.withheld.clear()

    def attach(self, consumer: Any) -> None:
        """Make a consumer write to these notes as it reads."""
        notes = self

        class NotedRecords(PatchedRecords):
            """One partition's fetched records, which note their epoch and what they withhold."""

            def take(self, n: int | None = None) -> Any:
                records = super().take(n)
                if self.leader_epoch >= 0:
                    notes.leader_epochs[self.topic_partition.partition] = self.leader_epoch
                return records

            def _is_batch_aborted(self, batch: Any) -> bool:
                is_aborted = bool(super()._is_batch_aborted(batch))
                if is_aborted and not batch.is_control_batch:
                    self._withhold(batch)
                return is_aborted

            def _contains_abort_marker(self, batch: Any) -> bool:
                if batch.is_control_batch:
                    self._withhold(batch)
                return super()._contains_abort_marker(batch)

            def _withhold(self, batch: Any) -> None:
                first = max(batch.base_offset, self.fetch_offset)
                notes.withheld[self.topic_partition.partition] += batch.next_offset - first

        consumer._fetcher.PartitionRecords = NotedRecords
