import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import streamrisk
from tests.desk import WEIGHTS, quick_settings

EWMA = {"ewma": {"min_history": 60}}


def test_it_equals_the_command(desk, prices):
    expected = desk.backtest(prices)
    found = streamrisk.backtest(prices, pd.Series(WEIGHTS), models=quick_settings()["models"])
    assert list(found.forecasts) == list(expected)
    numbers = ["level", "var", "es", "pnl", "pit"]
    pd.testing.assert_frame_equal(found.forecasts[numbers], expected[numbers], check_exact=True)
    assert found.summary["as_of"] == "2002-01-15"


@pytest.mark.parametrize(
    "reshape",
    [
        lambda frame: frame.reset_index(),
        lambda frame: frame.set_axis(frame.index.strftime("%Y-%m-%d")),
        lambda frame: frame.set_axis(frame.index.date),
        lambda frame: frame.tz_localize("Asia/Tokyo"),
        lambda frame: frame.to_period("D"),
        lambda frame: frame.astype("Float64"),
    ],
)
def test_the_usual_shapes_of_frame_agree(prices, reshape):
    expected = streamrisk.backtest(prices, models=EWMA).forecasts
    pd.testing.assert_frame_equal(
        streamrisk.backtest(reshape(prices), models=EWMA).forecasts, expected
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.to_numpy(), "should be a pandas DataFrame"),
        (lambda frame: frame.reset_index(drop=True), "should hold dates"),
        (lambda frame: pd.concat([frame, frame.iloc[:1]]), "2001-04-02 has more than one row"),
        (lambda frame: frame.assign(WTI="n.a."), "column 'WTI'"),
        (lambda frame: frame.assign(WTI=np.inf), "WTI is infinite on 2001-04-02"),
        (lambda frame: frame.assign(WTI=np.nan), "'WTI', whose prices are all missing"),
        (lambda frame: frame.assign(WTI=-37.0), "WTI is -37 on 2001-04-02"),
        (lambda frame: frame.rename(columns={"WTI": "wti"}), "did you mean 'wti'?"),
        (lambda frame: frame.iloc[:60], "has 59 returns .* begin after 60"),
    ],
)
def test_bad_prices_are_explained(prices, spoil, message):
    with pytest.raises(streamrisk.InputError, match=message):
        streamrisk.backtest(spoil(prices), WEIGHTS, models=EWMA)


def test_neither_the_import_nor_help_loads_a_heavy_library():
    code = (
        "import sys, streamrisk.cli as cli; cli.app(['--help'], standalone_mode=False);"
        "print({'numpy', 'sqlalchemy', 'pydantic', 'kafka'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "backtest" in printed
    assert printed.endswith("set()\n")
