"""The risk of risk factors that have too short a history to be modelled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from streamrisk.arrays import Floats
from streamrisk.measures.forecast import Forecast


def with_add_on(forecast: Forecast, deviations: Floats, levels: Sequence[float]) -> Forecast:
    """Add normal losses with these deviations, each at its worst just when the rest are.

    With no diversification, quantiles add up. Each of the forecast's parts has a deviation.
    """
    z, total = ndtri(levels), float(deviations.sum())
    beyond = np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / (1 - np.asarray(levels))
    return replace(
        forecast,
        var=forecast.var + total * z,
        es=forecast.es + total * beyond,
        knot_losses=forecast.knot_losses + total * forecast.knot_normals,
        deviation=forecast.deviation + total,
        var_parts=forecast.var_parts + np.outer(z, deviations),
        es_parts=forecast.es_parts + np.outer(beyond, deviations),
    )
