"""Gives the overview as Prometheus metrics. A figure that does not exist is absent, never NaN."""

import datetime as dt
import threading
from collections.abc import Callable, Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamrisk.backtesting.news import KINDS_OF_NEWS
from streamrisk.backtesting.traffic_light import ZONES, Zone
from streamrisk.engine.records import FLAG_KINDS
from streamrisk.engine.status import LevelStatus, PortfolioStatus
from streamrisk.errors import StreamriskError, some_of
from streamrisk.feeds.fields import REASONS
from streamrisk.reporting import words
from streamrisk.reporting.overview import Overview
from streamrisk.rules.notices import Notice
from streamrisk.store.feed_warnings import WARNING_KINDS

PATIENCE_SECONDS = 8.0
"""How long a scrape waits for the store before it serves the last figures."""
MOST_NAMED = 10
"""The most exceptions, or flagged instruments, of one kind that a portfolio has series for."""

GAUGES = {
    "store_up": "1 if the store could be read; at 0 the other figures are the last ones read.",
    "last_rejected_timestamp_seconds": "When a message was last rejected.",
    "last_feed_gap_timestamp_seconds": "When a gap in the feed was last found.",
    "portfolio_live": "1 once the first replay of the portfolio's history is over.",
    "exception_noticed_timestamp_seconds": "When the VaR that alerts last had a new exception.",
    "exception_news_timestamp_seconds": "When an exception became news. Its labels describe it.",
    "unexplained_exceptions": "Exceptions in the last 250 days that nobody has reviewed.",
    "feed_warnings": "Warnings about the topic and its producers that were raised within a day.",
    "flagged_symbol": "1 for each instrument that a flag on the latest day names.",
    "var_limit": "The limit on the VaR that alerts.",
    "input_warnings": "Sections that have no effect, and currencies that nothing converts.",
    "portfolio_failing": "1 if an error keeps the portfolio from closing its days.",
    "forecast_stale": "1 if the first model has no forecast from the close that is due.",
    "forecast_as_of_timestamp_seconds": "The date of the latest close, as midnight UTC.",
    "portfolio_value": "The value that weights apply to, or the gross worth of quantities.",
    "pnl": "The latest day's profit, in the portfolio's currency.",
    "flags": "Flags on the latest day and on the fits in use, by kind.",
    "flags_recorded": "Flags over the portfolio's whole history, by kind.",
    "refit_failing": "1 if the latest refit failed, wholly or for some instrument.",
    "refit_failures": "Refits that have failed over the model's whole history.",
    "alerting": "1 for the model and level that alerts are raised on.",
    "var": "Tomorrow's value at risk: a positive loss in the portfolio's currency.",
    "second_opinion_var": "The VaR that alerts, by a plain EWMA or by historical simulation.",
    "implausible_var": "1 if the VaR that alerts is far from both of those.",
    "uncalibrated_zone": "The zone of a calibrated model before calibration, over 250 days.",
    "es": "Tomorrow's expected shortfall: a positive loss in the portfolio's currency.",
    "var_standard_error": "The simulation's standard error of the VaR.",
    "horizon_var": "VaR over several days, by simulated paths or by the square root of time.",
    "horizon_es": "ES over several days, by simulated paths or by the square root of time.",
    "calibration_factor": "What calibration multiplies the VaR by.",
    "exception": "1 if the latest day's loss exceeded its VaR.",
    "window_exceptions": "Exceptions in the window.",
    "window_observations": "Scored days in the window.",
    "zone": "The traffic-light zone: 0 green, 1 yellow, 2 red.",
    "coverage": "-1 for too few exceptions, 1 for too many, 0 for as many as expected.",
    "basel_plus_factor": "What Basel II adds to the capital multiplier of 3.",
    "actual_window_exceptions": "Exceptions of the desk's actual P&L in the window.",
    "actual_window_observations": "Days in the window that have an actual P&L.",
    "actual_zone": "The zone of the actual P&L: 0 green, 1 yellow, 2 red.",
    "attribution_spearman": "Spearman's correlation with the desk's hypothetical P&L.",
    "attribution_kolmogorov_smirnov": "The distance to the desk's hypothetical P&L.",
    "attribution_zone": "FRTB's zone for P&L attribution: 0 green, 1 yellow, 2 red.",
    "frtb_exceptions": "Exceptions as FRTB counts them.",
    "frtb_multiplier": "FRTB's capital multiplier.",
    "frtb_desk_breached": "1 if the exceptions are over FRTB's limit for a desk.",
    "test_statistic": "A backtest's statistic.",
    "test_p_value": "A backtest's asymptotic p-value.",
    "test_exact_p_value": "A backtest's finite-sample p-value.",
}

_COVERAGE = {"too_few": -1, "as_expected": 0, "too_many": 1}

Labels = Mapping[str, str]
Sample = tuple[str, Labels, float | None]
"""A key of `GAUGES`, the labels of one of its series, and the value. None leaves the series out."""


class StoreCollector(Collector):
    """A Prometheus collector that reads the store on every scrape.

    So a restart or a replica shows the same figures. Register it, and the registry calls `collect`.
    Unless `in_full()`, only the first model has figures, and tests only at the level that alerts.
    """

    def __init__(
        self, read: Callable[[], Overview], in_full: Callable[[], bool] = lambda: True
    ) -> None:
        self._read, self._in_full = read, in_full
        self._last: Overview | None = None
        self._succeeded = False
        self._reader: threading.Thread | None = None

    def _refresh(self) -> None:
        try:
            self._last, self._succeeded = self._read(), True
        except Exception as error:
            self._succeeded = False
            if not isinstance(error, StreamriskError):
                raise

    def _try_to_refresh(self) -> bool:
        """Read the store in a thread, and say whether that succeeded in time.

        A series that vanished with the store would resolve the alert that it was firing, so a
        store that fails or hangs leaves the last figures in place.
        """
        reader = self._reader
        if reader is None or not reader.is_alive():
            reader = threading.Thread(target=self._refresh, name="scrape", daemon=True)
            reader.start()
            self._reader = reader
        reader.join(PATIENCE_SECONDS)
        return self._succeeded and not reader.is_alive()

    def collect(self) -> Iterator[Metric]:
        reachable = self._try_to_refresh()
        overview = self._last
        gauges = {
            name: GaugeMetricFamily(f"streamrisk_{name}", text) for name, text in GAUGES.items()
        }
        samples: list[Sample] = [
            ("store_up", {}, reachable),
            ("input_warnings", {}, len(overview.doubts.found) if overview else None),
            *(_samples(overview, self._in_full()) if overview else ()),
        ]
        for name, labels, value in samples:
            if value is not None:
                gauges[name].add_sample(gauges[name].name, dict(labels), float(value))
        yield from gauges.values()
        if overview:
            yield from _feed_counters(overview)


def _feed_counters(overview: Overview) -> Iterator[Metric]:
    rejected = CounterMetricFamily(
        "streamrisk_rejected_messages", "Messages refused, wholly or in part.", labels=["reason"]
    )
    for reason in REASONS:
        rejected.add_metric([reason], overview.feed.rejected.get(reason, 0))
    yield rejected
    yield CounterMetricFamily(
        "streamrisk_feed_gaps", "Stretches of the topic that were lost unread.", overview.feed.gaps
    )


def _samples(overview: Overview, in_full: bool) -> Iterator[Sample]:
    feed = overview.feed
    yield "last_rejected_timestamp_seconds", {}, _seconds(feed.last_rejected_at)
    for found_at, _ in feed.latest_gaps[:1]:
        yield "last_feed_gap_timestamp_seconds", {}, _seconds(found_at)
    warnings = {each.kind: 1 + each.others for each in overview.feed_warnings}
    for kind in WARNING_KINDS:
        yield "feed_warnings", {"kind": kind}, warnings.get(kind, 0)
    for entry in overview.entries:
        labels = {"portfolio": entry.portfolio}
        yield "portfolio_failing", labels, entry.problem is not None
        yield "portfolio_live", labels, entry.live
        yield "exception_noticed_timestamp_seconds", labels, _seconds(entry.exception_noticed_at)
        yield "var_limit", labels, overview.limits.get(entry.portfolio)
        yield "forecast_stale", labels, overview.is_stale(entry)
        yield from _news(overview.notices.get(entry.portfolio, []), labels)
        if entry.status:
            yield "unexplained_exceptions", labels, len(overview.unexplained(entry))
            yield from _of_portfolio(entry.status, labels, in_full)


def _news(notices: list[Notice], labels: Labels) -> Iterator[Sample]:
    """Give a series for each exception that is news, up to `MOST_NAMED` of each kind.

    The figures are labels, so that an alert has them even if the daemon has gone by then.
    """
    for news in KINDS_OF_NEWS:
        of_kind = [notice for notice in notices if notice.news == news]
        for each in of_kind[-MOST_NAMED:]:
            described = {
                "news": news,
                "date": str(each.date),
                "loss": words.money(each.loss),
                "var": words.money(each.var),
                "cause": each.cause,
                "awaited": some_of(each.awaited),
            }
            yield (
                "exception_news_timestamp_seconds",
                {**labels, **described},
                _seconds(each.noticed_at),
            )


def _of_portfolio(status: PortfolioStatus, labels: Labels, in_full: bool) -> Iterator[Sample]:
    midnight = dt.datetime.combine(status.as_of, dt.time(), dt.UTC)
    yield "forecast_as_of_timestamp_seconds", labels, _seconds(midnight)
    yield "portfolio_value", labels, status.value
    yield "pnl", labels, status.pnl
    yield "implausible_var", labels, any(flag.kind == "implausible_var" for flag in status.flags)
    if opinion := status.second_opinion:
        yield "second_opinion_var", {**labels, "method": "ewma"}, opinion.ewma
        yield "second_opinion_var", {**labels, "method": "historical"}, opinion.historical
    if found := status.attribution:
        yield "attribution_spearman", labels, found.spearman
        yield "attribution_kolmogorov_smirnov", labels, found.kolmogorov_smirnov
        yield "attribution_zone", labels, _zone_number(found.zone)
    for kind in FLAG_KINDS:
        of_kind = {**labels, "kind": kind}
        symbols = [flag.symbol for flag in status.flags if flag.kind == kind]
        yield "flags", of_kind, len(symbols)
        named = sorted({symbol for symbol in symbols if symbol})
        for symbol in named[:MOST_NAMED]:
            yield "flagged_symbol", {**of_kind, "symbol": symbol}, 1
        yield "flags_recorded", of_kind, status.flag_totals.get(kind, 0)
    for model in status.models:
        of_model = {**labels, "model": model.model}
        yield "refit_failing", of_model, model.refit_failing
        yield "refit_failures", of_model, model.refit_failures
        if not in_full and model is not status.models[0]:
            continue
        for at in model.levels:
            of_level = {**of_model, "level": str(at.level)}
            alerts = at is status.models[0].headline
            yield "alerting", of_level, alerts
            yield from _of_level(at, of_level, with_tests=in_full or alerts)


def _of_level(at: LevelStatus, labels: Labels, with_tests: bool) -> Iterator[Sample]:
    yield "var", labels, at.var
    yield "es", labels, at.es
    yield "var_standard_error", labels, at.var_error
    yield "calibration_factor", labels, at.calibration_factor
    if at.uncalibrated:
        yield "uncalibrated_zone", labels, _zone_number(at.uncalibrated.zone)
    if horizon := at.horizon:
        for method, var, es in (
            ("paths", horizon.var, horizon.es),
            ("scaled", horizon.scaled_var, horizon.scaled_es),
        ):
            of_method = {**labels, "days": str(horizon.days), "method": method}
            yield "horizon_var", of_method, var
            yield "horizon_es", of_method, es
    yield "exception", labels, at.exception
    for window, score in (at.actual or {}).items():
        of_window = {**labels, "window": window}
        yield "actual_window_exceptions", of_window, score.exceptions
        yield "actual_window_observations", of_window, score.observations
        yield "actual_zone", of_window, _zone_number(score.zone)
    for window, score in at.windows.items():
        of_window = {**labels, "window": window}
        yield "window_exceptions", of_window, score.exceptions
        yield "window_observations", of_window, score.observations
        yield "zone", of_window, _zone_number(score.zone)
        yield "coverage", of_window, _COVERAGE.get(score.coverage or "")
        yield "basel_plus_factor", of_window, score.basel_plus_factor
        yield "frtb_exceptions", of_window, score.frtb_exceptions
        yield "frtb_multiplier", of_window, score.frtb_multiplier
        yield "frtb_desk_breached", of_window, score.frtb_desk_breached
        if not with_tests:
            continue
        for test, result in score.tests.items():
            yield "test_exact_p_value", {**of_window, "test": test}, result.exact_p_value
            yield "test_statistic", {**of_window, "test": test}, result.statistic
            yield "test_p_value", {**of_window, "test": test}, result.p_value


def _zone_number(zone: Zone | None) -> int | None:
    return ZONES.index(zone) if zone else None


def _seconds(moment: dt.datetime | None) -> float | None:
    return moment.timestamp() if moment else None
