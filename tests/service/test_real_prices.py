"""Dirty files, to their last day, through the backtest and through the daemon."""

import tomllib

import pandas as pd
import pytest

LIGHT = {"scenarios": 1024, "refit_every": 500}


@pytest.mark.parametrize(
    ("name", "defects"),
    [
        ("eurostoxx50", {"suspected_split": None, "frozen_price": None, "carried_price": None}),
        ("oil", {"price_jump": ("2020-04-20", "WTI"), "carried_price": None}),
        (
            "banks",
            {
                "suspected_bad_tick": ("2009-08-05", "STAN.L"),
                "suspected_split": ("2009-01-19", "RBS.L"),
            },
        ),
        ("bonds", {"carried_price": None, "frozen_price": None}),
    ],
)
def test_a_dirty_file_runs_to_its_end_and_shows_its_defects(desk, data, name, defects):
    prices = pd.read_csv(data / f"{name}.csv", index_col=0, parse_dates=True)
    prices = prices.loc["2018":] if name == "oil" else prices
    desk.portfolio.update(weights=dict.fromkeys(prices, 1 / prices.shape[1]), levels=[0.99])
    desk.portfolio.update(models=["default"], horizon=1)
    desk.document["models"] = {"default": LIGHT}
    if name == "oil":
        desk.document["instruments"] = {"WTI": {"kind": "difference"}}
    elif name == "bonds":
        desk.document["instruments"] = tomllib.loads((data / "bonds.toml").read_text())[
            "instruments"
        ]
    desk.load_and_run(prices)
    desk.assert_store_equals_backtest(prices)
    assert desk.status()["as_of"] == str(prices.index[-1].date())
    flags, page = desk.export("flags"), (desk.folder / "out/report.html").read_text()
    assert "missing_forecast" not in set(flags.kind)
    for kind, known in defects.items():
        found = flags[flags.kind == kind]
        assert known is None or known in set(zip(found.date, found.symbol, strict=True))
        assert f"<td>{found.symbol.iloc[-1]}<td>" in page
