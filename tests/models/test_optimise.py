import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamrisk.models.estimation.fit import ModelError
from streamrisk.models.estimation.optimise import Region, maximise, with_numerical_gradients

SQUARE = Region.of([(0, 1), (0, 1)], [[-1, -1]], [-1])
LINE = Region.of([(-2, 2)])


def climb(terms, region, warm=None, cold=(), is_doubtful=lambda found: False):
    likelihood = with_numerical_gradients(terms, region)
    return maximise(likelihood, region, warm, lambda: np.array(cold, float), is_doubtful)


@pytest.mark.parametrize(
    ("centre", "expected"),
    [([0.2, 0.3], [0.2, 0.3]), ([-0.5, 0.3], [0, 0.3]), ([0.9, 0.5], [0.7, 0.3])],
)
def test_a_normal_mean_is_found_or_projected_on_the_region(centre, expected):
    noise = np.random.default_rng(0).standard_normal((200, 2))
    sample = noise - noise.mean(axis=0) + centre
    optimum = climb(lambda at: -((sample - at) ** 2).sum(axis=1) / 2, SQUARE, cold=[[0.1, 0.1]])
    assert_allclose(optimum.parameters, expected, atol=1e-4)
    assert optimum.log_likelihood == pytest.approx(-((sample - expected) ** 2).sum() / 2)


def two_peaks(at):
    return 0.1 * at - 10 * (at * at - 1) ** 2


def test_a_doubtful_optimum_gives_way_only_to_a_better_one():
    left, right = np.array([-0.9]), np.array([0.7])
    for warm, cold in ((left, right), (right, left)):
        optimum = climb(two_peaks, LINE, warm, [cold], is_doubtful=lambda found: True)
        assert optimum.parameters[0] == pytest.approx(1, abs=0.01)


def test_a_warm_start_that_fails_falls_back_on_a_cold_one():
    optimum = climb(lambda at: np.log(at) - at, LINE, np.array([-1.0]), [[0.5]])
    assert optimum.parameters[0] == pytest.approx(1, abs=1e-3)


def test_a_likelihood_that_is_nowhere_finite_is_a_failure():
    with pytest.raises(ModelError, match="not finite"):
        climb(lambda at: np.nan * at, LINE, cold=[[0.0], [1.0]])
