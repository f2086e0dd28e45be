import datetime as dt
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from prometheus_client import CollectorRegistry
from prometheus_client.parser import text_string_to_metric_families

from streamrisk.config.sections import HttpSettings
from streamrisk.engine.records import Flag
from streamrisk.reporting import metrics as samples
from streamrisk.reporting.overview import Overview
from streamrisk.service.monitor import Monitor
from streamrisk.store.database import Database, StoreError
from streamrisk.web.metrics import MetricsRoute, metrics_routes
from streamrisk.web.server import serve
from tests.desk import fetch, find_metric


def overview(desk, now="2002-01-16T12:00Z"):
    with Database(desk.settings.store.url) as database, database.read() as connection:
        return Overview.of_store(connection, desk.settings, dt.datetime.fromisoformat(now))


def scraper(read, http=None):
    settings = SimpleNamespace(http=http or HttpSettings())
    route = MetricsRoute(SimpleNamespace(overview=read, settings=settings), CollectorRegistry())

    def scrape():
        body = route({}).body
        text = b"".join(body.pieces)
        assert len(text) == body.size
        return text.decode()

    return scrape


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
    monkeypatch.setattr("streamrisk.web.metrics.PATIENCE_SECONDS", 0.05)
    released = threading.Event()
    assert find_metric(scraper(lambda: released.wait() and Overview([]))(), "store_up") == 0
    released.set()


def test_kept_lines_follow_closes_the_clock_and_the_settings(desk, prices):
    """A daemon that has been scraped all along answers as one that has just started."""
    now, http = "2002-01-15T12:00Z", SimpleNamespace(metrics="all")
    running = scraper(lambda: overview(desk, now), http)
    answers = []

    def compare():
        answers.append(running())
        assert answers[-1] == scraper(lambda: overview(desk, now), http)()

    desk.document["portfolios"]["other"] = dict(desk.portfolio, models=["historical"])
    desk.load_and_run(prices.iloc[:-1])
    compare()
    desk.load_and_run(prices)
    compare()
    now = "2002-01-18T12:00Z"
    compare()
    http.metrics = "alerting"
    compare()
    del desk.document["portfolios"]["other"]
    compare()
    assert len(set(answers)) == 5
    names = [family.name for family in text_string_to_metric_families(answers[0])]
    assert len(names) == len(set(names)), "the lines of a metric must come together"


def test_any_text_comes_back_from_a_label_as_it_was(desk, prices):
    desk.load_and_run(prices.iloc[:100])
    found, odd = overview(desk), 'a"} 1\n\\n{é\\'
    (entry,) = found.entries
    status = replace(
        entry.status,
        models=[replace(entry.status.models[0], model=odd)],
        flags=[Flag(entry.status.as_of, "carried_price", "", symbol=odd)],
    )
    metrics = scraper(
        lambda: replace(found, entries=[replace(entry, portfolio=odd, status=status)])
    )()
    assert find_metric(metrics, "var", portfolio=odd, model=odd, level="0.99") > 0
    assert find_metric(metrics, "flagged_symbol", portfolio=odd, symbol=odd) == 1


def test_a_large_firms_lines_are_written_before_it_is_scraped(desk, prices, monkeypatch):
    monkeypatch.setattr("streamrisk.web.metrics.MANY_PORTFOLIOS", 0)
    monkeypatch.setattr("streamrisk.web.metrics.FOLLOW_EVERY_SECONDS", 0.01)
    written, of_status = [], samples.of_status
    monkeypatch.setattr(
        samples, "of_status", lambda *a: written.append(a[1].as_of) or of_status(*a)
    )
    desk.load_and_run(prices.iloc[:100])
    with Database(desk.settings.store.url) as database:
        routes = metrics_routes(Monitor(desk.settings, database), CollectorRegistry())
        with serve(desk.settings.http, routes) as url:
            give_up_at = time.monotonic() + 60
            while not written and time.monotonic() < give_up_at:
                time.sleep(0.01)
            assert written == [prices.index[99].date()]
            assert find_metric(fetch(f"{url}/metrics")[1], "store_up") == 1
            assert len(written) == 1
