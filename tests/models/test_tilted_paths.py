"""The quick paths of linear books, held against plain NumPy that shares no code with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.config.models import PRESETS, CopulaSpec
from streamrisk.engine import revaluation
from streamrisk.engine.forecasting import forecast_horizon
from streamrisk.models.catalogue import build
from streamrisk.models.simulation import garch_paths, roots, sobol, tables
from streamrisk.models.simulation.paths import PathBlock, total_pnl
from streamrisk.pricing.linear_book import LinearBook
from tests.models.samples import equicorrelation, horizon_of, market, names, tail_mean

A, B, NU = 0.1, 0.8, 7
OMEGA, ALPHA, BETA, GAMMA, MEAN = 8e-6, 0.03, 0.85, 0.14, 1e-3
VARIANCES = np.array([1e-4, 6e-4, 2e-4])
TARGET = equicorrelation(3, 0.6)
Q = np.array([[1.4, 0.1, -0.3], [0.1, 0.7, 0.2], [-0.3, 0.2, 1.0]])
EXPOSURES = np.array([2.0, -0.7, 1.0])
LEVELS = [0.95, 0.99]


def model_far_from_its_long_run(copula="t"):
    """Its margins have the distribution of its copula's variates, so that residuals are those."""
    spec = CopulaSpec(innovations="t" if copula == "t" else "normal", copula=copula)
    model, shape = build(spec, names(3)), [1 / NU] * (copula == "t")
    state = model.dump()
    state["margins"] |= {
        "coefficients": np.full((3, 1), MEAN),
        "parameters": np.tile([OMEGA, ALPHA, BETA, GAMMA], (3, 1)),
        "shapes": np.tile(shape, (3, 1)),
        "estimated": np.ones(3, bool),
        "variances": VARIANCES[:, None],
    }
    state["copula"] |= {"parameters": np.array([A, B, *shape]), "target": TARGET, "q": Q}
    model.load(state)
    return model


def plain_variates(copula, days, count):
    random, q = np.random.default_rng(0), np.broadcast_to(Q, (count, 3, 3))
    for _ in range(days):
        x = np.einsum("pij,pj->pi", np.linalg.cholesky(q), random.standard_normal((count, 3)))
        x /= np.sqrt(np.einsum("pii->pi", q))
        if copula == "t":
            x *= np.sqrt((NU - 2) / random.chisquare(NU, (count, 1)))
        yield x
        q = (1 - A - B) * TARGET + A * x[:, :, None] * x[:, None, :] + B * q


def plain_losses(copula, days, count):
    h, losses = VARIANCES, 0
    for x in plain_variates(copula, days, count):
        e = np.sqrt(h) * x
        losses -= np.expm1(MEAN + e) @ EXPOSURES
        h = OMEGA + (ALPHA + GAMMA * (e < 0)) * e * e + BETA * h
    return losses


@pytest.mark.parametrize("copula", ["t", "gaussian"])
def test_ten_days_equal_a_plain_simulation_and_are_more_precise(monkeypatch, copula):
    model, losses = model_far_from_its_long_run(copula), plain_losses(copula, 10, 24 * 8192)

    def figures(sample):
        return [*np.quantile(sample, LEVELS), *(tail_mean(sample, level) for level in LEVELS)]

    found, stated = [], []
    for seed in range(24):
        monkeypatch.setattr(sobol, "SEED", seed)
        forecast = horizon_of(model, EXPOSURES, LEVELS, 10, PRESETS["default"].scenarios)
        found.append([*forecast.var, *forecast.es])
        stated.append([*forecast.var_error, *forecast.es_error])
    spread = np.std(found, axis=0, ddof=1)
    plain_spread = np.std([figures(each) for each in losses.reshape(24, -1)], axis=0, ddof=1)
    apart = np.abs(np.mean(found, axis=0) - figures(losses))
    assert (apart < 3 * np.hypot(spread, plain_spread) / np.sqrt(24)).all()
    assert (spread < plain_spread).all()
    assert_allclose(np.sqrt(np.mean(np.square(stated), axis=0)), spread, rtol=0.35)


@pytest.mark.parametrize("large", [roots.LARGE, 1])
def test_the_correlation_follows_each_path(monkeypatch, large):
    monkeypatch.setattr(roots, "LARGE", large)
    days, count = 4, 80_000
    copula = model_far_from_its_long_run("gaussian").copula
    batches, weights = copula.tilted_paths(days, count, np.array([1.0, 2.0, -1.0]))
    found = np.concatenate(list(batches), axis=2).astype(float)
    expected = np.array([x.T for x in plain_variates("gaussian", days, count)])

    def moments(x, weights):
        """Those of all days and factors, and how a product on one day foretells it on the last."""
        products, x = x[:, 0] * x[:, 2], x.reshape(-1, count)
        return np.append((x * weights) @ x.T, (products[:-1] * weights) @ products[-1]) / count

    assert_allclose(moments(found, weights), moments(expected, 1.0), atol=0.035)


@pytest.mark.parametrize("options", [{}, {"variance": "garch", "mean": "zero"}])
def test_the_moves_are_those_of_the_margins_own_recursion(options):
    """The last series is too short for an estimate, and the first moves by large changes."""
    returns = market(300, 3) * [1e4, 1, 1]
    returns[:-10, 2] = np.nan
    model = build(CopulaSpec(**options), names(3), absolute=["S0"])
    model.fit(returns)
    margins, variates = model.margins, np.random.default_rng(0).normal(0, 1.5, (5, 3, 50))

    found = variates.astype(np.float32)
    table = np.tile(tables.KNOTS, (3, 1)).astype(np.float32)
    bounds = np.array([[-np.inf, -0.03, -20], [np.inf, 0.02, 2]], np.float32)
    garch_paths.to_moves(found, table, garch_paths.GarchTerms.of(margins), bounds)
    recent = margins.recent
    for z, moves in zip(variates, found, strict=True):
        deviations = np.sqrt(recent.variances[..., 0])
        expected = np.clip(margins.means + deviations * z.T, *bounds)
        assert_allclose(moves.T / deviations, expected / deviations, rtol=1e-3, atol=1e-3)
        recent = margins.advanced(recent, expected)


@pytest.mark.parametrize("size", [1e-7, 0.02, 3])
@pytest.mark.parametrize("rates", [None, np.array([2, 2, -1, -1])])
def test_the_kernel_values_paths_as_the_book_does(size, rates):
    moves = np.clip(np.random.default_rng(0).normal(0, size, (3, 4, 100)), -20, np.log(10))
    moves[0, 0, 0] = -20 * (size > 1)
    block = PathBlock(moves.astype(np.float32))
    is_absolute = np.array([False, True, False, False])
    book = LinearBook(np.array([3.0, -1.0, 2.0, -4.0]), is_absolute, rates, 4)
    expected = total_pnl(block, book.pnl)
    assert_allclose(revaluation.over_paths(book, block), expected, atol=2e-6 * abs(expected).max())


def test_the_size_of_the_book_changes_no_digit():
    model = model_far_from_its_long_run()
    small, large = (horizon_of(model, size * EXPOSURES, LEVELS, 10, 0) for size in (1, 3.7e9))
    assert_allclose([large.var, large.es], 3.7e9 * np.array([small.var, small.es]), rtol=1e-12)


@pytest.mark.parametrize("days", [1, 60, 70])
def test_any_number_of_days_of_normal_changes(days):
    """Seventy days are more than a batch of the fewest paths can be dealt."""
    count, spec = 40, CopulaSpec(innovations="normal", copula="gaussian", dynamics="static")
    model = build(spec, names(count), absolute=names(count))
    state = model.dump()
    state["margins"] |= {
        "parameters": np.tile([1.0, 0, 0, 0], (count, 1)),
        "estimated": np.ones(count, bool),
        "variances": np.ones((count, 1)),
    }
    model.load(state)
    book = LinearBook.of(np.ones(count), np.ones(count, bool))
    forecast = forecast_horizon(model, book, [0.99], days, 0)
    expected = stats.norm.ppf(0.99) * np.sqrt(days * count)
    assert abs(forecast.var[0] - expected) < 4 * forecast.var_error[0] < 0.25 * expected


@pytest.mark.parametrize(
    "options",
    [
        {"variance": "egarch"},
        {"mean": "ar"},
        {"garch_order": (2, 1)},
        {"dynamics": "asymmetric-dcc"},
        {"copula": "clayton", "dynamics": "static"},
    ],
)
def test_other_recursions_are_left_to_the_general_paths(options):
    assert build(CopulaSpec(**options), names(2)).quick_paths(np.ones(2), 10, 2048) is None
