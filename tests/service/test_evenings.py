"""One process closes day after day, from the engines and prices that it has kept."""

import pytest

from streamrisk.service import portfolio_close
from streamrisk.service.monitor import Monitor
from streamrisk.store import claims, states
from streamrisk.store.database import Database, StoreError
from tests.service.test_books import write


def test_trades_and_pnl_reach_a_kept_engine_and_a_restart_carries_on(any_desk, prices, monkeypatch):
    desk, days = any_desk, prices.dropna().index[-9:]
    desk.portfolio["models"] = ["historical"]
    prices["NEW"] = (prices.SPX**2 / 1000).where(prices.index < days[3], prices.SPX**2 / 2000)
    books = [["SPX", "WTI"], ["SPX", "NASDAQ"], ["SPX", "NEW", "NASDAQ"], ["SPX", "NEW"]]
    sent = {"positions": [], "pnl": [], "splits": []}

    def send(kind, *rows):
        sent[kind] += rows
        desk.do("load", *write(desk, kind, rows))

    def position(day, symbols):
        return [{"date": day, "symbol": symbol, "quantity": 100} for symbol in symbols]

    desk.do("load", desk.file(prices.loc[: days[0]]))
    loads, load_engine = [], claims.load_engine
    monkeypatch.setattr(claims, "load_engine", lambda *a: loads.append(a) or load_engine(*a))
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database)
        monitor.prepare()
        monitor.catch_up()
        send("splits", {"symbol": "NEW", "date": days[3], "ratio": 2})  # before it is ever held
        monitor.catch_up()
        desk.do("load", *write(desk, "positions", position(days[2], ["WTI"])))  # to be replaced
        monitor.catch_up()
        for n, day in enumerate(days[1:-1]):
            send("positions", *position(day, books[n % len(books)]))
            send("pnl", {"date": day, "actual": 100.0 * n, "hypothetical": -90.0 * n})
            desk.do("load", desk.file(prices.loc[days[n] : day]))
            monitor.catch_up()
    assert len(loads) == 1
    desk.load_and_run(prices)

    desk.more = [flag for kind, rows in sent.items() for flag in write(desk, kind, rows)]
    desk.assert_store_equals_backtest(prices)
    assert desk.sql("SELECT reason FROM revision_rows") == []


@pytest.mark.parametrize("most_engines", [0, 1])
def test_an_ordinary_day_reads_no_checkpoint_back(desk, prices, monkeypatch, most_engines):
    monkeypatch.setattr(portfolio_close, "_MOST_ENGINES_WITH_SAVED_BYTES", most_engines)
    desk.do("load", desk.file(prices.iloc[:70]))
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database)
        monitor.prepare()
        monitor.catch_up()
        with monkeypatch.context() as patch:
            patch.delattr(states, "_read")
            for count in (71, 72):
                desk.do("load", desk.file(prices.iloc[:count]))
                monitor.catch_up()
                assert desk.status()["as_of"] == f"{prices.index[count - 1]:%F}"
    desk.load_and_run(prices.iloc[:73])
    assert desk.status()["as_of"] == f"{prices.index[72]:%F}"


def test_a_save_that_fails_undoes_no_other_of_its_group(desk, prices, monkeypatch):
    desk.portfolio["models"] = ["historical"]
    desk.document["portfolios"] |= {name: dict(desk.portfolio) for name in ("before", "over")}
    desk.load_and_run(prices.iloc[:-1])
    its_forecasts = "SELECT * FROM forecasts WHERE portfolio = 'macro' ORDER BY as_of, level"
    before, save_states = desk.sql(its_forecasts), states.save_states

    def fail_for_macro(connection, name, *rest):
        if name == "macro":  # after its other rows are written
            raise StoreError("disk full")
        return save_states(connection, name, *rest)

    desk.do("load", desk.file(prices))
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database)
        with monkeypatch.context() as patch:
            patch.setattr(states, "save_states", fail_for_macro)
            with pytest.raises(StoreError, match="disk full"):
                monitor.catch_up()
        assert desk.status()["problem"] == "disk full"
        assert desk.sql(its_forecasts) == before
        for name in ("before", "over"):
            assert desk.status(name)["as_of"] == f"{prices.index[-1]:%F}"
        monitor.catch_up()
    desk.assert_store_equals_backtest(prices)
