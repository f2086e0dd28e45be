"""Undeclared splits, proxies that have stopped, gaps, and series that are still by nature."""

from types import SimpleNamespace

import numpy as np
import pytest

from streamrisk.analysis.stress.jumps import doubts_in
from streamrisk.market.events import SplitEvent
from streamrisk.reporting import doubts
from tests.markets import walks
from tests.stress.books import Stressed, period, shocks, straddle, with_betas

PRICES = walks(300, seed=4, A=100, B=50)
LONG = walks(700, seed=5, A=100)
ROW = np.arange(300)
YIELD = {"kind": "yield", "maturity": 2}


def date(row, frame=PRICES):
    return frame.index[row].date()


def divided(series, ratio, row=100):
    """From a row on, with no real move on that day."""
    return series / np.where(row <= ROW, ratio * series.iloc[row] / series.iloc[row - 1], 1)


def change(series, first, last):
    return series.iloc[last] / series.iloc[first] - 1


def test_an_undeclared_split_is_named_by_just_the_figures_that_include_it():
    prices = PRICES.assign(A=divided(PRICES.A, 4))
    stress = period(prices, 90, 110) | {"later": period(prices, 100, 110)["it"]}
    found = Stressed(prices, amounts={"A": 1000}, stress=stress)
    assert found["worst_day_1"].pnl == pytest.approx(-750)
    assert found["later"].detail is None
    entry = SimpleNamespace(portfolio="book", status=None, stress=found.results)
    (warning,) = doubts.of_backtest(found.settings, [entry], ["A"]).found
    assert warning == (
        "A jump that may be no real move is in it, worst_day_1, stressed VaR: "
        f"A went from {prices.A.iloc[99]:g} to {prices.A.iloc[100]:g} on {date(100)} "
        "(if it split, send a split with ratio 4).",
        "book",
    )

    mended = Stressed(
        prices, amounts={"A": 1000}, stress=stress, events=[SplitEvent("A", date(100), 4.0)]
    )
    assert mended["it"].pnl == pytest.approx(1000 * (4 * (1 + change(prices.A, 90, 110)) - 1))
    entry.stress = mended.results
    assert not doubts.of_backtest(mended.settings, [entry], ["A"]).found


@pytest.mark.parametrize(
    ("section", "ratio", "remedy"),
    [
        ({}, 1.5, "ratio 1.5)"),
        ({}, 2.14, "ratio 2)"),
        ({}, 0.1, "ratio 0.1)"),
        ({}, 0.01, "if its unit changed"),
        ({}, 1.3, None),
        ({"kind": "inverse"}, 2, None),
        ({"kind": "inverse"}, 1000, "in the new unit)"),
        (YIELD, 100, "in the new unit)"),
        (YIELD, 2, None),
    ],
)
def test_what_a_jump_looks_like(section, ratio, remedy):
    prices = PRICES.assign(A=divided(PRICES.A / 25, ratio)).iloc[:120]
    found = Stressed(
        prices, amounts={"A": 1000}, instruments={"A": section}, stress=period(prices, 90, 110)
    )
    assert [remedy in each for each in doubts_in(found["it"].detail)] == [True] * bool(remedy)


@pytest.mark.parametrize(("ratio", "count"), [(0.5, 0), (0.01, 1)])
def test_a_volatility_can_change_its_unit_and_never_splits(ratio, count):
    prices = PRICES.assign(B=divided(PRICES.B * ratio / 2, ratio))
    options, stress = straddle(prices, "A", volatility="B"), period(prices, 90, 110)
    detail = Stressed(prices, quantities={"P": -1}, instruments=options, stress=stress)["it"].detail
    assert len(doubts_in(detail)) == count
    assert "split" not in (detail or "")


@pytest.mark.parametrize(("listed", "count"), [(150, 1), (50, 0)])
def test_a_split_of_a_proxy_is_named_only_where_it_stands_in(listed, count):
    prices = PRICES.assign(NEW=PRICES.A.iloc[listed:], A=divided(PRICES.A, 2))
    instruments, stress = {"NEW": {"proxy": "A"}}, period(prices, 90, 110)
    found = Stressed(prices, amounts={"NEW": 1000}, instruments=instruments, stress=stress)
    for record in (found["it"], found["worst_day_1"], found.stressed_var()):
        assert len(doubts_in(record.detail)) == count


@pytest.mark.parametrize("last_of_old", [260, 200])
def test_an_old_ticker_gives_the_history_from_before_a_renaming(last_of_old):
    prices = LONG.assign(NEW=LONG.A.iloc[200:], OLD=LONG.A.iloc[: last_of_old + 1])
    stress = period(LONG, 20, 60) | {"across": period(LONG, 150, 300)["it"]}
    whole = Stressed(prices, amounts={"A": 1000}, stress=stress)
    found = Stressed(
        prices, amounts={"NEW": 1000}, instruments={"NEW": {"proxy": "OLD"}}, stress=stress
    )
    for name in ("it", "across"):
        assert (found[name].pnl, found[name].proxied) == (pytest.approx(whole[name].pnl), "NEW")
    assert found.stressed_var()[:6] == pytest.approx(whole.stressed_var()[:6])


@pytest.mark.parametrize(("last_of_old", "scale"), [(260, 2), (40, 1)])
def test_a_stopped_proxy_has_the_scale_of_the_overlap_or_else_the_default(last_of_old, scale):
    prices = with_betas(700, own=0.001, NEW=2)
    prices = prices.assign(NEW=prices.NEW.iloc[50:], IDX=prices.IDX.iloc[: last_of_old + 1])
    instruments, stress = {"NEW": {"proxy": "IDX"}}, period(prices, 5, 30)
    found = Stressed(prices, amounts={"NEW": 1000}, instruments=instruments, stress=stress)
    expected = scale * np.log1p(change(prices.IDX, 5, 30))
    assert np.log1p(found["it"].pnl / 1000) == pytest.approx(expected, rel=0.04)


def test_a_proxy_without_prices_is_named_and_its_own_is_tried():
    prices, stress = PRICES.assign(NEW=PRICES.A.iloc[150:]), period(PRICES, 20, 60)
    named = {"NEW": {"proxy": "TYPO"}}
    alone, beside, chained = (
        Stressed(prices, amounts=amounts, instruments=instruments, stress=stress)
        for amounts, instruments in [
            ({"NEW": 1}, named),
            ({"NEW": 1, "B": 1}, named),
            ({"NEW": 1}, named | {"TYPO": {"proxy": "A"}}),
        ]
    )
    for record in (alone["it"], alone["worst_day_1"], beside["it"], chained["it"]):
        assert "no prices cannot stand in: TYPO for NEW" in record.detail
    assert chained["it"].pnl == pytest.approx(change(PRICES.A, 20, 60))


def test_the_search_says_where_it_began_and_what_it_skipped():
    prices = PRICES.assign(A=PRICES.A.iloc[10:].drop(PRICES.index[101:121]))
    found = Stressed(prices, amounts={"A": 1000})
    first = prices.index[100] + np.timedelta64(1, "D")
    for record in (found["worst_day_1"], found.stressed_var()):
        assert record.detail == (
            f"the search skips {first.date()} to {date(121)}, for lack of prices of A; "
            f"history was searched from {date(11)}"
        )


@pytest.mark.parametrize("section", [{"kind": "inverse"}, {}])
def test_a_peg_changes_no_figure_and_is_not_left_out(section):
    stress = period(PRICES, 90, 110) | {"crash": shocks(propagate=True, B="-20%")["it"]}
    prices, instruments = PRICES.assign(FX=1.0), {"A": {"fx": "FX"}, "FX": section}
    at_home = Stressed(prices, amounts={"A": 1000}, stress=stress)
    abroad = Stressed(prices, amounts={"A": 1000}, instruments=instruments, stress=stress)
    for name in ("it", "crash", "worst_day_1"):
        assert abroad[name] == at_home[name]._replace(pnl=pytest.approx(at_home[name].pnl))
    assert abroad.stressed_var() == pytest.approx(at_home.stressed_var())


def test_the_break_of_a_peg_is_the_worst_day():
    prices = PRICES.assign(
        AEDUSD=np.where(ROW < 200, 0.27, 0.27 * 0.7 * PRICES.B / PRICES.B.iloc[200])
    )
    worst = Stressed(prices, amounts={"AEDUSD": 1000})["worst_day_1"]
    assert (worst.pnl, worst.to_date) == (pytest.approx(-300), date(200))


def test_a_policy_rate_makes_its_steps_though_one_undoes_another():
    prices = PRICES.assign(FED=2.0 + 1.0 * (ROW >= 100) - 1.0 * (ROW >= 150) + 0.25 * (ROW >= 200))
    stress = period(prices, 90, 120) | {"crash": shocks(propagate=True, A="-20%")["it"]}
    found = Stressed(prices, amounts={"FED": 1000}, instruments={"FED": YIELD}, stress=stress)
    assert found.moves("it")["FED"][3:6] == (pytest.approx(100), "bp", "observed")
    assert found.moves("crash")["FED"][3:6] == (0, "bp", "implied")
    worst = [found[f"worst_day_{k}"].pnl for k in (1, 2, 3)]
    assert worst == pytest.approx(1000 * np.expm1([-0.02, -0.005, 0]))
    assert found["it"].detail is None
    assert not any(each.left_out for each in (*found.results.stress, found.stressed_var()))


@pytest.mark.parametrize(
    ("section", "first"), [({}, 80), ({}, 0), (YIELD, 80), (YIELD, 0), ({"kind": "inverse"}, 80)]
)
def test_a_traded_series_that_froze_still_lacks_history(section, first):
    frozen = PRICES.A / 25
    frozen.iloc[first:130] = frozen.iloc[first]
    prices, stress = PRICES.assign(A=frozen), period(PRICES, 100, 120)
    found = Stressed(prices, amounts={"A": 1, "B": 1}, instruments={"A": section}, stress=stress)
    assert found["it"].left_out == "A"
