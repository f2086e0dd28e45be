"""No check may cry wolf on real markets."""

from itertools import combinations

import numpy as np
import pytest

from streamrisk.feeds.files import read_prices
from streamrisk.meaning import books, series
from streamrisk.meaning.bars import find_bar
from streamrisk.pricing.price import Price
from streamrisk.pricing.zero_coupon import ZeroCouponBond

FILES = ["bonds", "us-zero", "credit", "banks", "oil", "us20", "spx-vix", "three-zones"]


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("days", [8, 20, 40, 60, 250])
def test_no_stretch_of_a_curve_or_a_market_is_taken_for_bars(data, name, days):
    prices = read_prices([data / f"{name}.csv"]).prices
    starts = np.linspace(0, len(prices) - days, 100).astype(int)
    assert [start for start in starts if find_bar(prices[start : start + days].T)] == []


def test_no_stretch_of_the_treasury_curve_is_taken_for_bars(data):
    prices = read_prices([data / "exports/us_treasury_par_curve.csv"]).prices
    assert not any(
        find_bar(prices[first:last].T) for first, last in combinations(range(0, 60, 3), 2)
    )


@pytest.mark.parametrize("name", ["banks", "us20", "spx-vix", "three-zones"])
@pytest.mark.parametrize("days", [series.LEAST_DAYS, 60, 250])
def test_real_prices_are_taken_for_prices(data, name, days):
    table = read_prices([data / f"{name}.csv"])
    for symbol, column in zip(table.symbols, table.prices.T, strict=True):
        prices = column[np.isfinite(column)]
        for end in range(days + 1, len(prices), 50):
            returns = np.diff(np.log(prices[end - days - 1 : end]))
            assert books.of_quotes(symbol, Price(), prices[end - 1], returns) is None


def test_real_yields_are_told_from_their_fractions(data):
    table, bond = read_prices([data / "us-zero.csv"]), ZeroCouponBond(maturity=1)
    for column in table.prices.T:
        yields = column[np.isfinite(column)]
        for end in range(251, len(yields), 125):
            quote, returns = yields[end - 1], -np.diff(yields[end - 251 : end]) / 100
            assert books.of_quotes("Y", bond, quote, returns) is None
            assert books.of_quotes("Y", bond, quote / 100, returns / 100).kind == "wrong_unit"
            assert books.of_quotes("Y", bond, quote * 100, returns * 100).kind == "wrong_unit"
