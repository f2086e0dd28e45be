"""Historical scenarios, against the prices at their two ends."""

import datetime as dt

import numpy as np
import pytest

from streamrisk.market.events import DividendEvent, SplitEvent
from tests.markets import walks
from tests.stress.books import Stressed, period, with_betas

PRICES = walks(300, seed=1, A=100, B=50, Y=3, S=90, D=40, FX=110)
KINDS = {
    "Y": {"kind": "yield", "maturity": 10},
    "S": {"kind": "spread", "duration": 4.5},
    "D": {"kind": "difference"},
    "FX": {"kind": "inverse"},
    "B": {"fx": "FX"},
}
FIRST, LAST = PRICES.iloc[20], PRICES.iloc[60]
IT = period(PRICES, 20, 60)
OF_A = 1000 * (LAST.A / FIRST.A - 1)


def blanked(symbol, rows, prices=PRICES):
    prices = prices.copy()
    prices.loc[prices.index[rows], symbol] = np.nan
    return prices


def test_prices_move_by_their_ratio_and_the_rest_by_their_change():
    amounts = dict.fromkeys("ABYSD", 1000)
    found = Stressed(PRICES, amounts=amounts, instruments=KINDS, stress=IT)
    change = LAST - FIRST
    expected = (
        OF_A
        + 1000 * (LAST.B / FIRST.B * FIRST.FX / LAST.FX - 1)
        + 1000 * np.expm1(-change.Y / 10)
        - 0.45 * change.S
        + 1000 * change.D / PRICES.D.iloc[-1]
    )
    dates = PRICES.index[20].date(), PRICES.index[60].date()
    assert found["it"][2:] == (pytest.approx(expected), "historical", *dates, None, None, None)
    shown = {symbol: each.move for symbol, each in found.moves("it").items()}
    in_percent = 100 * change / FIRST
    assert shown == pytest.approx({**in_percent, "Y": 100 * change.Y, "S": change.S, "D": change.D})


def test_a_spread_that_widens_by_more_than_the_notional_is_capped_and_named():
    prices = PRICES.assign(S=PRICES.S + 100 * np.arange(300).clip(0, 70))
    found = Stressed(prices, amounts={"S": 1000}, instruments=KINDS, stress=IT)
    assert found["it"].pnl == pytest.approx(-999)
    assert "the widening of S is capped" in found["it"].detail


def test_a_split_and_a_dividend_are_no_moves():
    prices = PRICES.copy()
    dividend = 0.05 * prices.A.iloc[30]
    prices.iloc[30:, 0] *= 0.95
    prices.iloc[45:, 0] /= 3
    events = [
        DividendEvent("A", prices.index[30].date(), dividend),
        SplitEvent("A", prices.index[45].date(), 3),
    ]
    found = Stressed(prices, amounts={"A": 1000}, events=events, stress=IT)
    assert found["it"].pnl == pytest.approx(OF_A)


def test_a_date_at_a_weekend_takes_the_close_before_it():
    assert PRICES.index[19].day_name() == "Friday"
    sunday = PRICES.index[19].date() + dt.timedelta(days=2)
    found = Stressed(PRICES, amounts={"A": 1000}, stress={"it": IT["it"] | {"from": sunday}})
    assert found["it"].pnl == pytest.approx(1000 * (LAST.A / PRICES.A.iloc[19] - 1))
    assert found["it"].detail is None


def test_a_period_that_ends_after_the_close_has_no_figure():
    found = Stressed(PRICES.iloc[:60], amounts={"A": 1000}, stress=IT)
    assert found["it"].pnl is None
    assert found["it"].detail == f"the period ends after the close of {PRICES.index[59].date()}"
    assert Stressed(PRICES.iloc[:61], amounts={"A": 1000}, stress=IT)["it"].pnl == pytest.approx(
        OF_A
    )


def test_a_holiday_at_one_end_takes_the_price_before_it_and_says_so():
    found = Stressed(blanked("B", [59, 60]), amounts={"A": 1000, "B": 1000}, stress=IT)
    assert found["it"].pnl == pytest.approx(OF_A + 1000 * (PRICES.B.iloc[58] / FIRST.B - 1))
    assert found["it"].left_out is None
    assert f"B of {PRICES.index[58].date()}" in found["it"].detail


@pytest.mark.parametrize("rows", [[60], [20], [40], [58, 59, 60, 61], [20, 21, 60]])
def test_a_price_that_was_taken_back_counts_as_quoted_and_is_named_at_an_end(rows):
    prices = PRICES.copy()
    prices.iloc[rows, 0] /= 10
    found = Stressed(prices, amounts={"A": 1000}, stress=IT)["it"]
    assert found.pnl == pytest.approx(1000 * (prices.A.iloc[60] / prices.A.iloc[20] - 1))
    for end in (20, 60):
        assert (f"A of {PRICES.index[end].date()}" in str(found.detail)) == (end in rows)


def test_a_long_gap_inside_the_period_does_not_matter():
    found = Stressed(blanked("A", slice(25, 55)), amounts={"A": 1000}, stress=IT)
    assert (found["it"].pnl, found["it"].detail) == (pytest.approx(OF_A), None)


@pytest.mark.parametrize("rows", [slice(0, 21), slice(5, 30), slice(45, 70), slice(45, None)])
@pytest.mark.parametrize("is_padded", [False, True])
def test_a_factor_without_a_fresh_price_at_an_end_is_named(rows, is_padded):
    prices = blanked("B", rows)
    prices = prices.ffill() if is_padded else prices
    found = Stressed(prices, amounts={"A": 1000, "B": 1000}, stress=IT)
    assert (found["it"].pnl, found["it"].left_out) == (pytest.approx(OF_A), "B")
    assert found.moves("it")["B"][3:] == (None, "%", "left_out", None)


def test_a_period_before_all_prices_has_no_figure():
    stress = {"it": {"from": dt.date(2008, 9, 12), "to": dt.date(2008, 10, 10)}}
    found = Stressed(PRICES, amounts={"A": 1000}, stress=stress)
    assert found["it"].pnl is None
    assert "no fresh price of A" in found["it"].detail


@pytest.mark.parametrize(("row", "origin"), [(10, "closed"), (11, "left_out")])
def test_a_calendar_tells_a_holiday_from_a_missing_price(row, origin):
    assert str(PRICES.index[10].date()) == "2021-01-18"  # Martin Luther King Day
    found = Stressed(
        blanked("B", [10, 11]),
        amounts={"A": 1000, "B": 1000},
        instruments={"B": {"calendar": "XNYS"}},
        stress=period(PRICES, row - 1, row),
    )
    assert found.moves("it")["B"].origin == origin


MARKET = with_betas(400, own=0.001, NEW=1.5, SHORT=-2, NEWER=3)
OF_INDEX = np.log(MARKET.IDX.iloc[60] / MARKET.IDX.iloc[20])


@pytest.mark.parametrize(("symbol", "beta"), [("NEW", 1.5), ("SHORT", -2)])
def test_a_proxy_that_is_not_held_stands_in_by_its_beta(symbol, beta):
    found = Stressed(
        blanked(symbol, slice(0, 140), MARKET),
        amounts={symbol: 1000},
        instruments={symbol: {"proxy": "IDX"}},
        stress=IT,
    )
    assert np.log1p(found["it"].pnl / 1000) == pytest.approx(beta * OF_INDEX, rel=0.03)
    assert (found["it"].proxied, found["it"].left_out) == (symbol, None)
    assert found.moves("it")[symbol][-2:] == ("proxied", "IDX")


def test_a_proxy_that_lacks_the_history_too_hands_on_to_its_own():
    prices = blanked(["NEW", "NEWER"], slice(0, 140), MARKET)
    instruments = {"NEWER": {"proxy": "NEW"}, "NEW": {"proxy": "IDX"}}
    found = Stressed(prices, amounts={"NEWER": 1000}, instruments=instruments, stress=IT)
    assert np.log1p(found["it"].pnl / 1000) == pytest.approx(3 * OF_INDEX, rel=0.05)
    assert found.moves("it")["NEWER"].proxy == "IDX"


def test_a_yield_stands_in_for_one_of_another_maturity_in_basis_points():
    prices = blanked("Y2", slice(0, 100), PRICES.assign(Y2=PRICES.Y - 1))
    instruments = KINDS | {"Y2": {"kind": "yield", "maturity": 2, "proxy": "Y"}}
    found = Stressed(prices, amounts={"Y2": 1000}, instruments=instruments, stress=IT)
    assert found.moves("it")["Y2"].move == pytest.approx(100 * (LAST.Y - FIRST.Y), rel=1e-4)


def test_a_factor_whose_proxy_has_no_prices_is_named():
    found = Stressed(
        blanked("B", slice(0, 100)),
        amounts={"A": 1000, "B": 1000},
        instruments={"B": {"proxy": "NOWHERE"}},
        stress=IT,
    )
    assert (found["it"].proxied, found["it"].left_out) == (None, "B")
