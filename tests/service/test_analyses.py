"""Stress tests and changes in VaR in the store: published, kept up to date, and never stale."""

import math
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from streamrisk.analysis import latest_close
from streamrisk.analysis.stress.run import stress_test
from streamrisk.service import portfolio_close, var_changes
from streamrisk.service.monitor import Monitor
from streamrisk.store.database import Database, StoreError
from streamrisk.store.packing import pack, unpack
from streamrisk.store.quotes import StampedQuote, store_quotes
from tests import firms
from tests.desk import read_csv

VIEWS = ("stress", "stress_moves", "stressed_var", "var_changes")
BOOK = {"value": 1e6, "weights": {"A": 0.6, "B": 0.4}}


@pytest.fixture
def prices():
    return firms.market(70)


def set_up(desk, **portfolios):
    """The scenario `spill` shocks D, which only a book that says so holds."""
    desk.document |= firms.document("ewma", **(portfolios or {"macro": dict(BOOK)}))
    desk.document["stress"] = {
        "crash": {"shocks": {"A": "-20%"}},
        "spill": {"shocks": {"D": "-1.5"}, "propagate": True},
        "week": {"from": "2020-01-13", "to": "2020-01-20"},
    }


def latest(desk, scenario):
    query = "SELECT pnl FROM stress WHERE scenario = :name ORDER BY as_of DESC"
    return desk.sql(query, name=scenario)[0][0]


def revisions(desk):
    return desk.sql("SELECT max(revision) FROM portfolio_rows")[0][0]


def assert_causes_sum_to_the_changes(desk):
    published = desk.export("forecasts").set_index(["portfolio", "level", "as_of"])["var"]
    changes = published.groupby(["portfolio", "level"]).diff()
    stored = pd.DataFrame(desk.sql("SELECT portfolio, level, as_of, amount FROM var_changes"))
    sums = stored.astype({2: str}).groupby([0, 1, 2])[3].sum()
    np.testing.assert_allclose(sums, changes.loc[sums.index], rtol=1e-9)


def test_a_firm_has_the_views_exports_and_files_of_a_backtest(any_desk, prices):
    desk = any_desk
    leaves = {"σ-long": BOOK, "short": {"quantities": {"C": -2000}}}
    set_up(desk, firm={"children": list(leaves)}, **leaves)
    desk.load_and_run(prices.iloc[:-1])
    desk.load_and_run(prices)
    for view in VIEWS:
        exported = desk.export(view.replace("_", "-"))
        assert exported.groupby("portfolio").as_of.nunique().tolist() == [2, 2, 2]
        in_view = pd.DataFrame(desk.sql(f"SELECT * FROM {view}"), columns=exported.columns)
        in_view, key = read_csv(in_view.to_csv(index=False)), list(exported.columns[:4])
        pd.testing.assert_frame_equal(
            *(each.sort_values(key, ignore_index=True) for each in (in_view, exported)), rtol=1e-12
        )
    assert_causes_sum_to_the_changes(desk)
    week = prices.loc["2020-01-20"] / prices.loc["2020-01-13"] - 1
    found = {each["scenario"]: each["pnl"] for each in desk.status("σ-long")["stress"]}
    assert found["crash"] == pytest.approx(-120_000)
    assert found["week"] == pytest.approx(600_000 * week.A + 400_000 * week.B)
    desk.backtest(prices)
    desk.assert_latest_analyses_equal_backtest()


def test_an_edit_of_the_scenarios_replaces_the_latest_results_and_restates_no_day(any_desk, prices):
    desk = any_desk
    set_up(desk)
    desk.load_and_run(prices.iloc[:-1])
    desk.load_and_run(prices)
    desk.document["stress"]["crash"]["shocks"]["A"] = "-30%"
    del desk.document["stress"]["week"]
    assert "have yet to be run with these settings" in desk.do("status").out
    assert "have yet to be run" not in desk.do("run", "--once").out
    desk.do("run", "--once")
    every = desk.export("stress", "--revisions")
    crash = every[every.scenario == "crash"]
    assert crash.pnl.tolist() == pytest.approx([-120_000, -120_000, -180_000])
    assert crash.superseded_because.notna().tolist() == [False, True, False]
    assert desk.sql("SELECT count(*) FROM stress WHERE scenario = 'week'") == [(1,)]
    assert (revisions(desk), len(desk.export("var-changes", "--revisions"))) == (0, 2 * 3 * 6)


@contextmanager
def running(desk):
    """Give what stores some prices and closes what is due, in one process that keeps engines."""
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database)
        monitor.prepare()

        def send(frame):
            quotes = frame.stack().dropna().items()
            with database.write() as connection:
                stamped = (
                    StampedQuote(name, day.date(), price, 0) for (day, name), price in quotes
                )
                store_quotes(connection, stamped)
            monitor.catch_up()

        yield send


def test_late_news_of_a_shocked_series_that_is_not_held_is_followed(desk, prices):
    set_up(desk)
    with running(desk) as send:
        send(prices.iloc[:-1])
        send(prices.iloc[-1:].drop(columns="D"))
        seen = [latest(desk, "spill")]
        send(prices.iloc[-1:][["D"]])
        seen.append(latest(desk, "spill"))
        prices.loc[prices.index[-9], "D"] *= 1.02
        desk.do("load", desk.file(prices))
        send(prices.iloc[:0])
        seen.append(latest(desk, "spill"))
        (splits := desk.folder / "splits.csv").write_text("date,symbol,ratio\n2020-04-01,D,1.05\n")
        desk.do("load", "--splits", splits)
        send(prices.iloc[:0])
    assert (len({*seen, latest(desk, "spill")}), revisions(desk)) == (4, 0)
    desk.more = ["--splits", splits]
    desk.backtest(prices)
    desk.assert_latest_analyses_equal_backtest()


def test_terms_that_are_sent_for_a_shocked_series_are_followed(desk, prices):
    set_up(desk)
    (terms := desk.folder / "terms.csv").write_text("symbol,kind\nD,difference\n")
    (dividends := desk.folder / "paid.csv").write_text("date,symbol,amount\n2020-03-02,A,0.25\n")
    desk.more = ["--instruments", terms, "--dividends", dividends]
    unit = "SELECT unit FROM stress_moves WHERE symbol = 'D'"
    with running(desk) as send:
        send(prices)
        assert desk.sql(unit) == [("%",)]
        desk.do("load", *desk.more[:2])
        send(prices.iloc[:0])
        assert (desk.sql(unit), revisions(desk)) == ([("points",)], 0)
        desk.do("load", *desk.more[2:])
        send(prices.iloc[:0])
    assert desk.sql("SELECT * FROM instrument_terms") == [("D", '{"kind": "difference"}')]
    assert desk.sql("SELECT * FROM dividends") == [("2020-03-02", "A", 0.25)]
    desk.backtest(prices)
    desk.assert_latest_analyses_equal_backtest()


def test_a_restatement_leaves_no_row_of_its_days_standing(desk, prices):
    set_up(desk)
    with running(desk) as send:
        for days in (66, 67, 68, 69, 70):
            send(prices.iloc[:days])
    prices.loc[prices.index[67], "A"] *= 1.03
    desk.load_and_run(prices)
    for view in VIEWS:
        closes = {str(day) for (day,) in desk.sql(f"SELECT as_of FROM {view}")}
        assert closes == {str(firms.day(prices, number)) for number in (65, 66, 69)}
    assert_causes_sum_to_the_changes(desk)
    every = desk.export("var-changes", "--revisions")
    assert every.superseded_because.dropna().str.contains("changed prices: A").sum() == 3 * 3 * 6

    for symbol in ("A", "B"):
        desk.do("withdraw", symbol, firms.day(prices, 69))
    desk.do("run", "--once")
    prices.loc[prices.index[69], ["A", "B"]] = np.nan
    assert desk.export("stress").as_of.max() == str(firms.day(prices, 68))
    desk.backtest(prices)
    desk.assert_latest_analyses_equal_backtest()


def test_a_kept_engine_explains_a_trade_as_a_backtest_does(desk, prices):
    set_up(desk, macro=BOOK, firm={"children": ["macro"]})
    (trade := desk.folder / "trade.csv").write_text(
        f"date,portfolio,symbol,quantity\n{firms.day(prices, 69)},macro,C,5000\n"
    )
    desk.more = ["--positions", trade]
    with running(desk) as send:
        send(prices.iloc[:-1])
        desk.do("load", *desk.more)
        send(prices)
    assert len(desk.sql("SELECT * FROM var_changes WHERE cause = 'positions' AND amount < 0")) == 6
    assert_causes_sum_to_the_changes(desk)
    desk.backtest(prices)
    desk.assert_latest_analyses_equal_backtest()


def test_an_export_works_out_the_change_in_var_that_a_close_left(desk, prices, monkeypatch):
    monkeypatch.setattr(latest_close, "FEW_PORTFOLIOS", 1)
    set_up(desk, macro=dict(BOOK), other=BOOK | {"explain_var_changes": True})
    desk.load_and_run(prices)
    assert desk.sql("SELECT DISTINCT portfolio FROM var_changes") == [("other",)]
    assert desk.do("status").out.count("changed by") == 1
    assert set(desk.export("var-changes", "--portfolio", "macro").portfolio) == {"macro"}
    assert desk.do("status").out.count("changed by") == 2

    prices.loc[prices.index[-2], "B"] *= 0.97
    desk.load_and_run(prices)
    assert desk.sql("SELECT DISTINCT portfolio FROM var_changes") == [("other",)]
    desk.backtest(prices)
    desk.assert_latest_analyses_equal_backtest()
    assert_causes_sum_to_the_changes(desk)


def test_the_previous_close_is_replayed_if_its_checkpoint_is_gone(desk, prices):
    set_up(desk, macro=BOOK | {"explain_var_changes": False})
    desk.load_and_run(prices)
    state = b""
    for (packed,) in desk.sql("SELECT state FROM states ORDER BY as_of"):
        state = unpack(packed, earlier=state)
    desk.sql("UPDATE states SET state = :state WHERE day_number = 69", state=pack(state, None))
    desk.sql("DELETE FROM states WHERE day_number IN (67, 68)")
    desk.portfolio["explain_var_changes"] = True
    desk.do("run", "--once")
    assert len(desk.sql("SELECT * FROM var_changes")) == 3 * 6
    assert_causes_sum_to_the_changes(desk)


def test_a_user_who_may_only_read_still_gets_the_change_in_var(desk, prices, postgres):
    desk.document["store"]["url"] = url = postgres.new_database()
    set_up(desk, macro=BOOK | {"explain_var_changes": False})
    desk.load_and_run(prices)
    desk.sql("CREATE ROLE var_reader LOGIN PASSWORD 'only-reads'")
    desk.sql("GRANT SELECT ON ALL TABLES IN SCHEMA public TO var_reader")
    desk.document["store"]["url"] = f"postgresql://var_reader:only-reads@{url.rpartition('@')[2]}"
    ran = desk.do("export", "var-changes")
    assert "not stored for the SQL view" in ran.err
    desk.document["store"]["url"] = url
    assert desk.sql("SELECT * FROM var_changes") == []
    assert (ran.out.count("\n"), ran.out) == (1 + 3 * 6, desk.do("export", "var-changes").out)
    assert_causes_sum_to_the_changes(desk)


def test_what_was_worked_out_for_a_close_that_is_then_restated_is_not_stored(
    desk, prices, monkeypatch
):
    set_up(desk, macro=BOOK | {"explain_var_changes": False})
    desk.load_and_run(prices)
    store = var_changes._store

    def restate_first(*given):
        prices.loc[prices.index[-1], "A"] *= 1.03
        desk.load_and_run(prices)
        return store(*given)

    monkeypatch.setattr(var_changes, "_store", restate_first)
    assert len(desk.export("var-changes")) == 3 * 6
    assert desk.sql("SELECT * FROM var_changes") == []


def test_a_backlog_is_analysed_at_its_last_close_alone(desk, prices, monkeypatch):
    set_up(desk)
    desk.load_and_run(prices.iloc[:-4])
    monkeypatch.setattr(portfolio_close, "_SAVE_EVERY_SECONDS", -1)
    desk.load_and_run(prices)
    assert desk.export("stress").as_of.nunique() == desk.export("var-changes").as_of.nunique() == 2
    desk.backtest(prices)
    desk.assert_latest_analyses_equal_backtest()


def divide_by_zero(*_):
    return 1 / 0


def not_a_number(*given):
    results = stress_test(*given)
    return results._replace(stress=[each._replace(pnl=math.nan) for each in results.stress])


@pytest.mark.parametrize(
    ("fault", "cause"), [(divide_by_zero, "ZeroDivisionError"), (not_a_number, "not a finite")]
)
def test_a_fault_is_shown_and_holds_back_no_var(desk, prices, monkeypatch, fault, cause):
    set_up(desk, macro=BOOK | {"stress_limit": 1e9})
    monkeypatch.setattr(latest_close, "stress_test", fault)
    monkeypatch.setattr(latest_close, "var_changes", divide_by_zero)
    monkeypatch.setattr(latest_close.log, "disabled", True)  # or it prints a traceback
    desk.do("load", desk.file(prices))
    ran = desk.try_to("run", "--once", "--fail-on", "limit")
    assert (ran.status, desk.status()["as_of"]) == (3, str(firms.day(prices, 69)))
    assert "warning: The stress tests failed: " in ran.out
    assert "warning: The change in VaR is not explained: ZeroDivisionError" in ran.out
    stored = desk.sql("SELECT pnl, detail FROM stress")
    assert [(pnl, cause in detail) for pnl, detail in stored] == [(None, True)] * 3
    ran = desk.try_to("export", "var-changes")
    assert (ran.status, "macro: ZeroDivisionError" in ran.err) == (1, True)
    monkeypatch.undo()
    assert len(desk.export("var-changes")) == 3 * 6


def test_an_outage_is_not_recorded_as_a_result(desk, prices, monkeypatch):
    def lose_the_store(*_):
        raise StoreError("the connection was lost")

    set_up(desk)
    desk.do("load", desk.file(prices))
    with monkeypatch.context() as patched:
        patched.setattr(latest_close, "stress_test", lose_the_store)
        assert desk.try_to("run", "--once").status == 1
    desk.do("run", "--once")
    assert latest(desk, "crash") == pytest.approx(-120_000)
