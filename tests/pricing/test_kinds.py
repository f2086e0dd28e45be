"""What every kind of instrument must do, and the P&L that the manual gives for each."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from streamrisk.pricing.book import Book
from streamrisk.pricing.instrument import LinearInstrument
from streamrisk.pricing.kinds import KINDS, read_instrument
from tests.pricing.books import book_of

LINEAR = [name for name, kind in KINDS.items() if issubclass(kind, LinearInstrument)]
quotes = st.floats(0.5, 200)


def example(kind, **more):
    """With the terms that the kind itself gives as examples."""
    fields = KINDS[kind].model_fields.items()
    terms = {key: field.examples[0] for key, field in fields if field.examples}
    return read_instrument({"kind": kind, **terms, **more})


def pnl_between(instruments, sizes, before, after, make=Book.of_quantities):
    factors, book = book_of(instruments, before, sizes, make)
    levels = (np.array([each[symbol] for symbol in factors.symbols]) for each in (before, after))
    return dict(zip(book.symbols, book.pnl(factors.moves(factors.changes(*levels))), strict=True))


@pytest.mark.parametrize(
    ("kind", "before", "after", "of_two_units", "of_an_amount_of_100"),
    [
        ("price", 50.0, 55.0, 10, 10),
        ("inverse", 100.0, 125.0, 2 / 125 - 2 / 100, -20),
        ("yield", 4.0, 5.0, 2 * (np.exp(-0.5) - np.exp(-0.4)), 100 * np.expm1(-0.1)),
        ("spread", 100.0, 120.0, -2 * 4.5 * 0.002, -100 * 4.5 * 0.002),
        ("spread", 100.0, 9000.0, -2 * 0.999, -99.9),
        ("difference", 18.27, -36.98, -110.5, -100 * 55.25 / 18.27),
        ("difference", -5.0, -4.0, 2, 20),
        ("difference", 2e9, 5e9, 6e9, 150),
    ],
)
def test_a_days_pnl(kind, before, after, of_two_units, of_an_amount_of_100):
    instruments, levels = {"A": example(kind)}, ({"A": before}, {"A": after})
    assert pnl_between(instruments, {"A": 2}, *levels)["A"] == pytest.approx(of_two_units)
    by_amount = pnl_between(instruments, {"A": 100}, *levels, Book.of_amounts)
    assert by_amount["A"] == pytest.approx(of_an_amount_of_100)


@pytest.mark.parametrize("kind", LINEAR)
@given(before=quotes, after=quotes)
def test_a_move_leads_back_to_the_quote_that_made_it(kind, before, after):
    quotation, before, after = example(kind).quotation, np.array(before), np.array(after)
    move = quotation.move(quotation.change(before, after))
    assert quotation.moved(before, move) == pytest.approx(after, rel=1e-9)


@pytest.mark.parametrize("kind", LINEAR)
@pytest.mark.parametrize("make", [Book.of_quantities, Book.of_amounts])
@given(level=quotes, rate=quotes, moves=st.tuples(*[st.floats(-0.5, 0.5)] * 2).map(np.array))
def test_a_linear_kinds_sensitivity_says_all_that_its_value_does(kind, make, level, rate, moves):
    instruments = {"A": example(kind, fx="FX", multiplier=50), "C": example("cash", fx="FX")}
    _, book = book_of(instruments, {"A": level, "FX": rate}, {"A": -3, "C": 7}, make)
    rounding = 1e-12 * np.abs(book.sensitivities).sum() * level
    assert_allclose(book.linear.pnl(moves), book.pnl(moves), rtol=1e-9, atol=rounding)


@pytest.mark.parametrize("rate_kind", ["price", "inverse"])
@given(before=st.tuples(quotes, quotes), after=st.tuples(quotes, quotes))
def test_a_foreign_books_pnl_is_the_change_in_its_worth_at_home(rate_kind, before, after):
    instruments = {"A": example("price", fx="FX"), "C": example("cash", fx="FX")}
    instruments["FX"] = example(rate_kind)

    def worth(price, rate):
        return (3 * price - 40) * (rate if rate_kind == "price" else 1 / rate)

    levels = (dict(zip(("A", "FX"), each, strict=True)) for each in (before, after))
    found = pnl_between(instruments, {"A": 3, "C": -40}, *levels)
    assert sum(found.values()) == pytest.approx(worth(*after) - worth(*before), abs=1e-7)


@pytest.mark.parametrize(
    ("kind", "make", "amount"),
    [
        ("price", Book.of_amounts, 5),
        ("price", Book.of_quantities, np.nan),
        ("spread", Book.of_quantities, 5),
        ("difference", Book.of_amounts, np.nan),
        ("difference", Book.of_quantities, np.nan),
    ],
)
def test_a_line_without_a_price_is_valued_only_if_it_needs_none(kind, make, amount):
    _, book = book_of({"A": example(kind)}, {"A": np.nan, "B": 10}, {"A": 5, "B": 1}, make)
    assert_allclose(book.amounts[0], amount)
    assert book.sensitivities[0] == np.nan_to_num(amount)
    assert np.isfinite(book.pnl(np.array([0.01, 0.01]))).all()


@pytest.mark.parametrize("kind", KINDS)
def test_its_terms_come_back_from_json(kind):
    instrument = example(kind, fx="FX", multiplier=2.5)
    assert read_instrument(instrument.model_dump(mode="json")) == instrument


@pytest.mark.parametrize("key", ["kind", "multiplier", "maturty"])
def test_none_is_refused_unless_it_stands_for_a_term_of_another_kind(key):
    assert read_instrument({"maturity": None, "fx": None}) == example("price")
    with pytest.raises(ValueError, match=key):
        read_instrument({key: None})
