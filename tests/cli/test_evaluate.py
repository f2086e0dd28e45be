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
    desk.backtest(prices)
    ran = streamrisk("evaluate", desk.folder / "out/forecasts.csv", "--level", 0.95, "--json")
    summary = json.loads((desk.folder / "out/summary.json").read_text())
    expected = summary["portfolios"]["macro"]["models"][0]["levels"][0]["windows"]["all"]
    assert expected.items() <= json.loads(ran.out).items()
    assert json.loads(ran.out)["other_models"] == ["historical", "uncalibrated"]
    ran = streamrisk(
        "evaluate", desk.folder / "out/forecasts.csv", "--model", "historical", "--json"
    )
    expected = summary["portfolios"]["macro"]["models"][2]["levels"][2]["windows"]["all"]
    assert expected.items() <= json.loads(ran.out).items()


_PNL = np.random.default_rng(0).normal(size=400)
_BEYOND = {2.3: int((_PNL < -2.3).sum()), 1.6: int((_PNL < -1.6).sum())}


@pytest.mark.parametrize(
    ("columns", "flags", "level", "var"),
    [
        ({"Daily P&L": _PNL, "VaR 99%": 2.3}, "", 0.99, 2.3),
        ({"Profit/Loss": _PNL, "var": -2.3}, "", 0.99, 2.3),
        ({"Return": _PNL, "VaR": -2.3, "CVaR": -2.7}, "--negative-var", 0.99, 2.3),
        ({"Loss": -_PNL, "VaR95": 1.6}, "", 0.95, 1.6),
        ({"PnL": _PNL, "VaR95": 1.6, "VaR_99": 2.3, "VaR 10d 99%": 7}, "", 0.99, 2.3),
        ({"PnL": _PNL, "VaR_97_5": 1.6, "VaR99": 2.3, "VaR limit": 9}, "--level 0.975", 0.975, 1.6),
        ({"realized": _PNL, "alpha(1%)": -2.3, "alpha(5%)": -1.6}, "--level 0.95", 0.95, 1.6),
        ({"Returns": _PNL, "Normal95": 2.3, "EWMA95": 1.6}, "--model ewma", 0.95, 1.6),
        ({"pnl": _PNL, "HS VaR": 2.3, "GARCH VaR": 1.6}, "--model garch", 0.99, 1.6),
        ({"pnl": _PNL, "VaR 99% (lambda 0.94)": 2.3}, "", 0.99, 2.3),
        ({"pnl": _PNL, "VaR EWMA 0.94": 2.3}, "", 0.99, 2.3),
        ({"pnl": _PNL, "VaR99 t5": 2.3}, "", 0.99, 2.3),
        ({"pnl": _PNL, "VaR95 (t-1)": 1.6}, "", 0.95, 1.6),
        ({"pnl": _PNL, "Equity VaR": 1.6, "Total VaR": 2.3}, "", 0.99, 2.3),
        ({"pnl": _PNL, "var": 1.6, "alpha": 0.05}, "--level 0.95", 0.95, 1.6),
        ({"Gain/Loss": _PNL, "HistVaR_0_05 250d": 1.6}, "", 0.95, 1.6),
        ({"Loss (Gain)": -_PNL, "VaR": 1.6, "Percentile": 95}, "--level 0.95", 0.95, 1.6),
        ({"pnl": _PNL, "var": 2.3, "model": ["v1"] * 200 + ["v2"] * 200}, "", 0.99, 2.3),
        ({"Loss": _PNL, "VaR": -2.3}, "", 0.99, 2.3),
        ({"Loss": np.minimum(_PNL, 0), "VaR": 2.3}, "", 0.99, 2.3),
        ({"P&L (000s)": _PNL, "VaR": 2300, "Confidence": 99}, "", 0.99, 2.3),
        (
            {"x": _PNL, "y": 9, "z": -1.6},
            "--column pnl=x --column var=4 --returns percent",
            0.99,
            1.6,
        ),
    ],
)
def test_the_usual_names_signs_levels_and_models(evaluate, columns, flags, level, var):
    frame = pd.DataFrame({"Date": pd.bdate_range("2015-01-01", periods=400)} | columns)
    found = json.loads(evaluate(frame, *flags.split(), "--json").out)
    assert (found["level"], found["exceptions"], found["warnings"]) == (level, _BEYOND[var], [])


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"pnl": 1e6 * _PNL, "var": 2.3}, "different units"),
        ({"Profit": np.maximum(_PNL, 0), "Loss": -np.minimum(_PNL, 0), "var": 2.3}, "No day has"),
        ({"pnl": _PNL, "var": 7, "horizon": 10}, "for 10 days"),
        ({"pnl": _PNL / 100, "var": 2.3}, "different units"),
        ({"pnl": _PNL, "VaR 99%": 2.3, "ES 97.5%": 2.4}, "ES is not tested"),
    ],
)
def test_warnings_are_in_the_result(evaluate, columns, warning):
    frame = pd.DataFrame({"date": pd.bdate_range("2015-01-01", periods=400)} | columns)
    assert warning in evaluate(frame).out
    assert warning in json.loads(evaluate(frame, "--json").out)["warnings"][0]


def test_the_level_in_a_title(tmp_path):
    (tmp_path / "s.csv").write_text("Backtest of 95% VaR\n" + series(40, 3).to_csv(index=False))
    assert json.loads(streamrisk("evaluate", tmp_path / "s.csv", "--json").out)["level"] == 0.95


def test_flags_can_be_kept_in_settings_that_have_no_portfolio(evaluate, tmp_path):
    (tmp_path / "kept.toml").write_text('[files.evaluate]\ncolumn.pnl = "x"\nwhere.desk = "B"\n')
    frame = pd.concat([series(40, 1).assign(desk="A"), series(40, 3).assign(desk="B")])
    assert "choose one with --where desk=A" in evaluate(frame).err
    ran = evaluate(frame.rename(columns={"pnl": "x"}), "--config", tmp_path / "kept.toml", "--json")
    assert json.loads(ran.out)["exceptions"] == 3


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
