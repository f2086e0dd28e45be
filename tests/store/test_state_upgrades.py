"""Up to format 2, a saved state held the moves of a `difference` divided by 2²⁴."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamrisk.config.models import from_preset
from streamrisk.engine.forecasting import forecast_next_day
from streamrisk.models.catalogue import build
from streamrisk.pricing.difference import Difference
from streamrisk.pricing.linear_book import LinearBook
from streamrisk.pricing.price import Price
from streamrisk.store.forms.state_upgrades import _estimator_from_2
from tests.models.samples import LEVELS, market

UNITS, IS_ABSOLUTE = np.array([2.0**24, 1]), np.array([True, False])
MOVES, SENSITIVITIES = market(230, 2) * [150, 1], np.array([1000, -80_000.0])
OPTIONS = SimpleNamespace(instruments={"A": Difference(), "B": Price()})
SECTIONS = [
    {"preset": "uncalibrated", "mean": "arma", "ar_order": 1, "ma_order": 1},
    {"preset": "uncalibrated", "variance": "egarch"},
    *({"preset": name} for name in ("ccc", "diagonal-bekk", "portfolio-garch")),
    *({"preset": name} for name in ("variance-covariance", "ewma", "historical")),
]


@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: section["preset"])
def test_a_model_of_a_difference_carries_on_in_the_quotes_own_unit(section):
    spec = from_preset("model", section | {"scenarios": 2048})
    old, new = (build(spec, "AB", absolute="A") for _ in range(2))
    old.fit(MOVES[:200] / UNITS, SENSITIVITIES * UNITS)
    saved = {"symbols": ["A", "B"], "model": old.dump(), "fitted_to": SENSITIVITIES * UNITS}
    upgraded = _estimator_from_2(saved, spec, OPTIONS)
    new.load(upgraded["model"])
    assert_allclose(upgraded["fitted_to"], SENSITIVITIES)

    def figures(model, units):
        book = LinearBook.of(SENSITIVITIES * units, IS_ABSOLUTE)
        for day in MOVES[200:210]:
            model.update(day / units)
        carried_on = forecast_next_day(model, book, LEVELS)
        model.fit(MOVES / units, book.sensitivities)
        return carried_on.var, carried_on.es, forecast_next_day(model, book, LEVELS).var

    assert_allclose(figures(new, 1), figures(old, UNITS), rtol=1e-4)


@pytest.mark.parametrize(("fund", "factor"), ["AB", "BA"])
def test_a_fund_that_is_or_follows_a_difference_carries_on_too(fund, factor):
    spec = from_preset("model", {"preset": "ewma", "factors": {"all": [factor]}, "scenarios": 2048})
    columns = ["AB".index(fund), "AB".index(factor)]
    moves, units = MOVES[:, columns], UNITS[columns]
    old, new = (build(spec, [fund], absolute="A") for _ in range(2))
    old.fit(moves[:200] / units, units[:1])
    saved = {"symbols": [fund], "model": old.dump(), "fitted_to": units[:1]}
    new.load(_estimator_from_2(saved, spec, OPTIONS)["model"])
    for day in moves[200:]:
        old.update(day / units)
        new.update(day)
    expected = forecast_next_day(old, LinearBook.of(units[:1]), LEVELS)
    assert_allclose(forecast_next_day(new, LinearBook.of(np.ones(1)), LEVELS).var, expected.var)
