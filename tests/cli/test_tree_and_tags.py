"""What a file of holdings says of the firm's tree, and of its instruments' tags."""

import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from tests.desk import read_csv, streamrisk
from tests.markets import ewma_var, walks

PRICES = walks(255, AAPL=100, KO=50, XOM=80)
THREE_LEVELS = (
    "portfolio,parent,symbol,quantity\na,d,AAPL,100\nb,d,KO,100\nd,firm,,\nc,firm,XOM,100\n"
)
BOOKS = "[portfolios.a]\n[portfolios.b]\n[portfolios.c]\n"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")


def do(command, holdings, *arguments):
    Path("h.csv").write_text(holdings)
    ran = streamrisk(command, "prices.csv", "--positions", "h.csv", *arguments)
    assert ran.status == 0, ran.err
    return ran


def backtest(holdings):
    return do("backtest", holdings, "--model", "ewma", "--out", "out")


def test_a_row_without_a_symbol_puts_a_desk_under_the_firm():
    ran = backtest(THREE_LEVELS)
    firm = json.loads(Path("out/summary.json").read_text())["portfolios"]["firm"]
    expected = ewma_var(PRICES, dict(100 * PRICES.iloc[-1]))
    assert firm["models"][0]["levels"][-1]["var"] == pytest.approx(expected, rel=1e-6)
    assert "not holdings" not in ran.err


def test_init_writes_every_level_of_the_tree():
    assert "not holdings" not in do("init", THREE_LEVELS + "firm,,,\n").err
    written = tomllib.loads(Path("streamrisk.toml").read_text())["portfolios"]
    assert (written["firm"]["children"], written["d"]["children"]) == (["d", "c"], ["a", "b"])


def test_parents_that_the_settings_contradict_are_warned_of():
    tree = '[portfolios.d]\nchildren = ["a", "b"]\n[portfolios.firm]\nchildren = ["c"]\n'
    Path("streamrisk.toml").write_text(BOOKS + tree)
    assert (
        "warning: h.csv: the column parent puts 'd' under 'firm'," in do("load", THREE_LEVELS).out
    )
    assert (
        "column parent" not in do("load", THREE_LEVELS, "--column", "positions:ignore=parent").out
    )


def test_parents_that_the_settings_take_from_the_file_are_not_called_left_out():
    Path("streamrisk.toml").write_text('[portfolio_list]\nfile = "h.csv"\n')
    ran = do("load", THREE_LEVELS)
    assert "left out" not in ran.err
    assert "column parent" not in ran.out


def test_a_cell_that_stands_for_no_value_is_no_member():
    backtest("symbol,quantity,rating,region\nAAPL,9,AA,NA\nKO,9,#N/A,EU\nXOM,9,N/A,#REF!\n")
    members = pd.read_csv("out/breakdown.csv", keep_default_na=False).groupby("dimension").member
    assert members.agg(set).to_dict() == {
        "rating": {"AA", "(untagged)"},
        "region": {"NA", "EU", "(untagged)"},
    }


def test_a_load_that_changes_a_stored_tag_says_so():
    Path("streamrisk.toml").write_text(BOOKS)
    header = "portfolio,symbol,quantity,strategy\n"
    first, second = header + "a,KO,9,Growth\n", header + "b,KO,-9,Hedge\nb,XOM,9,Hedge\n"
    assert "stored tag" not in do("load", first).out + do("load", first).out
    assert "stored tag" not in do("load", second, "--only-missing").out
    changed = "warning: The stored tag strategy has changed for KO from 'Growth' to 'Hedge'. "
    assert changed in do("load", second).out


def test_an_empty_leaf_is_named_wherever_the_results_are_read():
    Path("streamrisk.toml").write_text(
        '[portfolio_options."*"]\nmodels = ["ewma"]\nhorizon = 1\n'
        + BOOKS
        + '[portfolios.firm]\nchildren = ["a", "b", "c"]\n'
    )
    holdings = "portfolio,symbol,quantity\na,KO,100\nc,Cash,500\n"
    warning = "No backtest of b, c, where nothing that has a price is held."
    assert f"warning: {warning}" in backtest(holdings).out
    assert warning in Path("out/report.html").read_text()
    assert warning in Path("out/summary.json").read_text()

    do("load", holdings)
    assert streamrisk("run", "--once").status == 0
    status = streamrisk("status").out
    why = "No forecast: waiting for its first position in something that has a price."
    for leaf in ("b", "c"):
        assert f"\n{leaf}\ncritical: {why}\n" in status
        assert f"{leaf} (no forecast)" in status
    assert why in streamrisk("report", "--portfolio", "c", "--out", "-").out


def test_a_forecast_that_cannot_be_split_by_child_says_so_in_place_of_the_parts():
    Path("streamrisk.toml").write_text(
        '[portfolio_options."*"]\nmodels = ["ewma"]\nhorizon = 1\nlevels = [0.99]\n'
        + BOOKS
        + '[portfolios.firm]\nchildren = ["a", "b", "c"]\nmodels = ["tv-sjc"]\n'
    )
    do("load", "portfolio,symbol,quantity\na,KO,9\na,XOM,9\nb,AAPL,5\nc,AAPL,-5\n")
    assert streamrisk("run", "--once").status == 0
    member = "(not split: what the children offset has no model)"
    assert member in streamrisk("status").out
    assert member in streamrisk("report", "--portfolio", "firm", "--out", "-").out
    firm = json.loads(streamrisk("status", "--json").out)["portfolios"]["firm"]
    (at,) = firm["models"][0]["levels"]
    parts = read_csv(streamrisk("export", "breakdown").out)
    assert parts[["portfolio", "dimension", "member", "var", "es"]].to_numpy().tolist() == [
        ["firm", "child", member, at["var"], at["es"]]
    ]
