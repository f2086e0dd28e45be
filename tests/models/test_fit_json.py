"""The JSON of a fit is released, so each kind of model keeps its keys and their order."""

from collections.abc import Mapping

import pytest

from streamrisk.config.models import from_preset
from streamrisk.models.catalogue import build
from streamrisk.models.fit_json import parameters_json, standard_errors_json
from tests.models.samples import market, names

MOVES = market(300, 3)


def outline(document):
    """Give each part's keys on a line. Those of the margins are the symbols."""
    return [
        f"{part}: {' '.join(entries)}" if isinstance(entries, Mapping) else part
        for part, entries in document.items()
    ]


@pytest.mark.parametrize(
    ("preset", "count", "expected"),
    [
        ("default", 1, "copula: "),
        ("default", 2, "copula: a b nu log_likelihood correlation"),
        ("default", 3, "copula: a b nu log_likelihood composite"),
        ("ccc", 2, "correlation: log_likelihood correlation"),
        ("clayton", 2, "copula: theta log_likelihood flipped"),
        ("auto-copula", 2, "copula: nu log_likelihood correlation family aic"),
        ("tv-gaussian", 2, "copula: omega_rho beta_rho alpha_rho log_likelihood flipped"),
        ("diagonal-vech", 1, "covariance: alpha S0 beta S0 rho_a rho_b log_likelihood"),
        ("portfolio-garch", 2, "portfolio: mu omega alpha beta nu skew log_likelihood"),
        ("ewma", 2, "decay"),
    ],
)
def test_the_part_that_joins_the_factors_comes_last_with_its_keys(preset, count, expected):
    fit = build(from_preset("x", {"preset": preset}), names(count)).fit(MOVES[:, :count])
    *margins, last = outline(parameters_json(fit))
    assert last == expected
    has_margins = expected.startswith(("copula", "correlation"))
    assert margins == [f"margins: {' '.join(names(count))}"] * has_margins


def test_a_mapping_comes_first_and_has_no_standard_errors():
    spec = from_preset("x", {"preset": "ccc", "factors": {"stocks": ["S1", "S2"]}})
    fit = build(spec, ["S0"]).fit(MOVES)
    assert outline(parameters_json(fit)) == [
        "factors: stocks",
        "regression: constant r_squared",
        "margins: stocks",
        "correlation: log_likelihood",
    ]
    errors = standard_errors_json(fit, fit.standard_errors())
    assert outline(errors) == ["margins: stocks", "correlation: "]


def test_parts_that_could_not_be_estimated_have_no_likelihood_and_no_errors():
    fit = build(from_preset("x", {"preset": "clayton"}), names(2)).fit(MOVES[:10, :2])
    assert parameters_json(fit) == {
        "margins": {symbol: {"decay": 0.94, "log_likelihood": None} for symbol in names(2)},
        "copula": {"theta": 0.7, "log_likelihood": None},
    }
    assert standard_errors_json(fit, fit.standard_errors()) == {"margins": {}, "copula": {}}
