"""Prints the answers of `streamrisk stress`, as tables or as JSON."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rich.console import Console

from streamrisk.analysis.stress.records import StressedVarRecord, StressMoveRecord, StressRecord
from streamrisk.reporting import words
from streamrisk.reporting.terminal import standard_output, table_of

_ROWS_SHOWN = 30


@dataclass(frozen=True)
class StressAnswer:
    """One portfolio's answer: one scenario in full, or else all of its stress tests in brief."""

    portfolio: str
    as_of: dt.date | None
    """None if it has no answer, and then `problem` says why."""
    stale: bool = False
    """Whether a later close is due."""
    position_pending: bool = False
    """Whether a new position, which these figures leave out, starts at the next close."""
    problem: str | None = None
    scenarios: Sequence[StressRecord] = ()
    moves: Sequence[StressMoveRecord] = ()
    lines: Mapping[str, float] | None = None
    """The P&L of each line, if there is one scenario and it has a figure."""
    stressed_var: Sequence[StressedVarRecord] = ()


def as_json_values(answers: Sequence[StressAnswer]) -> dict[str, Any]:
    """Give the document that `stress --json` prints."""
    return {"portfolios": [_as_json(answer) for answer in answers]}


def _as_json(answer: StressAnswer) -> dict[str, Any]:
    def fields(record: Any, *without: str) -> dict[str, Any]:
        return {
            name: str(value) if isinstance(value, dt.date) else value
            for name, value in record._asdict().items()
            if name not in ("as_of", *without)
        }

    def scenario(record: StressRecord) -> dict[str, Any]:
        moves = (each for each in answer.moves if each.scenario == record.scenario)
        found = fields(record) | {"moves": [fields(each, "scenario") for each in moves]}
        return found if answer.lines is None else found | {"lines": dict(answer.lines)}

    return {
        "portfolio": answer.portfolio,
        "as_of": answer.as_of and str(answer.as_of),
        "stale": answer.stale,
        "position_pending": answer.position_pending,
        "problem": answer.problem,
        "scenarios": [scenario(record) for record in answer.scenarios],
        "stressed_var": [fields(record) for record in answer.stressed_var],
    }


def show(answers: Sequence[StressAnswer], in_full: bool) -> None:
    """Print each answer: one scenario `in_full`, or else a table of them all."""
    console = standard_output()
    for answer in answers:
        if answer is not answers[0]:
            console.print()
        close = f"  close of {answer.as_of}" if answer.as_of else ""
        console.print(f"{answer.portfolio}{close}", style="bold")
        if answer.as_of:
            (_show_in_full if in_full else _show_in_brief)(console, answer)
        for note in _notes(answer, in_full):
            console.print(note, style="yellow")


def _show_in_brief(console: Console, answer: StressAnswer) -> None:
    if not answer.scenarios:
        console.print("It holds nothing that a risk factor could move.")
        return
    table = table_of(4, "scenario", "kind", "from", "to", "P&L")
    for each in answer.scenarios:
        table.add_row(each.scenario, each.kind, *_dates(each), words.money(each.pnl))
    console.print(table)
    if answer.stressed_var:
        table = table_of(3, "worst 250 days", "from", "to", "stressed VaR", "stressed ES")
        for at in answer.stressed_var:
            table.add_row(words.level(at.level), *_dates(at), *map(words.money, (at.var, at.es)))
        console.print()
        console.print(table)


def _dates(record: StressRecord | StressedVarRecord) -> tuple[str, str]:
    return str(record.from_date or ""), str(record.to_date or "")


def _show_in_full(console: Console, answer: StressAnswer) -> None:
    (record,) = answer.scenarios
    period = f", from {record.from_date} to {record.to_date}" if record.from_date else ""
    figure = "no figure" if record.pnl is None else f"P&L {words.money(record.pnl)}"
    console.print(f"{record.scenario}{period}: {figure}")
    lines, moves = answer.lines or {}, {each.symbol: each for each in answer.moves}

    def importance(symbol: str) -> tuple[bool, float]:
        is_given = symbol in moves and moves[symbol].origin == "given"
        return not is_given, -abs(lines.get(symbol, 0.0))

    symbols = sorted(sorted({*lines, *moves}), key=importance)
    table = table_of(2, "symbol", "move is", "move", "P&L")
    for symbol in symbols[:_ROWS_SHOWN]:
        pnl = words.money(lines[symbol]) if symbol in lines else ""
        table.add_row(symbol, *(_move(moves[symbol]) if symbol in moves else ("", "")), pnl)
    if rest := symbols[_ROWS_SHOWN:]:
        pnl = words.money(sum(lines.get(symbol, 0.0) for symbol in rest))
        table.add_row(f"{len(rest):,} more, in --json", "", "", pnl)
    if symbols:
        console.print(table)


def _move(record: StressMoveRecord) -> tuple[str, str]:
    origin = f"proxied by {record.proxy}" if record.proxy else record.origin.replace("_", " ")
    if record.move is None:
        return origin, words.NONE
    forms = {"%": "{:+,.2f}%", "bp": "{:+,.1f}bp", "points": "{:+,.6g}"}
    return origin, forms[record.unit].format(record.move)


def _notes(answer: StressAnswer, in_full: bool) -> Iterator[str]:
    if answer.problem:
        yield f"There are no figures: {answer.problem}."
    about = [(each.scenario, each) for each in answer.scenarios] + [
        (f"stressed VaR at {words.level(each.level)}", each) for each in answer.stressed_var
    ]
    subjects: dict[str, list[str]] = {}
    for subject, record in about:
        left_out = record.left_out and f"left out: {record.left_out}"
        proxied = record.proxied and not in_full and f"proxied: {record.proxied}"
        for note in (left_out, proxied, record.detail):
            if note:
                subjects.setdefault(note, []).append(subject)
    for note, named in subjects.items():
        yield f"{', '.join(named)}: {note}"
    if answer.stale:
        yield "These figures are stale: a later close is due."
    if answer.position_pending:
        yield "A position that starts at the next close is not in them."
