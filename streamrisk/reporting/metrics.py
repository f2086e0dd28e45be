"""Gives the overview as Prometheus metrics. A figure that does not exist is absent, never NaN."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator

from streamrisk.analysis.stress.records import StressResults
from streamrisk.backtesting.news import KINDS_OF_NEWS
from streamrisk.backtesting.traffic_light import ZONES, Zone
from streamrisk.engine.records import FLAG_KINDS
from streamrisk.engine.status import LevelStatus, PortfolioStatus
from streamrisk.errors import some_of
from streamrisk.feeds.fields import REASONS
from streamrisk.reporting import analyses, words
from streamrisk.reporting.limits import LimitCheck
from streamrisk.reporting.overview import Overview
from streamrisk.rules.notices import Notice
from streamrisk.store.current import Entry
from streamrisk.store.feed_warnings import WARNING_KINDS

MOST_NAMED = 10
"""The most exceptions, instruments or descendants of one kind that a portfolio has series for."""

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
    "es_limit": "The limit on the ES of the model and level that alert.",
    "stress_limit": "The limit on the loss in a scenario, or else in the worst other named one.",
    "limit_warning": "The share of any of the portfolio's limits above which people are warned.",
    "limit_use": "The figure that a limit is on, as a share of the limit.",
    "limit_unchecked": "1 if that figure is missing or incomplete.",
    "stress_pnl": "What the book at the latest close makes in a scenario: a loss is negative.",
    "stress_failing": "1 if the stress tests failed, or a named scenario has no figure.",
    "stress_left_out": "Named scenarios that leave out a risk factor.",
    "stressed_var": "The VaR of the book on its worst 250 days of history.",
    "stressed_es": "The ES of the book on those days.",
    "input_warnings": "Doubts about the settings, currencies and tags, which status names.",
    "portfolio_failing": "1 if an error keeps the portfolio from closing its days.",
    "forecast_stale": "1 if the first model has no forecast from the close that is due.",
    "stale_descendants": "Portfolios beneath a parent that are stopped, stale or behind its close.",
    "stale_descendant": "1 for each of those, up to ten.",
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
COUNTERS = {
    "rejected_messages_total": "Messages refused, wholly or in part.",
    "feed_gaps_total": "Stretches of the topic that were lost unread.",
}

_COVERAGE = {"too_few": -1, "as_expected": 0, "too_many": 1}

Sample = tuple[str, str, float | None]
"""A metric's name, the labels of one of its series as text, and the value.

None leaves the series out. Make each label with `_label`, and join them with commas.
"""


def of_moment(overview: Overview) -> Iterator[Sample]:
    """Give the samples that can change without a close."""
    feed = overview.feed
    yield "input_warnings", "", len(overview.doubts.found)
    for reason in REASONS:
        yield "rejected_messages_total", _label("reason", reason), feed.rejected.get(reason, 0)
    yield "feed_gaps_total", "", feed.gaps
    yield "last_rejected_timestamp_seconds", "", _seconds(feed.last_rejected_at)
    for found_at, _ in feed.latest_gaps[:1]:
        yield "last_feed_gap_timestamp_seconds", "", _seconds(found_at)
    warnings = {each.kind: 1 + each.others for each in overview.feed_warnings}
    for kind in WARNING_KINDS:
        yield "feed_warnings", _label("kind", kind), warnings.get(kind, 0)
    for entry in overview.entries:
        labels = _label("portfolio", entry.portfolio)
        yield "portfolio_failing", labels, entry.problem is not None
        yield "portfolio_live", labels, entry.live
        yield "exception_noticed_timestamp_seconds", labels, _seconds(entry.exception_noticed_at)
        yield from _of_limits(overview.limit_checks(entry), labels)
        yield "forecast_stale", labels, overview.has_stale_forecast(entry)
        if (beneath := overview.stale_descendants.get(entry.portfolio)) is not None:
            yield "stale_descendants", labels, len(beneath)
            for each in beneath[:MOST_NAMED]:
                yield "stale_descendant", f"{labels},{_label('descendant', each.portfolio)}", 1
        if notices := overview.notices.get(entry.portfolio):
            yield from _news(notices, labels)
        if entry.status:
            yield "unexplained_exceptions", labels, len(overview.unexplained(entry))


def _of_limits(checks: list[LimitCheck], labels: str) -> Iterator[Sample]:
    if checks:
        yield "limit_warning", labels, checks[0].warning
    for check in checks:
        of_limit = f"{labels},{_label('scenario', check.scenario)}" if check.scenario else labels
        yield f"{check.measure}_limit", of_limit, check.limit
        of_measure = f'{of_limit},measure="{check.measure}"'
        yield "limit_use", of_measure, check.use
        yield "limit_unchecked", of_measure, check.why_unchecked is not None


def _news(notices: list[Notice], labels: str) -> Iterator[Sample]:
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
            of_notice = ",".join([labels, *(_label(*pair) for pair in described.items())])
            yield "exception_news_timestamp_seconds", of_notice, _seconds(each.noticed_at)


def of_latest_close(entry: Entry, in_full: bool) -> Iterator[Sample]:
    """Give the samples that change only with a portfolio's token."""
    assert entry.status is not None
    yield from of_status(entry.portfolio, entry.status, in_full)
    if entry.stress:
        level = entry.status.models[0].headline.level
        yield from _of_stress(entry.portfolio, entry.stress, None if in_full else level)


def _of_stress(portfolio: str, results: StressResults, only_at: float | None) -> Iterator[Sample]:
    """Give the samples of the stress tests. With `only_at` a level, leave out found scenarios."""
    labels, named = _label("portfolio", portfolio), analyses.named(results)
    yield "stress_failing", labels, analyses.has_failed(results)
    yield "stress_left_out", labels, sum(bool(each.left_out) for each in named)
    for record in named if only_at else results.stress:
        yield "stress_pnl", f"{labels},{_label('scenario', record.scenario)}", record.pnl
    for stressed in results.stressed_var:
        if only_at in (None, stressed.level):
            yield "stressed_var", f'{labels},level="{stressed.level}"', stressed.var
            yield "stressed_es", f'{labels},level="{stressed.level}"', stressed.es


def of_status(portfolio: str, status: PortfolioStatus, in_full: bool) -> Iterator[Sample]:
    """Give the samples of a portfolio's latest close.

    Unless `in_full`, only the first model has figures, and tests only at the level that alerts.
    """
    labels = _label("portfolio", portfolio)
    midnight = dt.datetime.combine(status.as_of, dt.time(), dt.UTC)
    yield "forecast_as_of_timestamp_seconds", labels, _seconds(midnight)
    yield "portfolio_value", labels, status.value
    yield "pnl", labels, status.pnl
    yield "implausible_var", labels, any(flag.kind == "implausible_var" for flag in status.flags)
    if opinion := status.second_opinion:
        yield "second_opinion_var", f'{labels},method="ewma"', opinion.ewma
        yield "second_opinion_var", f'{labels},method="historical"', opinion.historical
    if found := status.attribution:
        yield "attribution_spearman", labels, found.spearman
        yield "attribution_kolmogorov_smirnov", labels, found.kolmogorov_smirnov
        yield "attribution_zone", labels, _zone_number(found.zone)
    symbols = defaultdict(list)
    for flag in status.flags:
        symbols[flag.kind].append(flag.symbol)
    for kind in FLAG_KINDS:
        of_kind = f'{labels},kind="{kind}"'
        yield "flags", of_kind, len(symbols.get(kind, ()))
        yield "flags_recorded", of_kind, status.flag_totals.get(kind, 0)
        if kind in symbols:
            for symbol in sorted(set(filter(None, symbols[kind])))[:MOST_NAMED]:
                yield "flagged_symbol", f"{of_kind},{_label('symbol', symbol)}", 1
    headline = status.models[0].headline
    for model in status.models:
        of_model = f"{labels},{_label('model', model.model)}"
        yield "refit_failing", of_model, model.refit_failing
        yield "refit_failures", of_model, model.refit_failures
        if not in_full and model is not status.models[0]:
            continue
        for at in model.levels:
            of_level = f'{of_model},level="{at.level}"'
            alerts = at is headline
            yield "alerting", of_level, alerts
            yield from _of_level(at, of_level, with_tests=in_full or alerts)


def _of_level(at: LevelStatus, labels: str, with_tests: bool) -> Iterator[Sample]:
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
            of_method = f'{labels},days="{horizon.days}",method="{method}"'
            yield "horizon_var", of_method, var
            yield "horizon_es", of_method, es
    yield "exception", labels, at.exception
    for window, score in (at.actual or {}).items():
        of_window = f'{labels},window="{window}"'
        yield "actual_window_exceptions", of_window, score.exceptions
        yield "actual_window_observations", of_window, score.observations
        yield "actual_zone", of_window, _zone_number(score.zone)
    for window, score in at.windows.items():
        of_window = f'{labels},window="{window}"'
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
            of_test = f'{of_window},test="{test}"'
            yield "test_exact_p_value", of_test, result.exact_p_value
            yield "test_statistic", of_test, result.statistic
            yield "test_p_value", of_test, result.p_value


def _label(name: str, text: str) -> str:
    """Write a label whose text may hold any character."""
    escaped = text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
    return f'{name}="{escaped}"'


def _zone_number(zone: Zone | None) -> int | None:
    return ZONES.index(zone) if zone else None


def _seconds(moment: dt.datetime | None) -> float | None:
    return moment.timestamp() if moment else None
