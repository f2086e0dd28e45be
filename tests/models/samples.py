"""Seeded data and ready models. The simulations share no code with the package."""

import numpy as np
from scipy import stats

from streamrisk.config.models import CopulaSpec
from streamrisk.engine.forecasting import forecast_horizon, forecast_next_day
from streamrisk.measures.closed_form import measure_closed_form
from streamrisk.measures.weighted_losses import WeightedLosses, measure
from streamrisk.models.catalogue import build
from streamrisk.models.distributions import ClosedForm
from streamrisk.pricing.linear_book import LinearBook

LEVELS = (0.95, 0.975, 0.99)


def names(count):
    return [f"S{i}" for i in range(count)]


def equicorrelation(count, rho):
    return np.full((count, count), rho) + (1 - rho) * np.eye(count)


def dcc_uniforms(days, count, a=0.04, b=0.92, nu=8.0, seed=0):
    """Draws from a DCC copula around a correlation of 0.5; Gaussian if `nu` is None."""
    rng = np.random.default_rng(seed)
    target = q = equicorrelation(count, 0.5)
    x = rng.standard_normal((days, count))
    if nu:
        x *= np.sqrt((nu - 2) / rng.chisquare(nu, (days, 1)))
    for t in range(days):
        x[t] = np.linalg.cholesky(q) @ x[t] / np.sqrt(np.diag(q))
        q = (1 - a - b) * target + a * np.outer(x[t], x[t]) + b * q
    return stats.t.cdf(x * np.sqrt(nu / (nu - 2)), nu) if nu else stats.norm.cdf(x)


def market(days, count, seed=0):
    """Log returns of 1% volatility: GJR margins with t(7) innovations, and a DCC t copula."""
    z = stats.t.ppf(dcc_uniforms(days, count, seed=seed), 7) * np.sqrt(5 / 7)
    returns, h = np.empty_like(z), np.full(count, 1e-4)
    for t in range(days):
        e = returns[t] = np.sqrt(h) * z[t]
        h = 3e-6 + (0.04 + 0.1 * (e < 0)) * e * e + 0.88 * h
    return returns + 2e-4


def fitted(returns, **options):
    model = build(CopulaSpec(**{"scenarios": 4096} | options), names(returns.shape[1]))
    return model, model.fit(returns)


def known_model(deviations, rho=0.0, margin_nu=None, copula_nu=None, scenarios=65536):
    """A model with zero means and constant parameters; normal wherever a ν is None."""
    count = len(deviations)
    spec = CopulaSpec(
        innovations="t" if margin_nu else "normal",
        copula="t" if copula_nu else "gaussian",
        scenarios=scenarios,
    )
    model = build(spec, names(count))
    state = model.dump()
    state["margins"]["variances"] = np.square(deviations)[:, None]
    if margin_nu:
        state["margins"]["shapes"] = np.full((count, 1), 1 / margin_nu)
    state["copula"]["q"] = state["copula"]["target"] = equicorrelation(count, rho)
    state["copula"]["parameters"] = np.array([0.0, 0.0, *([1 / copula_nu] if copula_nu else [])])
    model.load(state)
    return model


def tail_mean(losses, level):
    """The mean of the worst 1 − level of a sample, with a part of the loss on the edge."""
    shares = np.clip(len(losses) * (1 - level) - np.arange(len(losses)), 0, 1)
    return np.average(np.sort(losses)[::-1], weights=shares)


def central_differences(function, at, step=1e-6):
    shifts = step * np.eye(len(at))
    return np.array([(function(at + s) - function(at - s)) / (2 * step) for s in shifts])


def forecast_of(model, exposures, levels):
    """Tomorrow's, for a linear book in one currency."""
    return forecast_next_day(model, LinearBook.of(exposures), levels)


def horizon_of(model, exposures, levels, days, scenarios):
    return forecast_horizon(model, LinearBook.of(exposures), levels, days, scenarios)


def sample_forecast(losses, levels):
    """Of equally likely losses, with a row for each replicate."""
    return measure(WeightedLosses(losses.ravel(), replicates=len(losses)), levels)


def closed_form_forecast(exposures, moves, levels):
    return measure_closed_form(moves, exposures, levels, lambda simple: exposures * simple)


def normal_forecast(deviation, levels):
    return closed_form_forecast(np.array([deviation]), ClosedForm(np.zeros(1), np.eye(1)), levels)
