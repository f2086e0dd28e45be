"""Maximum likelihood for one instrument's mean, variance and innovations together."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS, MarginSpec
from streamrisk.models.estimation.fit import ModelError
from streamrisk.models.estimation.optimise import Likelihood, Region, Scores, maximise
from streamrisk.models.estimation.sandwich import standard_errors
from streamrisk.models.margins import mean
from streamrisk.models.margins.adequacy import find_fault
from streamrisk.models.margins.innovations import INNOVATIONS, Innovations
from streamrisk.models.margins.variance import PROCESSES, Process

_MIN_DEVIATION = 1e-12  # a daily return this steady is rounding error
_OUTLIER = 4.0
"""An outlier is this many times as far from the median as nine returns in ten stay. For normal
returns that is 6.6 standard deviations."""


@cache
def process_of(spec: MarginSpec) -> Process:
    return PROCESSES[spec.variance](spec)


@dataclass(frozen=True, eq=False)
class Margin:
    """Parameters in the units of the returns."""

    spec: MarginSpec
    mean: Floats
    """c, each φ and each θ that the spec allows. Those that were not chosen are zero."""
    variance: Floats
    shape: Floats
    capped_returns: int = 0
    """How many outliers had to be capped for the estimation."""

    def rescaled(self, factor: float) -> "Margin":
        """The same margin for returns multiplied by `factor`."""
        coefficients = np.append(self.mean[0] * factor, self.mean[1:])
        variance = process_of(self.spec).rescaled(self.variance, factor)
        return Margin(self.spec, coefficients, variance, self.shape)

    def filter(self, returns: Floats) -> tuple[Floats, Floats]:
        """Residuals, shape (days,), and variances, shape (days + 1,), ending with tomorrow's."""
        design = mean.regressors(returns, mean.most_lags(self.spec)[0])[:, :-1]
        e, _ = mean.residuals(returns, design, self.mean)
        return e, process_of(self.spec).path(self.variance, e, np.empty((0, len(e))))[0]

    def describe(self) -> dict[str, float]:
        ar, ma = mean.most_lags(self.spec)
        names = [
            f"{part}{1 + lag}" for part, lags in (("ar", ar), ("ma", ma)) for lag in range(lags)
        ]
        lags = {
            name: value for name, value in zip(names, self.mean[1:].tolist(), strict=True) if value
        }
        variance = dict(zip(process_of(self.spec).names, self.variance.tolist(), strict=True))
        shape = INNOVATIONS[self.spec.innovations].describe(self.shape)
        capped = {"capped_returns": self.capped_returns} if self.capped_returns else {}
        return {"mu": self.mean[0].item()} | lags | variance | shape | capped


class Estimate(NamedTuple):
    margin: Margin
    log_likelihood: float
    standard_errors: Callable[[], dict[str, Any]]


def estimate(spec: MarginSpec, returns: Floats, last: Margin | None) -> Estimate:
    """The margin of `returns`, which have no gaps.

    An optimum that describes the returns badly is a failed fit, however well it converged. Before
    giving up, the search is run again from its cold starts, and then with any outliers capped.
    """
    if len(returns) < MIN_RETURNS:
        raise ModelError(f"only {len(returns)} usable returns in the window")
    if returns.std() < _MIN_DEVIATION:
        raise ModelError("its returns do not vary")

    def fault_of(margin: Margin) -> str | None:
        return find_fault(spec, margin.shape, returns, *margin.filter(returns))

    found = _most_likely(spec, returns, last)
    fault = fault_of(found.margin)
    if fault is None:
        return found
    if last is not None:
        with suppress(ModelError):
            found = _most_likely(spec, returns, None)
            if fault_of(found.margin) is None:
                return found
    with suppress(ModelError):
        capped = _with_outliers_capped(spec, returns)
        if capped is not None and fault_of(capped.margin) is None:
            return capped
    raise ModelError(fault)


def _with_outliers_capped(spec: MarginSpec, returns: Floats) -> Estimate | None:
    """None if there is no outlier. The log-likelihood is that of the returns as they are."""
    median = np.median(returns)
    limit = _OUTLIER * np.quantile(np.abs(returns - median), 0.9)
    capped = returns.clip(median - limit, median + limit)
    count = int((capped != returns).sum())
    if not count or capped.std() < _MIN_DEVIATION:
        return None
    margin, _, errors = _most_likely(spec, capped, None)
    e, h = margin.filter(returns)
    density, _, _ = INNOVATIONS[spec.innovations].log_density(e / np.sqrt(h[:-1]), margin.shape)
    likelihood = density - float(np.log(h[:-1]).sum()) / 2
    return Estimate(replace(margin, capped_returns=count), likelihood, errors)


def _most_likely(spec: MarginSpec, returns: Floats, last: Margin | None) -> Estimate:
    """The search runs on returns of unit variance, so that their unit makes no difference."""
    scale = float(returns.std())
    scaled = returns / scale
    process, innovations = process_of(spec), INNOVATIONS[spec.innovations]
    (most_ar, most_ma), (ar, ma) = mean.most_lags(spec), mean.choose_orders(spec, scaled)
    linear = (1 + ar) * (spec.mean != "zero")
    design = np.ascontiguousarray(mean.regressors(scaled, ar)[:linear, :-1])
    used = np.r_[:linear, 1 + most_ar : 1 + most_ar + ma]
    of_variance = slice(len(used), len(used) + len(process.names))

    def to_margin(parameters: Floats) -> Margin:
        coefficients = np.zeros(1 + most_ar + most_ma)
        coefficients[used] = parameters[: len(used)]
        rest = parameters[of_variance], parameters[of_variance.stop :]
        return Margin(spec, coefficients, *rest).rescaled(scale)

    def cold() -> list[Floats]:
        coefficients = np.append(np.linalg.lstsq(design.T, scaled)[0], np.zeros(ma))
        return [np.concatenate([coefficients, row, innovations.start]) for row in process.starts]

    warm = None
    if last is not None:
        last = last.rescaled(1 / scale)
        warm = np.concatenate([last.mean[used], last.variance, last.shape])
    reach = 10 + abs(scaled.mean())
    region = Region.of([(-reach, reach)] * linear) + mean.invertible(ma)
    region += process.region + innovations.region
    likelihood = log_likelihood(scaled, design, ma, process, innovations)
    optimum = maximise(
        likelihood, region, warm, cold, lambda at: process.is_doubtful(at[of_variance])
    )
    return Estimate(
        to_margin(optimum.parameters),
        optimum.log_likelihood - len(returns) * math.log(scale),
        lambda: standard_errors(
            likelihood, region, optimum.parameters, lambda at: to_margin(at).describe()
        ),
    )


def log_likelihood(
    returns: Floats, design: Floats, ma: int, process: Process, innovations: Innovations
) -> Likelihood:
    """Σ ln f(zₜ) − ½ ln hₜ, with zₜ = eₜ / √hₜ, of the mean, variance and shape parameters.

    `design` holds the regressors, shape (terms, days), which `ma` lagged residuals follow.
    """
    terms = len(design) + ma
    shape = terms + len(process.names)

    def likelihood(parameters: Floats) -> tuple[float, Scores]:
        e, e_by_mean = mean.residuals(returns, design, parameters[:terms])
        h, h_by_parameters = process.path(parameters[terms:shape], e, e_by_mean)
        precision = 1 / np.sqrt(h[:-1])
        z = e * precision
        density, by_z, by_shape = innovations.log_density(z, parameters[shape:])

        def scores() -> Floats:
            found = np.empty((len(parameters), len(z)))
            by_h = (1 + z * by_z) * (-0.5 * precision * precision)
            np.multiply(h_by_parameters, by_h, out=found[:shape])
            found[:terms] += e_by_mean * (by_z * precision)
            found[shape:] = by_shape
            return found

        return density + float(np.log(precision).sum()), scores

    return likelihood
