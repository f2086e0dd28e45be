"""Worst days, stressed VaR and the typical move beyond VaR, against plain pandas and formulas."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from streamrisk.analysis.stress.beyond_var import likeliest_move
from streamrisk.analysis.stress.run import one_scenario
from streamrisk.analysis.stress.stressed_book import StressedBook
from streamrisk.analysis.stress.stressed_var import worst_window
from streamrisk.config.stress import WORST_DAYS
from tests.markets import walks
from tests.stress.books import QUICK, Stressed, from_moves, straddle, with_betas

PRICES = walks(700, seed=2, A=100, B=50, FX=120)
DEFAULT = QUICK | {"preset": "default"}


def measured(losses, level):
    """VaR and ES of some equally likely losses."""
    ranked = np.sort(losses)
    var = ranked[math.ceil(len(ranked) * Fraction(str(level))) - 1]
    return var, var + np.maximum(ranked - var, 0).sum() / (len(ranked) * (1 - level))


def assert_found_from(pnl, found):
    worst = pnl.nsmallest(5)
    assert [found[name].pnl for name in WORST_DAYS] == pytest.approx(worst.tolist(), rel=1e-7)
    assert [found[name].to_date for name in WORST_DAYS] == list(worst.index.date)
    for record in found.results.stressed_var:
        windows = np.lib.stride_tricks.sliding_window_view(-pnl.to_numpy(), 250)
        expected = max(measured(window, record.level) for window in windows)
        assert (record.var, record.es) == pytest.approx(expected, rel=1e-7)
        window = pnl[str(record.from_date) : str(record.to_date)]
        assert len(window) == 250
        assert measured(-window, record.level) == pytest.approx(expected, rel=1e-7)


@given(
    st.lists(st.integers(-6, 6), min_size=8, max_size=40),
    st.integers(1, 8),
    st.sampled_from([0.5, 0.75, 0.9, 0.99]),
)
def test_the_worst_window_is_the_first_with_the_greatest_var_and_then_es(losses, size, level):
    losses = np.array(losses, float)
    each = [measured(losses[i : i + size], level) for i in range(len(losses) + 1 - size)]
    assert worst_window(losses, level, size) == pytest.approx((each.index(max(each)), *max(each)))


def test_a_book_in_two_currencies_with_holidays():
    prices = PRICES.copy()
    prices.iloc[5::37, 1] = np.nan
    found = Stressed(prices, amounts={"A": -1000, "B": 2000}, instruments={"B": {"fx": "FX"}})
    filled = prices.ffill()
    pnl = 2000 * (filled.B * filled.FX).pct_change() - 1000 * filled.A.pct_change()
    assert_found_from(pnl.dropna(), found)
    assert found["worst_day_1"][-3:-1] == (None, None)


def test_a_short_straddle_is_revalued_in_full_on_every_day():
    def value(ratio):
        spread = 0.16 * np.sqrt(20 / 365)
        d = np.log(ratio) / spread + spread / 2
        return 2 * (ratio * norm.cdf(d) - norm.cdf(d - spread)) - ratio + 1

    found = Stressed(PRICES, quantities={"P": -1, "C": -1}, instruments=straddle(PRICES, "A"))
    ratios = (PRICES.A / PRICES.A.shift()).dropna()
    assert_found_from(PRICES.A.iloc[-1] * (value(1.0) - value(ratios)), found)


def test_a_worst_day_in_full_is_the_period_between_its_dates():
    amounts = {"A": 1000, "B": -300}
    day = (found := Stressed(PRICES, amounts=amounts))["worst_day_2"]
    stressed = StressedBook(found.engine, found.prices, {})
    in_full = one_scenario("worst_day_2", None, stressed)
    assert in_full.record(stressed) == day._replace(pnl=pytest.approx(day.pnl))
    stress = {"it": {"from": day.from_date, "to": day.to_date}}
    assert Stressed(PRICES, amounts=amounts, stress=stress)["it"].pnl == pytest.approx(day.pnl)


def test_neither_a_bad_tick_nor_the_end_of_a_long_gap_is_a_worst_day():
    prices = PRICES.copy()
    prices.iloc[100, 0] /= 10
    prices.iloc[300:340, 0] = np.nan
    prices.iloc[340:, 0] /= 2
    found = Stressed(prices, amounts={"A": 1000})
    assert found["worst_day_1"].pnl == pytest.approx(1000 * PRICES.A.pct_change().min())
    loss = 1000 * (1 - prices.A.iloc[100] / prices.A.iloc[99])
    assert (
        f"left out: A of {prices.index[100].date()} (P&L -{loss:.1f})"
        in found["worst_day_1"].detail
    )


def crashed(**betas):
    """A market whose worst day by far is long before the last 300, in which NEW is listed."""
    moves = np.log(with_betas(600, own=0.001, **betas)).diff().dropna()
    moves.iloc[100] = -0.1 * np.array([1, *betas.values()])
    prices = from_moves(moves.to_numpy(), **dict.fromkeys(moves, 100.0))
    return prices.assign(NEW=prices.NEW.iloc[-300:])


def test_a_new_listing_is_named_on_the_days_that_it_lacks():
    found = Stressed(crashed(NEW=1), amounts={"IDX": 1000, "NEW": 100})
    worst = found["worst_day_1"]
    assert (worst.pnl, worst.left_out) == (pytest.approx(1000 * np.expm1(-0.1)), "NEW")
    for record in [*(found[name] for name in WORST_DAYS), *found.results.stressed_var]:
        assert "NEW" in (record.left_out or record.detail)


def test_a_proxy_gives_a_new_listing_the_days_before_it():
    found = Stressed(crashed(NEW=1.5), amounts={"NEW": 1000}, instruments={"NEW": {"proxy": "IDX"}})
    worst = found["worst_day_1"]
    assert worst.pnl == pytest.approx(1000 * np.expm1(-0.15), rel=0.03)
    assert (worst.proxied, worst.left_out, found.stressed_var().proxied) == ("NEW", None, "NEW")


def test_days_on_which_a_hedge_lacks_one_leg_are_passed_over():
    prices = crashed(NEW=1)
    found = Stressed(prices, amounts={"IDX": 1000, "NEW": -1000})
    simple = prices.pct_change(fill_method=None).dropna()
    assert_found_from(1000 * (simple.IDX - simple.NEW), found)
    assert "301 of 600 days were passed over" in found["worst_day_1"].detail


def test_stressed_var_needs_250_days():
    short, enough = (Stressed(PRICES.iloc[:n], amounts={"A": 1}).stressed_var() for n in (250, 251))
    assert (short.var, short.detail) == (None, "it needs 250 days of history, and there are 249")
    assert enough.from_date == PRICES.index[1].date()


def test_a_book_that_holds_nothing_has_nothing_to_find():
    found = Stressed(PRICES, books={"long": {"A": 1}, "short": {"A": -1}})
    assert found.results == ([], [], [])


def test_the_typical_move_of_a_normal_model_is_its_regression_on_the_book():
    amounts = np.array([1000, -400])
    found = Stressed(PRICES, amounts=dict(zip("AB", amounts, strict=True)))
    simple = PRICES[["A", "B"]].pct_change().to_numpy()[1:]
    with_the_book = 0.06 * simple.T * 0.94 ** np.arange(699)[::-1] @ simple @ amounts
    expected = -norm.pdf(norm.ppf(0.99)) / 0.01 * with_the_book / np.sqrt(with_the_book @ amounts)
    assert [each.move for each in found.moves("beyond_var").values()] == pytest.approx(
        100 * expected
    )


def test_the_typical_move_of_historical_simulation_is_the_mean_of_its_worst_days():
    model = {"preset": "historical", "window": 300}
    found = Stressed(PRICES, amounts={"A": 1000, "B": 500}, model=model)
    simple = PRICES[["A", "B"]].pct_change().iloc[-300:]
    worst = simple.loc[(simple @ [1000, 500]).nsmallest(3).index]
    moves = [each.move for each in found.moves("beyond_var").values()]
    assert moves == pytest.approx(100 * worst.mean().to_numpy())


def test_a_linear_book_loses_its_es_on_the_typical_move():
    found = Stressed(
        PRICES, amounts={"A": 1000, "B": -400}, instruments={"B": {"fx": "FX"}}, model=DEFAULT
    )
    assert found["beyond_var"].pnl == pytest.approx(-found.forecast().es, rel=1e-6)


def test_the_typical_move_of_a_short_straddle_is_on_one_side():
    found = Stressed(
        PRICES, quantities={"P": -1, "C": -1}, instruments=straddle(PRICES, "A"), model=DEFAULT
    )
    deviation = 100 * found.engine.first_forecast.volatilities[0]
    assert 2.5 < abs(found.moves("beyond_var")["A"].move) / deviation < 4
    assert -found["beyond_var"].pnl > found.forecast().var
    assert "several directions" in found["beyond_var"].detail


def test_an_option_on_a_new_listing_has_the_typical_move_of_its_proxy():
    prices = with_betas(300, own=0.001, NEW=1.5)
    prices = prices.assign(NEW=prices.NEW.iloc[-30:])
    instruments = straddle(prices, "NEW") | {"NEW": {"proxy": "IDX"}}
    found = Stressed(prices, quantities={"P": -1}, instruments=instruments, model=DEFAULT)
    move = found.moves("beyond_var")["NEW"]
    assert (move.move, move.proxy) == (pytest.approx(-1.5 * 2.67, rel=0.25), "IDX")


def test_the_time_decay_that_makes_up_a_var_is_pointed_out():
    found = Stressed(
        PRICES, quantities={"P": 1, "C": 1}, instruments=straddle(PRICES, "A"), model=DEFAULT
    )
    assert "VaR also counts the passing of a day, whose P&L is -" in found["beyond_var"].detail


class _Losing:
    def __init__(self, loss):
        self.pnl = lambda moves: -loss(moves)[..., None]


@pytest.mark.parametrize(
    ("loss", "is_on_the_side"),
    [
        (lambda x: np.exp(-x[..., 0]), lambda x: x[..., 0] < 0),
        (lambda x: (x[..., 0] + 0.1) ** 2, lambda x: x[..., 0] > 0),
        (lambda x: (x[..., 0] - 0.5) ** 2, lambda x: x[..., 0] < 0),
    ],
)
def test_the_likelier_side_is_kept_whole(loss, is_on_the_side):
    moves = np.random.default_rng(0).normal(size=(20_000, 3))
    moves[:, 1] -= moves[:, 0]
    tail = moves[loss(moves) > np.quantile(loss(moves), 0.99)]
    move, share = likeliest_move(_Losing(loss), tail, loss(tail), np.ones(len(tail)))
    assert share == pytest.approx(is_on_the_side(tail).mean(), abs=0.02)
    assert move == pytest.approx(tail[is_on_the_side(tail)].mean(axis=0), abs=0.1)


def test_the_typical_move_is_beyond_var_however_many_ways_there_are_to_lose():
    def loss(moves):
        return (moves**2).sum(axis=-1)

    moves = np.random.default_rng(0).normal(size=(20_000, 6))
    tail = moves[loss(moves) > np.quantile(loss(moves), 0.99)]
    move, _ = likeliest_move(_Losing(loss), tail, loss(tail), np.ones(len(tail)))
    assert loss(move) >= loss(tail).min()
