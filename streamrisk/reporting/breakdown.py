"""Arranges a breakdown for people: a short table for each dimension, the largest parts first."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from streamrisk.engine.records import BreakdownRecord
from streamrisk.pricing.instrument import CHILD, RISK_FACTOR
from streamrisk.reporting import words

_HEADERS = ("VaR", "ES", "VaR alone", "ES alone", "VaR diversified away")
_MEASURES = ("var", "es", "standalone_var", "standalone_es", "diversification_var")
WHY_DASHES = (
    "A dash: that part has no forecast of its own from this close, as when a child is stale or "
    "empty. Its share still counts."
)


class Line(NamedTuple):
    """One row of such a table, in words."""

    member: str
    figures: list[str]
    """Those that `headers` names."""
    is_child: bool = False


def tables(records: Iterable[BreakdownRecord], level: float, shown: int) -> dict[str, list[Line]]:
    """Give each dimension's lines at a level: the `shown` largest, the others, and the total.

    All the figures have the same number of decimals.
    """
    by_dimension = defaultdict(list)
    for record in sorted(records, key=lambda each: (each.dimension != CHILD, each.dimension)):
        if record.level == level:
            by_dimension[record.dimension].append(record)
    groups = [[part] for parts in by_dimension.values() for part in parts]
    groups += by_dimension.values()
    largest = max((abs(each or 0) for parts in groups for each in _sums(parts)), default=0)

    def figures(parts: Sequence[BreakdownRecord]) -> list[str]:
        sums = _sums(parts)[: len(headers(parts[0].dimension))]
        return [words.money_beside(each, largest) for each in sums]

    found = {}
    for dimension, parts in by_dimension.items():
        if dimension != CHILD and len(parts) == 1:
            continue  # it would only repeat the total
        parts.sort(key=lambda part: -abs(part.var))
        lines = [Line(part.member, figures([part]), dimension == CHILD) for part in parts[:shown]]
        if others := parts[shown:]:
            lines.append(Line(words.count(len(others), "other"), figures(others)))
        found[dimension] = [*lines, Line("Total", figures(parts))]
    return found


def headers(dimension: str) -> Sequence[str]:
    """Name a dimension's figures. A risk factor cannot be held alone, so it has only its shares."""
    return _HEADERS[:2] if dimension == RISK_FACTOR else _HEADERS


def title(dimension: str) -> str:
    """Name a dimension in words. A tag keeps the name that it was given."""
    return "risk factor" if dimension == RISK_FACTOR else dimension


def has_dashes(lines: Iterable[Line]) -> bool:
    """Say whether a table lacks a figure, so that `WHY_DASHES` belongs under it."""
    return any(words.NONE in line.figures for line in lines)


def _sums(parts: Sequence[BreakdownRecord]) -> list[float | None]:
    """Add up each measure. A sum is unknown if any of its terms is."""
    columns = ([getattr(part, name) for part in parts] for name in _MEASURES)
    return [None if None in column else sum(column) for column in columns]
