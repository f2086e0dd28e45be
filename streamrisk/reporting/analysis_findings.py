"""Finds what needs attention in a portfolio's limits, stress tests and change in VaR."""

from collections import defaultdict
from collections.abc import Iterator

from streamrisk.analysis.latest_close import failure_of
from streamrisk.analysis.stress.records import StressResults
from streamrisk.config.stress import FOUND
from streamrisk.errors import sentence, some_of
from streamrisk.reporting import analyses, words
from streamrisk.reporting.overview import Overview
from streamrisk.reporting.severity import Finding, alert, warning
from streamrisk.store.current import Entry

_ALERT_OF_MEASURE = {
    "var": "VarLimitExceeded",
    "es": "EsLimitExceeded",
    "stress": "StressLimitExceeded",
}
_REMEDY = "Load the missing prices, or name a proxy."


def of_analyses(overview: Overview, entry: Entry) -> Iterator[Finding]:
    if overview.has_outdated_stress(entry):
        yield warning("The stress tests have yet to be run with these settings.")
    if entry.stress:
        yield from _of_stress(entry.stress)
    if entry.var_changes and (problem := entry.var_changes.problem):
        yield warning(sentence(f"The change in VaR is not explained: {problem}"))


def of_limits(overview: Overview, entry: Entry) -> Iterator[Finding]:
    for check in overview.limit_checks(entry):
        figure, limit, use = check.in_words()
        subject = f"The loss in {check.worst_scenario}"
        if entry.status and check.measure != "stress":
            level = words.level(entry.status.models[0].headline.level)
            subject = f"Tomorrow's {check.title} at {level}"
        if check.state == "exceeded":
            text = f"{subject} is {figure}, over the limit of {limit}."
            yield alert(_ALERT_OF_MEASURE[check.measure], text)
        elif check.is_near:
            yield alert("LimitNear", f"{subject} is {figure}, or {use} of the limit of {limit}.")
        if check.why_unchecked:
            on = (check.scenario or "stress losses") if check.measure == "stress" else check.title
            text = f"The limit of {limit} on {on} cannot be checked: {check.why_unchecked}."
            yield alert("LimitUnchecked", text)


def _of_stress(results: StressResults) -> Iterator[Finding]:
    """Tell of the missing figures of named scenarios, and of all that any figure leaves out.

    A young book has no worst days or stressed VaR yet, which is no fault.
    """
    if failure := failure_of(results):
        yield alert("StressIncomplete", sentence(failure[0].upper() + failure[1:]))
        return
    for record in analyses.named(results):
        if record.pnl is None:
            text = f"The scenario {record.scenario} has no figure: {record.detail}"
            yield alert("StressIncomplete", sentence(text))
    of_named: dict[str, list[str]] = defaultdict(list)
    of_found: dict[str, list[str]] = defaultdict(list)
    for record in results.stress:
        if record.left_out and record.pnl is not None:
            alike = of_found if record.scenario in FOUND else of_named
            alike[record.left_out].append(record.scenario)
    for stressed in results.stressed_var[:1]:
        if stressed.left_out and stressed.var is not None:
            of_found[stressed.left_out].append("stressed VaR")
    for left_out, scenarios in of_named.items():
        yield alert("StressIncomplete", _left_out(left_out, scenarios))
    for left_out, scenarios in of_found.items():
        yield warning(_left_out(left_out, scenarios))


def _left_out(symbols: str, scenarios: list[str]) -> str:
    return f"Left out of {some_of(scenarios, 7)}: {words.symbols(symbols)}. {_REMEDY}"
