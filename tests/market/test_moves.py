import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamrisk.config.settings import InstrumentSettings
from streamrisk.market.instruments import Instruments
from streamrisk.market.moves import Marks, moves

NAN = math.nan


def of_one(series, **kind):
    instruments = Instruments(["A"], {"A": InstrumentSettings(**kind)})
    return moves(instruments, Marks.unpriced(1), np.array(series, float)[:, None])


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


def test_absurd_prices_stay_finite():
    assert np.isfinite(np.expm1(of_one([1e-300, 1e300, 1e-300]).realised)).all()


@given(arrays(float, (12, 2), elements=st.sampled_from([1.0, 1.0, 2.0, NAN])), st.integers(1, 11))
def test_moves_are_the_same_in_two_parts_as_in_one(prices, split):
    instruments = Instruments(["A", "B"], {})
    whole = moves(instruments, Marks.unpriced(2), prices)
    first = moves(instruments, Marks.unpriced(2), prices[:split])
    second = moves(instruments, first.marks, prices[split:])
    for name in ("realised", "observed", "carried", "frozen"):
        parts = np.vstack([getattr(first, name), getattr(second, name)])
        np.testing.assert_array_equal(parts, getattr(whole, name))
