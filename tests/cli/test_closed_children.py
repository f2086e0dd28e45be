"""A child's own figure is for the same day as its parent's, or it is empty."""

import io
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from streamrisk.reporting import words
from tests.desk import streamrisk
from tests.markets import walks

FRIDAY, SUNDAY = "2018-10-26", "2018-10-28"
SETTINGS = """
[portfolio_options."*"]
models = ["ewma"]
levels = [0.99]
horizon = 1
[models.ewma]
min_history = 60
[instruments]
XOM.calendar = "XNYS"
COIN.calendar = "24/7"
[portfolios.firm]
children = ["eq", "coin*"]
[portfolios.eq]
weights = { XOM = 1e6 }
[portfolios.coin]
weights = { COIN = 1000 }
"""
FIGURES = ["var", "standalone_var", "diversification_var"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def do(*arguments):
    ran = streamrisk(*arguments)
    assert ran.status == 0, ran.err
    return ran.out


def parts_at(close, settings=SETTINGS, last_of_xom=None):
    """Give the firm's parts, once the backtest, the export and the view agree on them."""
    prices = walks(120, XOM=80, COIN=6000)
    prices.index = pd.date_range(end=close, periods=120, name="date")
    is_holiday = prices.index.isin(pd.to_datetime(["2018-07-04", "2018-09-03"]))
    prices.loc[(prices.index.day_of_week > 4) | is_holiday, "XOM"] = None
    prices.loc[prices.index > (last_of_xom or close), "XOM"] = None
    prices.to_csv("prices.csv")
    Path("streamrisk.toml").write_text(settings)
    do("backtest", "prices.csv", "--out", "out")
    do("load", "prices.csv")
    do("run", "--once")
    with closing(sqlite3.connect("streamrisk.db")) as connection:
        view = pd.read_sql("SELECT * FROM breakdown", connection)
    exported = pd.read_csv(io.StringIO(do("export", "breakdown")))
    first, *others = (
        each.set_index("member").sort_index()[FIGURES].astype(float)
        for each in (pd.read_csv("out/breakdown.csv"), exported, view)
    )
    for other in others:
        pd.testing.assert_frame_equal(first, other)
    return first


def test_a_child_whose_market_is_closed_tomorrow_diversifies_nothing():
    parts = parts_at(FRIDAY)
    assert list(parts.loc["eq"]) == pytest.approx([0, 0, 0], abs=1e-6)
    # The parent forecasts from its own history, which is not quite that of the child.
    assert parts.standalone_var["coin"] == pytest.approx(parts["var"].sum(), rel=1e-3)


def test_a_child_whose_market_reopens_tomorrow_is_measured_for_that_day():
    eq = parts_at(SUNDAY).loc["eq"]
    assert eq.standalone_var == pytest.approx(eq["var"], rel=0.01)
    assert eq.standalone_var > 1000


def test_children_that_offset_at_the_weekend_are_measured_for_the_parents_monday():
    parts = parts_at(FRIDAY, SETTINGS + "[portfolios.coin-short]\nweights = { COIN = -1000 }\n")
    assert parts.standalone_var["eq"] == pytest.approx(parts["var"].sum())
    assert parts["var"]["coin"] == pytest.approx(-parts["var"]["coin-short"])
    assert 0 < abs(parts["var"]["coin"]) < parts.standalone_var["coin"]


def test_a_stale_child_has_no_figure_of_its_own():
    parts = parts_at("2018-10-24", last_of_xom="2018-10-22")
    assert parts.loc["eq"].isna().tolist() == [False, True, True]


def test_a_rounding_error_is_written_as_zero():
    assert [words.money(each) for each in (-1e-13, 1e-13, -0.5)] == ["0", "0", "-0.5000"]
