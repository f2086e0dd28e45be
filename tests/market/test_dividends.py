"""A dividend counts once, in the right move, however the days are read."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.market import own_moves
from streamrisk.market.moves import moves
from streamrisk.market.prices import PriceTable
from streamrisk.market.quotations import AbsoluteChange, Ratio
from streamrisk.market.quotes import QuoteKind, no_memory
from streamrisk.market.risk_factors import RiskFactor, RiskFactors

DATES = np.busday_offset("2021-01-04", np.arange(80))
DAYS = DATES.tolist()
NAN = np.nan


def share(dividends, splits=(), quotation=Ratio()):  # noqa: B008
    return RiskFactors([RiskFactor("A", quotation)], {"A": splits}, dividends={"A": dividends})


def read(factors, prices):
    return moves(factors, no_memory(1), DATES[: len(prices)], np.array(prices, float)[:, None])


@pytest.mark.parametrize(
    ("prices", "realised", "whole"),
    [
        ([100, 101, 98, 99], [101 / 100, 100 / 101, 99 / 98], None),
        ([100, 101, NAN, 99], [101 / 100, 1, 101 / 101], [101 / 100, NAN, 1]),
        ([100, 101, 101, 98], [101 / 100, 103 / 101, 98 / 101], [101 / 100, 1, 100 / 101]),
        ([NAN, NAN, 98, 99], [1, 1, 99 / 98], [NAN, NAN, 99 / 98]),
    ],
    ids=["priced", "carried", "repeated", "first price"],
)
def test_a_dividend_of_two_on_the_third_day(prices, realised, whole):
    found = read(share(((DAYS[2], 2.0),)), prices)
    np.testing.assert_allclose(np.exp(found.realised[1:, 0]), realised)
    np.testing.assert_allclose(np.exp(found.whole[1:, 0]), whole or realised)
    assert found.memory["price"][0] == prices[-1]


def test_dividends_of_a_weekend_and_of_the_monday_add_up():
    saturday = DAYS[4] + dt.timedelta(1)
    found = read(share(((saturday, 1.0), (DAYS[5], 0.5))), [100, 101, 102, 103, 104, 103])
    assert found.realised[5, 0] == pytest.approx(np.log(104.5 / 104))


def test_a_dividend_is_for_the_shares_of_its_date():
    factors = share(((DAYS[1], 2.0), (DAYS[2], 0.5)), splits=[(DAYS[2], 4)])
    found = read(factors, [100, 99, 24])
    np.testing.assert_allclose(np.exp(found.realised[1:, 0]), [101 / 100, 4 * 24.5 / 99])


def test_a_price_in_differences_gains_its_dividend_at_any_level():
    found = read(share(((DAYS[1], 3.0),), quotation=AbsoluteChange()), [1, -1.5])
    assert found.realised[1, 0] == 0.5


def test_a_price_that_halves_by_its_dividend_is_no_split_and_no_repeat():
    prices = [*(100 + np.sin(np.arange(30))), 100, 50]
    assert read(share(()), prices).suspects[-1, 0]
    found = read(share(((DAYS[31], 50.0),)), prices)
    assert (found.kinds[-1, 0], found.suspects[-1, 0]) == (QuoteKind.MOVE, 0)
    assert (found.realised[-1, 0], found.repeated[-1]) == (0, False)


def test_a_dividend_in_pence_on_a_price_in_pounds_is_left_out():
    found = read(share(((DAYS[1], 7.0),)), [5.0, 4.95])
    assert found.realised[1, 0] == pytest.approx(np.log(0.99))
    assert found.ignored_dividends == [("A", DAYS[1], 7.0, 5.0, 4.95)]


@given(
    st.lists(st.sampled_from([NAN, 50.0, 50.0, 51.0, 49.0, 30.0]), min_size=2, max_size=25),
    st.dictionaries(st.integers(-2, 36), st.sampled_from([0.5, 1.0, 20.0]), max_size=6),
)
def test_a_day_at_a_time_gives_the_moves_of_all_days_at_once(prices, paid):
    factors = share(tuple((DAYS[0] + dt.timedelta(day), paid[day]) for day in sorted(paid)))
    at_once, memory, ignored = read(factors, prices), no_memory(1), []
    for row, price in enumerate(prices):
        day = moves(factors, memory, DATES[row : row + 1], np.array([[price]]))
        memory, ignored = day.memory, [*ignored, *day.ignored_dividends]
        assert day.realised[0, 0] == at_once.realised[row, 0]
        if at_once.kinds[row, 0] == day.kinds[0, 0]:  # hindsight may leave a move out
            np.testing.assert_array_equal(day.whole[0], at_once.whole[row])
    assert ignored == list(at_once.ignored_dividends)


def test_the_shared_reading_of_a_factor_follows_its_dividends():
    prices = 100 + np.sin(np.arange(80.0))
    table, window = PriceTable(DATES, ("A",), prices[:, None]), own_moves.Window(DAYS[-1], 60, 20)
    for amount in (1.0, 2.0):
        (own,), _ = own_moves.read(share(((DAYS[-1], amount),)), table, DAYS[-1], window)
        assert own.moves[-1] == pytest.approx(np.log((prices[-1] + amount) / prices[-2]))
