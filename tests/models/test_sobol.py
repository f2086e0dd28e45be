import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.special import ndtr

from streamrisk.models.simulation import sobol
from tests.models.samples import equicorrelation


def test_each_replicate_has_one_point_in_every_stratum():
    extra, normals = sobol.normal_points(3, 16 * 64)
    strata = np.floor(64 * ndtr(np.vstack([extra, normals]).reshape(4, 16, 64).astype(float)))
    assert (np.sort(strata) == np.arange(64)).all()
    assert len(np.unique(extra[::64])) == 16


def test_scenarios_are_rounded_up_to_whole_replicates():
    assert sobol.normal_points(2, 1000)[1].shape == (2, 16 * 63)


@given(arrays(float, 4, elements=st.integers(-100, 100)))
@example(np.zeros(4))
def test_aiming_keeps_the_correlation_and_puts_the_loss_first(sensitivities):
    correlation = equicorrelation(4, 0.4)
    aimed = sobol.rotate_towards(np.linalg.cholesky(correlation), sensitivities)
    assert_allclose(aimed @ aimed.T, correlation, atol=1e-12)
    deviation = np.sqrt(sensitivities @ correlation @ sensitivities)
    assert_allclose(sensitivities @ aimed, [deviation, 0, 0, 0], atol=1e-10)
