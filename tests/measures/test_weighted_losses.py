import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from streamrisk.measures.tail import quantile_rank
from streamrisk.measures.weighted_losses import WeightedLosses, measure
from tests.models.samples import LEVELS, normal_forecast, sample_forecast, tail_mean

samples = st.lists(st.integers(-50, 50), min_size=1, max_size=300).map(lambda x: np.array(x, float))
per_mille = st.lists(st.integers(500, 999), min_size=1, max_size=4, unique=True).map(sorted)


def test_losses_of_1_to_100():
    forecast = sample_forecast(np.arange(100.0, 0, -1)[None], [0.95])
    assert forecast.var[0] == 95
    assert forecast.es[0] == pytest.approx(98)
    assert forecast.var_error[0] == forecast.es_error[0] == 0


@pytest.mark.parametrize(
    ("size", "level", "rank"),
    [(1000, 0.99, 990), (250, 0.99, 248), (100, 0.55, 55), (2125, 0.936, 1989), (2, 0.99, 2)],
)
def test_rounding_does_not_move_the_rank(size, level, rank):
    assert quantile_rank(size, level) == rank


@given(samples, per_mille)
def test_var_is_an_order_statistic_and_es_the_mean_of_the_tail(losses, thousandths):
    levels = [k / 1000 for k in thousandths]
    forecast = sample_forecast(losses[None], levels)
    ranks = [-(-len(losses) * k // 1000) for k in thousandths]
    assert_array_equal(forecast.var, np.sort(losses)[np.subtract(ranks, 1)])
    assert_allclose(forecast.es, [tail_mean(losses, level) for level in levels], atol=1e-9)


@pytest.mark.parametrize("order", ["shuffled", "ascending", "descending"])
def test_the_partial_sort_finds_the_tail_in_any_order(order):
    losses = np.random.default_rng(0).standard_t(4, 32000)
    ordered = np.sort(losses)
    given = {"shuffled": losses, "ascending": ordered, "descending": ordered[::-1]}[order]
    forecast = sample_forecast(given.reshape(16, -1), LEVELS)
    assert_array_equal(forecast.var, ordered[[30399, 31199, 31679]])
    assert_allclose(forecast.es, [tail_mean(losses, level) for level in LEVELS])


def test_the_errors_of_plain_draws_are_the_asymptotic_ones():
    forecast = sample_forecast(np.random.default_rng(0).standard_normal((400, 1000)), LEVELS)
    z, p = stats.norm.ppf(LEVELS), 1 - np.array(LEVELS)
    density = stats.norm.pdf(z)
    assert_allclose(forecast.var_error, np.sqrt(p * (1 - p) / 4e5) / density, rtol=0.15)
    excess_variance = (1 + z * z) * p - z * density - (density - z * p) ** 2
    assert_allclose(forecast.es_error, np.sqrt(excess_variance / 4e5) / p, rtol=0.15)


def test_a_normal_forecast_equals_that_of_scipy():
    forecast, loss = normal_forecast(3.0, LEVELS), stats.norm(scale=3)
    assert_allclose(forecast.var, loss.ppf(LEVELS))
    assert_allclose(forecast.es, [loss.expect(lb=var, conditional=True) for var in forecast.var])
    pnl = np.linspace(-20, 20, 41)
    assert_allclose([forecast.pit(x) for x in pnl], loss.cdf(pnl))


@given(samples, per_mille)
@example(np.arange(250.0), [999])
def test_the_pit_is_below_the_tail_probability_just_on_exceptions(losses, thousandths):
    levels = np.array(thousandths) / 1000
    for forecast in (
        sample_forecast(losses[None], levels.tolist()),
        normal_forecast(abs(losses[0]), levels.tolist()),
    ):
        outcomes = np.sort(np.append(forecast.var[:, None] + [-0.01, 0, 0.01], [-999, 0, 999]))
        pits = np.array([forecast.pit(-loss) for loss in outcomes])[:, None]
        assert_array_equal(pits < 1 - levels - 1e-12, outcomes[:, None] > forecast.var)
        assert (np.diff(pits[:, 0]) <= 0).all()
        assert ((pits > 0) & (pits < 1)).all()


@given(st.lists(st.tuples(st.integers(-50, 50), st.integers(1, 9)), min_size=1), per_mille)
def test_a_weight_counts_as_that_many_copies(weighted, thousandths):
    losses, counts = np.array(weighted).T
    copies, levels = np.sort(np.repeat(losses, counts)), [k / 1000 for k in thousandths]
    forecast = measure(WeightedLosses(1.0 * losses, counts / counts.mean()), levels)
    ranks = [-(-len(copies) * k // 1000) for k in thousandths]
    assert_array_equal(forecast.var, copies[np.subtract(ranks, 1)])
    assert_allclose(forecast.es, [tail_mean(copies, level) for level in levels], atol=1e-9)
    assert forecast.deviation == pytest.approx(copies.std(), abs=1e-9)
    assert (np.diff(forecast.knot_losses) >= 0).all()


def test_importance_sampling_gives_the_normal_figures_parts_and_errors():
    """Two independent losses with deviations of 3 and 4 are drawn two deviations into the tail."""
    levels, scale, shift = (0.99, 0.999), np.array([3.0, 4.0]), np.array([1.2, 1.6])
    forecasts = []
    for seed in range(40):
        z = np.random.default_rng(seed).standard_normal((8192, 2)) + shift
        weights, parts = np.exp(shift @ shift / 2 - z @ shift), (z * scale).T
        sample = WeightedLosses(parts.sum(axis=0), weights, lambda i, p=parts: p[:, i], 16)
        forecasts.append(measure(sample, levels))

    def over_seeds(name):
        return np.array([getattr(forecast, name) for forecast in forecasts])

    z = stats.norm.ppf(levels)
    for name, true in (("var", 5 * z), ("es", 5 * stats.norm.pdf(z) / (1 - np.array(levels)))):
        assert_allclose(over_seeds(name).mean(axis=0), true, rtol=0.002)
        parts = over_seeds(f"{name}_parts").mean(axis=0)
        assert_allclose(parts, np.outer(true, [9 / 25, 16 / 25]), rtol=0.015)
        spread = over_seeds(name).std(axis=0, ddof=1)
        assert_allclose(over_seeds(f"{name}_error").mean(axis=0), spread, rtol=0.3)
    pits = [forecasts[0].pit(-5 * z) for z in (1.0, 2.0, 3.5)]
    assert_allclose(pits, stats.norm.sf([1.0, 2.0, 3.5]), rtol=0.1)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_part_of_var_is_read_off_a_regression_and_a_part_of_es_is_a_mean(is_weighted):
    random, size, tail = np.random.default_rng(0), 4000, 0.05
    parts = random.standard_t(5, (3, size)) * [[1], [2], [-0.5]]
    losses = parts.sum(axis=0)
    weights = random.uniform(0.5, 1.5, size) if is_weighted else np.ones(size)
    sample = WeightedLosses(losses, weights if is_weighted else None, lambda i: parts[:, i], 16)
    forecast = measure(sample, [1 - tail])

    order = np.argsort(-losses)
    so_far = np.cumsum(weights[order])
    first, last = np.searchsorted(so_far, size * (1 - 0.95) * np.array([0.5, 2]))
    near = order[first : last + 1]
    lines = np.polyfit(losses[near], parts[:, near].T, 1, w=np.sqrt(weights[near]))
    assert_allclose(forecast.var_parts[0], np.polyval(lines, forecast.var[0]))
    in_tail = np.clip(size * tail - so_far + weights[order], 0, weights[order])
    assert_allclose(forecast.es_parts[0], np.average(parts[:, order], axis=1, weights=in_tail))


def test_the_errors_of_parts_are_the_asymptotic_ones():
    """Given a total of two independent normals, either has a residual deviation of 2.4."""
    parts = np.random.default_rng(0).standard_normal((2, 400_000)) * [[3], [4]]
    forecast = measure(WeightedLosses(parts.sum(axis=0), None, lambda i: parts[:, i], 400), [0.99])
    betas = np.array([9, 16]) / 25
    of_es = np.hypot(betas * forecast.es_error, 2.4 / np.sqrt(4000))
    of_var = np.hypot(betas * forecast.var_error, 2.4 / np.sqrt(6000))
    assert_allclose(forecast.es_part_errors[0], of_es, rtol=0.12)
    assert_allclose(forecast.var_part_errors[0], of_var, rtol=0.12)


def test_history_has_no_errors_and_its_parts_are_those_of_one_day():
    parts = np.random.default_rng(0).standard_normal((2, 100))
    forecast = measure(WeightedLosses(parts.sum(axis=0), None, lambda i: parts[:, i]), [0.95])
    assert_allclose(forecast.var_parts[0], parts[:, np.argsort(parts.sum(axis=0))[94]])
    assert not forecast.var_part_errors.any()
    assert not forecast.es_part_errors.any()
