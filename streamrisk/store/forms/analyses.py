"""The forms in which one close's stress tests, and its change in VaR, are packed into a row.

A record is stored as a list of its fields in order, without its key, and without any missing ones
at its end. The views take the lists apart by position, so a new field goes last.
"""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from streamrisk.analysis.latest_close import VarChanges
from streamrisk.analysis.stress.records import (
    StressedVarRecord,
    StressMoveRecord,
    StressRecord,
    StressResults,
)
from streamrisk.analysis.var_change import VarChangeRecord

Columns: TypeAlias = dict[str, Any]


def dump_stress(results: StressResults) -> Columns:
    moves: dict[str, dict[str, list[Any]]] = {}
    for move in results.moves:
        moves.setdefault(move.scenario, {})[move.symbol] = _packed(move[3:])
    return {
        "scenarios": {each.scenario: _packed(each[2:]) for each in results.stress},
        "stressed_var": [_packed(each[1:]) for each in results.stressed_var],
        "moves": moves,
    }


def load_stress(as_of: dt.date, columns: Columns) -> StressResults:
    """Unpack a row. If its `moves` were not read, the results have none."""
    return StressResults(
        [
            StressRecord(as_of, name, *_with_dates(fields, 2))
            for name, fields in columns["scenarios"].items()
        ],
        [
            StressMoveRecord(as_of, name, symbol, *fields)
            for name, moves in columns.get("moves", {}).items()
            for symbol, fields in moves.items()
        ],
        [StressedVarRecord(as_of, *_with_dates(fields, 3)) for fields in columns["stressed_var"]],
    )


def dump_var_changes(changes: VarChanges) -> Columns:
    return {"parts": [list(each[1:]) for each in changes.records], "problem": changes.problem}


def load_var_changes(as_of: dt.date, columns: Columns) -> VarChanges:
    records = [VarChangeRecord(as_of, *fields) for fields in columns["parts"]]
    return VarChanges(records, columns["problem"])


_REQUIRED = 3  # no record has more fields than this that lack a default


def _packed(fields: Iterable[object]) -> list[Any]:
    packed = [each.isoformat() if isinstance(each, dt.date) else each for each in fields]
    while len(packed) > _REQUIRED and packed[-1] is None:
        packed.pop()
    return packed


def _with_dates(fields: Sequence[Any], first: int) -> list[Any]:
    """Read the two dates that begin at a place in a list, if it is that long."""
    dates = [each and dt.date.fromisoformat(each) for each in fields[first : first + 2]]
    return [*fields[:first], *dates, *fields[first + 2 :]]
