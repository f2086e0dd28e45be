"""Metrics of this process, as against those of the store."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

from prometheus_client import CollectorRegistry, Gauge, Histogram, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)


class Timing(NamedTuple):
    """The seconds that one portfolio's day took."""

    day: float
    """The whole day, with its refits."""
    refits: list[float]


class FeedState(NamedTuple):
    """How the consumer is doing at the moment of a scrape."""

    is_up: bool
    lag_seconds: float
    lag_messages: Mapping[int, int]
    """The messages that are not yet stored, by partition."""


Observe: TypeAlias = Callable[[Timing], None]


class Telemetry:
    """The Prometheus registry of this process.

    The closer calls `observe` with each day's timing. The daemon calls `set_url` and `watch_feed`
    whenever it takes up settings, and may add a `gauge` of its own.
    """

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self._steps = self._histogram("step", "One portfolio's day, without its refits.")
        self._refits = self._histogram("refit", "One model's refit.")
        self._url = Gauge(
            "streamrisk_http_info",
            "Always 1. Its label is the address to which alerts link.",
            ["url"],
            registry=self.registry,
        )
        self._feed = _FeedCollector()
        self.registry.register(self._feed)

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

    def set_url(self, url: str) -> None:
        self._url.clear()
        self._url.labels(url).set(1)

    def watch_feed(self, state: Callable[[], FeedState] | None) -> None:
        """Have each scrape call `state`. With None, for no topic, those metrics are absent."""
        self._feed.state = state


class _FeedCollector(Collector):
    state: Callable[[], FeedState] | None = None

    def collect(self) -> Iterator[Metric]:
        if (read := self.state) is None:
            return
        state = read()
        yield GaugeMetricFamily(
            "streamrisk_broker_up", "1 unless reading the topic is failing.", state.is_up
        )
        yield GaugeMetricFamily(
            "streamrisk_consumer_lag_seconds",
            "All that was sent to the topic up to this long ago is in the store.",
            state.lag_seconds,
        )
        lag = GaugeMetricFamily(
            "streamrisk_consumer_lag_messages",
            "Messages in the topic that are not yet in the store.",
            labels=["partition"],
        )
        for partition, messages in state.lag_messages.items():
            lag.add_metric([str(partition)], messages)
        yield lag
