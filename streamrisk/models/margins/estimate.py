"""Maximum likelihood for one instrument's mean, variance and innovations together."""

import math
from dataclasses import dataclass

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS, CopulaSpec
from streamrisk.models.margins import garch, mean
from streamrisk.models.margins.innovations import INNOVATIONS, Innovations
from streamrisk.models.optimise import Likelihood, Region, Scores, maximise
from streamrisk.models.protocol import ModelError

_MIN_DEVIATION = 1e-12  # a daily return this steady is rounding error


@dataclass(frozen=True, eq=False)
class Margin:
    """Parameters in the units of the returns. Terms that the model leaves out are zero."""

    mean: Floats
    """c, φ₁, φ₂, …"""
    variance: Floats
    """ω, α, β, γ"""
    shape: Floats

    def rescaled(self, factor: float) -> "Margin":
        """The same margin for returns multiplied by `factor`."""
        coefficients, variance = self.mean.copy(), self.variance.copy()
        coefficients[0] *= factor
        variance[0] *= factor**2
        return Margin(coefficients, variance, self.shape)

    def filter(self, returns: Floats) -> tuple[Floats, Floats]:
        """Residuals, shape (days,), and variances, shape (days + 1,), ending with tomorrow's."""
        residuals = returns - (self.mean @ mean.regressors(returns, len(self.mean) - 1))[:-1]
        variances, _ = garch.variance_path(self.variance, residuals, np.empty((0, len(returns))))
        return residuals, variances


def estimate(spec: CopulaSpec, returns: Floats, last: Margin | None) -> tuple[Margin, float]:
    """The margin of `returns`, which have no gaps, and its log-likelihood.

    The search runs on returns of unit variance, so that their unit makes no difference.
    """
    if len(returns) < MIN_RETURNS:
        raise ModelError(f"only {len(returns)} usable returns in the window")
    scale = float(returns.std())
    if scale < _MIN_DEVIATION:
        raise ModelError("its returns do not vary")
    scaled = returns / scale
    process, innovations = garch.PROCESSES[spec.variance], INNOVATIONS[spec.innovations]
    lags, terms = mean.most_lags(spec), mean.count_terms(spec, scaled)
    size = len(process.region.lower)
    design = np.ascontiguousarray(mean.regressors(scaled, lags)[:terms, :-1])

    def cold() -> list[Floats]:
        coefficients = np.linalg.lstsq(design.T, scaled)[0]
        return [np.concatenate([coefficients, row, innovations.start]) for row in process.starts]

    warm = None
    if last is not None:
        last = last.rescaled(1 / scale)
        warm = np.concatenate([last.mean[:terms], last.variance[:size], last.shape])
    reach = 10 + abs(scaled.mean())
    optimum = maximise(
        log_likelihood(scaled, design, size, innovations),
        Region.of([(-reach, reach)] * terms) + process.region + innovations.region,
        warm,
        cold,
        lambda found: garch.is_doubtful(found[terms : terms + size]),
    )
    coefficients, variance = np.zeros(1 + lags), np.zeros(4)
    coefficients[:terms], variance[:size], shape = np.split(
        optimum.parameters, [terms, terms + size]
    )
    margin = Margin(coefficients, variance, shape).rescaled(scale)
    return margin, optimum.log_likelihood - len(returns) * math.log(scale)


def log_likelihood(
    returns: Floats, design: Floats, size: int, innovations: Innovations
) -> Likelihood:
    """Σ ln f(zₜ) − ½ ln hₜ, with zₜ = eₜ / √hₜ, of the mean, variance and shape parameters.

    `design` has shape (mean terms, days), and the variance process has `size` parameters.
    """
    terms = len(design)
    e_by_mean = -design

    def likelihood(parameters: Floats) -> tuple[float, Scores]:
        e = returns - np.dot(parameters[:terms], design)
        h, h_by_parameters = garch.variance_path(parameters[terms : terms + size], e, e_by_mean)
        precision = 1 / np.sqrt(h[:-1])
        z = e * precision
        density, by_z, by_shape = innovations.log_density(z, parameters[terms + size :])

        def scores() -> Floats:
            found = np.empty((len(parameters), len(z)))
            by_h = (1 + z * by_z) * (-0.5 * precision * precision)
            np.multiply(h_by_parameters, by_h, out=found[: terms + size])
            found[:terms] += e_by_mean * (by_z * precision)
            found[terms + size :] = by_shape
            return found

        return density + float(np.log(precision).sum()), scores

    return likelihood
