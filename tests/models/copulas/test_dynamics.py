import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.config.models import CopulaSpec
from streamrisk.models.copulas.dcc import Dcc
from streamrisk.models.copulas.dynamics import DYNAMICS
from streamrisk.models.simulation.covariance_paths import FullPaths, outer
from tests.models.samples import equicorrelation, names

TARGET = equicorrelation(3, 0.4)
TRUTH = {"dcc": [0.05, 0.9], "asymmetric-dcc": [0.02, 0.9, 0.08], "tse-tsui": [0.06, 0.9]}
_FALLS = np.minimum(np.random.default_rng(0).multivariate_normal(np.zeros(3), TARGET, 10**6), 0)
FALLS = _FALLS.T @ _FALLS / len(_FALLS)


def normalised(q):
    return q / np.sqrt(np.outer(np.diag(q), np.diag(q)))


def simulate(dynamics, days):
    """Give variates, and Q on each day and the day after, by the formulas in the literature."""
    (a, b, *g), random, x, path = TRUTH[dynamics], np.random.default_rng(0), [], [TARGET]
    for _ in range(days):
        x.append(np.linalg.cholesky(normalised(path[-1])) @ random.standard_normal(3))
        shocks, latest, fall = np.outer(x[-1], x[-1]), np.array(x[-5:]), np.minimum(x[-1], 0)
        shocks = normalised(latest.T @ latest) if dynamics == "tse-tsui" else shocks
        path.append(
            (1 - a - b) * TARGET
            + a * shocks
            + b * path[-1]
            + sum(g) * (np.outer(fall, fall) - FALLS)
        )
    return np.array(x), np.array(path)


@pytest.mark.parametrize("name", TRUTH)
def test_the_likelihoods_path_and_the_daily_update_follow_the_formula(name):
    (x, expected), dynamics, parameters = simulate(name, 200), DYNAMICS[name], np.array(TRUTH[name])
    path = dynamics.path(parameters, TARGET, x)
    assert_allclose(path, expected[:-1], atol=2e-3 if name == "asymmetric-dcc" else 1e-10)
    assert_allclose(dynamics.take_in(parameters, dynamics.begin(TARGET), x[:-1]).q, path[-1])


@pytest.mark.parametrize("estimator", ["composite", "full"])
@pytest.mark.parametrize("name", TRUTH)
def test_parameters_are_recovered(name, estimator):
    spec = CopulaSpec(copula="gaussian", dynamics=name, estimator=estimator)
    _, fit = Dcc(spec, names(3)).refitted(stats.norm.cdf(simulate(name, 4000)[0]))
    for (key, error), true in zip(fit.standard_errors().items(), TRUTH[name], strict=True):
        assert abs(fit.parameters[key] - true) < 3 * error < 0.1


@pytest.mark.parametrize("name", TRUTH)
def test_paths_draw_from_the_matrix_that_their_own_past_gives(name):
    dynamics, parameters, (x, _) = DYNAMICS[name], np.array(TRUTH[name]), simulate(name, 30)
    now = dynamics.take_in(parameters, dynamics.begin(TARGET), x[:27])
    paths = dynamics.paths(parameters, now, 100_000)
    for day in 3 * x[27:]:
        paths.push(np.tile(day, (100_000, 1)))
    vectors, diagonal = paths.draw(np.random.default_rng(0))
    expected = dynamics.take_in(parameters, now, 3 * x[27:]).q
    assert_allclose(diagonal[0], np.diag(expected))
    assert_allclose(np.cov(vectors.T), expected, atol=0.02 * expected.max())


def test_full_paths_go_their_own_ways():
    paths = FullPaths(np.eye(2), lambda m, x: m + outer(x), 2)
    paths.push(np.array([[1.0, 0.0], [0.0, 2.0]]))
    assert paths.draw(np.random.default_rng(0))[1].tolist() == [[2, 1], [1, 5]]
