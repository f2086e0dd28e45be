"""The values of options, bonds and forwards, against published figures and QuantLib."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import ndtr

from streamrisk.pricing.black import _black
from streamrisk.pricing.curve import condensed
from tests.pricing import quantlib
from tests.pricing.books import TODAY, book_from, worth

PILLARS = {"Y0": 0, "Y1": 1, "Y2": 2, "Y5": 5, "Y10": 10, "Y30": 30}
CURVES = {"USD": {"pillars": PILLARS}}
ZEROS = dict(zip(PILLARS, (2.6, 2.6, 2.5, 2.51, 2.7, 3.05), strict=True))


def in_days(days):
    return TODAY + dt.timedelta(days)


PUT = {"kind": "option", "underlying": "SPX", "right": "put", "strike": 2400, "expiry": in_days(90)}
PUT |= {"volatility": "VIX", "rate": 2.5, "dividend_yield": 2.0}
CALL = {"kind": "option", "underlying": "CL", "right": "C", "strike": 50, "expiry": in_days(180)}
CALL |= {"volatility": 45, "rate": 2.5}
BOND = {"kind": "bond", "curve": "USD", "coupon": 3.125, "matures": dt.date(2028, 11, 15)}
FORWARD = {"kind": "fx-forward", "underlying": "EURUSD", "strike": 1.16, "expiry": in_days(180)}
FORWARD |= {"rate": 2.5, "foreign_rate": -0.4}


def test_the_values_that_were_worked_out_by_hand():
    sections = {"P": PUT, "C": CALL, "CL": {"kind": "future"}, "B": BOND, "F": FORWARD}
    levels = {"SPX": 2506.85, "VIX": 25.42, "CL": 45.15, "EURUSD": 1.145, **ZEROS}
    book = book_from(sections, levels, {"P": 1, "C": 1, "B": 100, "F": 1e6}, CURVES)
    expected = {"P": 75.7888761070, "C": 3.8064755207, "B": 104.0574516866, "F": 1474.43121008}
    assert worth(book) == pytest.approx(expected, rel=2e-11)


@given(log_ratio=st.floats(-8, 8), deviation=st.floats(1e-6, 8), sign=st.sampled_from([1.0, -1.0]))
@example(log_ratio=0.0, deviation=1e-9, sign=1.0)
def test_the_compiled_formula_is_blacks(log_ratio, deviation, sign):
    underlying, d1 = np.exp(log_ratio), log_ratio / deviation + deviation / 2
    expected = sign * (underlying * ndtr(sign * d1) - ndtr(sign * (d1 - deviation)))
    found = np.empty(1)
    _black(*np.array([[underlying], [1.0], [log_ratio], [deviation]]), sign, found)
    assert found[0] == pytest.approx(expected, abs=1e-13 * max(underlying, 1))


options = st.fixed_dictionaries(
    {
        "kind": st.just("option"),
        "underlying": st.sampled_from(["S", "FUT"]),
        "right": st.sampled_from(["call", "put"]),
        "strike": st.floats(30, 300),
        "expiry": st.integers(1, 3000).map(in_days),
        "volatility": st.floats(2, 200) | st.just("VOL"),
        "rate": st.floats(-2, 15) | st.just("RATE"),
    }
)


@settings(max_examples=30)
@given(some=st.lists(options, min_size=1, max_size=5), moves=st.tuples(*[st.floats(-0.1, 0.1)] * 5))
def test_options_are_worth_what_quantlib_says_today_and_in_a_scenario(some, moves):
    sections = {
        f"O{i}": each | ({"dividend_yield": "YIELD"} if each["underlying"] == "S" else {})
        for i, each in enumerate(some)
    }
    levels = {"S": 100.0, "FUT": 90.0, "VOL": 30.0, "RATE": -0.5, "YIELD": 3.0}
    sizes = dict.fromkeys([*sections, *levels], 1)
    of_series = {"FUT": {"kind": "future"}}
    of_series |= {symbol: {"kind": "yield", "maturity": 1} for symbol in ("RATE", "YIELD")}
    book = book_from(sections | of_series, levels, sizes)
    move = dict(zip(book.symbols, moves, strict=False))
    later = {symbol: levels[symbol] * np.exp(move[symbol]) for symbol in ("S", "FUT", "VOL")}
    later |= {symbol: levels[symbol] - 100 * move[symbol] for symbol in ("RATE", "YIELD")}
    pnl = dict(zip(book.symbols, book.pnl(np.array([moves]))[0], strict=True))
    for symbol, terms in sections.items():
        now, then = (
            quantlib.option(terms, quotes, TODAY, terms["underlying"] == "FUT").NPV()
            for quotes in (levels, later)
        )
        assert worth(book).get(symbol, 0) == pytest.approx(now, abs=1e-10)
        assert pnl[symbol] == pytest.approx(then - now, abs=1e-10)


@st.composite
def bonds(draw):
    matures = draw(st.dates(in_days(1), in_days(50 * 365)))
    terms = BOND | {
        "matures": matures,
        "coupon": draw(st.floats(0, 12)),
        "frequency": draw(st.sampled_from([1, 2, 4, 12])),
        "day_count": draw(st.sampled_from(["act/act", *quantlib.DAY_COUNTS])),
        "spread": draw(st.floats(-50, 1500) | st.just("CDX")),
    }
    if draw(st.booleans()):
        first_of_next = (matures.replace(day=1) + dt.timedelta(32)).replace(day=1)
        return terms | {"matures": first_of_next - dt.timedelta(1), "end_of_month": True}
    # For a short first period, QuantLib counts back from the first coupon and not from maturity.
    has_a_stub = matures.day <= 28 and draw(st.booleans())
    return terms | ({"issued": draw(st.dates(in_days(-400), TODAY))} if has_a_stub else {})


@settings(max_examples=30)
@given(some=st.lists(bonds(), min_size=1, max_size=4), zeros=st.tuples(*[st.floats(-1, 15)] * 6))
def test_bonds_are_worth_what_quantlib_says(some, zeros):
    sections = {f"B{i}": each for i, each in enumerate(some)}
    levels = dict(zip(PILLARS, zeros, strict=True)) | {"CDX": 85.0}
    found = worth(book_from(sections, levels, dict.fromkeys(sections, 1), CURVES))
    for symbol, terms in sections.items():
        expected = quantlib.bond_value(terms, PILLARS, levels, TODAY)
        assert found[symbol] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("yields", [(30, 30, 30), (-2, 5, 30), (30, 1, 0)])
def test_condensed_cash_flows_keep_their_value_to_twelve_digits(yields):
    random, pillars = np.random.default_rng(0), (0.25, 7, 30)
    years, owners = random.uniform(0.003, 45, 3000), np.arange(3000) % 7

    def discount_factors(times):
        return np.exp(-np.interp(times, pillars, yields) / 100 * times)

    times, amounts = condensed(pillars, years, np.ones(3000), owners, 7)
    assert len(times) < 160
    expected = np.bincount(owners, discount_factors(years))
    assert_allclose(discount_factors(times) @ amounts, expected, rtol=1e-12)


def test_a_forward_on_a_rate_that_is_quoted_the_other_way_round():
    yen = FORWARD | {"underlying": "USDJPY", "strike": 108.0}
    book = book_from({"F": yen, "USDJPY": {"kind": "inverse"}}, {"USDJPY": 110.0}, {"F": 1e8})
    as_a_price = yen | {"strike": 1 / 108}
    expected = 1e8 * quantlib.forward_value(as_a_price, {"USDJPY": 1 / 110}, TODAY)
    assert worth(book)["F"] == pytest.approx(expected)


@pytest.mark.parametrize("missing", ["SPX", "VIX", "Y30"])
def test_a_line_that_lacks_a_quote_has_no_value_and_no_risk(missing):
    levels = {"SPX": 2500.0, "VIX": 25.0, **ZEROS, missing: np.nan}
    book = book_from({"P": PUT, "B": BOND}, levels, {"P": 1, "B": 1}, CURVES)
    lacking, other = ("B", "P") if missing in ZEROS else ("P", "B")
    pnl = dict(zip(book.symbols, book.pnl(np.full(len(levels), 0.01)), strict=True))
    assert np.isnan(worth(book)[lacking])
    assert pnl[lacking] == 0 != pnl[other]
