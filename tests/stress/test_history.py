"""The histories that books share are the same, however they were come by."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.analysis.stress import history
from streamrisk.analysis.stress.history import day_of, read_history
from streamrisk.market.prices import PriceTable
from streamrisk.market.risk_factors import RiskFactor, RiskFactors
from tests.desk import to_table
from tests.markets import walks

CLEAN = to_table(walks(60, A=100))
FAULTS = st.lists(
    st.tuples(st.integers(0, 59), st.integers(1, 12), st.sampled_from(["gap", "stale", "tick"])),
    max_size=5,
)


def read(prices, symbol, rows, splits=None):
    table = PriceTable(CLEAN.dates, (symbol,), prices)
    factors = RiskFactors([RiskFactor(symbol)], splits)
    return read_history(factors, 0, table, day_of(CLEAN.dates[rows - 1].item()))


def read_afresh(prices, rows):
    table, factors = PriceTable(CLEAN.dates, ("X",), prices), RiskFactors([RiskFactor("X")])
    return history._Histories().read(factors, 0, table, day_of(CLEAN.dates[rows - 1].item()))


def assert_same(one, other):
    np.testing.assert_array_equal(one.simple, other.simple)
    np.testing.assert_array_equal(one.is_fresh, other.is_fresh)
    np.testing.assert_array_equal(one.repeats, other.repeats)
    assert (one.gaps, one.taken_back, one.jumps) == (other.gaps, other.taken_back, other.jumps)


@given(FAULTS, st.integers(1, 3))
def test_reading_on_from_day_to_day_gives_what_reading_afresh_does(faults, step):
    prices = CLEAN.prices.copy()
    for start, length, kind in faults:
        run = prices[start : start + length]
        run[:] = {"gap": np.nan, "stale": run[0], "tick": 10 * run}[kind]
    first = min((start for start, _, _ in faults), default=55)
    for rows in range(max(first, 1), min(first + 16, 60), step):
        assert_same(read(prices, "A", rows), read_afresh(prices, rows))


def test_a_correction_a_split_and_an_earlier_close_are_all_read_again():
    corrected = CLEAN.prices.copy()
    corrected[10] += 1
    before = read(CLEAN.prices, "A", 60)
    assert read(CLEAN.prices.copy(), "A", 60) is before
    assert_same(read(corrected, "A", 60), read_afresh(corrected, 60))
    assert_same(read(corrected, "A", 30), read_afresh(corrected, 30))
    assert read(corrected, "A", 30, {"A": [(CLEAN.dates[20].item(), 2.0)]}).simple.max() > 0.9


def test_the_histories_used_longest_ago_are_forgotten(monkeypatch):
    monkeypatch.setattr(history, "_histories", history._Histories())
    monkeypatch.setattr(history, "MOST_DAYS", 200)  # which is room for two
    first, second = (read(CLEAN.prices, symbol, 60) for symbol in "AB")
    read(CLEAN.prices, "A", 60)
    read(CLEAN.prices, "C", 60)
    assert read(CLEAN.prices, "A", 60) is first
    assert read(CLEAN.prices, "B", 60) is not second
