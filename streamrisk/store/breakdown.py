"""Stores the parts of each portfolio's VaR and ES, and reads them back."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    func,
    insert,
    select,
    update,
)

from streamrisk.engine.records import BreakdownRecord
from streamrisk.pricing.instrument import CHILD
from streamrisk.store.tables import breakdown_rows, forecast_rows, portfolio_rows

_B = breakdown_rows.c
_REGROUPED = "the tags or the children changed"


def publish_breakdown(
    connection: Connection,
    portfolio: str,
    records: Sequence[BreakdownRecord],
    after: dt.date,
    latest_close: dt.date | None,
    reason: str | None,
) -> None:
    """Store the parts at the latest close, once the days after the close `after` are saved.

    The parts of any other day that was computed again are superseded, since they might no longer
    sum to its figures. `reason` says why days were, if any were.
    """
    if latest_close != after and not (records or reason):
        return  # an ordinary close of a portfolio with no children and no tags
    its_own = _B.portfolio == portfolio
    in_span = its_own & ((_B.as_of > after) | (_B.as_of == latest_close))
    current = in_span & _B.superseded_in.is_(None)
    stored = connection.execute(select(*_columns()).where(current))
    if set(map(tuple, stored)) == set(records):
        return
    its_row = select(portfolio_rows.c.revision).where(portfolio_rows.c.name == portfolio)
    revision = connection.scalar(its_row)
    superseded = {"superseded_in": revision, "superseded_because": reason or _REGROUPED}
    connection.execute(update(breakdown_rows).where(current).values(superseded))
    if records:
        edition = (connection.scalar(select(func.max(_B.edition)).where(in_span)) or 0) + 1
        row = insert(breakdown_rows).values(portfolio=portfolio, revision=revision, edition=edition)
        connection.execute(row, [record._asdict() for record in records])


def read_breakdown(
    connection: Connection, portfolio: str, as_of: dt.date | None = None
) -> list[BreakdownRecord]:
    """Read a portfolio's current parts in order: those of one close, or else all of them."""
    query = _with_own_figures().where(_B.portfolio == portfolio, _B.superseded_in.is_(None))
    if as_of:
        query = query.where(_B.as_of == as_of)
    return sorted(map(BreakdownRecord._make, connection.execute(query)))


def read_latest_breakdowns(connection: Connection) -> dict[str, list[BreakdownRecord]]:
    """Read the parts at the latest close, of each portfolio that has any."""
    p, found = portfolio_rows.c, defaultdict(list)
    query = _with_own_figures().add_columns(_B.portfolio)
    query = query.where(_B.portfolio == p.name, _B.as_of == p.as_of, _B.superseded_in.is_(None))
    for row in connection.execute(query):
        found[row.portfolio].append(BreakdownRecord._make(row[:-1]))
    return {portfolio: sorted(records) for portfolio, records in found.items()}


def read_breakdown_revisions(connection: Connection, portfolio: str) -> list[tuple[Any, ...]]:
    """Read all its parts, each with its revision, and the one that superseded it and why."""
    history = _B.revision, _B.superseded_in, _B.superseded_because
    query = _with_own_figures().add_columns(*history, _B.edition)
    rows = connection.execute(query.where(_B.portfolio == portfolio))
    return [tuple(row[:-1]) for row in sorted(rows, key=lambda row: (*row[:4], row[-1]))]


def _columns() -> list[ColumnElement[Any]]:
    return [_B[name] for name in BreakdownRecord._fields]


def _with_own_figures() -> Select[Any]:
    """Select records, with each child's published figures as its own, as the view does.

    They are looked up when they are read, so a parent need not wait for its children to close.
    Those of an earlier close will not do, since they are for another day.
    """
    f = forecast_rows.c
    columns = dict(zip(BreakdownRecord._fields, _columns(), strict=True))
    for measure in ("var", "es"):
        published = select(f[measure]).where(
            _B.dimension == CHILD,
            f.portfolio == _B.member,
            f.as_of == _B.as_of,
            f.model == _B.model,
            f.level == _B.level,
            f.superseded_in.is_(None),
        )
        name = f"standalone_{measure}"
        columns[name] = func.coalesce(_B[name], published.scalar_subquery())
    return select(*columns.values())
