import json

import numpy as np
import pandas as pd
import pytest

from tests.desk import streamrisk


@pytest.fixture
def evaluate(tmp_path):
    def evaluate(frame, *arguments):
        frame.to_csv(tmp_path / "series.csv", index=False)
        return streamrisk("evaluate", tmp_path / "series.csv", *arguments)

    return evaluate


def series(days, exceptions):
    pnl = np.full(days, -10.0)  # a loss equal to the VaR is no exception
    pnl[np.linspace(5, days - 5, exceptions).astype(int)] = -11
    return pd.DataFrame({"date": pd.bdate_range("2015-01-01", periods=days), "pnl": pnl, "var": 10})


def test_the_example_in_matlabs_manual(evaluate):
    found = json.loads(evaluate(series(1043, 57).iloc[::-1], "--level", 0.95, "--json").out)
    assert (found["observations"], found["exceptions"], found["zone"]) == (1043, 57, "green")
    kupiec = found["tests"]["kupiec"]
    assert (kupiec["statistic"], kupiec["p_value"]) == pytest.approx((0.46147, 0.49694), abs=1e-5)
    for name in ("kupiec", "independence", "conditional_coverage"):
        assert 0 < found["tests"][name]["exact_p_value"] <= 1
    assert found["tests"]["z"]["statistic"] == pytest.approx(0.68905, abs=1e-5)
    assert found["tests"]["berkowitz"]["verdict"] == "undefined"


def test_too_few_is_told_from_too_many(evaluate):
    few, many = (evaluate(series(1000, exceptions)).out for exceptions in (1, 30))
    assert "Green zone: 1 exception, 10 expected. Too few" in few
    assert "Red zone: 30 exceptions" in many
    assert "too few" not in many.lower()


def test_rows_that_cannot_be_tested_are_counted(evaluate):
    frame = series(260, 0).astype({"var": float})
    frame.loc[[0, 1, 2, 3, 100, 101, 102, 103, 104], "var"] = np.nan
    frame.loc[259, "pnl"] = np.nan
    found = json.loads(evaluate(frame, "--json").out)
    assert (found["observations"], found["days_without_var"], found["skipped_rows"]) == (250, 5, 5)
    assert (found["last_250"]["observations"], found["last_250"]["frtb_multiplier"]) == (245, 1.70)
    assert "5 days without a VaR" in evaluate(frame).out


def test_frtb_counts_each_day_without_a_pnl_but_the_last(evaluate):
    frame = series(400, 2)
    frame.loc[[*range(200, 350, 10), 399], "pnl"] = np.nan
    found = json.loads(evaluate(frame, "--json").out)
    assert (found["observations"], found["days_without_pnl"], found["skipped_rows"]) == (384, 15, 1)
    recent = found["last_250"]
    assert (recent["exceptions"], recent["frtb_exceptions"]) == (1, 16)
    assert (recent["frtb_desk_breached"], recent["frtb_multiplier"]) == (True, 2)
    assert "15 days without a P&L" in evaluate(frame).out


def test_weeks_with_neither_figure_count_for_frtb_and_a_holiday_does_not(evaluate):
    frame = series(400, 0).astype({"var": float})
    frame.loc[[200, 201, 202, *range(300, 315)], ["pnl", "var"]] = np.nan
    found = json.loads(evaluate(frame, "--json").out)
    assert (found["days_without_var"], found["skipped_rows"]) == (15, 3)
    assert found["last_250"]["frtb_exceptions"] == 15


def test_our_own_forecasts_are_read_with_a_day_that_was_not_scored(desk, prices):
    desk.portfolio["models"] = ["historical"]
    prices = prices.dropna().copy()
    prices.iloc[150] = prices.iloc[149]
    desk.backtest(prices)
    found = json.loads(streamrisk("evaluate", desk.folder / "out/forecasts.csv", "--json").out)
    assert (found["observations"], found["days_without_pnl"]) == (len(prices) - 62, 0)


def test_a_bad_last_year_shows_beside_a_good_total(evaluate):
    frame = series(1000, 0)
    frame.loc[800::15, "pnl"] = -11
    printed = evaluate(frame).out
    assert "All days. Green zone: 14 exceptions" in printed
    assert "The last 250. Red zone: 14 exceptions" in printed
    assert "Over FRTB's desk limit" in printed


def test_it_agrees_with_the_backtest_of_the_same_series(desk, prices):
    desk.portfolio["models"] = ["default"]
    desk.backtest(prices)
    ran = streamrisk("evaluate", desk.folder / "out/forecasts.csv", "--level", 0.95, "--json")
    summary = json.loads((desk.folder / "out/summary.json").read_text())
    expected = summary["portfolios"]["macro"]["models"][0]["levels"][0]["windows"]["all"]
    assert expected.items() <= json.loads(ran.out).items()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.rename(columns={"pnl": "x"}), "line 1: there is no column pnl"),
        (lambda frame: frame.assign(var=1e200), "line 2: an amount is over"),
        (lambda frame: frame.assign(es=9), "line 2: es is below var"),
        (lambda frame: frame.assign(es=[None] + [11] * 19), "line 2, es: '' is not a number"),
        (lambda frame: frame.assign(pit=-0.1), "line 2: pit is not between 0 and 1"),
        (lambda frame: frame.assign(pit=0.999), "so give 1 − pit"),
        (lambda frame: frame.assign(level=0.95), "no row at level 0.99, only at 0.95"),
        (lambda frame: pd.concat([frame, frame]), "line 22: 2015-01-01 is also at"),
        (lambda frame: frame.iloc[:0], "no row has both a pnl and a var"),
    ],
)
def test_bad_files_are_explained(evaluate, spoil, message):
    ran = evaluate(spoil(series(20, 2)))
    assert ran.status == 2
    assert message in ran.err


def test_a_tail_probability_is_not_a_level(evaluate):
    ran = evaluate(series(20, 2), "--level", 0.01)
    assert ran.status == 2
    assert "such as 0.99" in ran.err


def test_a_spreadsheets_export_scores_as_the_clean_file_does(evaluate, tmp_path):
    frame, path = series(40, 3).assign(level=0.99), tmp_path / "saved.txt"
    rows = [f"{row.date:%d.%m.%Y};({-row.pnl:.0f},00);10,00 €;99%" for row in frame.itertuples()]
    path.write_text(
        "\n".join(["Desk 7", "DATE;P&L;VaR (EUR);Level", *rows, "Total;-403"]), "utf-16"
    )
    ran = streamrisk("evaluate", path, "--json")
    assert ran.out == evaluate(frame, "--json").out
    assert "40 rows; UTF-16; separated by semicolons; not data: lines 1, 43" in ran.err
