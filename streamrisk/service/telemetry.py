"""Metrics of this process, as against those of the store."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

from prometheus_client import CollectorRegistry, Gauge, Histogram, disable_created_metrics

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)


class Timing(NamedTuple):
    """Seconds."""

    day: float
    refits: list[float]


Observe: TypeAlias = Callable[[Timing], None]


class Telemetry:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self._steps = self._histogram("step", "One portfolio's day, without its refits.")
        self._refits = self._histogram("refit", "One model's refit.")
        self._lag = Gauge(
            "streamrisk_consumer_lag_messages",
            "Messages in the topic that are not yet in the store.",
            ["partition"],
            registry=self.registry,
        )
        self._partitions: set[int] = set()

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(
            f"streamrisk_{name}_duration_seconds", text, buckets=_BUCKETS, registry=self.registry
        )

    def gauge(self, name: str, text: str) -> Gauge:
        return Gauge(f"streamrisk_{name}", text, registry=self.registry)

    def observe(self, timing: Timing) -> None:
        self._steps.observe(timing.day - sum(timing.refits))
        for refit in timing.refits:
            self._refits.observe(refit)

    def set_lag(self, lag: Mapping[int, int]) -> None:
        for partition in self._partitions - lag.keys():
            self._lag.remove(partition)
        for partition, messages in lag.items():
            self._lag.labels(partition).set(messages)
        self._partitions = set(lag)
