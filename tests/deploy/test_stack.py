"""From a price on Kafka to a page and to every panel, through the files that are shipped."""

import json
import re
import time

import psycopg
import pytest

from tests.deploy.files import ALERTS, DASHBOARDS, DATASOURCES
from tests.deploy.stack import PASSWORDS, Stack
from tests.desk import to_frame
from tests.servers.fixtures import Topic, skipping_if_unavailable
from tests.servers.process import eventually


def test_a_crash_pages_once_and_every_panel_has_data(tmp_path, real_prices):
    with Stack() as stack:
        with skipping_if_unavailable():
            stack.start(tmp_path)
        stack.publish_the_demo()
        eventually(lambda: len(stack.query("streamrisk_portfolio_live == 1") or ()) == 2, 300)
        eventually(lambda: stack.query("streamrisk:alerting"))
        assert (
            float(stack.query('max(streamrisk_window_exceptions{level="0.99"})')[0]["value"][1])
            > 20
        )
        assert stack.query('max_over_time(ALERTS{alertstate="firing"}[1h])') == []

        # The day after the crash is calm, and both close between two scrapes.
        crashed = (to_frame(real_prices).iloc[-1] * 0.85).to_dict()
        days = [
            json.dumps({"date": day, "prices": crashed}).encode()
            for day in ("2009-01-02", "2009-01-05")
        ]
        topic = Topic(stack.broker)
        topic.name = "prices"
        topic.send([*days, b"junk"], partition=0)

        def paged(name):
            return [page for page in stack.pages if page["groupLabels"]["alertname"] == name]

        eventually(lambda: paged("NewException") and paged("VarLimitExceeded"))
        eventually(lambda: stack.query('ALERTS{alertname="MessagesRejected"}'))
        time.sleep(6)  # long enough for the other replica to be scraped, and to page if it would
        (page,) = paged("NewException")
        (alert,) = page["alerts"]
        assert float(alert["labels"].pop("noticed")) == pytest.approx(time.time(), abs=300)
        assert alert["labels"] == {
            "alertname": "NewException",
            "portfolio": "demo",
            "severity": "critical",
        }
        assert alert["annotations"]["summary"] == "demo lost more than its VaR."
        assert stack.query('streamrisk_exception{level="0.99"} == 1') == []

        check_the_dashboards(stack)
        absent = {"streamrisk_last_feed_gap_timestamp_seconds"}  # until there is a gap
        named = {
            name for rule in ALERTS.values() for name in re.findall(r"streamrisk_\w+", rule["expr"])
        }
        assert {name for name in named if not stack.query(name)} == absent


def check_the_dashboards(stack):
    source = DATASOURCES[1]
    login = {"user": source["user"], "password": PASSWORDS["GRAFANA_DB_PASSWORD"]}
    login |= {
        "host": "127.0.0.1",
        "port": stack.postgres.port,
        "dbname": source["jsonData"]["database"],
    }
    chosen = {}

    def expand(query):
        """As Grafana does."""
        quotes = {"sqlstring": "'", "doublequote": '"'}
        query = re.sub(
            r"\$\{(\w+):(\w+)\}", lambda m: quotes[m[2]] + chosen[m[1]] + quotes[m[2]], query
        )
        span = r"\1 BETWEEN '1996-01-01T00:00:00Z' AND '2026-01-01T00:00:00Z'"
        return re.sub(r"\$__timeFilter\((\w+)\)", span, query)

    with psycopg.connect(**login, autocommit=True) as grafana:
        for board in DASHBOARDS.values():
            for variable in board["templating"].get("list", ()):
                (chosen[variable["name"]],) = grafana.execute(expand(variable["query"])).fetchone()
            for panel in board["panels"]:
                for target in panel["targets"]:
                    if "expr" in target:
                        rows = stack.query(expand(target["expr"]))
                        rows = [row for row in rows or () if row["value"][1] != "NaN"]
                    else:
                        rows = grafana.execute(expand(target["rawSql"])).fetchall()
                    assert rows, f"{board['title']}: {panel['title']}: {target['refId']}"
        assert chosen == {"portfolio": "demo", "model": "default", "level": "0.99"}
        for statement in ("DELETE FROM quotes", "CREATE TABLE t ()", "CREATE TEMP TABLE t ()"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                grafana.execute(statement)
