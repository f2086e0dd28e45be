"""The dashboards on real servers, for a book that is worth 1 and has an awkward name."""

import json
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import urlencode

import psycopg
import pytest
import yaml

from deploy.grafana.amounts import metric_amount, sql_amount
from tests.deploy.dashboards import OpenDashboard
from tests.deploy.files import DASHBOARDS
from tests.desk import QUICK, Desk, fetch, to_frame
from tests.servers.fixtures import tool
from tests.servers.process import Process, free_port, is_listening

BOOK, MODEL = """O'Neil's "A\\B" `σ` $level""", """it's "new" \\d"""
EXCEPTIONS = "Exceptions, with those that a correction superseded"


@pytest.fixture(scope="module")
def site(tmp_path_factory, postgres, real_prices):
    url = postgres.new_database("ENCODING 'LATIN1' TEMPLATE template0")
    desk = Desk(tmp_path_factory.mktemp("dashboards"), url)
    desk.document["models"] = {MODEL: {"preset": "default", **QUICK}}
    book = desk.portfolio | {"value": 1, "models": [MODEL], "var_limit": 0.5}
    desk.document["portfolios"] = {BOOK: book}
    desk.load_and_run(to_frame(real_prices).iloc[-400:])
    with ExitStack() as running:
        daemon, port = desk.daemon(), free_port()
        running.callback(daemon.kill)
        job = {"job_name": "streamrisk", "scrape_interval": "1s"}
        job["static_configs"] = [{"targets": [daemon.url.removeprefix("http://")]}]
        (config := desk.folder / "prometheus.yml").write_text(yaml.dump({"scrape_configs": [job]}))
        command = [tool("prometheus"), f"--config.file={config}"]
        command += [f"--storage.tsdb.path={desk.folder}/series"]
        command += [f"--web.listen-address=127.0.0.1:{port}"]
        server = Process(command, desk.folder / "prometheus.log").start(lambda: is_listening(port))
        running.callback(server.kill)

        def query(expression):
            asked = urlencode({"query": expression})
            status, body = fetch(f"http://127.0.0.1:{port}/api/v1/query?{asked}")
            return json.loads(body)["data"]["result"] if status == 200 else None

        server.until(lambda: query("streamrisk_var"))
        store = running.enter_context(psycopg.connect(url, autocommit=True, client_encoding="UTF8"))
        yield SimpleNamespace(
            desk=desk, store=store, query=query, open=lambda name: OpenDashboard(name, store, query)
        )


@pytest.mark.parametrize("name", ["desk", "portfolio"])
def test_quotes_and_backslashes_in_names_break_no_panel(site, name):
    site.open(name).assert_every_panel_has_data()


def test_a_book_worth_one_shows_four_digits_of_its_var(site):
    ((var,),) = site.desk.sql("SELECT var FROM forecasts WHERE date IS NULL AND level = 0.99")
    assert 0.01 < var < 0.5
    shown, board = float(f"{var:.4g}"), site.open("portfolio")
    assert board.rows("Tomorrow's VaR") == [[{"Value": shown}]]
    assert board.rows("Models side by side")[0] == [{"model": MODEL, "Value": shown}]
    assert site.open("desk").rows("Portfolios")[1] == [{"portfolio": BOOK, "Value": shown}]
    assert all(row["Loss"] > row["VaR"] > 0 for row in board.rows(EXCEPTIONS)[0])
    (holdings,) = board.rows("Holdings at the latest close")
    amounts = [(row["Instrument"], float(row["Amount"])) for row in holdings]
    assert amounts == [("SPX", 0.5), ("NASDAQ", 0.3), ("WTI", 0.2)]


@pytest.mark.parametrize(
    ("amount", "shown"),
    [(1234567.89, 1234568), (-32405.4, -32405), (12.3456, 12.35), (2.84163e-5, 2.842e-5), (0, 0)],
)
def test_both_sources_round_an_amount_alike(site, amount, shown):
    assert float(site.query(metric_amount(f"vector({amount})"))[0]["value"][1]) == shown
    query = f"SELECT {sql_amount('x')} FROM (SELECT ({amount})::float8 AS x) AS one"
    assert float(site.store.execute(query).fetchone()[0]) == shown


def test_an_exception_shows_its_latest_review_only(site):
    (before,) = site.open("portfolio").rows(EXCEPTIONS)
    day = before[0]["Date"]
    for cause, comment in (("data", "A bad tick?"), ("market", "No, it was real")):
        site.desk.do("review", BOOK, day, "--cause", cause, "--comment", comment, "--by", "Ada")
    (after,) = site.open("portfolio").rows(EXCEPTIONS)
    review = {"Cause": "market", "Comment": "No, it was real", "Reviewed by": "Ada"}
    assert after == [before[0] | review, *before[1:]]
    (latest,) = site.open("desk").rows("Latest exceptions")
    assert {row["Date"] for row in latest if review.items() <= row.items()} == {day}


@pytest.mark.parametrize("name", DASHBOARDS)
def test_links_are_drawn_rows_are_full_and_history_fills_its_chart(name):
    board = DASHBOARDS[name]
    assert [link.get("placement") for link in board["links"]] == [None]
    widths = {}
    for panel in board["panels"]:
        place = panel["gridPos"]
        widths[place["y"]] = widths.get(place["y"], 0) + place["w"]
        if panel["targets"][0].get("format") == "time_series":
            assert (panel["type"], panel["options"]["xField"]) == ("trend", "Time")
    assert set(widths.values()) == {24}
