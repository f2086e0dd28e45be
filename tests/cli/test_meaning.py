"""Input that parses but means something else. The advice that it gets is followed to the letter."""

import json
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import streamrisk as api
from tests.desk import read_csv, streamrisk
from tests.markets import bars, days, ewma_var, walks

PRICES = walks(300, A=100, B=30)
RETURNS = PRICES.pct_change().iloc[1:]
HALVES = ewma_var(PRICES, {"A": 5e5, "B": 5e5})
BARS = bars(300)
_FLAG = r"--(?:column|where|returns|symbol|level) (?:'[^']+'|[^\s,;]*[^\s,;.])"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")


def backtest(*arguments):
    return streamrisk("backtest", *arguments, "--model", "ewma", "--out", "out")


def summary():
    (found,) = json.loads(Path("out/summary.json").read_text())["portfolios"].values()
    return found


def var():
    return summary()["models"][0]["levels"][-1]["var"]


def advised(text):
    """The first flag that a message offers, with any that follow it directly."""
    return shlex.split(re.search(rf"{_FLAG}(?: {_FLAG})*", text)[0])


def long_table(**columns):
    long = PRICES.stack().rename_axis(["date", "symbol"]).rename("close").reset_index()
    return long.assign(**columns)


def with_an_open_as_likely_as_the_close():
    frame = BARS.assign(Open=BARS.Close * np.random.default_rng(1).lognormal(0, 0.004, 300))
    ends = frame[["Open", "Close"]]
    frame = frame.assign(High=ends.max(axis=1) * 1.004, Low=ends.min(axis=1) * 0.996)
    return frame.set_axis(["Otwarcie", "Max", "Min", "Zamkniecie", "Wolumen"], axis=1)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (RETURNS.to_csv(), HALVES),
        ((100 * RETURNS).to_csv(), HALVES),
        (with_an_open_as_likely_as_the_close().to_csv(), ewma_var(BARS, {"Close": 1e6})),
        (
            with_an_open_as_likely_as_the_close().to_csv(header=False),
            ewma_var(BARS, {"Close": 1e6}),
        ),
        (PRICES.A.to_csv(header=False), ewma_var(PRICES, {"A": 1e6})),
        (long_table(ask=1).rename(columns={"close": "mid"}).to_csv(index=False), HALVES),
        (
            pd.concat([long_table(kind="EQ"), long_table(kind="N1", close=9)]).to_csv(index=False),
            HALVES,
        ),
    ],
    ids=["returns", "percent", "bars", "bars without a header", "no header", "long", "two series"],
)
def test_the_advice_of_a_refused_price_file_leads_to_the_right_figure(content, expected):
    Path("X.csv").write_text(content)
    refused = backtest("X.csv")
    assert refused.status == 2
    assert "difference" not in refused.err
    assert backtest("X.csv", *advised(refused.err)).status == 0
    assert var() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Wieviel\nA,900\nB,-500\n",
        "Symbol,Qty\nA,900\nB,-500\nPRIVATE CO,7\n",
        "Symbol,Qty,Lot Size\nA,9,100\nB,-5,100\n",
        "Symbol,Qty,Level\nA,900,SUMMARY\nA,900,LOT\nB,-500,SUMMARY\nB,-500,LOT\n",
        "Date,Symbol,Action,Qty\n2021-03-01,A,Buy,1000\n2021-04-01,B,Sell,500\n2021-05-03,A,Sell,100\n",
        "Symbol,Qty,Kind\nA,900,Margin\nB,500,Short\n",
    ],
)
def test_the_advice_of_refused_holdings_leads_to_the_right_figure(content):
    Path("h.csv").write_text(content)
    refused = backtest("prices.csv", "--positions", "h.csv")
    assert refused.status == 2
    assert backtest("prices.csv", "--positions", "h.csv", *advised(refused.err)).status == 0
    amounts = {"A": 900 * PRICES.A.iloc[-1], "B": -500 * PRICES.B.iloc[-1]}
    assert var() == pytest.approx(ewma_var(PRICES, amounts), rel=1e-6)


@pytest.mark.parametrize(
    ("frame", "flags", "warning"),
    [
        (1 + RETURNS, (), "as gross returns do"),
        (RETURNS, ("--returns", "percent"), "If 0.01 stands for 1%"),
    ],
)
def test_the_advice_of_a_warning_leads_to_the_right_figure(frame, flags, warning):
    frame.to_csv("X.csv")
    ran = backtest("X.csv", *flags)
    assert warning in ran.out
    assert warning in json.dumps(summary())
    assert warning in Path("out/report.html").read_text()
    assert "may not be" not in backtest("X.csv", *advised(ran.out)).out
    assert var() == pytest.approx(HALVES, rel=1e-6)


YIELDS = 4 + pd.DataFrame({"Y": np.random.default_rng(0).normal(0, 0.05, 300).cumsum()}, days(300))
BOND = {"Y": {"kind": "yield", "maturity": 10}}


@pytest.mark.parametrize(
    ("frame", "arguments", "kind"),
    [
        (PRICES, {"weights": {"A": 60, "B": 40}}, "high_leverage"),
        (100 + 100 * RETURNS[["A"]], {}, "not_prices"),
        (YIELDS / 100, {"instruments": BOND}, "wrong_unit"),
        (YIELDS * 100, {"instruments": BOND}, "wrong_unit"),
        (YIELDS / 4, {"instruments": {"Y": {"kind": "spread", "duration": 4}}}, "wrong_unit"),
        (RETURNS[["A"]], {"instruments": {"A": {"kind": "difference"}}}, "not_prices"),
        (RETURNS[["A"]], {"instruments": {"A": {"kind": "difference"}}}, "var_above_worth"),
        (BARS[["Volume"]].assign(A=PRICES.A), {}, "not_prices"),
    ],
)
def test_python_warns_and_the_summary_says_so(frame, arguments, kind):
    with pytest.warns(UserWarning, match="; ") as raised:
        result = api.backtest(frame, models=["ewma"], **arguments)
    (flag,) = (flag for flag in result.summary["flags"] if flag["kind"] == kind)
    assert any(flag["detail"][:30] in str(each.message) for each in raised)
    assert not any("--" in str(each.message) for each in raised)


@pytest.mark.parametrize(
    ("frame", "arguments", "expected"),
    [
        (BARS, {}, ewma_var(BARS, {"Close": 1e6})),
        (BARS, {"weights": {"IDX": 1}}, ewma_var(BARS, {"Close": 1e6})),
        (BARS, {"weights": {"Open": 1}}, ewma_var(BARS, {"Open": 1e6})),
        (BARS.set_axis(list("vwxyz"), axis=1).reset_index(), {}, ewma_var(BARS, {"Close": 1e6})),
        (pd.concat({"Close": PRICES, "Volume": 7 * PRICES**2}, axis=1), {}, HALVES),
        (pd.concat({"Close": PRICES, "Low": PRICES**2}, axis=1).swaplevel(axis=1), {}, HALVES),
        (np.log1p(RETURNS), {"returns": "log"}, HALVES),
        (PRICES, {"weights": {"A": 5e5, "B": 5e5}, "value": 1}, HALVES),
    ],
)
def test_python_takes_the_closes_of_a_vendors_frame(frame, arguments, expected):
    with warnings.catch_warnings(action="error", category=UserWarning):
        result = api.backtest(frame, models=["ewma"], **arguments)
    assert result.forecasts["var"].iloc[-1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (RETURNS, {}, 'add returns="simple"'),
        (RETURNS, {"returns": "simple", "quantities": {"A": 5}}, "what a quantity of A is worth"),
        (with_an_open_as_likely_as_the_close(), {}, "pass a column of closes"),
        (BARS, {"weights": {"Open": 0.5, "High": 0.5}}, "pass a column of closes"),
    ],
)
def test_python_refuses_in_its_own_words(frame, arguments, message):
    with pytest.raises(api.InputError, match=message):
        api.backtest(frame, models=["ewma"], **arguments)


def test_a_section_that_matches_nothing_is_a_warning_wherever_results_are_shown():
    YIELDS.rename(columns={"Y": "US_10Y"}).to_csv("y.csv")
    settings = '[portfolios.p]\nmodels = ["ewma"]\nweights = { US_10Y = 1 }\n[instruments.US10Y]\n'
    Path("streamrisk.toml").write_text(settings + 'kind = "yield"\nmaturity = 10\n')
    streamrisk("load", "y.csv")
    for command in ("backtest y.csv --out out", "fit y.csv", "run --once", "status --json"):
        assert "If it is meant for US_10Y" in streamrisk(*command.split()).out
    assert "Nothing needs attention" not in Path("out/report.html").read_text()


def test_an_adjusted_close_that_is_not_known_by_name_is_a_warning():
    raw = PRICES.A * ([1.1] * 280 + [1] * 20)
    pd.DataFrame({"Close": raw, "Bereinigt": PRICES.A}).to_csv("X.csv")
    assert "not read" not in backtest("X.csv", *advised(backtest("X.csv").out)).out
    assert var() == pytest.approx(ewma_var(PRICES, {"A": 1e6}), rel=1e-6)


def test_init_keeps_a_close_that_only_a_long_file_can_show():
    foreign = BARS.set_axis(list("vwxyz"), axis=1)
    foreign.to_csv("X.csv")
    streamrisk("init", "X.csv")
    foreign.tail(1).to_csv("X.csv")
    streamrisk("load", "X.csv")
    stored = read_csv(streamrisk("export", "prices").out)
    assert stored[["symbol", "price"]].to_numpy().tolist() == [["X", BARS.Close.iloc[-1]]]


def test_a_missed_return_is_not_filled_in_without_the_prices_after_it(desk):
    desk.do("load", desk.file(RETURNS.drop(RETURNS.index[9])), "--returns", "simple")
    ran = desk.try_to("load", desk.file(RETURNS), "--returns", "simple", "--only-missing")
    assert "leave --only-missing out" in ran.err
    assert len(desk.export("prices")) == 2 * 299


def test_a_desks_pnl_in_thousands_or_without_signs_is_flagged():
    pnl = RETURNS @ [5e5, 5e5]
    for sent, kinds in ((pnl, []), (pnl / 1000, ["mixed_units"]), (pnl.abs(), ["mixed_units"])):
        sent.to_frame("actual").to_csv("pnl.csv")
        backtest("prices.csv", "--pnl", "pnl.csv")
        assert [flag["kind"] for flag in summary()["flags"]] == kinds


def test_prices_that_nobody_holds_are_a_warning():
    Path("streamrisk.toml").write_text("[portfolios.p]\nweights = { IDX = 1 }\n")
    Path("IDX.csv").write_text("Data,Otwarcie,Zamkniecie\n2021-01-04,5,6\n")
    assert "No portfolio holds any of Otwarcie, Zamkniecie" in streamrisk("load", "IDX.csv").out


def test_a_nightly_job_keeps_its_flags_and_its_returns_carry_on(desk):
    desk.document["portfolios"]["macro"] = {"weights": {"A": 5e5, "B": 5e5}, "models": ["ewma"]}
    kept = {"returns": "percent", "column": {"price": 4}, "where": {"kind": "total"}}
    desk.document["files"] = {"prices": kept}
    long = (100 * RETURNS).stack().rename_axis(["date", "symbol"]).rename("x").reset_index()
    long = pd.concat([long.assign(kind="total"), long.assign(kind="price", x=0)])
    long = long[["date", "symbol", "kind", "x"]]
    for first, last in ((0, 297), (297, 298), (298, 299), (290, 299)):
        long[long.date.isin(RETURNS.index[first:last])].to_csv("r.csv", index=False)
        loaded = desk.do("load", "r.csv").out
    assert "0 new, 0 changed" in loaded
    desk.do("run", "--once")
    assert desk.status()["models"][0]["levels"][-1]["var"] == pytest.approx(HALVES, rel=1e-6)
    assert "the setting files.prices" in desk.try_to("load", "prices.csv").err


def test_published_returns_must_join_the_stored_prices(desk, topic):
    desk.document |= {"kafka": topic.settings, "files": {"prices": {"returns": "simple"}}}
    desk.document["portfolios"]["macro"] = {"weights": {"A": 1}, "models": ["ewma"]}

    def publish(first, last):
        return desk.try_to("publish", desk.file(RETURNS.iloc[first:last]))

    assert "send its whole history" in publish(0, 1).err
    assert publish(0, 297).status == desk.try_to("run", "--once").status == 0
    assert publish(297, 298).status == 0
    assert f"all its returns from {RETURNS.index[296]:%F} on" in publish(298, 299).err
    assert publish(296, 299).status == desk.try_to("run", "--once").status == 0
    stored = read_csv(desk.do("export", "prices").out).query("symbol == 'A'").price
    np.testing.assert_allclose(stored, 100 * PRICES.A / PRICES.A.iloc[0])


def test_a_report_is_not_written_under_the_name_of_another_format(desk):
    ran = desk.try_to("report", "--out", "report.pdf")
    assert (ran.status, Path("report.pdf").exists()) == (2, False)
    assert "name it report.html; for a PDF, open that in a browser and print it" in ran.err
