import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

from streamrisk.models.copulas.dcc_likelihood import composite, full, joint_path, pair_paths
from streamrisk.models.copulas.elliptical import FAMILIES
from streamrisk.models.estimation.fit import ModelError
from tests.models.samples import dcc_uniforms

A, B = 0.05, 0.9


@pytest.fixture
def x():
    return ndtri(dcc_uniforms(120, 4))


def plain_path(x):
    """ln |Rₜ| and xₜᵀRₜ⁻¹xₜ."""
    target = q = x.T @ x / len(x)
    found = []
    for day in x:
        r = q / np.sqrt(np.outer(np.diag(q), np.diag(q)))
        found.append((np.log(np.linalg.det(r)), day @ np.linalg.solve(r, day)))
        q = (1 - A - B) * target + A * np.outer(day, day) + B * q
    return np.transpose(found)


def test_the_joint_kernel_equals_its_plain_twin(x):
    assert_allclose(joint_path(x, x.T @ x / len(x), A, B), plain_path(x), rtol=1e-10)


def test_the_pair_kernel_equals_its_plain_twin_on_the_days_observed(x):
    both = np.random.default_rng(0).random((120, 3)) < 0.8
    determinant, distance = pair_paths(x, both.astype(float), A, B)
    for p, seen in enumerate(both.T):
        found = np.log(determinant[seen, p]), distance[seen, p]
        assert_allclose(found, plain_path(x[seen, p : p + 2]), rtol=1e-9)


@pytest.mark.parametrize(("family", "shape"), [("gaussian", []), ("t", [0.15])])
@pytest.mark.parametrize("ring", [[(0, 1)], [(0, 1), (1, 2), (2, 3), (3, 0)]])
def test_the_composite_likelihood_adds_up_a_ring_of_pairs(x, ring, family, shape):
    x[[3, 40, 41], [0, 1, 3]] = np.nan
    x, at = x[:, : np.max(ring) + 1], np.array([A, B, *shape])
    expected = sum(full(FAMILIES[family], x[:, pair])(at).sum() for pair in ring)
    assert composite(FAMILIES[family], x)(at).sum() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("estimator", [full, composite])
def test_series_that_barely_overlap_are_refused(x, estimator):
    x[:60, ::2] = x[70:, 1::2] = np.nan
    with pytest.raises(ModelError, match="window"):
        estimator(FAMILIES["t"], x)
