"""The risk of risk factors that have too short a history to be modelled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from streamrisk.arrays import Floats
from streamrisk.measures.forecast import Forecast, summing_to


def with_add_on(forecast: Forecast, deviations: Floats, levels: Sequence[float]) -> Forecast:
    """Add normal losses with these deviations, each at its worst just when the rest are.

    With no diversification, quantiles add up. Each of the forecast's parts has a deviation.
    """
    z, beyond = _standard_normal(levels)
    total = float(deviations.sum())
    return replace(
        forecast,
        var=forecast.var + total * z,
        es=forecast.es + total * beyond,
        knot_losses=forecast.knot_losses + total * forecast.knot_normals,
        deviation=forecast.deviation + total,
        var_parts=forecast.var_parts + np.outer(z, deviations),
        es_parts=forecast.es_parts + np.outer(beyond, deviations),
    )


def with_independent_loss(
    forecast: Forecast, deviations: Floats, levels: Sequence[float]
) -> Forecast:
    """Add normal losses that are all at their worst together, but are independent of the rest.

    Distances from the median add up in squares, which is exact if the rest is normal too.
    Each of the forecast's parts has a deviation, and contributions follow Euler's rule.
    """
    total = float(deviations.sum())
    if total <= 0:
        return forecast
    z, beyond = _standard_normal(levels)
    median = float(np.interp(0.0, forecast.knot_normals, forecast.knot_losses))

    def widened(losses: Floats, normals: Floats) -> Floats:
        return np.asarray(median + np.sign(normals) * np.hypot(losses - median, total * normals))

    def split(losses: Floats, parts: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """Give the new parts, and the share of any change in the old losses that is passed on."""
        distances = widened(losses, normals) - median
        kept = np.divide(losses - median, distances, out=np.ones_like(z), where=distances != 0)
        own = (1 - kept**2) * distances
        of_the_rest = summing_to(median + kept**2 * distances, kept[:, None] * parts)
        return of_the_rest + np.outer(own, deviations / total), kept

    var_parts, of_var = split(forecast.var, forecast.var_parts, z)
    es_parts, of_es = split(forecast.es, forecast.es_parts, beyond)
    return replace(
        forecast,
        var=widened(forecast.var, z),
        es=widened(forecast.es, beyond),
        var_error=of_var * forecast.var_error,
        es_error=of_es * forecast.es_error,
        knot_losses=widened(forecast.knot_losses, forecast.knot_normals),
        deviation=float(np.hypot(forecast.deviation, total)),
        var_parts=var_parts,
        es_parts=es_parts,
        var_part_errors=of_var[:, None] * forecast.var_part_errors,
        es_part_errors=of_es[:, None] * forecast.es_part_errors,
    )


def _standard_normal(levels: Sequence[float]) -> tuple[Floats, Floats]:
    """Give the VaR and the ES of a standard normal loss."""
    z = ndtri(levels)
    return z, np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / (1 - np.asarray(levels))
