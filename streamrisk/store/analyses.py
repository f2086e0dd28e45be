"""Stores the stress tests and the changes in VaR, in a row for each close, and reads them back."""

import datetime as dt
from collections.abc import Callable, Collection
from typing import Any, Generic, NamedTuple, TypeVar

from sqlalchemy import Connection, Table, insert, select, update

from streamrisk.store import tables
from streamrisk.store.forms import analyses as forms
from streamrisk.store.forms.analyses import Columns
from streamrisk.store.prepared import Prepared

Results = TypeVar("Results")

_P = tables.portfolio_rows.c
_BROUGHT_UP_TO_DATE = "the scenarios, or prices that they read, changed"


class Save(NamedTuple):
    """The save of a portfolio's days with which some results are published."""

    portfolio: str
    after: dt.date
    """The days after this close have just been computed. There may be none."""
    latest_close: dt.date | None
    revision: int
    reason: str | None = None
    """Why closed days were computed again, if they were."""


class Analysis(Generic[Results]):
    """A table with the results of one analysis, whose rows are superseded and never deleted."""

    def __init__(
        self,
        table: Table,
        dump: Callable[[Results], Columns],
        load: Callable[[dt.date, Columns], Results],
        columns: tuple[str, ...],
        seldom_read: tuple[str, ...] = (),
    ) -> None:
        """`dump` gives the `columns` and the `seldom_read` ones. `load` may lack the latter."""
        self._table, self._dump, self._load = table, dump, load
        self._usual = [table.c[name] for name in columns]
        self._all = [*self._usual, *(table.c[name] for name in seldom_read)]
        self._insert = Prepared(insert(table).inline())
        self._is_current = table.c.superseded_in.is_(None)

    def publish(self, connection: Connection, save: Save, results: Results | None) -> None:
        """Store the results at the latest close, if any were worked out.

        Those of any day that was computed again are superseded, unless they have come out the same.
        """
        wanted = None if results is None else {"as_of": save.latest_close, **self._dump(results)}
        is_a_new_day = save.reason is None and save.latest_close != save.after
        is_stored = not is_a_new_day and self._supersede_all_but(connection, save, wanted)
        if wanted and not is_stored:
            origin = {"portfolio": save.portfolio, "revision": save.revision}
            self._insert.run(connection, [wanted | origin])

    def _supersede_all_but(
        self, connection: Connection, save: Save, wanted: Columns | None
    ) -> bool:
        """Supersede the rows that a save replaces, and say whether the wanted one is there."""
        c = self._table.c
        in_span = c.as_of > save.after
        if wanted:
            in_span |= c.as_of == save.latest_close
        query = select(c.id, c.as_of, *self._all)
        query = query.where(c.portfolio == save.portfolio, self._is_current, in_span)
        stored = {row.id: row._asdict() for row in connection.execute(query)}
        outdated = [key for key, row in stored.items() if row != {"id": key, **(wanted or {})}]
        if outdated:
            because = save.reason or _BROUGHT_UP_TO_DATE
            superseded = {"superseded_in": save.revision, "superseded_because": because}
            connection.execute(update(self._table).where(c.id.in_(outdated)).values(superseded))
        return len(outdated) < len(stored)

    def read_latest(
        self, connection: Connection, portfolios: Collection[str], in_full: bool = False
    ) -> dict[str, Results]:
        """Read the results at the latest close, of those of some portfolios that have any."""
        c = self._table.c
        query = select(c.portfolio, c.as_of, *(self._all if in_full else self._usual))
        query = query.where(c.portfolio == _P.name, c.as_of == _P.as_of, self._is_current)
        rows = connection.execute(query.where(_P.name.in_(portfolios)))
        return {row.portfolio: self._load(row.as_of, row._asdict()) for row in rows}

    def read_every_close(
        self, connection: Connection, portfolio: str, revisions: bool
    ) -> list[tuple[Results, tuple[Any, ...]]]:
        """Read a portfolio's current results in date order, each with an empty tuple.

        `revisions` adds the superseded ones, and gives each tuple the `REVISION_COLUMNS`.
        """
        c = self._table.c
        history = (c.revision, c.superseded_in, c.superseded_because) if revisions else ()
        query = select(*history, c.as_of, *self._all).where(c.portfolio == portfolio)
        if not revisions:
            query = query.where(self._is_current)
        rows = connection.execute(query.order_by(c.as_of, c.id))
        return [(self._load(row.as_of, row._asdict()), tuple(row[: len(history)])) for row in rows]


STRESS = Analysis(
    tables.stress_rows,
    forms.dump_stress,
    forms.load_stress,
    ("scenarios", "stressed_var"),
    seldom_read=("moves",),
)
VAR_CHANGES = Analysis(
    tables.var_change_rows, forms.dump_var_changes, forms.load_var_changes, ("parts", "problem")
)
