import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamrisk.models.margins import garch
from tests.models.samples import central_differences


def plain_path(e, omega, alpha, beta, gamma=0.0):
    h = [omega + (alpha + gamma / 2 + beta) * np.mean(e**2)]
    for shock in e:
        h.append(omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * h[-1])
    return np.array(h)


@pytest.mark.parametrize(
    "parameters", [[0.05, 0.1, 0.85], [0.05, 0.03, 0.85, 0.12], [0.05, 0.2, 0.7, -0.15]]
)
def test_the_kernel_equals_its_plain_twin(parameters):
    rng = np.random.default_rng(0)
    e, de = rng.standard_normal(200), rng.standard_normal((2, 200))
    h, dh = garch.variance_path(np.array(parameters), e, de)
    assert_allclose(h, plain_path(e, *parameters), rtol=1e-13)
    expected = central_differences(
        lambda at: plain_path(e + at[:2] @ de, *at[2:])[:-1], np.array([0, 0, *parameters])
    )
    assert_allclose(dh, expected, rtol=1e-6, atol=1e-7)


def test_a_fall_raises_the_variance_more_than_a_rise():
    parameters = np.tile([0.1, 0.05, 0.8, 0.1], (2, 1))
    following = garch.Garch(1, 1, True).step(parameters, np.array([[2.0], [-2.0]]), np.ones((2, 1)))
    assert_allclose(following, [1.1, 1.5])


@pytest.mark.parametrize("asymmetric", [False, True])
@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 3)])
def test_every_start_is_allowed_and_has_unit_variance(p, q, asymmetric):
    process = garch.Garch(p, q, asymmetric)
    region, starts = process.region, process.starts
    assert ((starts >= region.lower) & (starts <= region.upper)).all()
    assert (starts @ region.rows.T >= region.floors).all()
    assert_allclose(starts @ ([1] * (1 + p + q) + [0.5] * asymmetric), 1)
