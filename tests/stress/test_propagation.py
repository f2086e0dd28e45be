"""Propagated shocks, against the betas that the prices were simulated with."""

import numpy as np
import pytest

from tests.stress.books import QUICK, Stressed, from_moves, period, shocks, with_betas

PRICES = with_betas(300, own=0.002, A=1.5, B=-0.8, C=0.5)
CRASH = shocks(True, IDX="-20%")
DEFAULT = QUICK | {"preset": "default"}


def beta(found, symbol, shock=0.8):
    return np.log1p(found.moves("it")[symbol].move / 100) / np.log(shock)


def test_ewma_implies_the_regression_by_its_own_covariance():
    found = Stressed(PRICES, amounts={"C": 1000}, stress=shocks(True, IDX="-20%", B="+5%"))
    simple = PRICES[["IDX", "B", "C"]].pct_change().to_numpy()[1:]
    weighted = simple.T * 0.94 ** np.arange(len(simple))[::-1] @ simple
    move = weighted[2, :2] @ np.linalg.solve(weighted[:2, :2], np.log([0.8, 1.05]))
    assert found["it"].pnl == pytest.approx(1000 * np.expm1(move), rel=1e-4)
    origins = {symbol: each.origin for symbol, each in found.moves("it").items()}
    assert origins == {"IDX": "given", "B": "given", "C": "implied"}


@pytest.mark.parametrize(
    "model",
    [
        DEFAULT,
        QUICK | {"preset": "garch-copula-gaussian"},
        QUICK | {"preset": "frank"},
        "ccc",
        "historical",
        "variance-covariance",
        "portfolio-garch",
    ],
    ids=lambda model: model if isinstance(model, str) else model["preset"],
)
def test_every_kind_of_model_carries_a_shock_to_a_book_that_does_not_hold_it(model):
    found = Stressed(PRICES, amounts={"B": 1000}, model=model, stress=CRASH)
    assert beta(found, "B") == pytest.approx(-0.8, rel=0.2)
    assert found["it"].pnl == pytest.approx(10 * found.moves("it")["B"].move)


def test_a_model_of_two_series_leaves_a_third_to_the_default_and_says_so():
    model = QUICK | {"preset": "tv-gaussian"}
    found = Stressed(PRICES, amounts={"A": 1000, "C": 1000}, model=model, stress=CRASH)
    assert beta(found, "A") == pytest.approx(1.5, rel=0.2)
    assert "the default one propagates" in found["it"].detail


def test_a_mapped_fund_follows_its_regression():
    model = {"preset": "ewma", "min_history": 60, "factors": {"stocks": ["IDX"]}}
    found = Stressed(PRICES, amounts={"A": 1000}, model=model, stress=CRASH)
    simple = PRICES.pct_change().dropna()
    slope = np.polyfit(simple.IDX, simple.A, 1)[0]
    assert found["it"].pnl == pytest.approx(-200 * slope, rel=0.01)


def test_every_node_sees_the_same_moves_and_the_children_add_up():
    prices = PRICES.assign(NEW=PRICES.A.iloc[-30:] * 2, TWIN=PRICES.IDX * 1.01)
    prices.loc[prices.index[[-3, -10]], "TWIN"] = np.nan
    books = {
        "one": {"A": 1000, "B": 500, "NEW": 100},
        "two": {"A": -1000, "C": 300, "TWIN": 200},
        "hedge": {"IDX": -700, "TWIN": 700},
    }
    stress = CRASH | {"past": period(prices, 20, 60)["it"], "plain": {"shocks": {"C": "-5"}}}
    common = {"model": DEFAULT, "stress": stress, "instruments": {"NEW": {"proxy": "IDX"}}}
    children = [Stressed(prices, amounts=amounts, **common) for amounts in books.values()]
    parent = Stressed(prices, books=books, **common)
    for name in stress:
        assert parent[name].pnl == pytest.approx(sum(each[name].pnl for each in children), 1e-12)
    for symbol, move in parent.moves("it").items():
        for seen in (each.moves("it").get(symbol, move) for each in children):
            assert seen.move == pytest.approx(move.move, rel=1e-12)
    assert parent.moves("it")["NEW"][-2:] == ("proxied", "IDX")


def test_the_default_implies_what_the_running_model_of_the_book_does():
    found = Stressed(PRICES, amounts={"IDX": 1, "A": 1}, model=DEFAULT, stress=CRASH)
    of_a, of_index = found.engine.first_forecast.volatilities
    correlation = found.engine.first_model.model.correlation[0, 1]
    assert beta(found, "A") == pytest.approx(correlation * of_a / of_index, rel=1e-9)


def test_a_new_listing_without_a_proxy_is_named():
    prices = PRICES.assign(NEW=PRICES.A.iloc[-10:])
    found = Stressed(prices, amounts={"B": 1000, "NEW": 1000}, model=DEFAULT, stress=CRASH)
    assert found["it"].left_out == "NEW"


def test_a_shock_to_a_new_listing_is_not_propagated():
    prices = PRICES.assign(NEW=PRICES.A.iloc[-10:])
    found = Stressed(prices, amounts={"B": 1000}, model=DEFAULT, stress=shocks(True, NEW="-20%"))
    assert found["it"].pnl is None
    assert "too little history is known of NEW" in found["it"].detail


def test_shocks_that_part_two_twins_are_averaged():
    prices = PRICES.assign(TWIN=PRICES.IDX * 2)
    stress = shocks(True, IDX="-20%", TWIN="0")
    found = Stressed(prices, amounts={"A": 1000}, model=DEFAULT, stress=stress)
    assert beta(found, "A") == pytest.approx(0.75, rel=0.2)
    assert "move as one" in found["it"].detail


def test_a_shock_far_beyond_a_pegged_past_has_no_figure():
    prices = PRICES.assign(PEG=PRICES.IDX**0.001)
    found = Stressed(prices, amounts={"A": 1000}, stress=shocks(True, PEG="-20%"))
    assert found["it"].pnl is None
    assert "standard deviations" in found["it"].detail


def test_with_lags_a_shock_reaches_a_market_that_had_closed():
    random = np.random.default_rng(3)
    us, own = random.normal(0, 0.01, (2, 500))
    prices = from_moves(np.column_stack([us[1:], 0.7 * us[:-1] + own[1:] / 3]), US=100, ASIA=100)
    common = {"amounts": {"ASIA": 1000}, "stress": shocks(True, US="-20%")}
    plain = Stressed(prices, model=DEFAULT, **common)
    lagged = Stressed(prices, model=DEFAULT | {"mean": "var"}, **common)
    assert abs(beta(plain, "ASIA")) < 0.2
    assert beta(lagged, "ASIA") == pytest.approx(0.7, abs=0.12)
    assert "next day" in lagged["it"].detail
