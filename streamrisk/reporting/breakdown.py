"""Arranges a breakdown for people: a short table for each dimension, the largest parts first."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from streamrisk.engine.records import BreakdownRecord
from streamrisk.pricing.instrument import CHILD
from streamrisk.reporting import words

HEADERS = ("VaR", "ES", "VaR alone", "ES alone", "VaR diversified away")


class Line(NamedTuple):
    """One row of such a table, in words."""

    member: str
    figures: list[str]
    """Those that `HEADERS` names."""


def tables(records: Iterable[BreakdownRecord], level: float, shown: int) -> dict[str, list[Line]]:
    """Give each dimension's lines at a level: the `shown` largest, the others, and the total."""
    by_dimension = defaultdict(list)
    for record in sorted(records, key=lambda each: (each.dimension != CHILD, each.dimension)):
        if record.level == level:
            by_dimension[record.dimension].append(record)
    found = {}
    for dimension, parts in by_dimension.items():
        if dimension != CHILD and len(parts) == 1:
            continue  # it would only repeat the total
        parts.sort(key=lambda part: -abs(part.var))
        lines = [_line(part.member, [part]) for part in parts[:shown]]
        if others := parts[shown:]:
            lines.append(_line(words.count(len(others), "other"), others))
        found[dimension] = [*lines, _line("Total", parts)]
    return found


def _line(member: str, parts: Sequence[BreakdownRecord]) -> Line:
    figures = []
    for name in ("var", "es", "standalone_var", "standalone_es", "diversification_var"):
        each = [getattr(part, name) for part in parts]
        figures.append(words.money(None if None in each else sum(each)))
    return Line(member, figures)
