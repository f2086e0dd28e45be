import math
from functools import reduce
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.backtesting.clustering import conditional_coverage, independence
from streamrisk.backtesting.counts import Counts
from streamrisk.backtesting.frequency import kupiec
from streamrisk.backtesting.traffic_light import cumulative_probability, zone

series = st.lists(st.booleans(), min_size=2, max_size=60)


@pytest.mark.parametrize(
    ("exceptions", "repeats", "level", "p_values"),
    [
        (15, 2, 0.95, (0.078, 0.089, 0.050)),
        (11, 1, 0.95, (0.005, 0.258, 0.011)),
        (2, 0, 0.99, (0.178, 0.894, 0.400)),
        (0, 0, 0.995, (0.033, 1, 0.103)),
    ],
)
def test_published_backtests_of_a_bond_portfolio(exceptions, repeats, level, p_values):
    counts = Counts(454, exceptions, repeats)
    found = (
        kupiec(454, exceptions, level),
        independence(counts),
        conditional_coverage(counts, level),
    )
    assert [result.p_value for result in found] == pytest.approx(p_values, abs=5.1e-4)


@pytest.mark.parametrize(
    ("days", "exceptions", "level", "field", "published"),
    [
        (1043, 57, 0.95, "statistic", "0.46147"),
        (1043, 57, 0.95, "p_value", "0.49694"),
        (2869, 28, 0.99, "statistic", "0.02"),
        (2869, 277, 0.90, "statistic", "0.3835"),
        (249, 11, 0.95, "p_value", "0.6674"),
        (249, 20, 0.95, "p_value", "0.0428"),
        (250, 0, 0.99, "statistic", "5.0252"),
        (250, 0, 0.99, "p_value", "0.0250"),
        (4000, 216, 0.95, "statistic", "1.3146"),
    ],
)
def test_published_values_of_kupiec(days, exceptions, level, field, published):
    found = getattr(kupiec(days, exceptions, level), field)
    assert f"{found:.{len(published) - 2}f}" == published


def test_basel_table():
    found = [round(100 * cumulative_probability(250, n, 0.99), 2) for n in (4, 5, 9, 10)]
    assert found == [89.22, 95.88, 99.97, 99.99]
    assert [zone(250, n, 0.99) for n in range(12)] == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert round(100 * cumulative_probability(2869, 28, 0.99), 2) == 49.81


def test_too_short_a_sample_has_no_zone():
    assert [zone(days, 0, 0.99) for days in (0, 5, 6)] == [None, None, "green"]


def test_an_empty_sample_is_undefined():
    for result in (
        kupiec(0, 0, 0.99),
        independence(Counts()),
        conditional_coverage(Counts(), 0.99),
    ):
        assert (result.statistic, result.p_value) == (None, None)
        assert result.undefined


@given(series)
def test_counts_agree_with_counting(hits):
    counts = Counts.of(hits)
    assert reduce(Counts.then, hits, Counts()) == counts
    pairs = list(pairwise(hits))
    assert counts.transitions == tuple(pairs.count((i, j)) for i in (0, 1) for j in (0, 1))


@given(series | st.sampled_from([[False] * 250, [False] * 249 + [True], [True] * 250]))
def test_statistics_are_finite(hits):
    result = conditional_coverage(Counts.of(hits), 0.99)
    assert 0 <= result.statistic < math.inf
    assert 0 <= result.p_value <= 1
