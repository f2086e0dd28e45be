"""Finds what needs a person's attention, and says it in plain words, the gravest first."""

from collections import defaultdict
from collections.abc import Iterator
from typing import get_args

from streamrisk.backtesting import e_process
from streamrisk.backtesting.score import Score
from streamrisk.backtesting.traffic_light import zone
from streamrisk.engine.records import FlagKind, Suspicion
from streamrisk.engine.status import ModelStatus, PortfolioStatus
from streamrisk.errors import sentence, some_of
from streamrisk.reporting import words
from streamrisk.reporting.analysis_findings import of_analyses, of_limits
from streamrisk.reporting.overview import Overview
from streamrisk.reporting.severity import SEVERITIES, Finding, alert, info, warning
from streamrisk.store.current import Entry

DRIFTED_FACTOR = 1.5
"""A calibration factor this far from one, as a ratio either way, raises an alert."""
CLUSTERED_P_VALUE = 0.01
"""The exact p-value of the independence test at or below which exceptions count as clustered."""

_MOST_CAUSES = 3  # of each kind of flag

_MOST_NOTICES = 3  # of each kind of news
_ALERT_OF_ZONE = {"yellow": "YellowZone", "red": "RedZone"}
_ALERT_OF_NEWS = {
    "confirmed": "NewException",
    "provisional": "ProvisionalException",
    "old": "OldException",
}


def of_portfolio(overview: Overview, entry: Entry) -> list[Finding]:
    """Give the findings about one portfolio, the gravest first."""
    findings = list(_lack_of_progress(overview, entry))
    findings += [warning(text) for text in overview.warnings_of(entry.portfolio)]
    if entry.status:
        findings += _exceptions(overview, entry, entry.status)
    findings += of_limits(overview, entry)
    if entry.status:
        model = entry.status.models[0]
        provisional = len(overview.provisional(entry.portfolio))
        findings += _zones(model, provisional)
        findings += _tests(model, provisional)
        findings += _desk_pnl(entry.status)
        findings += _other_models(entry.status)
        findings += _flags(entry.status)
        findings += of_analyses(overview, entry)
        findings += _earlier_flags(entry.status)
    for moved in overview.moved_presets.get(entry.portfolio, ()):
        text = (
            f"The preset {moved.preset} has moved on ({moved.changes}). The model {moved.model} "
            "keeps its options until `streamrisk rebuild` adopts the new ones."
        )
        findings.append(info(text))
    return sorted(findings, key=lambda finding: SEVERITIES.index(finding.severity))


def ranked(overview: Overview) -> list[Entry]:
    """Order the portfolios by their gravest finding, and otherwise by name."""

    def gravity(entry: Entry) -> int:
        findings = of_portfolio(overview, entry)
        return SEVERITIES.index(findings[0].severity) if findings else len(SEVERITIES)

    return sorted(overview.entries, key=gravity)


def of_feed(overview: Overview) -> list[Finding]:
    """Give the findings that concern no one portfolio: of the feed, the settings and the files."""
    findings = [warning(text) for text in overview.warnings_of(None)]
    if overview.reload_error:
        text = f"The settings were not reloaded: {sentence(overview.reload_error)}"
        findings.append(alert("ReloadFailed", text))
    for found, detail in overview.feed.latest_gaps:
        text = f"Gap in the feed, found {found:%Y-%m-%d %H:%M} UTC: {detail}."
        findings.append(alert("FeedGap", text) if overview.has_fresh_gap else warning(text))
    for each in overview.feed_warnings:
        more = f" The SQL view feed_warnings has {each.others:,} more." if each.others else ""
        findings.append(alert("FeedInDoubt", f"{sentence(each.detail.removesuffix('.'))}{more}"))
    if total := sum(overview.feed.rejected.values()):
        reasons = ", ".join(f"{n:,} {why}" for why, n in sorted(overview.feed.rejected.items()))
        text = f"{words.count(total, 'message')} rejected so far ({reasons})"
        text += "; the SQL view rejected_messages has each cause."
        findings.append(
            alert("MessagesRejected", text) if overview.has_fresh_reject else info(text)
        )
    return findings


def _lack_of_progress(overview: Overview, entry: Entry) -> Iterator[Finding]:
    """Say why a portfolio's figures are missing or are not up to date."""
    if entry.problem:
        yield alert("PortfolioFailing", sentence(f"Stopped: {entry.problem}"))
    if beneath := overview.stale_descendants.get(entry.portfolio):
        named = some_of(f"{each.portfolio} ({each.why})" for each in beneath)
        yield warning(f"Stale beneath it, {words.count(len(beneath), 'portfolio')}: {named}.")
    if entry.traded:
        text = (
            "The position has changed: it applies from the next close, and is not in these figures."
        )
        yield warning(text)
    if entry.empty:
        text = "No forecast: waiting for its first position in something that has a price."
        yield alert("ForecastStale", text)
    elif entry.unpriced:
        yield alert(
            "ForecastStale", f"No forecast: waiting for a price of {some_of(entry.unpriced)}."
        )
    elif entry.status is None:
        yield alert("ForecastStale", "No forecast: no day has been closed yet.")
    elif needed := entry.status.models[0].returns_needed:
        yield alert(
            "ForecastStale", f"No forecast until {words.count(needed, 'more day')} of prices."
        )
    elif due := overview.overdue(entry.status):
        made = entry.status.as_of
        yield alert("ForecastStale", f"Stale: the latest close is {made}, and {due} is due.")


def _exceptions(overview: Overview, entry: Entry, status: PortfolioStatus) -> Iterator[Finding]:
    """Tell of the exceptions that are news, of the latest day's, and of those not yet reviewed."""
    model = status.models[0]
    notices = overview.notices.get(entry.portfolio, [])
    for news, name in _ALERT_OF_NEWS.items():
        of_kind = [each for each in notices if each.news == news]
        for notice in of_kind[-_MOST_NOTICES:]:
            is_told_below = notice.date == status.as_of and news == "confirmed"
            if not is_told_below:
                yield alert(name, f"{words.notice(notice)}.")

    latest_news = next((each.news for each in notices if each.date == status.as_of), None)
    breached = [words.level(at.level) for at in model.levels if at.exception]
    if breached and latest_news in (None, "confirmed"):
        loss = words.money(-(status.pnl or 0))
        levels = ", ".join(breached)
        text = f"Exception on {status.as_of}: a loss of {loss} exceeded VaR at {levels}."
        if not model.headline.exception:
            yield info(text)
        elif latest_news or status.as_of >= overview.recent_from:
            yield alert("NewException", text)
        else:
            yield alert("OldException", text)

    if dates := overview.unexplained(entry):
        listed = some_of(map(str, reversed(dates)), 3)
        yield info(
            f"{words.count(len(dates), 'exception')} of the last 250 days unexplained ({listed}); "
            "record each cause with `streamrisk review`."
        )


def _provisional_alert(text: str) -> Finding:
    """Warn, without paging, of a count that only its provisional exceptions make grave."""
    return alert("ProvisionalException", f"{text} This counts a provisional exception.")


def _zones(model: ModelStatus, provisional: int) -> Iterator[Finding]:
    """Tell of yellow and red zones. `provisional` is the number of provisional exceptions."""
    for at in reversed(model.levels):
        score = at.windows["250"]
        if score.zone in ("yellow", "red"):
            whose = "" if score.deciding_exceptions == score.exceptions else " of the desk's P&L"
            text = (
                f"{score.zone.capitalize()} zone at {words.level(at.level)}: "
                f"{words.count(score.deciding_exceptions, 'exception')}{whose} in the last "
                f"{score.observations} days, against {words.expected(score.expected)} expected."
            )
            certain = max(score.deciding_exceptions - provisional, 0)
            if at is not model.headline:
                yield warning(text)
            elif score.zone == "red" and zone(score.observations, certain, at.level) != "red":
                yield _provisional_alert(text)
            else:
                yield alert(_ALERT_OF_ZONE[score.zone], text)


def _tests(model: ModelStatus, provisional: int) -> Iterator[Finding]:
    """Tell of failures of a few chosen tests. Among all of them, some would fail by chance."""
    at = model.headline
    recent, ever = at.windows["250"], at.windows["all"]
    level = words.level(at.level)
    if (monitor := ever.tests["e_process"]).details.get("alarming"):
        text = f"The anytime-valid monitor finds too many exceptions at {level}."
        # Take out the most that the provisional exceptions can have added to the evidence.
        certain = (monitor.statistic or 0) / e_process.MOST_GAIN**provisional
        if certain >= e_process.THRESHOLD:
            yield alert("TooManyExceptions", text)
        else:
            yield _provisional_alert(text)
    if ever.tests["e_process_es"].details.get("alarming"):
        yield alert("EsUnderstated", f"The anytime-valid monitor finds ES understated at {level}.")
    if _is_clustered(recent):
        yield alert(
            "ExceptionsClustering",
            f"Exceptions at {level} have come on consecutive days too often.",
        )
    if ever.coverage == "too_few":
        text = f"{ever.exceptions} exceptions where {words.expected(ever.expected)} were expected"
        yield alert("VarTooConservative", f"VaR at {level} is too conservative: {text}.")
    multiple = at.calibration_factor or 1
    if not 1 / DRIFTED_FACTOR < multiple < DRIFTED_FACTOR:
        text = (
            f"Calibration multiplies VaR at {level} by {multiple:.2f}: the model beneath it is off."
        )
        yield alert("CalibrationDrifting", text)
    if (uncalibrated := at.uncalibrated) and uncalibrated.zone == "red":
        exceptions = words.count(uncalibrated.exceptions, "exception")
        text = (
            f"Before calibration the model is in the red zone at {level}, with "
            f"{exceptions} in {uncalibrated.observations} days."
        )
        yield alert("RedBeforeCalibration", text)
    for each in model.levels:
        if (score := each.windows["250"]).frtb_desk_breached:
            limit = f"{score.frtb_desk_limit} exceptions at {words.level(each.level)}"
            yield alert("DeskLimitBreached", f"Over FRTB's desk limit of {limit}.")


def _desk_pnl(status: PortfolioStatus) -> Iterator[Finding]:
    at = status.models[0].headline
    if at.actual and (score := at.actual["250"]).zone in ("yellow", "red"):
        text = f"Actual P&L is in the {score.zone} zone at {words.level(at.level)}"
        yield warning(f"{text}: {words.count(score.exceptions, 'exception')}.")
    if (found := status.attribution) and found.zone in ("yellow", "red"):
        text = f"P&L attribution is in the {found.zone} zone. {words.attribution(found)}"
        yield alert("AttributionFailing", text)


def _other_models(status: PortfolioStatus) -> Iterator[Finding]:
    for model in status.models[1:]:
        if (zone := model.headline.windows["250"].zone) in ("yellow", "red"):
            level = words.level(model.headline.level)
            yield info(f"The model {model.model} is in the {zone} zone at {level}.")


def _is_clustered(score: Score) -> bool:
    """Say whether exceptions cluster.

    Two in a row happen by chance, so this asks for more than a failed test.
    """
    result = score.tests["independence"]
    significant = result.exact_p_value is not None and result.exact_p_value <= CLUSTERED_P_VALUE
    return significant and bool(result.details["clustered"])


FLAG_TITLES: dict[FlagKind, str] = {
    "carried_price": "Price carried forward",
    "frozen_price": "Price frozen",
    "missing_day": "No prices on a trading day",
    "price_jump": "Price jumped",
    "suspected_split": "Suspected split",
    "suspected_bad_tick": "Suspected bad tick",
    "short_history": "Too short a history",
    "unvalued_position": "Position not valued",
    "unmatched_pnl": "P&L for a day without a close",
    "missing_actual_pnl": "Actual P&L missing",
    "refit_failed": "Refit failed",
    "repaired_matrix": "Matrix repaired",
    "factor_dropped": "Factor left out",
    "missing_forecast": "No forecast",
    "missing_horizon": "No forecast over several days",
    "repeated_day": "Repeated day",
    "not_daily": "Prices are not daily",
    "thin_trading": "Thinly traded",
    "stray_date": "Stray date",
    "shifted_dates": "Dates look shifted",
    "readjusted_prices": "Readjusted prices",
    "ignored_dividend": "Dividend left out",
    "suspected_delisting": "Suspected delisting",
    "pegged": "Pegged",
    "lagged_correlation": "Lagged correlation",
    "calendar_ending": "Calendar ending",
    "implausible_var": "Implausible VaR",
    "padded_history": "Padded history",
    "position_edited": "Position edited",
    "expired_position": "Expired position",
    "nonlinear_book": "Sensitivities are a poor guide",
    "high_leverage": "High leverage",
    "var_above_worth": "VaR above the book's gross worth",
    "not_prices": "Quotes may not be prices",
    "wrong_unit": "Quotes may be in the wrong unit",
    "mixed_units": "P&L may be misread",
}
_LASTING_FLAGS = (
    *("stray_date", "repeated_day", "not_daily", "shifted_dates", "missing_day"),
    *("position_edited", "ignored_dividend", "expired_position"),
)
"""The kinds of flag that go on affecting the figures after their day."""
_LASTING_DAYS = 365


def _flags(status: PortfolioStatus) -> Iterator[Finding]:
    """Give one finding for each kind of flag on the latest day and on the fits in use."""
    by_kind = defaultdict(list)
    for flag in status.flags:
        by_kind[flag.kind].append(flag)
    for kind, flags in by_kind.items():
        models = some_of(dict.fromkeys(flag.model for flag in flags if flag.model))
        title = f"{FLAG_TITLES[kind]} for {models}" if models else FLAG_TITLES[kind]
        causes = list(dict.fromkeys(flag.in_words() for flag in flags))
        listed = "; ".join(causes[:_MOST_CAUSES])
        if len(causes) > _MOST_CAUSES:
            listed += f"; and {len(causes) - _MOST_CAUSES} more"
        text = f"{title} on {flags[0].date} ({listed})."
        is_stale = kind == "repeated_day" or (
            kind == "missing_forecast" and status.models[0].headline.var is None
        )
        is_of_a_rival = all(flag.model not in ("", status.models[0].model) for flag in flags)
        if is_stale:
            yield alert("ForecastStale", text)
        else:
            yield info(text) if kind == "nonlinear_book" and is_of_a_rival else warning(text)


def _earlier_flags(status: PortfolioStatus) -> Iterator[Finding]:
    """Tell of the flags of earlier days that still bear on the figures."""
    for flag in status.earlier_flags:
        if flag.kind in _LASTING_FLAGS:
            total = status.flag_totals[flag.kind]
            when = f"on {flag.date}" if total == 1 else f"{total:,} times, last on {flag.date}"
            is_recent = (status.as_of - flag.date).days <= _LASTING_DAYS
            text = f"Earlier: {FLAG_TITLES[flag.kind].lower()} {when} ({flag.in_words()})."
            yield warning(text) if is_recent and flag.kind == "stray_date" else info(text)
    suspicions = get_args(Suspicion)
    ever = sum(status.flag_totals[kind] for kind in suspicions)
    latest = sum(flag.kind in suspicions for flag in status.flags)
    if earlier := ever - latest:
        text = "may be splits or bad ticks, and count in the P&L; the flags name them"
        yield info(f"Earlier moves ({earlier:,}) {text}.")
