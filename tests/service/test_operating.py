"""Settings change, replays run and the store is pruned, with no restart."""

import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamrisk.service.monitor import Monitor
from streamrisk.service.passes import PassResult
from streamrisk.store import claims
from streamrisk.store.database import Database
from tests.desk import catch_up, to_messages
from tests.servers.process import eventually


@pytest.fixture
def desk(any_desk):
    any_desk.portfolio["models"] = ["historical"]
    return any_desk


def add_portfolio(desk, name, **weights):
    desk.document["portfolios"][name] = {"value": 1e6, "models": ["historical"]}
    if weights:
        desk.document["portfolios"][name]["weights"] = weights


def reload(desk, daemon):
    desk.save()
    daemon.child.send_signal(signal.SIGHUP)


def test_sighup_takes_good_settings_and_keeps_the_old_ones_if_the_new_are_bad(desk, prices):
    desk.do("load", desk.file(prices.iloc[:150]))
    daemon = desk.daemon()
    daemon.until_closed(prices.index[149])
    good = desk.config.read_text()
    for bad, complaint in [
        (f"{good}\n[portfolios", "is not valid TOML"),
        (good.replace("127.0.0.1:0", "127.0.0.1:1"), "http.listen: changes only with a restart"),
    ]:
        desk.config.write_text(bad)
        daemon.child.send_signal(signal.SIGHUP)
        daemon.until(lambda complaint=complaint: complaint in daemon.log)
        assert complaint in daemon.get("/")[1]
        assert (daemon.metric("reload_failed"), daemon.get("/readyz")[0]) == (1, 200)
    desk.do("load", desk.file(prices.iloc[:170]))
    daemon.until_closed(prices.index[169])

    add_portfolio(desk, "oil", WTI=1)
    desk.portfolio["var_limit"] = 5
    reload(desk, daemon)
    desk.do("load", desk.file(prices))
    for name in ("macro", "oil"):
        daemon.until_closed(prices.index[-1], name)
    assert (daemon.metric("reload_failed"), daemon.metric("var_limit", portfolio="macro")) == (0, 5)
    desk.document["stress"] = {"glut": {"shocks": {"WTI": "-30%"}}}
    reload(desk, daemon)
    daemon.until(lambda: daemon.metric("stress_pnl", portfolio="macro", scenario="glut"))
    assert "-60,000" in daemon.get("/page/view?portfolio=macro")[1]
    desk.assert_store_equals_backtest(prices)
    assert daemon.stop() == 0


def test_a_bad_edit_stops_its_portfolio_alone_until_it_is_put_back(desk, prices):
    add_portfolio(desk, "shares", SPX=1)
    desk.load_and_run(prices.iloc[:150])
    desk.document["instruments"] = {"WTI": {"kind": "difference"}}
    desk.do("load", desk.file(prices.iloc[:160]))
    ran = desk.try_to("run", "--once")
    assert ran.status == 2
    assert "critical: Stopped: instrument 'WTI' has history in portfolio 'macro'" in ran.out
    closes = [desk.status(name)["as_of"] for name in ("macro", "shares")]
    assert closes == [str(prices.index[row].date()) for row in (149, 159)]
    desk.do("rebuild", "--portfolio", "shares")

    daemon = desk.daemon()
    desk.do("load", desk.file(prices))
    daemon.until_closed(prices.index[-1], "shares")
    assert daemon.metric("portfolio_failing", portfolio="macro") == 1
    del desk.document["instruments"]
    reload(desk, daemon)
    daemon.until_closed(prices.index[-1])
    assert daemon.metric("portfolio_failing", portfolio="macro") == 0
    desk.assert_store_equals_backtest(prices)


def test_positions_that_come_before_their_portfolio_apply_once_it_is_added(desk, prices):
    book = {"type": "positions", "portfolio": "new", "date": "2001-04-02"}
    early = [book | {"weights": {"SPX": 9}}, book | {"weights": {"SPX": 2}}, book | {"weights": 1}]
    messages = [*to_messages(prices), *(json.dumps(each).encode() for each in early)]
    assert catch_up(desk, messages).feed.rejected == {"unknown_portfolio": 3}
    assert desk.sql("SELECT * FROM positions") == []
    add_portfolio(desk, "new")
    catch_up(desk, messages)
    assert [(h["symbol"], h["amount"]) for h in desk.status("new")["holdings"]] == [("SPX", 2e6)]


@pytest.mark.parametrize("work", ["first replays", "restatements"])
def test_todays_close_goes_before_long_work_and_interrupts_it(desk, prices, work, monkeypatch):
    prices = prices.dropna().iloc[:100]
    desk.portfolio["weights"] = {"SPX": 1}
    if work == "first replays":
        desk.load_and_run(prices.iloc[:-2])
    for name in ("a", "b"):
        add_portfolio(desk, name, WTI=1)
    if work == "restatements":
        desk.load_and_run(prices.iloc[:-2])
        prices.iloc[3, 2] *= 1.01
    desk.do("load", desk.file(prices.iloc[:-1]))

    monkeypatch.setattr("streamrisk.service.portfolio_close._SAVE_EVERY_SECONDS", 0.01)
    worked_on = []

    def take_a_while(name, *_):
        """So that no machine is fast enough to finish a replay within one turn."""
        worked_on.append(name)
        time.sleep(0.002)

    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database, progress=take_a_while)
        monitor.prepare()

        def turn():
            return monitor.closer.run(
                monitor.closing_pass(monitor.stored_watermark()), seconds=0.02
            )

        while "a" not in worked_on:
            assert turn() == PassResult.BUSY
        assert worked_on[0] == "macro"
        desk.do("load", desk.file(prices))
        worked_on.clear()
        while turn() != PassResult.FINISHED:
            pass
    assert worked_on[0] == "macro"
    assert worked_on.count("a") > 20
    desk.assert_store_equals_backtest(prices)


def test_a_holiday_that_is_added_for_next_year_is_no_long_replay(desk, prices):
    desk.document["instruments"] = {"SPX": {"calendar": "XNYS"}}
    desk.load_and_run(prices.iloc[:100])
    desk.document["holidays"] = {"XNYS": ["2002-03-05"]}
    add_portfolio(desk, "a", WTI=1)
    desk.do("load", desk.file(prices.iloc[:101]))
    worked_on = []
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database, progress=lambda name, *_: worked_on.append(name))
        monitor.prepare()
        monitor.catch_up()
    assert list(dict.fromkeys(worked_on)) == ["macro", "a"]


def test_an_edit_during_the_first_replay_is_no_trade(desk, prices):
    desk.do("load", desk.file(prices))
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(
            desk.settings, database, progress=lambda _, day, __: day > 80 and monitor.stop.set()
        )
        monitor.prepare()
        assert (
            monitor.closer.run(monitor.closing_pass(monitor.stored_watermark())) == PassResult.BUSY
        )
    desk.portfolio["weights"] = {"SPX": 0.9, "WTI": 0.1}
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(prices)


def test_an_edit_that_waits_for_a_replica_holds_up_no_prices(desk, postgres, prices):
    desk.document["store"]["url"] = postgres.new_database()
    desk.load_and_run(prices.iloc[:100])
    desk.portfolio["weights"]["SPX"] = 0.1
    waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'transactionid'"
    with Database(desk.settings.store.url) as database, ThreadPoolExecutor(1) as replica:
        with claims.claim(database, "macro"):
            editing = replica.submit(Monitor(desk.settings, database).prepare)
            eventually(lambda: desk.sql(f"{waiting} AND datname = current_database()") == [(1,)])
            desk.do("load", desk.file(prices))
        editing.result()


def test_pruning_touches_nothing_that_is_published_or_needed(desk, prices):
    for symbol in ("UNHELD", "DESCRIBED", "SOLD", "GONE", "AHEAD"):
        prices[symbol] = prices.SPX * 2
    desk.document["instruments"] = {"DESCRIBED": {}}
    add_portfolio(desk, "gone", GONE=1)
    desk.portfolio["weights"]["SOLD"] = 0.1
    desk.load_and_run(prices.iloc[:150])
    del desk.portfolio["weights"]["SOLD"], desk.document["portfolios"]["gone"]
    early = {"type": "positions", "portfolio": "new", "date": "2002-01-02", "weights": {"AHEAD": 1}}
    desk.do("load", desk.file(prices))
    catch_up(desk, [json.dumps(early).encode()])

    def published():
        return [desk.do("export", what, "--revisions").out for what in ("forecasts", "exceptions")]

    before, stored, states = published(), desk.export("prices"), desk.sql("SELECT * FROM states")
    both = "db", "prune", "--unheld-prices", "--checkpoints"
    assert desk.try_to("db", "prune").status == 2
    count = prices.UNHELD.count()
    assert (
        f"Would delete {count} prices that nobody holds: of UNHELD."
        in desk.do(*both, "--dry-run").out
    )
    assert "Deleted 0 prices" in desk.do(*both[:3], "--keep-days", 36_000).out
    assert (len(desk.export("prices")), desk.sql("SELECT * FROM states")) == (len(stored), states)
    desk.do(*both)
    kept = stored.query("symbol != 'UNHELD'").reset_index(drop=True)
    assert desk.export("prices").equals(kept)
    assert 0 < len(desk.sql("SELECT * FROM states")) < len(states)

    # A correction that is older than every checkpoint, and then its undoing.
    desk.do("run", "--once")
    assert published() == before
    current = desk.export("forecasts")
    desk.load_and_run(prices.iloc[100:101] * 1.01)
    assert not desk.export("forecasts").equals(current)
    desk.load_and_run(prices.iloc[100:101])
    assert desk.export("forecasts").equals(current)
