import datetime as dt
import threading
from urllib.parse import urlsplit

import numpy as np
import pandas as pd

from streamrisk.feeds.feed import MemoryFeed
from streamrisk.service import closing_loop, daemon
from streamrisk.service.monitor import Monitor
from streamrisk.store.database import Database
from tests.desk import to_messages
from tests.servers.process import eventually


def test_it_serves_what_load_stores_and_stops_cleanly(desk, prices):
    running = desk.daemon()
    running.until(lambda: running.get("/readyz") == (200, "ready\n"))
    assert running.metric("forecast_stale", portfolio="macro") == 1
    desk.do("load", desk.file(prices))
    running.until_closed(prices.index[-1])
    desk.assert_store_equals_backtest(prices)
    assert running.metric("step_duration_seconds_count") == 200
    assert running.metric("refit_duration_seconds_count") == 8 + 1
    assert "macro" in running.get("/")[1]
    assert running.get("/nowhere")[0] == 404
    assert running.get("/metrics", "POST")[0] == 405

    second = desk.try_to("run", "--once")
    assert second.status == 1
    assert "another streamrisk daemon" in second.err
    desk.document["store"]["url"] = "sqlite:///other.db"
    desk.document["http"]["listen"] = urlsplit(running.url).netloc
    assert "cannot listen on" in desk.try_to("run").err

    assert running.stop() == 0
    assert running.log.endswith("stopped\n")


def test_the_schedule_closes_an_incomplete_day(desk, prices, monkeypatch):
    monkeypatch.setattr(closing_loop, "SWEEP_SECONDS", 3600)  # so that nothing else can wake it
    cutoff = dt.datetime.now(dt.UTC).replace(microsecond=0) + dt.timedelta(seconds=10)
    desk.document["close"] = {"time": cutoff.strftime("%H:%M:%S"), "timezone": "UTC"}
    desk.portfolio["models"] = ["historical"]
    prices.index = pd.date_range(end=cutoff.date(), periods=len(prices))
    prices.iloc[-1, 2] = np.nan
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database, feed=MemoryFeed(to_messages(prices)))
        monitor.prepare()
        thread = threading.Thread(target=daemon.Daemon(monitor).run)
        thread.start()
        try:
            eventually(
                lambda: (now := monitor.overview().entries[0].status) and now.as_of == cutoff.date()
            )
            assert dt.datetime.now(dt.UTC) >= cutoff
        finally:
            monitor.stop.set()
            thread.join()
