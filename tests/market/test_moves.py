import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamrisk.config.instruments import InstrumentSettings
from streamrisk.market.instruments import Instruments
from streamrisk.market.moves import Marks, moves

NAN = math.nan
DATES = np.datetime64("2018-12-20") + np.arange(12)


def of_one(series, **kind):
    instruments = Instruments(["A"], {"A": InstrumentSettings(**kind)})
    return moves(
        instruments, Marks.unpriced(1), DATES[: len(series)], np.array(series, float)[:, None]
    )


def test_a_missing_price_is_carried_for_valuation_and_hidden_from_models():
    found = of_one([100, NAN, 110])
    np.testing.assert_allclose(found.realised[:, 0], [0, 0, math.log(1.1)])
    np.testing.assert_allclose(found.observed[:, 0], [NAN, NAN, math.log(1.1)])
    assert found.carried[:, 0].tolist() == [False, True, False]


def test_a_price_is_frozen_from_its_third_repeat():
    found = of_one([1, 1, NAN, 1, 1, 1, 2, 2])
    assert np.flatnonzero(found.frozen).tolist() == [4, 5]
    np.testing.assert_allclose(found.observed[:, 0], [NAN, 0, NAN, 0, NAN, NAN, math.log(2), 0])


def test_a_yield_moves_by_its_maturity_through_zero():
    found = of_one([0.05, 0, -0.10], kind="yield", maturity=10)
    assert found.realised[1:, 0] == pytest.approx([0.005, 0.01])


def test_a_closed_market_is_neither_a_gap_nor_a_calm_day():
    """Thursday to the Wednesday after Christmas, whose price the vendor filled in."""
    found = of_one([100, 101, NAN, NAN, 102, 102, NAN], calendar="xnys")
    assert found.carried[:, 0].tolist() == [False] * 6 + [True]
    assert np.flatnonzero(np.isfinite(found.observed)).tolist() == [1, 4]


def test_absurd_prices_stay_finite():
    assert np.isfinite(np.expm1(of_one([1e-300, 1e300, 1e-300]).realised)).all()


@given(arrays(float, (12, 2), elements=st.sampled_from([1.0, 1.0, 2.0, NAN])), st.integers(1, 11))
def test_moves_are_the_same_in_two_parts_as_in_one(prices, split):
    instruments = Instruments(["A", "B"], {}, {"B": [(DATES[5].item(), 2)]})
    whole = moves(instruments, Marks.unpriced(2), DATES, prices)
    first = moves(instruments, Marks.unpriced(2), DATES[:split], prices[:split])
    second = moves(instruments, first.marks, DATES[split:], prices[split:])
    for name in ("realised", "observed", "carried", "frozen"):
        parts = np.vstack([getattr(first, name), getattr(second, name)])
        np.testing.assert_array_equal(parts, getattr(whole, name))
