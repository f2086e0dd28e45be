"""Maximum likelihood for one instrument's mean, variance and innovations together."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS, MarginSpec
from streamrisk.models.margins import mean
from streamrisk.models.margins.innovations import INNOVATIONS, Innovations
from streamrisk.models.margins.variance import PROCESSES, Process
from streamrisk.models.optimise import Likelihood, Region, Scores, maximise
from streamrisk.models.protocol import ModelError
from streamrisk.models.sandwich import standard_errors

_MIN_DEVIATION = 1e-12  # a daily return this steady is rounding error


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
        return {"mu": self.mean[0].item()} | lags | variance | shape


class Estimate(NamedTuple):
    margin: Margin
    log_likelihood: float
    standard_errors: Callable[[], dict[str, Any]]


def estimate(spec: MarginSpec, returns: Floats, last: Margin | None) -> Estimate:
    """The margin of `returns`, which have no gaps.

    The search runs on returns of unit variance, so that their unit makes no difference.
    """
    if len(returns) < MIN_RETURNS:
        raise ModelError(f"only {len(returns)} usable returns in the window")
    scale = float(returns.std())
    if scale < _MIN_DEVIATION:
        raise ModelError("its returns do not vary")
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
