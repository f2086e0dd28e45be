"""CSV, at full precision."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from streamrisk.engine.backtest import Outcome
from streamrisk.engine.records import ExceptionRecord, ForecastRecord
from streamrisk.store import current, tables
from streamrisk.store.database import Database

FORECAST_COLUMNS = ("portfolio", *ForecastRecord._fields)
_PUBLISHED = {
    "forecasts": (tables.forecast_rows, FORECAST_COLUMNS),
    "exceptions": (tables.exception_rows, ("portfolio", *ExceptionRecord._fields)),
}


def forecast_rows(outcome: Outcome) -> list[tuple[Any, ...]]:
    return [(outcome.portfolio.name, *record) for record in outcome.ledger.forecasts()]


def export(
    database: Database, what: str, portfolios: Iterable[str], revisions: bool, out: TextIO
) -> None:
    with database.read() as connection:
        if what == "prices":
            header = ["date", "symbol", "price", *(["superseded_at"] if revisions else [])]
            write_csv(out, header, current.read_prices(connection, revisions))
            return
        table, columns = _PUBLISHED[what]
        rows = (
            row
            for name in sorted(portfolios)
            for row in current.read_published(connection, table, name, columns, revisions)
        )
        write_csv(out, [*columns, *(current.REVISION_COLUMNS if revisions else ())], rows)


def write_csv(out: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_inert(cell) if type(cell) is str else cell for cell in row] for row in rows)


def _inert(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
