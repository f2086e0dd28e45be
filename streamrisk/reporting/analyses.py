"""Arranges a close's stress tests and its change in VaR for people, on a page or in a terminal."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from streamrisk.analysis.latest_close import failure_of
from streamrisk.analysis.stress.records import (
    StressedVarRecord,
    StressMoveRecord,
    StressRecord,
    StressResults,
)
from streamrisk.analysis.var_change import VarChangeRecord
from streamrisk.config.stress import FOUND
from streamrisk.reporting import words

_KINDS = {
    "shocks": "shocks",
    "propagated": "shocks, propagated",
    "beyond_var": "the typical move beyond VaR",
}


class ScenarioLine(NamedTuple):
    """One scenario's row of a table, in words."""

    scenario: str
    what: str
    pnl: str
    notes: str
    """What was left out or proxied, and whatever else a reader must know."""
    is_incomplete: bool


def named(results: StressResults) -> list[StressRecord]:
    """List the scenarios that come from the settings."""
    return [each for each in results.stress if each.scenario not in FOUND]


def has_failed(results: StressResults) -> bool:
    """Say whether the stress tests failed as a whole, or a named scenario has no figure."""
    return bool(failure_of(results)) or any(each.pnl is None for each in named(results))


def scenario_lines(results: StressResults, most_found: int = len(FOUND)) -> list[ScenarioLine]:
    """Give the named scenarios, the worst first, and then the first of those that were found."""
    records = sorted(named(results), key=lambda each: (each.pnl is not None, each.pnl))
    found = {each.scenario: each for each in results.stress if each.pnl is not None}
    records += [found[name] for name in FOUND if name in found][:most_found]
    largest = max((abs(each.pnl or 0) for each in records), default=0)
    return [
        ScenarioLine(
            each.scenario,
            _what(each),
            words.money_beside(each.pnl, largest),
            _notes(each),
            is_incomplete=each.pnl is None or bool(each.left_out),
        )
        for each in records
    ]


def _what(record: StressRecord) -> str:
    if record.kind == "worst_day":
        return str(record.to_date)
    if record.kind == "historical":
        return f"{record.from_date} to {record.to_date}" if record.to_date else "history"
    return _KINDS[record.kind]


def _notes(record: StressRecord | StressedVarRecord) -> str:
    notes = [
        f"leaves out {words.symbols(record.left_out)}" if record.left_out else None,
        f"by proxy: {words.symbols(record.proxied)}" if record.proxied else None,
        record.detail,
    ]
    return "; ".join(filter(None, notes))


def stressed_var(results: StressResults, level: float) -> str | None:
    """Give the stressed VaR and ES at a level in a sentence, or say why there are none."""
    record = next((each for each in results.stressed_var if each.level == level), None)
    if record is None or failure_of(results):
        return None
    if record.var is None:
        return f"No stressed VaR: {record.detail}."
    figures = f"VaR {words.money(record.var)} and ES {words.money(record.es)}"
    notes = f" ({text})" if (text := _notes(record)) else ""
    days = f"from {record.from_date} to {record.to_date}"
    return f"Stressed at {words.level(level)}: {figures}, on the days {days}{notes}."


def moves_by_scenario(moves: Iterable[StressMoveRecord]) -> dict[str, list[StressMoveRecord]]:
    """Group the moves. Those that were given or left out come first, and then the largest."""

    def order(move: StressMoveRecord) -> tuple[bool, float]:
        return move.origin not in ("given", "left_out"), -abs(move.move or 0)

    found = defaultdict(list)
    for move in sorted(moves, key=order):
        found[move.scenario].append(move)
    return dict(found)


def move(record: StressMoveRecord) -> str:
    """Write a move with its unit, and where it came from unless it was simply observed."""
    if record.move is None:
        return "left out"
    size = f"{record.move:+z,.4g}" if record.unit == "points" else f"{record.move:+z,.1f}"
    origin = {"observed": "", "proxied": f", by {record.proxy}"}.get(
        record.origin, f", {record.origin}"
    )
    return size + record.unit.replace("points", "") + origin


def causes(records: Iterable[VarChangeRecord], level: float) -> list[tuple[str, str]]:
    """Give each cause of the change in VaR at a level with its amount, and then the total."""
    amounts: dict[str, float] = {each.cause: each.amount for each in records if each.level == level}
    if not amounts:
        return []
    amounts["total"] = sum(amounts.values())
    largest = max(map(abs, amounts.values()))
    written = {cause: words.money_beside(amount, largest) for cause, amount in amounts.items()}
    return [
        (cause, f"+{text}" if amounts[cause] > 0 and text.strip("0.") else text)
        for cause, text in written.items()
    ]
