"""Runs the writes that every portfolio's day repeats, with little between them and the driver.

On SQLite, what SQLAlchemy does for each statement and each row costs more than the database's own
work. So it compiles a statement here once, and its types convert the values, and that is all.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import Connection, Date, Dialect, Insert, Update
from sqlalchemy.sql.compiler import SQLCompiler


class _Compiled(NamedTuple):
    """A statement for SQLite's driver."""

    sql: str
    names: list[str]
    """The name of each parameter, in order."""
    conversions: list[tuple[int, Callable[[Any], Any]]]
    """The place of each parameter that the driver does not take as it is, and how to convert it."""

    def parameters(self, row: Mapping[str, Any]) -> list[Any]:
        values = [row[name] for name in self.names]
        for place, convert in self.conversions:
            values[place] = convert(values[place])
        return values


class Prepared:
    """An insert or an update that takes all its values from the rows with which it is `run`."""

    def __init__(self, statement: Insert | Update) -> None:
        self._statement = statement
        self._compiled: dict[tuple[str, ...], _Compiled] = {}

    def run(self, connection: Connection, rows: Sequence[Mapping[str, Any]]) -> None:
        """Execute the statement for each of some rows, which all have the same keys."""
        if not rows:
            return
        if connection.dialect.name != "sqlite":
            connection.execute(self._statement, rows)
            return
        keys = tuple(rows[0])
        if keys not in self._compiled:
            self._compiled[keys] = self._compile(connection.dialect, keys)
        compiled = self._compiled[keys]
        driver: Any = connection.connection.driver_connection
        driver.executemany(compiled.sql, map(compiled.parameters, rows))

    def _compile(self, dialect: Dialect, keys: Sequence[str]) -> _Compiled:
        compiled = self._statement.compile(dialect=dialect, column_keys=list(keys))
        assert isinstance(compiled, SQLCompiler)
        names = list(compiled.positiontup or ())
        assert set(names) == set(keys), f"{compiled} does not take {keys}"
        conversions: list[tuple[int, Callable[[Any], Any]]] = []
        for place, name in enumerate(names):
            kind = compiled.binds[name].type
            if convert := kind.dialect_impl(dialect).bind_processor(dialect):
                is_a_date = isinstance(kind, Date)  # of which a day's rows repeat a few
                conversions.append((place, lru_cache(convert) if is_a_date else convert))
        return _Compiled(str(compiled), names, conversions)
