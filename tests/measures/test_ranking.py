import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from streamrisk.measures.ranking import worst_first


@given(arrays(np.float32, st.integers(1, 200), elements=st.floats(allow_nan=False, width=32)))
def test_the_order_is_that_of_numpy(losses):
    order = worst_first(losses)
    assert sorted(order) == list(range(len(losses)))
    assert_array_equal(losses[order], np.sort(losses)[::-1])


def test_more_scenarios_than_a_digit_can_count():
    losses = np.random.default_rng(0).standard_t(3, 70_000).astype(np.float32)
    assert_array_equal(worst_first(losses), np.argsort(-losses, kind="stable"))


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_loss_that_is_not_a_number_is_the_worst(kind, sign):
    losses = np.array([1, -np.inf, np.copysign(np.nan, sign), np.inf], kind)
    assert_array_equal(worst_first(losses), [2, 3, 0, 1])
