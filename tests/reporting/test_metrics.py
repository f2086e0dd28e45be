import datetime as dt
import threading

import numpy as np
import pytest
from prometheus_client import CollectorRegistry, generate_latest

from streamrisk.reporting.metrics import StoreCollector
from streamrisk.reporting.overview import Overview
from streamrisk.store.database import Database, StoreError
from tests.desk import find_metric


def overview(desk, now="2002-01-16T12:00Z"):
    with Database(desk.settings.store.url) as database, database.read() as connection:
        return Overview.of_store(connection, desk.settings, dt.datetime.fromisoformat(now))


def scraper(read):
    registry = CollectorRegistry()
    registry.register(StoreCollector(read))
    return lambda: generate_latest(registry).decode()


def test_sql_metrics_and_status_give_the_same_figures(any_desk, prices):
    prices.iloc[-1] *= [0.8, 0.8, np.nan]
    any_desk.load_and_run(prices)
    metrics, status = scraper(lambda: overview(any_desk))(), any_desk.status()
    query = """SELECT count(date), sum(exception), max(CASE WHEN date IS NULL THEN var END),
        (SELECT count(*) FROM exceptions WHERE model = :model AND level = :level)
        FROM forecasts WHERE model = :model AND level = :level"""
    for model in status["models"]:
        for at in model["levels"]:
            ((days, hits, var, rows),) = any_desk.sql(
                query, model=model["model"], level=at["level"]
            )
            labels, score = (
                {"model": model["model"], "level": str(at["level"])},
                at["windows"]["all"],
            )
            assert find_metric(metrics, "var", **labels) == at["var"] == var
            assert find_metric(metrics, "es", **labels) == at["es"]
            assert find_metric(metrics, "exception", **labels) == 1
            labels["window"] = "all"
            assert find_metric(metrics, "window_observations", **labels) == days == 139
            assert find_metric(metrics, "window_exceptions", **labels) == hits == rows
            assert (score["observations"], score["exceptions"]) == (days, hits)
    parts = any_desk.sql(
        "SELECT symbol, es FROM contributions WHERE as_of = '2002-01-15' AND level = 0.99"
    )
    over = status["models"][0]["levels"][2]["horizon"]
    stored = any_desk.sql(
        "SELECT var, scaled_es FROM horizon_forecasts WHERE model = 'default' AND level = 0.99"
    )
    labels = {"model": "default", "level": "0.99", "days": "10"}
    served = (
        find_metric(metrics, "horizon_var", method="paths", **labels),
        find_metric(metrics, "horizon_es", method="scaled", **labels),
    )
    assert stored == [served] == [(over["var"], over["scaled_es"])]
    assert over["scaled_var"] == pytest.approx(10**0.5 * status["models"][0]["levels"][2]["var"])
    assert {symbol for symbol, _ in parts} == set(prices)
    assert sum(es for _, es in parts) == pytest.approx(status["models"][0]["levels"][2]["es"])
    for method, opinion in status["second_opinion"].items():
        assert find_metric(metrics, "second_opinion_var", method=method) == opinion > 0
    assert find_metric(metrics, "implausible_var") == 0
    assert find_metric(metrics, "uncalibrated_zone", level="0.99") == 0
    assert find_metric(metrics, "flags", kind="carried_price") == 1
    ((carried,),) = any_desk.sql("SELECT count(*) FROM flags WHERE kind = 'carried_price'")
    recorded = find_metric(metrics, "flags_recorded", kind="carried_price")
    assert recorded == carried == prices.isna().sum().sum()


def test_a_forecast_turns_stale_at_the_next_cut_off(desk, prices):
    desk.load_and_run(prices)
    for now, stale in [("2002-01-16T23:29Z", 0), ("2002-01-17T23:30Z", 1)]:
        assert (
            find_metric(scraper(lambda now=now: overview(desk, now))(), "forecast_stale") == stale
        )


def test_what_does_not_exist_yet_is_absent_and_never_nan(desk, prices):
    desk.load_and_run(prices.iloc[:30])
    metrics = scraper(lambda: overview(desk))()
    assert "NaN" not in metrics
    assert find_metric(metrics, "var") is find_metric(metrics, "zone") is None
    assert find_metric(metrics, "forecast_stale") == 1


def test_figures_outlast_an_outage_of_the_store(desk, prices):
    desk.load_and_run(prices)
    answers = [overview(desk)]

    def read():
        if not answers:
            raise StoreError("down")
        return answers.pop()

    scrape = scraper(read)
    before, during = scrape(), scrape()
    assert before != during == before.replace("streamrisk_store_up 1.0", "streamrisk_store_up 0.0")


def test_a_store_that_hangs_does_not_hang_the_scrape(monkeypatch):
    monkeypatch.setattr("streamrisk.reporting.metrics.PATIENCE_SECONDS", 0.05)
    released = threading.Event()
    assert find_metric(scraper(lambda: released.wait() and Overview([]))(), "store_up") == 0
    released.set()
