"""Runs the dashboards' queries as Grafana 12.3 would send them."""

import re

import psycopg
import pytest
from psycopg.rows import dict_row

from tests.deploy.files import DASHBOARDS, DATASOURCES
from tests.deploy.stack import PASSWORDS

_VARIABLE = re.compile(r"\$(\w+)|\[\[(\w+?)(?::(\w+))?\]\]|\$\{(\w+)(?::([^}]+))?\}")
_TIME_RANGE = r"\1 BETWEEN '1996-01-01T00:00:00Z' AND '2100-01-01T00:00:00Z'"
_FORMATS = {
    "raw": lambda value: value,
    "sqlstring": lambda value: "'" + value.replace("'", "''").replace('"', '\\"') + "'",
    "doublequote": lambda value: '"' + value.replace('"', '\\"') + '"',
    # Those of the two data sources, for a variable that names no format.
    "postgresql": lambda value: value.replace("'", "''"),
    "prometheus": lambda value: value.replace("\\", "\\\\").replace("'", "\\\\'"),
}


class OpenDashboard:
    """A dashboard whose variables have the `chosen` values, or else the first that they offer."""

    def __init__(self, name, store, prometheus, **chosen):
        self._store, self._prometheus = store, prometheus
        self.panels = {panel["title"]: panel for panel in DASHBOARDS[name]["panels"]}
        assert len(self.panels) == len(DASHBOARDS[name]["panels"]), "two panels share a title"
        self.variables = {}
        for variable in DASHBOARDS[name]["templating"].get("list", ()):
            offered = [value for row in self._sql(variable["query"]) for value in row.values()]
            self.variables[variable["name"]] = chosen.get(variable["name"], offered[0])
            assert self.variables[variable["name"]] in offered

    def rows(self, title):
        """For each of a panel's queries, its rows. A metric's row has its labels and `Value`."""
        return [
            self._promql(target["expr"]) if "expr" in target else self._sql(target["rawSql"])
            for target in self.panels[title]["targets"]
        ]

    def assert_every_panel_has_data(self):
        for title, panel in self.panels.items():
            results = self.rows(title)
            assert all(results), f"{title}: {results}"
            self._assert_overrides_match(panel, results)

    def _assert_overrides_match(self, panel, results):
        """Grafana ignores an override of a column that is not there."""
        columns = {"Time" if name == "time" else name for name in results[0][0]}
        for step in panel.get("transformations", ()):
            columns.update(step["options"].get("renameByName", {}).values())
        overrides = panel.get("fieldConfig", {}).get("overrides", ())
        assert {each["matcher"]["options"] for each in overrides} <= columns, panel["title"]

    def _sql(self, query):
        query = re.sub(r"\$__timeFilter\((\w+)\)", _TIME_RANGE, self._expand(query, "postgresql"))
        return self._store.cursor(row_factory=dict_row).execute(query).fetchall()

    def _promql(self, query):
        # That data source expands a query, adds its ad hoc filters, and expands it again.
        series = self._prometheus(self._expand(self._expand(query, "prometheus"), "prometheus"))
        assert series is not None, f"Prometheus refused {query}"
        numbers = [each for each in series if each["value"][1] != "NaN"]
        return [each["metric"] | {"Value": float(each["value"][1])} for each in numbers]

    def _expand(self, query, usual_format):
        def replace(found):
            name = found[1] or found[2] or found[4]
            if name not in self.variables:
                return found[0]
            return _FORMATS[found[3] or found[5] or usual_format](self.variables[name])

        return _VARIABLE.sub(replace, query)


def check_the_dashboards(stack):
    """Call once an exception has been reviewed, a message rejected and a feed warning raised."""
    source = DATASOURCES[1]
    login = {"user": source["user"], "password": PASSWORDS["GRAFANA_DB_PASSWORD"]}
    address = {"host": "127.0.0.1", "port": stack.postgres.port}
    database = source["jsonData"]["database"]
    with psycopg.connect(**login, **address, dbname=database, autocommit=True) as store:
        boards = {name: OpenDashboard(name, store, stack.query) for name in DASHBOARDS}
        for board in boards.values():
            board.assert_every_panel_has_data()
        chosen = {"portfolio": "demo", "model": "default", "level": "0.99"}
        assert chosen.items() <= boards["portfolio"].variables.items()
        (exceptions,) = boards["desk"].rows("Latest exceptions")
        assert any(row["Cause"] and row["Reviewed by"] for row in exceptions)
        for statement in ("DELETE FROM quotes", "CREATE TABLE t ()", "CREATE TEMP TABLE t ()"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                store.execute(statement)
