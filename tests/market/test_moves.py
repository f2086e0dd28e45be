import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamrisk.market.gaps import Paired, pair
from streamrisk.market.moves import moves
from streamrisk.market.quotes import QuoteKind, Suspect, no_memory
from streamrisk.market.risk_factors import RiskFactor, RiskFactors
from streamrisk.pricing.kinds import read_instrument

NAN = math.nan
DATES = np.datetime64("2018-12-20") + np.arange(12).astype("timedelta64[D]")
WEEKDAYS = np.busday_offset("2018-01-01", np.arange(400))


def of(prices, dates=WEEKDAYS, **kind):
    prices = np.array(prices, float).reshape(len(prices), -1)
    symbols = "ABCDEFGH"[: prices.shape[1]]
    described = read_instrument(kind)
    factors = RiskFactors([RiskFactor(s, described.quotation, described.calendar) for s in symbols])
    return moves(factors, no_memory(len(symbols)), dates[: len(prices)], prices)


def walk(days, count=1, seed=0):
    return 100 * np.exp(np.random.default_rng(seed).normal(0, 0.01, (days, count)).cumsum(axis=0))


def test_a_missing_price_is_carried_for_valuation_and_its_catch_up_is_scaled_for_models():
    found = of([100, NAN, 110])
    np.testing.assert_allclose(found.realised[:, 0], [0, 0, math.log(1.1)])
    np.testing.assert_allclose(found.daily[:, 0], [NAN, NAN, math.log(1.1) / math.sqrt(2)])
    assert found.kinds[:, 0].tolist() == [QuoteKind.FIRST, QuoteKind.MISSING, QuoteKind.CATCH_UP]


def test_a_run_of_three_repeats_is_left_out_whole_and_a_shorter_one_is_not():
    found = of([1, 1.01, 1.01, 1.02, 1.02, 1.02, 1.02, 1.03])
    expected = [NAN, math.log(1.01), 0, math.log(1.02 / 1.01), NAN, NAN, NAN]
    np.testing.assert_allclose(found.daily[:, 0], [*expected, math.log(1.03 / 1.02) / 2])


def test_a_yield_moves_by_its_maturity_through_zero():
    found = of([0.05, 0, -0.10], kind="yield", maturity=10)
    assert found.realised[1:, 0] == pytest.approx([0.005, 0.01])


def test_a_closed_market_is_neither_a_gap_nor_a_calm_day():
    """Thursday to the Wednesday after Christmas, whose price the vendor filled in."""
    found = of([100, 101, NAN, NAN, 102, 102, NAN], DATES, calendar="xnys")
    assert (found.kinds[:, 0] == QuoteKind.MISSING).tolist() == [False] * 6 + [True]
    assert np.flatnonzero(np.isfinite(found.daily)).tolist() == [1, 4]
    assert found.daily[4, 0] == pytest.approx(math.log(102 / 101))


def test_absurd_prices_stay_finite():
    assert np.isfinite(np.expm1(of([1e-300, 1e300, 1e-300]).realised)).all()


def test_a_tick_that_is_undone_leaves_the_move_over_both_days():
    clean = walk(60)
    dirty = clean.copy()
    dirty[50] *= 10
    found = of(dirty)
    assert found.suspects[50:52, 0].tolist() == [Suspect.JUMP, Suspect.UNDONE]
    np.testing.assert_allclose(found.whole[50:52, 0], [NAN, math.log(clean[51, 0] / clean[49, 0])])
    assert of(dirty[:51]).whole[50, 0] > 2  # until it is undone, it may be real


def test_an_instrument_that_always_swings_wildly_keeps_its_swings():
    assert np.isfinite(of([2.0, 1.0] * 40).whole[10:]).all()


def test_a_day_of_repeats_is_chance_for_one_coarse_price_and_not_for_several():
    prices = np.round(walk(100, 3) / 10, 2)
    prices[-1] = prices[-2]
    assert not of(prices[:, 0]).repeated[-1]
    assert of(prices).repeated.tolist() == [False] * 99 + [True]


def test_a_gap_in_a_close_follower_is_filled_by_what_it_follows_and_still_adds_up():
    leader = walk(200)
    prices = np.hstack([leader, leader * walk(200, seed=1) ** 0.03, walk(200, seed=2)])
    true = np.diff(np.log(prices), axis=0, prepend=np.nan)
    prices[150:153, 1:] = NAN
    paired = pair(Paired.empty(3), of(prices)).returns
    np.testing.assert_allclose(paired[150:154, 1], true[150:154, 1], atol=1.5e-3)
    assert paired[150:154, 1].sum() == pytest.approx(true[150:154, 1].sum())
    np.testing.assert_allclose(paired[150:154, 2], [NAN, NAN, NAN, true[150:154, 2].sum() / 2])


@given(
    arrays(float, (12, 2), elements=st.sampled_from([1.0, 1.0, 1.01, 2.0, NAN])), st.integers(1, 11)
)
def test_no_answer_looks_ahead_and_two_parts_end_as_one(prices, split):
    factors = RiskFactors([RiskFactor("A"), RiskFactor("B")], {"B": [(DATES[5].item(), 2)]})
    whole = moves(factors, no_memory(2), DATES, prices)
    first = moves(factors, no_memory(2), DATES[:split], prices[:split])
    second = moves(factors, first.memory, DATES[split:], prices[split:])
    assert second.memory.tobytes() == whole.memory.tobytes()
    for name in ("realised", "suspects", "sessions", "repeated"):
        parts = np.concatenate([getattr(first, name), getattr(second, name)])
        np.testing.assert_array_equal(parts, getattr(whole, name))
    # Hindsight may take a return away from a window, and never adds or changes one.
    kept = np.isfinite(whole.whole)
    np.testing.assert_array_equal(np.vstack([first.whole, second.whole])[kept], whole.whole[kept])


@pytest.mark.parametrize("factors", [(10, 0.1), (10, 100), (100, 100, 100), (0.01,) * 8])
@pytest.mark.parametrize(
    ("kind", "scale"),
    [
        ({}, 1),
        ({"kind": "difference"}, 1),
        ({"kind": "yield", "maturity": 10}, 0.025),
        ({"kind": "spread", "duration": 5}, 2),
    ],
)
def test_several_wrong_prices_in_a_row_leave_the_move_over_them_all(kind, scale, factors):
    clean = scale * walk(70)
    dirty, back = clean.copy(), 50 + len(factors)
    dirty[50:back, 0] *= factors
    expected, found = of(clean, **kind), of(dirty, **kind)
    assert found.suspects[back, 0] == Suspect.UNDONE
    assert np.isnan(found.whole[50:back]).all()
    over_all = expected.whole[50 : back + 1].sum() / math.sqrt(len(factors) + 1)
    assert found.daily[back, 0] == pytest.approx(over_all, rel=0.01)
    assert found.memory["typical"] == pytest.approx(expected.memory["typical"], rel=0.2)


def test_a_tick_soon_after_a_real_collapse_takes_only_itself_away():
    prices = walk(70)
    prices[50:] /= 2
    prices[53] *= 100
    assert np.flatnonzero(np.isnan(of(prices).whole)).tolist() == [0, 53]


def test_a_spike_that_fades_over_days_is_real():
    prices = walk(70)
    prices[50:57, 0] *= 1 + 0.55 ** np.arange(7)
    assert np.isfinite(of(prices).whole[1:]).all()
