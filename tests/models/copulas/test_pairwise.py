"""DCC a pair at a time, against the recursion written out for one pair and for a whole matrix."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from streamrisk.models.copulas import pairwise
from streamrisk.models.estimation import repair

A, B = 0.02, 0.96


def sample(days, factors, seed=0, correlation=0.6):
    shocks = np.random.default_rng(seed).normal(size=(days, 1 + factors))
    return correlation**0.5 * shocks[:, :1] + (1 - correlation) ** 0.5 * shocks[:, 1:]


def correlation_after(x, window, since=None):
    days = pairwise.Variates(x, np.zeros_like(x) if since is None else since)
    target, unknown = pairwise.long_run(days, np.full(x.shape[1], window))
    return pairwise.take_in(target, target, A, B, days).correlation, unknown


def engle(x, window):
    q = target = x[:window].T @ x[:window] / window
    for day in x:
        q = (1 - A - B) * target + A * np.outer(day, day) + B * q
    return q / np.sqrt(np.outer(np.diag(q), np.diag(q)))


def test_without_gaps_it_is_engles_recursion():
    x = sample(300, 5)
    assert_allclose(correlation_after(x, 250)[0], engle(x, 250), rtol=1e-12)


@settings(max_examples=20)
@given(st.integers(0, 999), st.floats(0, 0.3))
def test_with_gaps_each_pair_has_the_recursion_of_its_own_days(seed, share):
    random = np.random.default_rng(seed)
    x = np.where(random.random((200, 4)) < share, np.nan, sample(200, 4, seed))
    since = (random.random(x.shape) < share).astype(float)
    found, _ = correlation_after(x, 150, since)
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        shared = np.isfinite(x[:, i] * x[:, j]) & (since[:, i] == since[:, j])
        if shared[:150].sum() >= 30:
            expected = engle(x[shared][:, [i, j]], shared[:150].sum())[0, 1]
            assert found[i, j] == found[j, i] == pytest.approx(expected)


def test_a_weekly_factor_has_its_true_correlation_with_a_daily_one():
    daily = sample(5000, 2)
    x, since = daily.copy(), np.zeros_like(daily)
    x[:, 1], since[:, 1] = np.nan, 5
    x[4::5, 1] = daily[:, 1].reshape(-1, 5).sum(axis=1) / 5**0.5
    found, unknown = correlation_after(x, 5000, since)
    assert (found[0, 1], unknown) == (pytest.approx(0.6, abs=0.05), [])


def test_factors_that_never_have_a_price_on_one_date_are_named():
    x = sample(100, 3)
    x[::2, 0] = x[1::2, 2] = np.nan
    found, unknown = correlation_after(x, 100)
    assert (found[0, 2], unknown) == (0, [(0, 2)])


def test_a_repair_falls_on_the_line_that_matters_least():
    unfit = np.array([[1, 0.999, 0.5], [0.999, 1, 0.3], [0.5, 0.3, 1]])
    assert repair.needs_repair(unfit)
    found = repair.repaired(unfit, risks=np.array([1e6, -1e6, 1]))
    assert np.linalg.eigvalsh(found)[0] > 1e-6
    assert_allclose(np.diag(found), 1)
    assert 1 - found[0, 1] == pytest.approx(0.001, rel=0.005)
    assert 1 - repair.repaired(unfit, risks=np.ones(3))[0, 1] > 0.01


def test_a_sound_matrix_is_left_alone_and_a_singular_one_hardly_changes():
    sound, singular = (np.corrcoef(sample(days, 10).T) for days in (100, 5))
    assert repair.repaired(sound, np.ones(10)) is sound
    assert repair.needs_repair(singular)
    found = repair.repaired(singular, np.ones(10))
    assert not repair.needs_repair(found)
    assert_allclose(found, singular, atol=1e-5)
