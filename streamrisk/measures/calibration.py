"""Online calibration: steers the exception rate of three fixed levels towards 1 − level.

A level's VaR is multiplied by exp(θ), and after each day θ += STEP × (exception − (1 − level)).
Any other level is read from the distribution that results, so that no figure depends on which
levels a portfolio lists.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from streamrisk.arrays import Booleans, Floats
from streamrisk.measures.forecast import Forecast, summing_to

STEERED = (0.95, 0.975, 0.99)
_NORMALS = ndtri(STEERED)
STEP = 0.03
MAX_FACTOR = 2.0
MIN_SPREAD = 0.25
"""The share of the log distance between two levels' VaRs that calibration must leave."""


def with_steered(levels: Sequence[float]) -> tuple[float, ...]:
    return tuple(sorted({*levels, *STEERED}))


def steered_var(forecast: Forecast) -> Floats:
    return np.asarray(np.interp(_NORMALS, forecast.knot_normals, forecast.knot_losses))


def learn(theta: Floats, exceptions: Booleans, levels: Sequence[float]) -> Floats:
    bound = math.log(MAX_FACTOR)
    return np.asarray(np.clip(theta + STEP * (exceptions - 1 + np.asarray(levels)), -bound, bound))


def factors(theta: Floats, var: Floats) -> Floats:
    """Give exp(θ), raised where a level would otherwise be overtaken by the one below it.

    A VaR that is not a loss is left alone.
    """
    factor = np.where(var > 0, np.exp(theta), 1.0)
    for k in range(1, len(var)):
        if var[k - 1] > 0:
            factor[k] = max(factor[k], factor[k - 1] * (var[k - 1] / var[k]) ** (1 - MIN_SPREAD))
    return factor


def all_factors(theta: Floats, var: Floats, levels: Sequence[float]) -> Floats:
    """Give the calibration factors of levels that include the steered ones, whose θ is given."""
    steered = [levels.index(level) for level in STEERED]
    own = factors(theta, var[steered])
    if len(levels) == len(STEERED):
        return own
    stretched = _stretch(var, var[steered], own)
    factor = np.divide(stretched, var, out=np.ones_like(var), where=var > 0)
    factor[steered] = own
    return np.asarray(factor)


def above_the_median(factor: Floats, forecast: Forecast) -> Floats:
    """Raise any factor that would take VaR below the median loss.

    That binds only where most of a loss is certain, as the carry of a perfect hedge is.
    """
    median = float(np.interp(0.0, forecast.knot_normals, forecast.knot_losses))
    least = np.divide(median, forecast.var, out=np.zeros_like(factor), where=forecast.var > 0)
    return np.asarray(np.maximum(factor, np.minimum(least, 1.0)))


def _stretch(losses: Floats, var: Floats, factor: Floats) -> Floats:
    """Apply the function g of `calibrate`."""
    stretched = np.where(losses > 0, losses * factor[0], losses)
    stretched = np.where(losses >= var[0], np.interp(losses, var, factor * var), stretched)
    return np.where(losses > var[-1], losses * factor[-1], stretched)


def calibrate(forecast: Forecast, factor: Floats, levels: Sequence[float]) -> Forecast:
    """Give the distribution of g(loss), so that VaR, ES and the PIT all describe one thing.

    g rises, is linear between the points (0, 0) and (VaR, factor × VaR) of each level, scales
    larger losses by the last factor, and leaves gains alone. ES follows from the expected excess
    over each VaR, π = (1 − level)(ES − VaR): g stretches each stretch of it by its slope.
    """
    tails = 1 - np.asarray(levels)
    var = factor * forecast.var
    widths, slopes = forecast.var[1:] - forecast.var[:-1], factor.copy()
    slopes[:-1] = (var[1:] - var[:-1]) / np.where(widths > 0, widths, 1)
    excess = tails * (forecast.es - forecast.var)
    between = np.maximum(excess - np.concatenate([excess[1:], [0]]), 0)
    es = var + np.cumsum((slopes * between)[::-1])[::-1] / tails

    es_factor = np.divide(es, forecast.es, out=np.ones_like(es), where=forecast.es > 0)
    return replace(
        forecast,
        var=var,
        es=es,
        var_error=factor * forecast.var_error,
        es_error=es_factor * forecast.es_error,
        knot_losses=_stretch(forecast.knot_losses, forecast.var, factor),
        var_parts=factor[:, None] * forecast.var_parts,
        es_parts=summing_to(es, es_factor[:, None] * forecast.es_parts),
        var_part_errors=factor[:, None] * forecast.var_part_errors,
        es_part_errors=es_factor[:, None] * forecast.es_part_errors,
    )
