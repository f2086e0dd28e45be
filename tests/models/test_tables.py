import numpy as np
from numpy.testing import assert_allclose

from streamrisk.models.simulation import tables


def test_the_kernel_equals_its_plain_twin():
    rng = np.random.default_rng(0)
    values = rng.random((3, len(tables.KNOTS))).cumsum(axis=1).astype(np.float32)
    variates = rng.standard_t(2, (3, 500)).astype(np.float32)
    variates[0, :5] = [0, 1e9, -1e9, 1e30, -1e30]
    squashed, grid = variates / (4 + np.abs(variates)), np.linspace(-1, 1, len(tables.KNOTS))
    expected = [np.interp(squashed[i], grid, values[i]) for i in range(3)]
    assert_allclose(tables.look_up(values, variates), expected, rtol=1e-5, atol=1e-3)
    assert_allclose(tables.add_up(values, variates), sum(expected), rtol=1e-5)


def test_a_smooth_function_comes_back_from_its_knots():
    x = np.linspace(-10, 10, 999, dtype=np.float32)
    table = np.arcsinh(tables.KNOTS).astype(np.float32)
    assert_allclose(tables.add_up(table[None], x[None]), np.arcsinh(x), atol=5e-5)
