"""The table look-up of linear books, held against valuing every line in every scenario."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.config.models import CopulaSpec, from_preset
from streamrisk.engine import revaluation
from streamrisk.engine.forecasting import forecast_horizon, forecast_next_day
from streamrisk.measures.weighted_losses import measure
from streamrisk.models.catalogue import build
from streamrisk.pricing.book import Book
from streamrisk.pricing.kinds import read_instrument
from streamrisk.pricing.linear_book import LinearBook
from tests.models.samples import LEVELS, known_model, market
from tests.pricing.books import book_of

SECTIONS = {
    "BOND": {"kind": "yield", "maturity": 10, "fx": "EUR"},
    "CDS": {"kind": "spread", "duration": 4.5},
    "OIL": {"kind": "difference", "fx": "JPY", "multiplier": 1000},
    "JPY": {"kind": "inverse"},
    "SHARE": {"fx": "JPY"},
    "CASH": {"kind": "cash", "fx": "EUR"},
}
INSTRUMENTS = {symbol: read_instrument(section) for symbol, section in SECTIONS.items()}
QUOTES = {"BOND": 3.0, "CDS": 120.0, "EUR": 1.1, "JPY": 110.0, "OIL": -20.0, "SHARE": 2500.0}


@pytest.fixture(scope="module")
def moves():
    return market(300, 6) * [1, 0.2, 1, 1, 300, 2]


@pytest.fixture(scope="module", params=[list(QUOTES), ["BOND", "CDS", "JPY", "OIL"]])
def modelled(request, moves):
    """A model of all the factors, and one without an exchange rate and a share."""
    is_modelled = np.isin(list(QUOTES), request.param)
    model = build(CopulaSpec(scenarios=4096), request.param, absolute=["OIL"])
    model.fit(moves[:, is_modelled])
    return model, is_modelled


@settings(max_examples=15)
@given(
    amounts=st.lists(st.integers(-9, 9).filter(bool), min_size=6, max_size=6),
    sessions=st.lists(st.sampled_from([0, 1, 1, 4]), min_size=6, max_size=6),
)
def test_the_look_up_gives_the_losses_of_full_revaluation(modelled, amounts, sessions):
    model, is_modelled = modelled
    _, whole = book_of(
        INSTRUMENTS, QUOTES, dict(zip(SECTIONS, amounts, strict=True)), Book.of_amounts
    )
    book = whole.over(np.array(sessions, float)).moved_only_by(is_modelled)
    scenarios = model.next_day(book.sensitivities)
    in_full = revaluation.in_full(book, scenarios)
    by_table, unit = revaluation.by_table(book.linear, scenarios)

    # One interpolates moves and the other simple returns, between the same knots.
    size = np.abs(in_full.losses).max()
    assert_allclose(unit * by_table.losses, in_full.losses, atol=1e-4 * size)
    expected, found = measure(in_full, LEVELS), measure(by_table, LEVELS).scaled(unit)
    assert_allclose([found.var, found.es], [expected.var, expected.es], atol=1e-4 * size)
    # The look-up leaves the product of two returns out of its split.
    assert_allclose(found.es_parts, expected.es_parts, atol=0.03 * size)


def test_full_revaluation_of_a_foreign_share_is_lognormal():
    instruments = {"A": read_instrument({"fx": "B"})}
    _, book = book_of(instruments, {"A": 50, "B": 2}, {"A": 1})
    scenarios = known_model([0.3, 0.2], rho=0.5).next_day(book.sensitivities)
    expected = -100 * np.expm1(stats.norm.ppf(0.01) * np.sqrt(0.09 + 0.04 + 0.06))
    found = measure(revaluation.in_full(book, scenarios), [0.99])
    assert found.var[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("preset", ["uncalibrated", "dcc-t", "historical", "portfolio-garch"])
def test_a_change_of_any_size_is_neither_capped_nor_compounded(preset):
    """Changes with a deviation of 500 would be absurd as log returns."""
    model = build(from_preset(preset, {"window": 1000}), ["A"], absolute=["A"])
    model.fit(np.random.default_rng(0).normal(0, 500, (1000, 1)))
    book = LinearBook.of(np.array([-2.0]), np.array([True]))
    assert forecast_next_day(model, book, [0.95]).var[0] == pytest.approx(1645, rel=0.15)
    assert forecast_horizon(model, book, [0.95], 4, 0).var[0] == pytest.approx(3290, rel=0.15)
