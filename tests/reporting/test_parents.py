"""What a parent's output says of the portfolios beneath it."""

import json

import pandas as pd

from tests import firms

PRICES = firms.market(66)  # to Monday 6 April 2020
DASHES = "A dash: that part has no forecast of its own from this close"
CHANGED = "The position has changed"


def three_levels(desk):
    desk.document |= firms.document(
        "ewma",
        firm={"children": ["equities", "macro"]},
        equities={"children": ["growth"]},
        growth={"quantities": {"A": 100}},
        macro={"quantities": {"D": 100}},
    )


def test_a_backtest_names_a_child_whose_prices_end_early(desk):
    three_levels(desk)
    prices = PRICES.copy()
    prices.loc["2020-04-03":, "A"] = None
    printed = desk.do("backtest", desk.file(prices), "--out", desk.folder / "out").out
    summary = json.loads((desk.folder / "out/summary.json").read_text())["portfolios"]
    stale = {name: each["stale_descendants"] for name, each in summary.items() if each["stale"]}
    assert stale == {"firm": ["equities", "growth"]}
    warning = "Stale beneath it, 2 portfolios: equities (last closed 2020-04-02), growth (last"
    for text in (printed, (desk.folder / "out/report.html").read_text()):
        assert warning in text
    assert printed.count(DASHES) == 1


def test_a_leafs_next_position_is_pending_in_the_ancestors_that_lack_it(any_desk):
    def trade(date, quantity):
        row = {"date": date, "portfolio": "growth", "symbol": "A", "quantity": quantity}
        pd.DataFrame([row]).to_csv(desk.folder / "trade.csv", index=False)
        desk.do("load", "--positions", desk.folder / "trade.csv")
        printed = desk.do("run", "--once").out
        status = json.loads(desk.do("status", "--json").out)["portfolios"]
        return printed, {name for name, each in status.items() if each["position_pending"]}

    desk, prices = any_desk, PRICES.copy()
    three_levels(desk)
    prices.loc["2020-04-06", "A"] = None
    desk.do("load", desk.file(prices))
    assert trade("2020-04-06", 200)[1] == {"growth", "equities"}, "the firm has closed that day"

    printed, pending = trade("2020-04-07", 300)
    assert pending == {"growth", "equities", "firm"}
    assert printed.count(CHANGED) == 3
    proposed = desk.do("what-if", "--portfolio", "firm", "--quantity", "D=10").out
    assert "A position that starts at the next close is not in them." in proposed


def test_a_run_a_rebuild_and_a_report_of_one_parent_show_the_breakdown(desk):
    three_levels(desk)
    for printed in (desk.load_and_run(PRICES).out, desk.do("rebuild", "--workers", 1).out):
        assert printed.count("by child, at 99%") == 2
        assert DASHES not in printed
    alone = desk.do("report", "--portfolio", "firm", "--out", "-").out
    assert '<th scope="row">macro<td' in alone, "no link to a view that the report lacks"
