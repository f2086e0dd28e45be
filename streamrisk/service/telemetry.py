"""Metrics of this process, as against those of the store."""

from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Gauge, Histogram, disable_created_metrics

from streamrisk.engine.records import Day

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)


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

    def observe(self, day: Day, seconds: float) -> None:
        self._steps.observe(seconds - sum(day.refit_seconds))
        for refit in day.refit_seconds:
            self._refits.observe(refit)

    def set_lag(self, lag: Mapping[int, int]) -> None:
        for partition in self._partitions - lag.keys():
            self._lag.remove(partition)
        for partition, messages in lag.items():
            self._lag.labels(partition).set(messages)
        self._partitions = set(lag)
