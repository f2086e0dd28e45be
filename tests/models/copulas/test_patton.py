"""Patton's dynamics stay sensible whatever follows a fit, and still follow a real change."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.config.models import PRESETS, CopulaSpec
from streamrisk.models.catalogue import build
from streamrisk.models.copulas.choice import build_copula
from streamrisk.models.copulas.families import FAMILIES
from tests.models.samples import forecast_of

EDGE = 1e-6
CRASH, RALLY, APART, QUIET = np.array([[EDGE, EDGE], [1 - EDGE] * 2, [EDGE, 1 - EDGE], [0.5, 0.5]])
families = pytest.mark.parametrize("name", ["gaussian", "sjc"])


def gaussian_days(rho, seed):
    """PIT values with the correlation rho[t] on day t."""
    x, y = np.random.default_rng(seed).standard_normal((2, len(rho)))
    return stats.norm.cdf(np.column_stack([x, rho * x + np.sqrt(1 - rho**2) * y]))


def fitted(u, name, dynamics="patton"):
    copula, fit = build_copula(CopulaSpec(copula=name, dynamics=dynamics), "AB").refitted(u)
    assert not fit.caveats
    return copula


def after(copula, days):
    for day in days:
        copula.update(day)
    return copula.theta.copy()


def copy_of(copula, name):
    other = build_copula(CopulaSpec(copula=name, dynamics="patton"), "AB")
    other.load(copula.dump())
    return other


@families
@pytest.mark.parametrize("rho", [-0.8, 0.0, 0.5, 0.95])
@pytest.mark.parametrize("days", [30, 250])
def test_no_run_of_days_takes_the_parameters_far_from_the_static_ones(name, rho, days):
    for seed in range(4):
        u = gaussian_days(np.full(days, rho), seed)
        copula, static = fitted(u, name), fitted(u, name, "static")
        found = np.array(
            [
                after(copula, [day])
                for run in itertools.permutations([CRASH, APART, QUIET])
                for day in np.repeat(run, 15, axis=0)
            ]
        )
        if name == "sjc":
            ratios, most = (1 - found) / (1 - static.theta), 2
        else:  # the variances of a long book and of a hedged one
            ratios = (1 + [1, -1] * found) / (1 + np.array([1, -1]) * static.correlation[0, 1])
            most = 3.3  # the static copula's correlation is a moment, which differs a little
        assert (1 / most <= ratios).all()
        assert (ratios <= most).all()


@families
def test_days_that_move_together_never_give_less_dependence_than_days_apart(name):
    for seed in range(12):
        copula = fitted(gaussian_days(np.full(100, 0.7), seed), name)
        together, apart = (after(copy_of(copula, name), [day]) for day in (CRASH, APART))
        assert (together >= apart - 1e-9).all()


@families
def test_a_shock_is_forgotten(name):
    for seed in range(8):
        u = gaussian_days(np.full(400, 0.6), seed)
        copula = fitted(u[:60], name)
        first, second = (
            after(copy_of(copula, name), [*[day] * 20, *u[60:]]) for day in (RALLY, APART)
        )
        assert_allclose(first, second, atol=1e-3)


def test_a_crash_counts_for_no_more_than_a_bad_day():
    bad_day = stats.norm.cdf([-2.5, -2.5])
    assert FAMILIES["gaussian"].forcing(np.array([CRASH, bad_day])) == pytest.approx([6.25, 6.25])


@families
def test_a_real_change_of_dependence_is_followed_out_of_sample(name):
    rho = np.tile(np.repeat([0.1, 0.75], 125), 8)
    u = gaussian_days(rho, 0)
    copula, static = fitted(u[:1000], name), fitted(u[:1000], name, "static")
    score, path = 0.0, []
    for day in u[1000:]:
        score += copula.log_density(day[None])[0]
        path.append(after(copula, [day]).mean())
    assert score > static.log_density(u[1000:]).sum() + 25
    assert np.corrcoef(path, rho[1000:])[0, 1] > 0.6


@families
def test_paths_follow_the_daily_update(name):
    """The last day of a path has the dependence that updates with its earlier days give."""
    copula = fitted(gaussian_days(np.tile(np.repeat([0.1, 0.75], 125), 4), 0), name)
    *earlier, last = copula.paths(8, 5, np.random.default_rng(0))
    uniforms = np.random.default_rng(0).uniform(1e-9, 1 - 1e-9, (8, 4, 5))[-1]
    thetas = [after(copy_of(copula, name), path) for path in stats.norm.cdf(earlier).swapaxes(0, 1)]
    expected = FAMILIES[name].draw(uniforms, np.transpose(thetas)).T
    assert_allclose(stats.norm.cdf(last), expected, atol=1e-9)


@pytest.mark.parametrize("preset", ["tv-gaussian", "tv-sjc"])
def test_two_drinks_makers_stay_correlated_through_the_fall_of_february_2018(data, preset):
    returns = np.log(pd.read_csv(data / "us20.csv", index_col=0)[["KO", "PEP"]]).diff()
    static = PRESETS[preset].model_copy(update={"dynamics": "static"})
    models = [build(spec, ["KO", "PEP"]) for spec in (PRESETS[preset], static)]
    for model in models:
        model.fit(returns.loc[:"2018-01-29"].to_numpy()[-250:])
    for day in returns.loc["2018-01-30":].to_numpy()[:20]:
        for model in models:
            model.update(day)
        moving, still = (forecast_of(model, np.full(2, 5e5), [0.99]).var[0] for model in models)
        assert moving == pytest.approx(still, rel=0.15)
