import pandas as pd
import pytest

from tests.desk import WEIGHTS


@pytest.fixture
def desk(any_desk, prices):
    any_desk.load_and_run(prices.iloc[:150])
    return any_desk


def test_new_weights_apply_from_the_next_forecast_and_survive_a_rebuild(desk, prices):
    before = desk.export("forecasts")
    desk.portfolio["weights"] = {"SPX": 2}
    desk.do("run", "--once")
    assert desk.export("forecasts").equals(before)

    desk.load_and_run(prices)
    after = desk.export("forecasts")
    old = after[after.as_of <= before.as_of.max()].reset_index(drop=True)
    assert old["var"].equals(before["var"])
    pnl, returns = after.groupby("date").pnl.first(), prices.ffill().pct_change()
    first, second = (str(day.date()) for day in prices.index[150:152])
    assert pnl[first] == pytest.approx(1e6 * returns.loc[first] @ [0.5, 0.3, 0.2])
    assert pnl[second] == pytest.approx(2e6 * returns.SPX[second])

    desk.do("rebuild")
    every = desk.export("forecasts", "--revisions")
    pd.testing.assert_frame_equal(every[after.columns], after, check_exact=True)


def test_new_weights_are_announced_and_can_replace_history(desk, prices):
    desk.portfolio["weights"] = {"SPX": 5}
    assert "applies from the next close" in desk.do("run", "--once").out
    assert "next close" not in desk.do("rebuild", "--reset-positions").out
    desk.assert_store_equals_backtest(prices.iloc[:150])


def test_a_mistyped_symbol_is_refused_and_books_no_trade(desk, prices):
    desk.portfolio["weights"] = {"NASDQ": 1}
    ran = desk.try_to("run", "--once")
    assert ran.status == 2
    assert "no price of 'NASDQ'; did you mean 'NASDAQ'?" in ran.err
    desk.portfolio["weights"] = dict(WEIGHTS)
    desk.load_and_run(prices)
    desk.assert_store_equals_backtest(prices)


def test_a_declared_symbol_without_prices_is_flagged_and_can_be_put_right(desk, prices):
    desk.portfolio["weights"], desk.document["instruments"] = {"NASDQ": 1}, {"NASDQ": {}}
    assert "NASDQ: it has 0 returns" in desk.load_and_run(prices.iloc[:155]).out
    desk.portfolio["weights"] = {"NASDAQ": 1}
    desk.load_and_run(prices)
    assert desk.status()["flags"] == []
    assert desk.status()["pnl"] == pytest.approx(1e6 * prices.NASDAQ.pct_change().iloc[-1])


def test_an_edit_is_logged_and_shown_though_the_same_run_closes_later_days(desk, prices):
    desk.portfolio["weights"] = {"SPX": 0.7, "NASDAQ": 0.3}
    ran = desk.load_and_run(prices)
    trade = "SPX from 0.5 to 0.7, WTI from 0.2 to 0"
    assert f"macro: the settings change its position: {trade}" in ran.err
    assert (
        f"position edited on {prices.index[150]:%F} (the settings changed it: {trade})" in ran.out
    )
    assert len(desk.sql("SELECT date FROM flags WHERE kind = 'position_edited'")) == 1
    assert "change its position" not in desk.do("run", "--once").err


def test_a_new_position_takes_over_from_one_whose_prices_have_stopped(desk, prices):
    desk.portfolio["weights"] = {"CL": 1}
    desk.load_and_run(prices[["WTI"]].rename(columns={"WTI": "CL"}))
    assert desk.status()["pnl"] == pytest.approx(1e6 * prices.WTI.pct_change().iloc[-1])


def test_an_edited_model_is_refused_until_it_is_rebuilt(desk, prices):
    desk.document["models"]["default"]["window"] = 90
    ran = desk.try_to("run", "--once")
    assert ran.status == 2
    for part in ("'default'", "window from 120 to 90", "a new name", "streamrisk rebuild"):
        assert part in ran.err
    desk.do("rebuild")
    desk.load_and_run(prices)
    desk.assert_store_equals_backtest(prices)
    revised = "SELECT DISTINCT model, superseded_because FROM forecast_revisions"
    assert desk.sql(f"{revised} WHERE superseded_in > 0") == [
        ("default", "rebuilt from the stored prices")
    ]


def test_an_edited_instrument_is_refused(desk):
    desk.document["instruments"] = {"WTI": {"kind": "yield", "maturity": 1}}
    ran = desk.try_to("run", "--once")
    assert ran.status == 2
    assert "kind from price to yield" in ran.err


@pytest.mark.parametrize("edit", [{"models": ["ewma", "default"]}, {"levels": [0.9, 0.99]}])
def test_other_models_or_levels_are_filled_in(desk, prices, edit):
    desk.document["models"]["ewma"] = {"min_history": 60}
    desk.portfolio.update(edit)
    desk.load_and_run(prices)
    desk.assert_store_equals_backtest(prices)


def test_a_removed_portfolio_disappears_and_can_come_back(desk, prices):
    macro = desk.portfolio
    desk.document["portfolios"] = {"oil": {"weights": {"WTI": 1}, "models": ["historical"]}}
    prices.iloc[140, 0] *= 1.01
    assert "no longer monitored: macro" in desk.load_and_run(prices).err
    assert desk.sql("SELECT DISTINCT portfolio FROM forecasts") == [("oil",)]
    desk.document["portfolios"]["macro"] = macro
    assert "settings that do not have this portfolio" in desk.status()["problem"]
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(prices)
