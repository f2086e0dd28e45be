"""From a file of holdings to a VaR, and the book that goes with it."""

import datetime as dt
import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from streamrisk.cli import live
from tests.desk import read_csv, streamrisk
from tests.markets import ewma_var, walks

PRICES = walks(300, XOM=100, BAC=30, FUT=4000, EURUSD=110)
PRICES["EURUSD"] /= 100
LAST = PRICES.iloc[-1]
HOLDINGS = (
    "Ticker,Side,Qty,Multiplier\nxom,Long,1200,\nBAC,Short,2000,\nFUT,Long,2,50\nCash,,5000,\n"
)
AMOUNTS = {"XOM": 1200 * LAST.XOM, "BAC": -2000 * LAST.BAC, "FUT": 100 * LAST.FUT}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    Path("h.csv").write_text(HOLDINGS)


def do(*arguments):
    ran = streamrisk(*arguments)
    assert ran.status == 0, ran.err
    return ran


def backtest(*arguments):
    ran = do("backtest", "prices.csv", *arguments, "--model", "ewma", "--out", "out")
    (summary,) = json.loads(Path("out/summary.json").read_text())["portfolios"].values()
    return ran, summary


def var_of(summary):
    return summary["models"][0]["levels"][-1]["var"]


@pytest.fixture
def desk(any_desk):
    any_desk.document |= {"portfolios": {"macro": {"models": ["ewma"]}}, "models": {}}
    return any_desk


def test_the_var_of_the_book_in_a_file_with_no_settings():
    ran, summary = backtest("--positions", "h.csv")
    assert var_of(summary) == pytest.approx(ewma_var(PRICES, AMOUNTS), rel=1e-6)
    gross, net = 5000 + sum(map(abs, AMOUNTS.values())), 5000 + sum(AMOUNTS.values())
    assert (summary["gross_worth"], summary["net_worth"]) == pytest.approx((gross, net))
    assert f"4 positions, worth {gross:,.0f} gross and {net:,.0f} net." in ran.out
    assert ran.out.index("FUT") < ran.out.index("XOM") < ran.out.index("(cash)")
    assert summary["warnings"] == summary["flags"] == []

    scored = pd.read_csv("out/forecasts.csv").dropna().query("level == 0.99")
    pnl = PRICES[list(AMOUNTS)].diff() @ [1200, -2000, 100]
    np.testing.assert_allclose(scored.pnl, pnl.iloc[251:], atol=1e-6)
    held = pd.read_csv("out/holdings.csv").query("symbol == 'BAC'")
    np.testing.assert_allclose(held[["price", "amount"]], np.outer(PRICES.BAC, [1, -2000]))
    assert set(held.quantity) == {-2000}
    assert held.weight.iloc[-1] == pytest.approx(AMOUNTS["BAC"] / gross)


def test_holdings_dated_after_the_last_price_are_todays_unless_another_book_is_held():
    _, undated = backtest("--positions", "h.csv")
    Path("next.csv").write_text(f"As of {PRICES.index[-1] + pd.offsets.BDay():%F}\n{HOLDINGS}")
    assert backtest("--positions", "next.csv")[1] == undated
    do("init", "prices.csv")
    assert "comes after the last price" in backtest("--positions", "next.csv")[0].out


def test_todays_quantities_count_todays_shares():
    _, unsplit = backtest("--positions", "h.csv")
    PRICES.assign(XOM=PRICES.XOM * ([4] * 280 + [1] * 20)).to_csv("prices.csv")
    Path("xom_splits.csv").write_text(f"Date,Stock Splits\n{PRICES.index[280]:%F},4:1\n")
    _, split = backtest("--positions", "h.csv", "--splits", "xom_splits.csv")
    assert var_of(split) == pytest.approx(var_of(unsplit))
    held = pd.read_csv("out/holdings.csv").query("symbol == 'XOM'")
    assert held.quantity.tolist() == [300] * 280 + [1200] * 20


def test_a_new_listing_does_not_leave_the_book_without_a_var():
    PRICES.assign(BAC=PRICES.BAC.iloc[-20:]).to_csv("prices.csv")
    _, summary = backtest("--positions", "h.csv")
    assert [(flag["kind"], flag["symbol"]) for flag in summary["flags"]] == [
        ("short_history", "BAC")
    ]
    assert var_of(summary) > ewma_var(PRICES, AMOUNTS | {"BAC": 0})


def test_init_writes_the_book_and_the_same_file_is_not_multiplied_twice():
    _, expected = backtest("--positions", "h.csv")
    Path("h.csv").write_text(HOLDINGS.replace("Qty", "Wieviel"))
    do("init", "prices.csv", "--positions", "h.csv", "--column", "quantity=Wieviel")
    written = tomllib.loads(Path("streamrisk.toml").read_text())
    assert written["portfolios"]["portfolio"]["quantities"]["FUT"] == 2
    assert written["instruments"] == {"FUT": {"multiplier": 50}}
    for more in ((), ("--positions", "h.csv")):
        assert var_of(backtest(*more)[1]) == pytest.approx(var_of(expected))


def test_load_holds_them_throughout_and_the_next_night_from_that_close(desk):
    desk.more = ["--positions", "h.csv"]
    desk.do("load", desk.file(PRICES.iloc[:-1]), *desk.more)
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(PRICES.iloc[:-1])
    before = desk.export("forecasts")

    Path("h.csv").write_text("Symbol,Qty\nxom,7\n")
    desk.do("load", desk.file(PRICES))
    assert f"held from the close of {LAST.name:%F}" in desk.do("load", *desk.more).err
    assert "1 position, worth" in desk.do("run", "--once").out
    assert desk.export("forecasts")["var"][: len(before)].equals(before["var"])
    assert var_of(desk.status()) == pytest.approx(ewma_var(PRICES, {"XOM": 7 * LAST.XOM}))
    view = desk.sql(
        f"SELECT symbol, quantity, price, weight FROM holdings WHERE date = '{LAST.name:%F}'"
    )
    assert view == [("XOM", 7, LAST.XOM, 1)]
    assert len(desk.sql("SELECT * FROM holdings")) == len(desk.export("holdings")) == 4 * 299 + 1


def test_todays_book_waits_for_a_close_that_is_due(desk, monkeypatch):
    desk.do("load", "prices.csv", "--positions", "h.csv")
    desk.do("run", "--once")
    due = LAST.name + pd.offsets.BDay()
    for hour, expected in ((12, LAST.name), (23, due)):
        moment = dt.datetime.combine(due, dt.time(hour, 45), dt.UTC)
        monkeypatch.setattr(live, "utc_now", lambda moment=moment: moment)
        assert f"from the close of {expected:%F}" in desk.do("load", "--positions", "h.csv").err


def test_foreign_cash_is_at_risk_and_survives_a_what_if(desk):
    desk.portfolio["quantities"] = {"XOM": 100, "(cash EUR)": 50_000, "DOLLARS": 1e6}
    desk.document["instruments"] = {
        "(cash EUR)": {"fx": "EURUSD"},
        "DOLLARS": {"kind": "cash"},
    }
    desk.load_and_run(PRICES)
    amounts = {"XOM": 100 * LAST.XOM, "EURUSD": 50_000 * LAST.EURUSD}
    status = desk.status()
    assert var_of(status) == pytest.approx(ewma_var(PRICES, amounts))
    assert status["pnl"] == pytest.approx(PRICES[list(amounts)].diff().iloc[-1] @ [100, 50_000])
    assert status["value"] == pytest.approx(1e6 + sum(amounts.values()))
    after = json.loads(desk.do("what-if", "--quantity", "xom=-100", "--json").out)["forecasts"]
    assert after[-1]["var_after"] == pytest.approx(ewma_var(PRICES, amounts | {"XOM": 0}))


def test_the_warning_of_pence_and_currencies_lasts_until_the_settings_convert_them(desk):
    codes = {"XOM": "GBp", "BAC": "GBP", "FUT": "EUR", "EURUSD": ""}
    long = PRICES.stack().rename_axis(["date", "symbol"]).rename("close").reset_index()
    long.assign(currency=long.symbol.map(codes)).to_csv("long.csv", index=False)
    desk.portfolio["quantities"] = {"XOM": 100, "BAC": 10, "FUT": 1}
    for ran in (desk.do("load", "long.csv"), desk.do("run", "--once"), desk.do("status")):
        assert 'Under [instruments."XOM"], set multiplier = 0.01' in ran.out
        assert "count as the same (GBP: BAC, XOM; EUR: FUT)" in ran.out
    desk.document["instruments"] = {"XOM": {"multiplier": 0.01}, "FUT": {"fx": "EURUSD"}}
    desk.do("rebuild")
    status = desk.status()
    assert (status["warnings"], status["currency"]) == ([], "GBP")
    assert status["value"] == pytest.approx(LAST.XOM + 10 * LAST.BAC + LAST.FUT * LAST.EURUSD)


def test_publish_sends_multipliers_and_currencies(topic):
    settings = '[portfolios.p]\nmodels = ["ewma"]\n[kafka]\n'
    settings += "".join(f"{key} = {json.dumps(value)}\n" for key, value in topic.settings.items())
    Path("streamrisk.toml").write_text(settings)
    Path("h.csv").write_text("Symbol,Qty,Multiplier,Currency\nXOM,5,1,USD\nFUT,2,50,EUR\n")
    do("publish", "prices.csv", "--positions", "h.csv")
    assert "count as the same (EUR: FUT; USD: XOM)" in do("run", "--once").out
    held = read_csv(do("export", "holdings").out)
    assert held.amount.tolist() == pytest.approx([100 * LAST.FUT, 5 * LAST.XOM])


@pytest.mark.parametrize(
    ("header", "flags", "expected"),
    [
        ("Actual,Hypo", (), {"actual": 1, "hypothetical": 2}),
        ("Daily P&L (000s),YTD P&L", (), {"actual": 1000}),
        ("Profit,Loss", (), {"actual": -1}),
        ("Daily Loss,NAV", (), {"actual": -1}),
        ("Actual Loss,Hypo Profit and Loss", (), {"actual": -1, "hypothetical": 2}),
        ("Clean PnL,APL", (), {"actual": 2, "hypothetical": 1}),
        ("P&L,NAV", ("--column", "hypothetical=P&L"), {"hypothetical": 1}),
    ],
)
def test_the_names_of_a_desks_pnl(header, flags, expected):
    Path("pnl.csv").write_text(f"Date,{header}\n{LAST.name:%F},1,2\n")
    _, summary = backtest("--positions", "h.csv", "--pnl", "pnl.csv", *flags)
    assert pd.read_csv("out/desk-pnl.csv").groupby("kind").pnl.first().to_dict() == expected
    assert summary["warnings"] == []


def test_a_column_of_pnl_that_was_not_read_is_a_warning():
    Path("pnl.csv").write_text(f"Date,Actual,Static P&L\n{LAST.name:%F},1,2\n")
    ran, _ = backtest("--pnl", "pnl.csv")
    assert "add --column 'hypothetical=Static P&L'" in ran.out


@pytest.mark.parametrize(
    ("cell", "ratio"), [("4:1", 4), ("3/2", 1.5), ("1-for-8", 0.125), ("2 for 1", 2), ("0.5", 0.5)]
)
def test_the_ratio_of_a_split(cell, ratio):
    Path("streamrisk.toml").write_text("[portfolios.p]\nquantities = { XOM = 8 }")
    Path("s.csv").write_text(f"date,symbol,ratio\n{LAST.name:%F},xom,{cell}\n")
    assert backtest("--splits", "s.csv")[1]["holdings"][0]["quantity"] == 8 * ratio


def test_the_pnl_of_a_portfolios_accounts_is_added_up():
    rows = "".join(f"{LAST.name:%F},{row}\n" for row in ("A,-5", "B,-5", "Total,-10"))
    Path("pnl.csv").write_text(f"Date,Account,Actual\n{rows}")
    backtest("--pnl", "pnl.csv")
    assert set(pd.read_csv("out/desk-pnl.csv").pnl) == {-10}


def test_a_book_of_cash_alone_has_no_risk_first_or_later(desk):
    Path("cash.csv").write_text("Symbol,Qty\nCash,10\n")
    desk.do("load", "prices.csv", "--positions", "cash.csv")
    assert "No forecast" in desk.do("run", "--once").out
    desk.do("load", "--positions", "h.csv")
    desk.do("run", "--once")
    assert "could count contracts or units" in desk.try_to("what-if", "--quantity", "FUT=1").err
    desk.do("load", "--positions", "cash.csv")
    desk.do("run", "--once")
    assert (var_of(desk.status()), desk.status()["gross_worth"]) == (0, 10)


def test_a_running_total_is_not_a_days_pnl():
    (1000 * (PRICES.XOM - 100)).to_frame("Total P&L").to_csv("pnl.csv")
    assert "looks like a running total" in backtest("--pnl", "pnl.csv")[0].out


def test_a_split_of_quantities_in_the_settings_says_what_it_makes_of_them():
    do("init", "prices.csv", "--positions", "h.csv")
    Path("s.csv").write_text(f"date,symbol,ratio\n{LAST.name:%F},XOM,4\n")
    warning = "and become 4,800. If they are today's, write 300"
    assert warning in backtest("--splits", "s.csv")[0].out
    assert warning in do("load", "prices.csv", "--splits", "s.csv").out
    assert warning not in do("load", "--splits", "s.csv", "--positions", "h.csv").out


def test_later_nights_are_read_as_the_first_was():
    Path("h.csv").write_text("Symbol,Weight,Market Value\nXOM,75%,3000\nBAC,25%,1000\n")
    do("init", "prices.csv", "--positions", "h.csv")
    Path("h.csv").write_text("Symbol,Weight,Market Value\nXOM,75%,30000\nBAC,25%,10000\n")
    assert backtest("--positions", "h.csv")[1]["gross_worth"] == 40_000


def test_a_multiplier_that_a_later_file_lacks_is_a_warning(desk):
    desk.do("load", "prices.csv", "--positions", "h.csv")
    Path("h.csv").write_text("Symbol,Qty\nFUT,2\n")
    assert "FUT had a multiplier of 50" in desk.do("load", "--positions", "h.csv").out
    assert "given twice" in desk.try_to("load", *["--positions", "h.csv"] * 2).err


def test_an_empty_ratio_is_named():
    Path("s.csv").write_text("date,symbol,ratio\n2021-06-01,XOM,\n2021-07-01,BAC,2\n")
    ran = streamrisk("backtest", "prices.csv", "--splits", "s.csv", "--out", "out")
    assert "s.csv, line 2, ratio: the cell is empty" in ran.err
