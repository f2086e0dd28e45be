"""VaR and ES over several days, by simulating each model's own paths."""

from collections.abc import Sequence

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.models.forecast import Forecast, sample_forecast
from streamrisk.models.protocol import RiskModel
from streamrisk.models.sobol import REPLICATES, SEED

MIN_PATHS = 2048
_SCENARIOS_PER_PATH = 8
_IN_CACHE = 32768


def horizon_forecast(
    model: RiskModel, exposures: Floats, levels: Sequence[float], days: int, scenarios: int
) -> Forecast:
    """Of the total loss over `days`, with the position rebalanced to `exposures` each day."""
    size = max(scenarios // _SCENARIOS_PER_PATH, MIN_PATHS) // REPLICATES
    # A few replicates at a time, so that the paths stay in the processor's cache.
    batches = min(REPLICATES, 2 ** (REPLICATES * size * len(exposures) // _IN_CACHE).bit_length())
    random = np.random.default_rng(SEED)
    losses = [
        model.simulate(exposures, days, size * REPLICATES // batches, random)
        for _ in range(batches)
    ]
    return sample_forecast(np.concatenate(losses).reshape(REPLICATES, size), levels)
