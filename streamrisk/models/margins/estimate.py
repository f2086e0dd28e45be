"""Maximum likelihood for one risk factor's mean, variance and innovations together."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS, MarginSpec
from streamrisk.models.estimation.fit import Estimate, ModelError, StandardErrors
from streamrisk.models.estimation.optimise import Gradients, Likelihood, Region, maximise
from streamrisk.models.estimation.sandwich import standard_errors
from streamrisk.models.margins import mean
from streamrisk.models.margins.adequacy import find_fault
from streamrisk.models.margins.innovations import INNOVATIONS, Innovations
from streamrisk.models.margins.variance import PROCESSES, Process

_MIN_DEVIATION = 1e-12  # a daily move this steady is rounding error
_OUTLIER = 4.0
"""An outlier is this many times as far from the median as nine moves in ten stay. For normal
moves that is 6.6 standard deviations."""


@cache
def process_of(spec: MarginSpec) -> Process:
    return PROCESSES[spec.variance](spec)


@dataclass(frozen=True, eq=False)
class Margin:
    """The parameters of one factor's mean, variance and innovations, in the unit of its moves."""

    spec: MarginSpec
    mean: Floats
    """c, each φ and each θ that the spec allows. Those that were not chosen are zero."""
    variance: Floats
    shape: Floats
    capped_returns: int = 0
    """How many outliers had to be capped for the estimation."""

    def rescaled(self, scale: float) -> "Margin":
        """Give the same margin for moves that are multiplied by `scale`."""
        coefficients = np.append(self.mean[0] * scale, self.mean[1:])
        variance = process_of(self.spec).rescaled(self.variance, scale)
        return Margin(self.spec, coefficients, variance, self.shape)

    def filter(self, moves: Floats) -> tuple[Floats, Floats]:
        """Give the residuals, shape (days,), and the variances, which end with tomorrow's."""
        design = mean.regressors(moves, mean.most_lags(self.spec)[0])[:, :-1]
        e, _ = mean.residuals(moves, design, self.mean)
        return e, process_of(self.spec).path(self.variance, e, np.empty((0, len(e))))[0]

    def describe(self) -> dict[str, float]:
        """Name the parameters as the literature does, leaving out the lags that were not chosen."""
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


class FittedMargin(NamedTuple):
    """A margin as `estimate` found it, with its log-likelihood and its errors on demand."""

    margin: Margin
    log_likelihood: float
    standard_errors: Callable[[], StandardErrors]

    def as_estimate(self) -> Estimate:
        """Give the estimate with its parameters named."""
        return Estimate(self.margin.describe(), self.log_likelihood, self.standard_errors)


def estimate(spec: MarginSpec, moves: Floats, last: Margin | None) -> FittedMargin:
    """Estimate the margin of `moves`, which have no gaps, starting from the `last` if there is one.

    An optimum that describes the moves badly is a failed fit, however well it converged. Before
    giving up, the search is run again from its cold starts, and then with any outliers capped.
    """
    if len(moves) < MIN_RETURNS:
        raise ModelError(f"only {len(moves)} usable returns in the window")
    if moves.std() < _MIN_DEVIATION:
        raise ModelError("its returns do not vary")

    def fault_of(margin: Margin) -> str | None:
        return find_fault(spec, margin.shape, moves, *margin.filter(moves))

    found = _most_likely(spec, moves, last)
    fault = fault_of(found.margin)
    if fault is None:
        return found
    if last is not None:
        with suppress(ModelError):
            found = _most_likely(spec, moves, None)
            if fault_of(found.margin) is None:
                return found
    with suppress(ModelError):
        capped = _with_outliers_capped(spec, moves)
        if capped is not None and fault_of(capped.margin) is None:
            return capped
    raise ModelError(fault)


def _with_outliers_capped(spec: MarginSpec, moves: Floats) -> FittedMargin | None:
    """Estimate with the outliers capped, or give None if there is none.

    The log-likelihood is that of the moves as they are.
    """
    median = np.median(moves)
    limit = _OUTLIER * np.quantile(np.abs(moves - median), 0.9)
    capped = moves.clip(median - limit, median + limit)
    count = int((capped != moves).sum())
    if not count or capped.std() < _MIN_DEVIATION:
        return None
    margin, _, errors = _most_likely(spec, capped, None)
    e, h = margin.filter(moves)
    density, _, _ = INNOVATIONS[spec.innovations].log_density(e / np.sqrt(h[:-1]), margin.shape)
    likelihood = density - float(np.log(h[:-1]).sum()) / 2
    return FittedMargin(replace(margin, capped_returns=count), likelihood, errors)


def _most_likely(spec: MarginSpec, moves: Floats, last: Margin | None) -> FittedMargin:
    """Search on moves that are scaled to unit variance, so that their unit makes no difference."""
    scale = float(moves.std())
    scaled = moves / scale
    process, innovations = process_of(spec), INNOVATIONS[spec.innovations]
    most_ar, most_ma = mean.most_lags(spec)
    ar, ma = mean.choose_orders(spec, scaled)
    linear = 0 if spec.mean in ("zero", "var") else 1 + ar  # the constant and the lagged moves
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
    return FittedMargin(
        to_margin(optimum.parameters),
        optimum.log_likelihood - len(moves) * math.log(scale),
        lambda: standard_errors(
            likelihood, region, optimum.parameters, lambda at: to_margin(at).describe()
        ),
    )


def log_likelihood(
    moves: Floats, design: Floats, ma: int, process: Process, innovations: Innovations
) -> Likelihood:
    """Make Σ ln f(zₜ) − ½ ln hₜ, with zₜ = eₜ / √hₜ, of the mean, variance and shape parameters.

    `design` holds the regressors, shape (terms, days), which `ma` lagged residuals follow.
    """
    terms = len(design) + ma
    shape = terms + len(process.names)

    def likelihood(parameters: Floats) -> tuple[float, Gradients]:
        e, e_by_mean = mean.residuals(moves, design, parameters[:terms])
        h, h_by_parameters = process.path(parameters[terms:shape], e, e_by_mean)
        precision = 1 / np.sqrt(h[:-1])
        z = e * precision
        density, by_z, by_shape = innovations.log_density(z, parameters[shape:])

        def gradients() -> Floats:
            found = np.empty((len(parameters), len(z)))
            by_h = (1 + z * by_z) * (-0.5 * precision * precision)
            np.multiply(h_by_parameters, by_h, out=found[:shape])
            found[:terms] += e_by_mean * (by_z * precision)
            found[shape:] = by_shape
            return found

        return density + float(np.log(precision).sum()), gradients

    return likelihood
