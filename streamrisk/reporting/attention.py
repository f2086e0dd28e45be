"""What needs a person's attention, in plain words and the gravest first."""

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
from streamrisk.reporting.overview import Overview
from streamrisk.reporting.severity import SEVERITIES, Finding, alert, info, warning
from streamrisk.store.current import Entry

DRIFTED_FACTOR = 1.5
CLUSTERED_P_VALUE = 0.01


_MOST_NOTICES = 3  # of each kind of news
_ALERT_OF_ZONE = {"yellow": "YellowZone", "red": "RedZone"}
_ALERT_OF_NEWS = {
    "confirmed": "NewException",
    "provisional": "ProvisionalException",
    "old": "OldException",
}


def of_portfolio(overview: Overview, entry: Entry) -> list[Finding]:
    findings = list(_progress(overview, entry))
    findings += [warning(text) for text in overview.warnings_of(entry.portfolio)]
    if entry.status:
        model, limit = entry.status.models[0], overview.limits.get(entry.portfolio)
        findings += _exceptions(overview, entry, entry.status)
        findings += _limit(model, limit)
        in_doubt = len(overview.provisional(entry.portfolio))
        findings += _zones(model, in_doubt)
        findings += _tests(model, in_doubt)
        findings += _desk_pnl(entry.status)
        findings += _other_models(entry.status)
        findings += _flags(entry.status)
        findings += _earlier_flags(entry.status)
    for moved in overview.moved_presets.get(entry.portfolio, ()):
        text = (
            f"The preset {moved.preset} has moved on ({moved.changes}). The model {moved.model} "
            "keeps its options until `streamrisk rebuild` adopts the new ones."
        )
        findings.append(info(text))
    return sorted(findings, key=lambda finding: SEVERITIES.index(finding.severity))


def ranked(overview: Overview) -> list[Entry]:
    """The portfolio with the gravest finding first, and otherwise by name."""

    def gravity(entry: Entry) -> int:
        findings = of_portfolio(overview, entry)
        return SEVERITIES.index(findings[0].severity) if findings else len(SEVERITIES)

    return sorted(overview.entries, key=gravity)


def of_feed(overview: Overview) -> list[Finding]:
    """Also what is in doubt in the settings and files, and concerns no one portfolio."""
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


def _progress(overview: Overview, entry: Entry) -> Iterator[Finding]:
    if entry.problem:
        yield alert("PortfolioFailing", sentence(f"Stopped: {entry.problem}"))
    if entry.traded:
        text = (
            "The position has changed: it applies from the next close, and is not in these figures."
        )
        yield warning(text)
    if entry.empty:
        yield alert("ForecastStale", "No forecast: waiting for its first position.")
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
    model, notices = status.models[0], overview.notices.get(entry.portfolio, [])
    for news, name in _ALERT_OF_NEWS.items():
        for notice in [each for each in notices if each.news == news][-_MOST_NOTICES:]:
            if not (notice.date == status.as_of and news == "confirmed"):
                yield alert(name, f"{words.notice(notice)}.")

    latest = next((each.news for each in notices if each.date == status.as_of), None)
    breached = [words.level(at.level) for at in model.levels if at.exception]
    if breached and latest in (None, "confirmed"):
        loss, levels = words.money(-(status.pnl or 0)), ", ".join(breached)
        text = f"Exception on {status.as_of}: a loss of {loss} exceeded VaR at {levels}."
        if not model.headline.exception:
            yield info(text)
        elif latest or status.as_of >= overview.recent_from:
            yield alert("NewException", text)
        else:
            yield alert("OldException", text)

    if dates := overview.unexplained(entry):
        listed = some_of(map(str, reversed(dates)), 3)
        yield info(
            f"{words.count(len(dates), 'exception')} of the last 250 days unexplained ({listed}); "
            "record each cause with `streamrisk review`."
        )


def _held_back(text: str) -> Finding:
    """A count that is grave only by its provisional exceptions starts no page."""
    return alert("ProvisionalException", f"{text} This counts a provisional exception.")


def _zones(model: ModelStatus, in_doubt: int) -> Iterator[Finding]:
    for at in reversed(model.levels):
        score = at.windows["250"]
        if score.zone in ("yellow", "red"):
            whose = "" if score.deciding_exceptions == score.exceptions else " of the desk's P&L"
            text = (
                f"{score.zone.capitalize()} zone at {words.level(at.level)}: "
                f"{words.count(score.deciding_exceptions, 'exception')}{whose} in the last "
                f"{score.observations} days, against {words.expected(score.expected)} expected."
            )
            certain = max(score.deciding_exceptions - in_doubt, 0)
            if at is not model.headline:
                yield warning(text)
            elif score.zone == "red" and zone(score.observations, certain, at.level) != "red":
                yield _held_back(text)
            else:
                yield alert(_ALERT_OF_ZONE[score.zone], text)


def _limit(model: ModelStatus, limit: float | None) -> Iterator[Finding]:
    at = model.headline
    if limit and at.var and at.var > limit:
        over = f"{words.money(at.var)}, over the limit of {words.money(limit)}"
        yield alert("VarLimitExceeded", f"Tomorrow's VaR at {words.level(at.level)} is {over}.")


def _tests(model: ModelStatus, in_doubt: int) -> Iterator[Finding]:
    """Only a few tests speak here: among all of them, some would always fail by chance."""
    at = model.headline
    recent, ever, level = at.windows["250"], at.windows["all"], words.level(at.level)
    if (monitor := ever.tests["e_process"]).details.get("alarming"):
        text = f"The anytime-valid monitor finds too many exceptions at {level}."
        certain = (monitor.statistic or 0) / e_process.MOST_GAIN**in_doubt
        yield (
            alert("TooManyExceptions", text) if certain >= e_process.THRESHOLD else _held_back(text)
        )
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
    factor = at.calibration_factor or 1
    if not 1 / DRIFTED_FACTOR < factor < DRIFTED_FACTOR:
        text = (
            f"Calibration multiplies VaR at {level} by {factor:.2f}: the model beneath it is off."
        )
        yield alert("CalibrationDrifting", text)
    if (unaided := at.uncalibrated) and unaided.zone == "red":
        text = (
            f"Before calibration the model is in the red zone at {level}, with "
            f"{words.count(unaided.exceptions, 'exception')} in {unaided.observations} days."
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
    """Two exceptions in a row happen by chance, so this asks for more than a failed test."""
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
    "suspected_delisting": "Suspected delisting",
    "pegged": "Pegged",
    "calendar_ending": "Calendar ending",
    "implausible_var": "Implausible VaR",
    "padded_history": "Padded history",
    "position_edited": "Position edited",
    "high_leverage": "High leverage",
    "var_above_worth": "VaR above the book's gross worth",
    "not_prices": "Quotes may not be prices",
    "wrong_unit": "Quotes may be in the wrong unit",
    "mixed_units": "P&L may be misread",
}
_LASTING_FLAGS = (
    *("stray_date", "repeated_day", "not_daily", "shifted_dates", "missing_day"),
    "position_edited",
)
"""Kinds that go on affecting the figures after their day."""
_LASTING_DAYS = 365


def _flags(status: PortfolioStatus) -> Iterator[Finding]:
    by_kind = defaultdict(list)
    for flag in status.flags:
        by_kind[flag.kind].append(flag)
    for kind, flags in by_kind.items():
        models = some_of(dict.fromkeys(flag.model for flag in flags if flag.model))
        causes = dict.fromkeys(flag.in_words() for flag in flags)
        more = f"; and {len(causes) - 3} more" if len(causes) > 3 else ""
        text = f"{FLAG_TITLES[kind]}{f' for {models}' if models else ''} on {flags[0].date}"
        text += f" ({'; '.join(list(causes)[:3])}{more})."
        is_stale = kind == "repeated_day" or (
            kind == "missing_forecast" and status.models[0].headline.var is None
        )
        yield alert("ForecastStale", text) if is_stale else warning(text)


def _earlier_flags(status: PortfolioStatus) -> Iterator[Finding]:
    for flag in status.earlier_flags:
        if flag.kind in _LASTING_FLAGS:
            total = status.flag_totals[flag.kind]
            when = f"on {flag.date}" if total == 1 else f"{total:,} times, last on {flag.date}"
            is_recent = (status.as_of - flag.date).days <= _LASTING_DAYS
            text = f"Earlier: {FLAG_TITLES[flag.kind].lower()} {when} ({flag.in_words()})."
            yield warning(text) if is_recent and flag.kind == "stray_date" else info(text)
    suspects = sum(status.flag_totals[kind] for kind in get_args(Suspicion))
    if earlier := suspects - sum(flag.kind in get_args(Suspicion) for flag in status.flags):
        text = "may be splits or bad ticks, and count in the P&L; the flags name them"
        yield info(f"Earlier moves ({earlier:,}) {text}.")
